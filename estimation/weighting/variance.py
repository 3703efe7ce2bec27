"""The variance of a figure from its derivatives in the sample and in the responses.

    v = Σ (1 − λ)·c² + Σ λ·(1 − p)·b²

The first sum is Rosén's (1997) estimator on c, the derivative in a unit's or cluster's presence, centred in its
stratum. The second is the response variance that the finite population correction takes out of the first.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from surveywave.notes import Note

from ..arrays.classes import Groups
from ..arrays.linearised import Linearised
from ..arrays.matrices import Matrix, quotient
from ..arrays.thin_cells import describe_merges, merge_thin
from ..sampling.design import Design
from ..sampling.midzuno_brewer import QuadraticForm
from .steps import Phase
from .weighting_groups import GroupStep


@dataclass(frozen=True, kw_only=True)
class VarianceUnits:
    """The clusters, or else the units, in strata that hold at least two of them."""

    of_unit: Groups | None  # None where they are the units
    strata: Groups  # -1 for those that add no sampling variance
    fpc: np.ndarray
    centring: np.ndarray
    scale: np.ndarray  # √(n/(n − 1)), and 0 outside the strata
    stranded: np.ndarray  # by unit: sampled alone, with no stratum to join
    notes: tuple[Note, ...]

    @classmethod
    def of(cls, design: Design, centring: np.ndarray, damping: np.ndarray) -> Self:
        """`damping` multiplies c, for units that a group's frame total has brought nearer to certainty."""
        of_unit, fpc, stratum = None, design.fpc, design.strata.codes
        if design.clusters is not None:
            of_unit = Groups(design.clusters.codes, len(design.clusters.labels))
            sizes = design.clusters.sums()
            fpc, centring, damping = (of_unit.sums(values) / sizes for values in (fpc, centring, damping))
            stratum = np.zeros(len(sizes), dtype=np.int64)
            stratum[of_unit.codes] = design.strata.codes
        counts = np.bincount(stratum[fpc > 0], minlength=len(design.strata.labels))
        live, notes = np.flatnonzero(counts), []
        position = np.full(len(counts), -1)
        names = [design.strata.labels[h] for h in live]
        leaders = merge_thin([tuple(name.split(":")) for name in names], counts[live], counts[live] < 2, 2)
        position[live] = leaders
        if merges := describe_merges(names, leaders, counts[live] < 2):
            kind = "sampled unit" if of_unit is None else "cluster"
            text = f"Strata with one {kind} were merged with a neighbour for the standard errors, which errs upwards"
            notes.append(Note("strata_collapsed", f"{text}: {merges}."))
        strata = Groups(np.where(fpc > 0, position[stratum], -1), len(live))
        n = strata.spread(strata.sums(np.ones(len(fpc))))
        return cls(
            of_unit=of_unit,
            strata=strata,
            fpc=fpc,
            centring=centring,
            scale=np.sqrt(quotient(n, (n - 1) * (n > 1))) * damping,
            stranded=n == 1 if of_unit is None else (n == 1)[of_unit.codes],
            notes=tuple(notes),
        )

    @cached_property
    def members(self) -> sparse.csr_array | None:
        return None if self.of_unit is None else self.of_unit.members()

    @cached_property
    def _means(self) -> tuple[Matrix, Matrix]:
        return self.strata.matrix(np.ones(len(self.fpc))), self.strata.matrix(self.strata.shares(self.centring))

    def centred(self, u: Linearised) -> Linearised:
        """c, from the units' derivatives."""
        u = u if self.members is None else u.summed(self.members)
        indicators, shares = self._means
        return u.plus(indicators, -u.cross(shares)).times(self.scale)

    def shocks(self, signs: np.ndarray) -> np.ndarray:
        """For each column of signs ε, a change δ to the units' counts such that Σ δ·u = Σ √(1 − λ)·ε·c."""
        indicators, shares = self._means
        shocks = signs * (np.sqrt(self.fpc) * self.scale)[:, None]
        shocks -= shares @ (indicators.T @ shocks)
        return shocks if self.of_unit is None else shocks[self.of_unit.codes]


