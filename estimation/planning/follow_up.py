"""How many nonrespondents to follow up in each cell (Mantel and Hidiroglou, *Non-response Follow-up Allocation*).

Following up m of a cell's M nonrespondents, of whom the share q answer, adds M²·S²/(q·(m − δ)) − M·S² to a
target's variance. δ = (1 − q)/q allows for the number of answers being random.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from surveywave.errors import SettingsError

from .follow_up_forecast import Forecast
from .minimum_cost import Allocation, AllocationProblem, least_cost, within_budget
from .subsampling import FollowUpCells

Unreachable = Literal["relax", "best", "drop"]
RELAXATION = 1.05


@dataclass(frozen=True, slots=True, kw_only=True)
class FollowUpAllocation:
    """Cases by cell, and CVs by target. A target whose anticipated total is 0 has NaN, and counts for nothing."""

    allocation: Allocation
    cv: np.ndarray  # expected of this allocation
    cv_best: np.ndarray  # if every nonrespondent were followed up
    cv_full_response: np.ndarray  # if they all answered as well
    unreachable: np.ndarray  # the target is below `cv_best`

    @property
    def sizes(self) -> np.ndarray:
        return self.allocation.sizes


def follow_up_problem(forecast: Forecast, cells: FollowUpCells) -> AllocationProblem:
    """The variances as a function of the cases. A cell that cannot expect two answers is taken whole."""
    units, rate = cells.units.astype(float), cells.response_rate
    few = units * rate < 2
    offset = np.where(few, 0, (1 - rate) / rate)
    a = forecast.spreads * (units**2 / rate)
    return AllocationProblem(
        a=a,
        best=forecast.base + forecast.spreads @ np.maximum(units**2 / (rate * (units - offset)) - units, 0),
        cost=cells.cost,
        lower=np.where(few, units, cells.minimum),
        upper=units,
        offset=offset,
    )


def allocate_follow_up(
    forecast: Forecast,
    cells: FollowUpCells,
    *,
    target_cv: np.ndarray | float | None = None,
    budget: float | None = None,
    margin: float = 0.0,
    unreachable: Unreachable = "relax",
    tolerance: float = 1e-3,
) -> FollowUpAllocation:
    """Meet the targets at least cost, or spend the budget to make the worst ratio of CV to target least.

    Without a budget the plan aims `margin` below each target, as far as that can be had. An unreachable target
    is relaxed to 1.05 times its best CV, set to its best, or dropped. An infinite target is no target.
    """
    if target_cv is None and budget is None:
        raise SettingsError("[follow_up]", "there is neither a budget nor a target", "set `budget` or `target_cv`")
    problem = follow_up_problem(forecast, cells)
    scale = np.where(forecast.totals != 0, np.abs(forecast.totals), np.nan)
    target = np.broadcast_to(1.0 if target_cv is None else target_cv, scale.shape)
    best = np.sqrt(problem.best) / scale
    beyond = (target < best) & (target_cv is not None)
    if budget is None:
        aim = np.where(target * (1 - margin) >= best, target * (1 - margin), np.minimum(target, RELAXATION * best))
        aim = np.where(beyond, {"relax": RELAXATION * best, "best": best, "drop": np.inf}[unreachable], aim)
        allocation = least_cost(problem, _limits(aim, scale), tolerance=tolerance)
    else:
        if (least := float(problem.cost @ problem.lower)) > budget * (1 + 1e-12):
            raise SettingsError(
                "[follow_up] budget",
                f"{budget:g} does not cover the fewest cases that the {len(cells.units)} cells need, missing "
                f"take-alls included, which cost {least:,.6g}",
                f"raise the budget to {np.ceil(least):.0f}, use fewer `cells`, or lower `min_answers`",
            )
        aim = np.where(beyond & (unreachable == "drop"), np.inf, target)
        allocation = within_budget(problem, _limits(aim, scale), budget, tolerance=tolerance)
    return FollowUpAllocation(
        allocation=allocation,
        cv=np.sqrt(allocation.variances) / scale,
        cv_best=best,
        cv_full_response=np.sqrt(forecast.base) / scale,
        unreachable=beyond,
    )


def proportional_sizes(cells: FollowUpCells, budget: float) -> np.ndarray:
    """The same share of every cell, as far as each cell's minimum allows, for at most the budget."""
    low, high = 0.0, 1.0 + 1e-9
    for _ in range(40):
        share = (low + high) / 2
        if cells.cost @ np.clip(np.rint(share * cells.units), cells.minimum, cells.units) <= budget * (1 + 1e-12):
            low = share
        else:
            high = share
    sizes = np.clip(np.rint(low * cells.units), cells.minimum, cells.units).astype(np.int64)
    # Cells of equal size step up together, which can leave room for some of them.
    for cell in np.argsort(sizes / cells.units, kind="stable"):
        if sizes[cell] < cells.units[cell] and cells.cost @ sizes + cells.cost[cell] <= budget * (1 + 1e-12):
            sizes[cell] += 1
    return sizes


def _limits(cv: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(scale), np.inf, (cv * scale) ** 2)
