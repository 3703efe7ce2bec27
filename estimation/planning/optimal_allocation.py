"""The least sample that meets CV targets for several variables and domains."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from surveywave.errors import SettingsError
from surveywave.notes import Note
from surveywave.wording import shortened

from .allocation import Strata, check_total, share_total
from .anticipated import VarianceParts, variance_parts
from .minimum_cost import AllocationProblem, least_cost, within_budget

MOST_ROUNDS = 25
SLACK = 1e-8


@dataclass(frozen=True, slots=True, kw_only=True)
class Targets:
    y: Any  # units × targets, dense or sparse: each variable's stand-in, and 0 outside its domain
    cv: np.ndarray
    labels: list[str]


def optimal_allocation(
    strata: Strata, targets: Targets, response_rate: np.ndarray, *, scheme: str = "pareto", total: int | None = None
) -> tuple[np.ndarray, list[Note]]:
    """Each stratum's sample size, and notes. With a `total`, the worst ratio of a CV to its target is made least.

    While the take-alls stay the same, a stratum's anticipated variance is A/m − B in its number of other draws m,
    which is Bethel's and Chromy's problem. Under πps they change with the allocation, so it is solved again from
    each solution. The result is checked against the anticipated variance itself.
    """
    totals = np.abs(np.asarray(targets.y.sum(axis=0)).ravel())
    limits = np.where(totals > 0, (targets.cv * totals) ** 2, np.inf)
    search = _Search(strata, targets.y, response_rate[strata.stratum], scheme, limits)
    if total is None:
        best = search.variance(strata.units)
        if (beyond := np.flatnonzero(best > limits * (1 + SLACK))).size:
            cvs = shortened([f"{targets.labels[k]} at best {np.sqrt(best[k]) / totals[k]:.2%}" for k in beyond], "; ")
            raise SettingsError(
                "[sample] targets",
                f"cannot be met even by a census, at the expected response: {cvs}",
                "raise these targets' cv, or set n to come as close as that sample allows",
            )
        n = search.least()
    else:
        check_total(strata, total)
        n = search.within(total)
    cv = np.sqrt(search.variance(n)) / np.where(totals > 0, totals, np.inf)
    missed = np.flatnonzero(cv > targets.cv * (1 + SLACK))
    text = f"The optimal allocation draws {n.sum():,}, and its largest anticipated CV is {cv.max():.2%}."
    notes = [Note("OPTIMAL_ALLOCATION", text, "info")]
    if missed.size:
        cvs = shortened([f"{targets.labels[k]} {cv[k]:.2%} for {targets.cv[k]:.2%}" for k in missed], "; ")
        notes.append(Note("TARGETS_MISSED", f"A sample of {n.sum():,} is too small for the targets: {cvs}.", "warning"))
    if (exact := np.flatnonzero((totals > 0) & (search.variance(strata.least) == 0) & (n < strata.units).all())).size:
        text = (
            f"The design gives {shortened([targets.labels[k] for k in exact])} exactly, so such a target asks for no "
            "sample. Name a column that varies as the survey's variable does, such as an earlier year's value."
        )
        notes.append(Note("TARGET_WITHOUT_VARIANCE", text, "warning"))
    return n, notes


@dataclass(frozen=True, slots=True)
class _Search:
    strata: Strata
    y: Any
    response_rate: np.ndarray
    scheme: str
    limits: np.ndarray

    def least(self) -> np.ndarray:
        n, cheapest = self._with_minimum(self.strata.least), self.strata.units
        tried: set[bytes] = set()
        while len(tried) < MOST_ROUNDS and n.tobytes() not in tried:
            tried.add(n.tobytes())
            if n.sum() < cheapest.sum() and self._meets(n):
                cheapest = n
            n = self._solved_from(n, self.strata.least)
        # The rounds may end in a cycle of near misses; from there, sizes only grow.
        while n.sum() < cheapest.sum() and not self._meets(n):
            larger = self._solved_from(n, n)
            n = larger if larger.sum() > n.sum() else self._with_minimum(np.minimum(n + 1, self.strata.units))
        return n if n.sum() < cheapest.sum() else cheapest

    def within(self, total: int) -> np.ndarray:
        marked = self.strata.total(self.strata.take_all)
        n = share_total(self.strata, total, self.strata.units - marked)
        tried: dict[tuple[int, ...], float] = {}
        while len(tried) < MOST_ROUNDS and tuple(n) not in tried:
            tried[tuple(n)] = (self.variance(n) / self.limits).max()
            n = share_total(self.strata, total, self._solved_from(n, self.strata.least, total) - marked)
        return np.array(min(tried, key=tried.__getitem__))

    def variance(self, n: np.ndarray) -> np.ndarray:
        return self._parts(self.strata.probabilities(n)).variance

    def _meets(self, n: np.ndarray) -> bool:
        return bool((self.variance(n) <= self.limits * (1 + SLACK)).all())

    def _parts(self, probability: np.ndarray) -> VarianceParts:
        strata = self.strata
        return variance_parts(
            self.y,
            probability,
            strata.stratum,
            len(strata.names),
            scheme=self.scheme,
            response_rate=self.response_rate,
            size=strata.size,
        )

    def _with_minimum(self, n: np.ndarray) -> np.ndarray:
        while (n < (needed := self.strata.needed(self.strata.probabilities(n)))).any():
            n = np.maximum(n, needed)
        return n

    def _solved_from(self, n: np.ndarray, least: np.ndarray, total: int | None = None) -> np.ndarray:
        """The solution if the take-alls stayed those of the allocation n."""
        units = self.strata.units
        n = np.maximum(np.minimum(n, units - 1), least)  # a census says nothing about a smaller sample
        probability = self.strata.probabilities(n)
        parts, certain = self._parts(probability), self.strata.total(probability >= 1).astype(int)
        cells = np.flatnonzero(certain < units)
        if not cells.size:
            return n
        a, upper = parts.scaled[cells].T * (n - certain)[cells], (units - certain)[cells]
        lower = np.clip((least - certain)[cells], np.minimum(self.strata.minimum, (n - certain)[cells]), upper)
        best = parts.variance + a @ (1 / upper - 1 / (n - certain)[cells])
        problem = AllocationProblem(a=a, best=best, cost=np.ones(len(cells)), lower=lower, upper=upper)
        if total is None:
            certain[cells] += least_cost(problem, np.maximum(self.limits, best)).sizes
            return self._with_minimum(certain)
        certain[cells] += within_budget(problem, self.limits, max(total - certain.sum(), lower.sum())).sizes
        return certain
