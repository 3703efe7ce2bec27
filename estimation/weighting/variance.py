"""The variance of a figure from its derivatives in the sample and in the responses.

    v = Σ (1 − λ)·c² + Σ λ·(1 − p)·b²

The first sum is Rosén's (1997) estimator on c, the derivative in a unit's or cluster's presence, centred in its
stratum. The second is the response variance that the finite population correction takes out of the first.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..arrays.classes import Groups
from ..arrays.linearised import Linearised
from ..arrays.matrices import quotient
from ..sampling.levels import VarianceUnits
from ..sampling.midzuno_brewer import QuadraticForm
from .carried import Carried, Scores
from .steps import Phase
from .weighting_groups import GroupStep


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
    # For c and then each b: the names of its rows, and what turns it into scores. They are made only when needed.
    sources: Callable[[], Sequence[tuple[np.ndarray, np.ndarray]]]
    carried: Carried | None = None  # from earlier waves; `variance` includes it

    def columns(self, positions: np.ndarray) -> Self:
        return type(self)(
            variance=self.variance[positions],
            sampling=self.sampling.columns(positions),
            responses=tuple(term._replace(b=term.b.columns(positions)) for term in self.responses),
            scale=self.scale[positions],
            sources=self.sources,
            carried=self.carried and self.carried.columns(positions),
        )

    def scores(self) -> Scores:
        """The figures' whole errors, for a later wave to carry. They are dense, so this is for few figures."""
        parts = [(names, term.toarray() * self._finite_scale) for names, term in self._terms()]
        if self.carried is not None:
            parts.append((self.carried.scores.sources, self.carried.scores.values @ self.carried.loadings))
        return Scores.summed(parts)

    def carried_covariance(self, other: Self) -> np.ndarray | float:
        """What the carried errors add to the covariance of each figure with the one in the same column of `other`."""
        total: np.ndarray | float = 0.0
        for one, two in ((self, other), (other, self)):
            if one.carried is not None:
                scores = one.carried.scores
                with_own = sum(term.cross(scores.at(names)) for names, term in two._terms()) * two._finite_scale
                total = total + (one.carried.loadings * with_own).sum(axis=0)
        if self.carried is not None and other.carried is not None:
            between = self.carried.scores.covariance(other.carried.scores)
            total = total + (self.carried.loadings * (between @ other.carried.loadings)).sum(axis=0)
        return total

    @property
    def _finite_scale(self) -> np.ndarray:
        return np.nan_to_num(self.scale, nan=1)

    def _terms(self) -> list[tuple[np.ndarray, Linearised]]:
        terms = zip(self.sources(), [self.sampling, *(term.b for term in self.responses)], strict=True)
        return [(names[f > 0], term.rows(np.flatnonzero(f)).times(f[f > 0])) for (names, f), term in terms]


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