class ResponseTerm(NamedTuple):
    phase: Phase
    passed: np.ndarray  # each unit's chance of getting through the steps before
    b: Linearised


@dataclass(frozen=True, kw_only=True)
class Influence:
    """Figures pulled back through a chain: their variances, and the parts that a covariance needs."""

    variance: np.ndarray  # 0 only where it is truly 0, and NaN where the sample cannot estimate it
    sampling: Linearised  # c, variance units × figures
    responses: tuple[ResponseTerm, ...]
    # What brings c and b to the variance where that is not their plain sum of squares, as after a model fit.
    scale: np.ndarray

    def columns(self, positions: np.ndarray) -> Self:
        return type(self)(
            variance=self.variance[positions],
            sampling=self.sampling.columns(positions),
            responses=tuple(term._replace(b=term.b.columns(positions)) for term in self.responses),
            scale=self.scale[positions],
        )


def quadratic_form_variance(form: QuadraticForm, u: Linearised) -> np.ndarray:
    """The sampling variance by a scheme's own estimator."""
    diagonal = u.squares(np.maximum(form.diagonal, 0))
    if (form.diagonal < 0).any():
        diagonal -= u.squares(np.maximum(-form.diagonal, 0))
    variance = diagonal - form.signs @ np.square(u.cross(form.basis))
    return np.where(variance > 1e-13 * diagonal, variance, 0)


def two_phase_variance(units: VarianceUnits, step: GroupStep, x: Linearised) -> tuple[np.ndarray, np.ndarray]:
    """The variances of the first and second phase, for x = w·e and simple random subsamples of single units.

    With a = M/r, u = x/a centred in its stratum, and F(u) = Σ M²·(1/r − 1/M)·s²(u) over the cells, they are
    n/(n − 1)·[Σ a·(1 − λ)·u² + F((1 − λ)·u)/Σ a·(1 − λ)] and F(u). Their sum is unbiased for a simple random sample.
    Where cells cross strata, Σ a is not n, and the first is the unbiased form without centring (Särndal, Swensson
    and Wretman, 1992).
    """
    p, strata = step.phase.propensity, units.strata
    a = step.weights / step.start
    answers = Groups(np.where(step.phase.responded, step.groups.codes, -1), step.groups.count)
    r = answers.spread(answers.sums(np.ones(len(p))))
    indicators, means = answers.matrix(np.ones(len(p))), answers.matrix(quotient(np.ones(len(p)), r))

    def subsampling(values: Linearised, weights: np.ndarray | float) -> np.ndarray:
        return values.plus(indicators, -values.cross(means)).squares(weights * (1 - p) * quotient(r, r - 1))

    both = strata.inside & answers.inside
    pieces, piece = np.unique(answers.codes[both] * strata.count + strata.codes[both], return_inverse=True)
    if len(pieces) > len(np.unique(answers.codes[both])):
        codes = np.full(len(p), -1)
        codes[both] = piece
        of_mean = units.scale**2 * quotient(np.ones(len(p)), strata.spread(strata.sums(units.fpc)))
        of_cell = of_mean * (1 - p) * quotient(r, r - 1)
        squares = x.squares((units.scale**2 * p + of_cell * units.fpc) * units.fpc * (a > 0))
        for groups, weights in ((strata, of_mean), (Groups(codes), quotient(of_cell, r))):
            squares -= np.square(x.cross(groups.matrix(units.fpc * np.sqrt(weights)))).sum(axis=0)
        return np.maximum(squares, 0), subsampling(x, 1.0)

    total = strata.spread(strata.sums(a * units.centring))
    centred = x.plus(strata.matrix(a), -x.cross(strata.matrix(quotient(units.centring * (a > 0), total))))
    first = centred.squares(units.scale**2 * units.fpc * p * (a > 0))
    of_mean = units.scale**2 * quotient(strata.spread(strata.sums(a * units.fpc)), total**2)
    return first + subsampling(centred.times(units.centring), of_mean), subsampling(x, 1.0)
