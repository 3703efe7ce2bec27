"""The sample's strata and clusters, as the errors of the representativeness indicators need them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from ..arrays.classes import Classes, Groups, labels_of
from ..arrays.linearised import Linearised
from ..arrays.matrices import cross_product, quotient
from ..sampling.levels import Level, VarianceUnits


@dataclass(frozen=True)
class Layout:
    """The design's variance units, with the resampling schemes that only the indicators use.

    A unit that is in no cluster is its own. Units that are left out by `take` still count in their stratum. A
    stratum with one sampled cluster is not centred, since the indicators' strata need not have neighbours.
    """

    cluster: np.ndarray  # of each unit
    stratum: np.ndarray  # of each cluster
    units: VarianceUnits  # the clusters
    clustered: bool

    @classmethod
    def of(cls, fpc: np.ndarray, strata: Any = None, clusters: Any = None) -> Self:
        """From each unit's finite population correction and labels; clusters are nested in strata."""
        n = len(fpc)
        classes = Classes(np.zeros(n, dtype=np.int64), ("all",)) if strata is None else labels_of(strata, "strata", n)
        first = cluster = np.arange(n)
        if clusters is not None:
            within = labels_of(clusters, "clusters", n)
            _, first, cluster = np.unique(classes.codes * len(within.labels) + within.codes, True, True)
        fpc = np.asarray(fpc, dtype=float)[first]
        level = Level(strata=classes.take(first), clusters=None, probability=1 - fpc, fpc=fpc, centring=fpc)
        return cls(cluster, level.strata.codes, VarianceUnits.of([level], lone="uncentred"), len(first) < n)

    def take(self, rows: np.ndarray) -> Self:
        return replace(self, cluster=self.cluster[rows])

    @property
    def df(self) -> int:
        """Clusters less strata. Units respond independently, so without clusters the strata cost nothing."""
        lost = len(np.unique(self.stratum[self.units.fpc > 0])) if self.clustered else 1
        return max(len(self.stratum) - lost, 1)

    @cached_property
    def members(self) -> sparse.csr_array:
        return Groups(self.cluster, len(self.stratum)).members()

    def variance(self, terms: Linearised) -> np.ndarray:
        """The design variance of each column's sum, with the responses held fixed."""
        return self.units.variance(terms.summed(self.members))

    def total_variance(self, terms: np.ndarray, noise: np.ndarray) -> float:
        """Over samples and responses: adds back the part of `noise`, the terms' response error, that the fpc took."""
        return float(self.variance(Linearised.of(terms))[0] + (1 - self.units.fpc) @ (self.members @ noise) ** 2)

    def total_covariance(self, totals: Any, noise: Any) -> np.ndarray:
        """The same for vectors, given by cluster for `totals` and by unit for `noise`."""
        return self.units.covariance(totals) + cross_product(self.members @ noise, 1 - self.units.fpc)

    def bootstrap(self, count: int, numbers: np.ndarray, seed: int) -> Iterator[np.ndarray]:
        """Factors for the units' weights: n − 1 of a stratum's n clusters, with replacement (Rao and Wu, 1988).

        There is no finite population correction, since take-alls respond at random too. Strata with one cluster
        are pooled, and a lone one joins the first stratum. `numbers`, one for each cluster, put them in order.
        """
        stratum = self.stratum.copy()
        alone = np.bincount(stratum)[stratum] == 1
        stratum[alone] = stratum[alone if alone.sum() > 1 or alone.all() else ~alone].min()
        order = np.lexsort((numbers, stratum))
        _, starts, sizes = np.unique(stratum[order], return_index=True, return_counts=True)
        first, size = np.repeat(starts, sizes - 1), np.repeat(sizes, sizes - 1)
        scale = np.repeat(quotient(sizes, sizes - 1), sizes)
        position = np.argsort(order)[self.cluster]
        generator = np.random.default_rng(seed)
        for _ in range(count):
            drawn = first + (generator.random(len(first)) * size).astype(np.int64)
            yield (np.bincount(drawn, minlength=len(order)) * scale)[position]

    def jackknife(self, count: int, numbers: np.ndarray) -> Iterator[np.ndarray]:
        """Factors that each delete one of `count` groups, into which every stratum's clusters are dealt in turn."""
        group = (np.argsort(np.lexsort((numbers, self.stratum))) % count)[self.cluster]
        for deleted in range(count):
            yield (group != deleted) * (count / (count - 1))
