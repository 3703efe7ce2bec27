"""The levels at which a sample was drawn, and the one design variance that they give.

    v = Σ f·c²

The sum runs over the variance units: the clusters or units of every level. c is a variance unit's total, centred in
its stratum and scaled by √(n/(n − 1)), as in Rosén (1997). f is its finite population correction, times the share
of its variance that the levels above leave out.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np
from scipy import sparse

from surveywave.notes import Note

from ..arrays.classes import Classes, Groups
from ..arrays.linearised import Linearised
from ..arrays.matrices import Matrix, cross_product, dense, quotient, scale_rows
from ..arrays.thin_cells import describe_merges, merge_thin

Lone = Literal["merged", "uncentred"]  # what becomes of a stratum with one sampled cluster; both err upwards


@dataclass(frozen=True, kw_only=True)
class Level:
    """One stage of selection, with one entry for each unit of the final sample."""

    strata: Classes  # after the first level, the clusters of the level before
    clusters: Classes | None  # what this level drew; None for single units
    probability: np.ndarray  # given the levels before
    fpc: np.ndarray
    centring: np.ndarray

    def __len__(self) -> int:
        """The number of clusters or units drawn."""
        return len(self.fpc) if self.clusters is None else len(self.clusters.labels)

    @property
    def codes(self) -> np.ndarray:
        """Each unit's position among the clusters or units drawn."""
        return np.arange(len(self.fpc)) if self.clusters is None else self.clusters.codes

    @cached_property
    def leaders(self) -> np.ndarray:
        """The first unit of each cluster."""
        return self.codes if self.clusters is None else np.unique(self.codes, return_index=True)[1]

    def means(self, values: np.ndarray) -> np.ndarray:
        """The units' values, averaged in each cluster."""
        return values if self.clusters is None else self.clusters.sums(values) / self.clusters.sums()


@dataclass(frozen=True, kw_only=True)
class VarianceUnits:
    """The clusters or units of each level in turn, in their strata."""

    members: sparse.csr_array | None  # variance units × units; None where they are the same
    strata: Groups  # -1 for those that are not centred
    fpc: np.ndarray  # f
    centring: np.ndarray
    scale: np.ndarray  # √(n/(n − 1)), and 0 for those that add no sampling variance
    stranded: np.ndarray  # by unit: sampled alone, with no stratum to join
    notes: tuple[Note, ...]

    @classmethod
    def of(cls, levels: Sequence[Level], damping: np.ndarray | None = None, lone: Lone = "merged") -> Self:
        """`damping` multiplies c, for units that a group's frame total has brought nearer to certainty."""
        left_out = np.ones(len(levels[0].fpc))
        damping = left_out if damping is None else damping
        parts, notes, stranded, strata = [], [], np.zeros(len(left_out), dtype=bool), 0
        for depth, level in enumerate(levels):
            fpc = level.means(left_out * level.fpc)
            groups, merged = _strata(level, fpc > 0, lone, depth)
            n = groups.spread(groups.sums(np.ones(len(fpc))))
            codes, scale = np.where(groups.inside, groups.codes + strata, -1), np.sqrt(quotient(n, (n - 1) * (n > 1)))
            # Below a stage that has a variance of its own, one such draw need not cost every figure its error.
            uncentred = (n == 1) & ((lone == "uncentred") | (level.means(left_out) < 1))
            codes, scale = np.where(uncentred, -1, codes), np.where(uncentred, 1, scale)
            stranded |= ((n == 1) & ~uncentred)[level.codes]
            parts.append((codes, fpc, level.means(level.centring), scale * level.means(damping)))
            notes += merged
            left_out, strata = left_out * (1 - level.fpc), strata + groups.count
        codes, fpc, centring, scale = map(np.concatenate, zip(*parts, strict=True))
        members = None
        if levels[0].clusters is not None:
            members = sparse.vstack([Groups(level.codes, len(level)).members() for level in levels], format="csr")
        return cls(
            members=members,
            strata=Groups(codes, strata),
            fpc=fpc,
            centring=centring,
            scale=scale,
            stranded=stranded,
            notes=tuple(notes),
        )

    @cached_property
    def _means(self) -> tuple[Matrix, Matrix]:
        return self.strata.matrix(np.ones(len(self.fpc))), self.strata.matrix(self.strata.shares(self.centring))

    def centred(self, u: Linearised) -> Linearised:
        """c, from the units' derivatives."""
        u = u if self.members is None else u.summed(self.members)
        indicators, shares = self._means
        return u.plus(indicators, -u.cross(shares)).times(self.scale)

    def variance(self, u: Linearised) -> np.ndarray:
        """The design variance of each column's sum over the units."""
        return self.centred(u).squares(self.fpc)

    def covariance(self, totals: Matrix) -> np.ndarray:
        """The design covariance matrix of the columns' sums, from their totals in each variance unit."""
        indicators, shares = self._means
        f = self.fpc * self.scale**2
        means, sums = dense(shares.T @ totals), dense(scale_rows(indicators, f).T @ totals)
        return cross_product(totals, f) - sums.T @ means - means.T @ sums + cross_product(means, self.strata.sums(f))

    def shocks(self, signs: np.ndarray) -> np.ndarray:
        """For each column of signs ε, a change δ to the units' counts such that Σ δ·u = Σ √f·ε·c."""
        indicators, shares = self._means
        shocks = signs * (np.sqrt(self.fpc) * self.scale)[:, None]
        shocks -= shares @ (indicators.T @ shocks)
        return shocks if self.members is None else self.members.T @ shocks


def _strata(level: Level, sampled: np.ndarray, lone: Lone, depth: int) -> tuple[Groups, list[Note]]:
    """The stratum of each cluster or unit that adds to the variance, and -1 for the others."""
    stratum = level.strata.codes[level.leaders]
    counts = np.bincount(stratum[sampled], minlength=len(level.strata.labels))
    live, notes = np.flatnonzero(counts), []
    position = np.full(len(counts), -1)
    position[live] = np.arange(len(live))
    if lone == "merged" and (thin := counts[live] < 2).any():
        names = [level.strata.labels[h] for h in live]
        position[live] = leaders = merge_thin([tuple(name.split(":")) for name in names], counts[live], thin, 2)
        if depth:
            text = (
                f"Stage {depth + 1} made a single draw in {thin.sum():,} of the clusters. For that stage's part of "
                "the standard errors they were merged with a neighbour, which errs upwards."
            )
            notes.append(Note("clusters_collapsed", text, "info"))
        elif merges := describe_merges(names, leaders, thin):
            kind = "sampled unit" if level.clusters is None else "cluster"
            text = f"Strata with one {kind} were merged with a neighbour for the standard errors, which errs upwards"
            notes.append(Note("strata_collapsed", f"{text}: {merges}."))
    return Groups(np.where(sampled, position[stratum], -1), len(live)), notes
