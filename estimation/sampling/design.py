"""What the estimation chain needs to know of how a sample was drawn."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from surveywave.errors import DataError, SettingsError

from ..arrays.arguments import amounts, check_choice, column, mask
from ..arrays.classes import Classes, Groups, labels_of
from ..arrays.matrices import Matrix, quotient
from .levels import Level, VarianceUnits
from .midzuno_brewer import QuadraticForm
from .order_sampling import centring as rosen_centring

ORDER_SCHEMES = ("pareto", "exponential", "uniform", "srs")
SCHEMES = (*ORDER_SCHEMES, "midzuno", "brewer", "census", "given")


@dataclass(frozen=True, kw_only=True)
class Design:
    """A sample's design, with one entry for each sampled unit. Make one with `Design.of`, not from its fields.

    Examples
    --------
    >>> from surveywave import estimation as sw
    >>> sw.Design.of([0.1, 0.1, 0.5, 0.5], stratum=["small", "small", "large", "large"]).weights.tolist()
    [10.0, 10.0, 2.0, 2.0]
    """

    probability: np.ndarray
    strata: Classes
    clusters: Classes | None
    fpc: np.ndarray  # the factor 1 − λ over all stages of selection; 0 for a take-all and 1 for no correction
    centring: np.ndarray  # Rosén's a, the unit's weight in its stratum's mean
    take_all: np.ndarray
    size: np.ndarray
    scheme: str
    ids: np.ndarray | None
    form: QuadraticForm | None  # a scheme's own variance estimator, in place of Rosén's
    stages: tuple[Level, ...] = ()  # where there are several

    @classmethod
    def of(
        cls,
        probability: Any,
        *,
        stratum: Any = None,
        cluster: Any = None,
        fpc: Any = None,
        centring: Any = None,
        take_all: Any = None,
        size: Any = None,
        scheme: str = "given",
        ids: Any = None,
        form: QuadraticForm | None = None,
        later_stages: Sequence[tuple[Any, Any]] = (),
    ) -> Self:
        """Describe a sample by plain arrays, each with one entry for each sampled unit.

        Parameters
        ----------
        probability : array_like
            The inclusion probabilities, above 0 and at most 1.
        stratum : array_like, optional
            The strata's labels.
        cluster : array_like, optional
            The clusters' labels, which are taken as nested in the strata.
        fpc : array_like, optional
            The finite population factor. By default it is 1 − probability, and 1 with clusters.
        centring : array_like, optional
            Rosén's a, each unit's weight in its stratum's mean. By default it follows from `scheme` and `fpc`.
        take_all : array_like of bool, optional
            Marks the take-alls. By default they are the units with probability 1 and `fpc` 0.
        size : array_like, optional
            Lets weight pass between strata, and between take-alls, in proportion to size. Unless every unit has a
            positive size, all count alike.
        scheme : str
            How the sample was drawn: "pareto", "exponential", "uniform", "srs", "midzuno", "brewer", "census" or
            "given".
        ids : array_like, optional
            The units' ids. They are needed to pair two waves, and to make their replicates line up.
        form : QuadraticForm, optional
            A scheme's own variance estimator, in place of Rosén's. `size_first_sample` sets it.
        later_stages : sequence of (array_like or None, array_like), optional
            For each stage of selection after the first, the labels of what it drew within the stage before, or None
            for single units, and its finite population factor. `cluster`, `fpc` and `centring` then describe the
            first stage, and `probability` all of them together.

        Examples
        --------
        >>> from surveywave import estimation as sw
        >>> design = sw.Design.of([0.2, 0.2, 0.2, 0.2], cluster=["a", "a", "b", "b"])
        >>> len(design), float(design.weights.sum())
        (4, 20.0)

        Two of ten clusters were drawn here, and two of four units in each.

        >>> design = sw.Design.of([0.1] * 4, cluster=["a", "a", "b", "b"], fpc=0.8, later_stages=[(None, 0.5)])
        >>> design.fpc.round(2).tolist()
        [0.9, 0.9, 0.9, 0.9]
        """
        check_choice(scheme, "scheme", SCHEMES)
        n = len(probability)
        probability = column(probability, "probability", n, float)
        if not n or not ((probability > 0) & (probability <= 1)).all():
            what = "it needs units, each with a probability above 0 and at most 1"
            raise DataError("the design", what, "give the reciprocals of the design weights")
        strata = Classes(np.zeros(n, dtype=np.int64), ("all",)) if stratum is None else labels_of(stratum, "stratum", n)
        if fpc is None:
            fpc = 1 - probability if cluster is None else 1.0 * (probability != 1)
        fpc = amounts(fpc, "fpc", n, most=1)
        first = np.where(fpc < 1, 1 - fpc, probability) if later_stages else probability
        if centring is None:
            centring = rosen_centring(first, scheme) if scheme in ("exponential", "uniform") else fpc
        centring = amounts(centring, "centring", n)
        clusters = None if cluster is None else _nested(labels_of(cluster, "cluster", n), strata)
        stages = [Level(strata=strata, clusters=clusters, probability=first, fpc=fpc, centring=centring)]
        for labels, factor in later_stages:
            stages.append(_below(stages[-1], labels, amounts(factor, "fpc", n, most=1)))
            fpc = 1 - (1 - fpc) * stages[-1].probability
        size = np.ones(n) if size is None else column(size, "size", n, float)
        return cls(
            probability=probability,
            strata=strata,
            clusters=clusters,
            fpc=fpc,
            centring=centring,
            take_all=(probability == 1) & (fpc == 0) if take_all is None else mask(take_all, "take_all", n),
            size=size if (np.isfinite(size) & (size > 0)).all() else np.ones(n),
            scheme=scheme,
            ids=None if ids is None else _text_ids(ids, n),
            form=form,
            stages=tuple(stages) if later_stages else (),
        )

    def __len__(self) -> int:
        return len(self.probability)

    @cached_property
    def weights(self) -> np.ndarray:
        return 1 / self.probability

    @cached_property
    def levels(self) -> tuple[Level, ...]:
        """The stages of selection, from the first."""
        given = {name: getattr(self, name) for name in ("strata", "clusters", "probability", "fpc", "centring")}
        return self.stages or (Level(**given),)

    @property
    def clustered(self) -> bool:
        return self.levels[0].clusters is not None

    @cached_property
    def primary(self) -> np.ndarray:
        """For each unit, the number of its primary sampling unit: its cluster, or else itself.

        A cluster that is certain and subsampled is a stratum, and what was drawn within it is primary.
        """
        return self._where_chance_begins([level.codes for level in self.levels])

    @cached_property
    def primary_keys(self) -> np.ndarray:
        """A name for each primary sampling unit that it keeps from wave to wave."""
        if not self.clustered:
            return self.keys
        starts = np.cumsum([0, *map(len, self.levels)])
        own = np.choose(self._depth, [start + level.codes for start, level in zip(starts, self.levels, strict=False)])
        return np.array(self.variance_keys, dtype=object)[own[np.unique(self.primary, return_index=True)[1]]]

    @cached_property
    def primary_strata(self) -> np.ndarray:
        """For each unit, the number of the stratum in which its primary sampling unit was drawn."""
        return self._where_chance_begins([level.strata.codes for level in self.levels])

    @cached_property
    def _depth(self) -> np.ndarray:
        """For each unit, the first level at which it was not certain; 0 for a take-all."""
        return np.argmax([level.fpc > 0 for level in self.levels], axis=0)

    def _where_chance_begins(self, codes: list[np.ndarray]) -> np.ndarray:
        if len(codes) == 1:
            return codes[0]
        return np.unique(np.choose(self._depth, codes) * len(codes) + self._depth, return_inverse=True)[1]

    def clusters_among(self, rows: np.ndarray | slice = slice(None)) -> np.ndarray | None:
        """`primary` for some units, or None if single units were drawn."""
        return self.primary[rows] if self.clustered else None

    def variance_units(self, centring: np.ndarray | None = None, damping: np.ndarray | None = None) -> VarianceUnits:
        """What gives the design variance and the replicates' shocks. `centring` replaces that of the first level."""
        first, *later = self.levels
        return VarianceUnits.of([first if centring is None else replace(first, centring=centring), *later], damping)

    @property
    def variance_keys(self) -> list[str]:
        """A name for each variance unit that it keeps from wave to wave."""
        names = (self.keys if level.clusters is None else level.clusters.labels for level in self.levels)
        return [f"{depth}:{name}" if depth else name for depth, level in enumerate(names) for name in level]

    def degrees_of_freedom(self, counted: np.ndarray, coefficients: int = 0) -> int:
        """The primary units among the `counted` units, less their strata; at least 1.

        Where single units were drawn, a model's `coefficients` are subtracted instead if they are more.
        """
        strata = len(np.unique(self.primary_strata[counted]))
        return max(len(np.unique(self.primary[counted])) - max(strata, 0 if self.clustered else coefficients), 1)

    def primary_units_in(self, domains: Matrix, unit: np.ndarray, counted: np.ndarray) -> np.ndarray:
        """For each column of a rows × domains indicator, the primary units that have a `counted` unit in it."""
        members = Groups(np.where(counted, self.primary, -1)[unit]).members()
        return (members @ abs(sparse.csr_array(domains)) > 0).sum(axis=0)

    @property
    def is_order_sample(self) -> bool:
        """Whether single units were drawn with a fixed n, so that Rosén and Lundqvist's estimators apply."""
        return self.scheme in ORDER_SCHEMES and not self.clustered

    def fixed(self, take_all: str | None) -> np.ndarray:
        if take_all not in (None, "fixed", "reweight"):
            raise SettingsError("[weighting] take_all", f"{take_all!r} is unknown", 'use "fixed" or "reweight"')
        return fixed_take_alls(self.take_all, take_all)

    @cached_property
    def keys(self) -> np.ndarray:
        """The ids, or the positions as text where there are none."""
        return np.arange(len(self)).astype(str).astype(object) if self.ids is None else self.ids

    @cached_property
    def parts(self) -> Groups:
        """Each stratum's sampled units (code 2h) and its take-alls (2h + 1)."""
        return Groups(2 * self.strata.codes + self.take_all, 2 * len(self.strata.labels))

    @cached_property
    def size_per_draw(self) -> np.ndarray:
        """For each of `parts`, the size that one of its units stands for on average."""
        return quotient(self.parts.sums(self.weights * self.size), self.parts.sums(np.ones(len(self))), 1)


def _text_ids(ids: Any, length: int) -> np.ndarray:
    ids = column(ids, "ids", length, object)
    return ids if pd.api.types.infer_dtype(ids) == "string" else ids.astype(str).astype(object)


def _nested(clusters: Classes, strata: Classes) -> Classes:
    """A label that is used in two strata means two clusters."""
    pairs, codes = np.unique(clusters.codes * len(strata.labels) + strata.codes, return_inverse=True)
    cluster, stratum = np.divmod(pairs, len(strata.labels))
    if len(np.unique(cluster)) == len(pairs):
        return Classes(codes, tuple(clusters.labels[c] for c in cluster))
    return Classes(
        codes, tuple(f"{strata.labels[h]}:{clusters.labels[c]}" for c, h in zip(cluster, stratum, strict=True))
    )


def _below(above: Level, labels: Any, fpc: np.ndarray) -> Level:
    """The stage that draws within the clusters of another. Its clusters' names begin with theirs."""
    if (strata := above.clusters) is None:
        raise DataError("later_stages", "one follows a stage that drew single units", "give that stage its clusters")
    clusters = None
    if labels is not None:
        own = labels_of(labels, "cluster", len(fpc))
        pairs, codes = np.unique(strata.codes * len(own.labels) + own.codes, return_inverse=True)
        parts = zip(*np.divmod(pairs, len(own.labels)), strict=True)
        clusters = Classes(codes, tuple(f"{strata.labels[h]}:{own.labels[c]}" for h, c in parts))
    return Level(strata=strata, clusters=clusters, probability=1 - fpc, fpc=fpc, centring=fpc)


def fixed_take_alls(take_all: np.ndarray, rule: str | None) -> np.ndarray:
    """The take-alls that keep weight 1: by default all, but none in a census."""
    return take_all & (rule == "fixed" or (rule is None and not take_all.all()))
