"""Sample sizes for many cells under many variance limits: at least cost, or for a budget.

The continuous problem is convex. It is solved by iterating on its Lagrange multipliers, in the manner of Chromy
(1987), and each step gives a feasible allocation and a lower bound on the cost. The whole numbers that follow
meet every limit and are close to the best, without being proved so.
"""

from dataclasses import dataclass

import numpy as np

SLACK = 1e-9
MOST_STEPS = 5000


@dataclass(frozen=True, slots=True, kw_only=True)
class AllocationProblem:
    """Target k has the variance best_k + Σ_g a_kg·(1/(m_g − offset_g) − 1/(upper_g − offset_g)).

    For stratified simple random sampling, a is N²S², `upper` is N, and `best` and `offset` are 0.
    """

    a: np.ndarray  # targets × cells, not negative
    best: np.ndarray  # each target's variance when every cell is at its upper limit
    cost: np.ndarray  # of one unit in each cell
    lower: np.ndarray  # whole numbers above `offset`
    upper: np.ndarray
    offset: np.ndarray | float = 0.0

    def variances(self, sizes: np.ndarray) -> np.ndarray:
        return self.best + self.a @ (1 / (sizes - self.offset) - 1 / (self.upper - self.offset))


@dataclass(frozen=True, slots=True, kw_only=True)
class Allocation:
    sizes: np.ndarray  # whole numbers
    continuous: np.ndarray  # the solution before rounding
    cost: float
    bound: float  # nothing that meets the limits solved for can cost less
    variances: np.ndarray


@dataclass(frozen=True, slots=True)
class _Relaxation:
    sizes: np.ndarray
    bound: float
    multipliers: np.ndarray


def least_cost(problem: AllocationProblem, limits: np.ndarray, *, tolerance: float = 1e-3) -> Allocation:
    """The cheapest sizes that keep every variance within its limit; an infinite limit is no limit.

    Before rounding, the cost is within `tolerance` of the bound. The caller deals with limits below `best`.
    """
    if (limits < problem.best * (1 - SLACK)).any():
        raise ValueError("a limit is below the best attainable variance")
    relaxation = _relax(problem, limits, tolerance)
    return _allocation(problem, _round(problem, limits, relaxation.sizes), relaxation)


def within_budget(
    problem: AllocationProblem, limits: np.ndarray, budget: float, *, tolerance: float = 1e-3
) -> Allocation:
    """The sizes within the budget that make the largest ratio of a variance to its (positive) limit least.

    A target that has reached its best stays there while the others go on improving.
    """
    allowed = budget * (1 + 1e-12)
    if problem.cost @ problem.lower > allowed:
        raise ValueError("the budget does not cover the lower limits")
    if problem.cost @ problem.upper <= allowed:
        return _allocation(problem, problem.upper, _Relaxation(problem.upper, problem.cost @ problem.upper, limits))
    bounded = np.isfinite(limits)
    high = (problem.variances(problem.lower) / limits).max(initial=0)
    fitting = latest = _Relaxation(problem.lower, problem.cost @ problem.lower, np.zeros(len(limits)))
    if high == 0:
        return _allocation(problem, problem.lower, fitting)

    def scaled(ratio: float) -> np.ndarray:
        return np.maximum(ratio * limits, problem.best)

    # Bisect without rounding first, which is cheap, and then look for whole numbers just above that ratio.
    ceiling, low = high, max((problem.best / limits)[bounded].min(), high * 1e-12)
    while high > low * (1 + max(tolerance / 4, 1e-14)):
        middle = np.sqrt(low * high)
        latest = _relax(problem, scaled(middle), tolerance, latest.multipliers)
        if problem.cost @ latest.sizes <= allowed:
            high, fitting = middle, latest
        else:
            low = middle
    sizes, step, high = problem.lower, 4e-3, ceiling
    while high > low * (1 + 1e-3):
        middle = min(low * (1 + step), np.sqrt(low * high))
        latest = _relax(problem, scaled(middle), tolerance, latest.multipliers)
        rounded = _round(problem, scaled(middle), latest.sizes)
        if problem.cost @ rounded <= allowed:
            high, sizes = middle, rounded
        else:
            low, step = middle, 4 * step
    return _allocation(problem, _spend(problem, limits, sizes, allowed), fitting)


def _allocation(problem: AllocationProblem, sizes: np.ndarray, relaxation: _Relaxation) -> Allocation:
    return Allocation(
        sizes=np.rint(sizes).astype(np.int64),
        continuous=relaxation.sizes,
        cost=float(problem.cost @ sizes),
        bound=float(relaxation.bound),
        variances=problem.variances(sizes),
    )


def _relax(
    problem: AllocationProblem, limits: np.ndarray, tolerance: float, guess: np.ndarray | None = None
) -> _Relaxation:
    """Solve in t = m − offset, with each constraint scaled to Σ_g a_kg/t_g ≤ 1."""
    cost, high = problem.cost, problem.upper - problem.offset
    at_best = problem.a @ (1 / high)
    room = np.maximum(limits - problem.best, 0) + at_best
    exhausted = at_best >= room * (1 - SLACK)
    low = np.where((problem.a[exhausted] > 0).any(axis=0), high, problem.lower - problem.offset)
    active = ~exhausted & (problem.a @ (1 / low) > room * (1 + SLACK))
    shift, kept = float((cost * problem.offset).sum()), np.zeros(len(limits))
    if not active.any():
        return _Relaxation(low + problem.offset, cost @ low + shift, kept)

    a, floor = problem.a[active] / room[active, None], at_best[active] / room[active]
    multipliers = np.sqrt(a * cost).sum(axis=1) ** 2 / len(a)
    if guess is not None:
        multipliers = np.maximum(guess[active], 1e-3 * multipliers) if guess[active].any() else multipliers
    cheapest, least, bound = high, cost @ high, cost @ low
    for _ in range(MOST_STEPS):
        t = np.minimum(np.maximum(np.sqrt(multipliers @ a / cost), low), high)
        usage = a @ (1 / t)
        bound = max(bound, cost @ t + multipliers @ (usage - 1))
        # The constraints are linear in 1/t, so this much of the way to the upper limits meets them all.
        excess = np.maximum(usage - 1, 0)
        share = (excess / (excess + 1 - floor)).max()
        feasible = 1 / ((1 - share) / t + share / high)
        if (price := cost @ feasible) < least:
            cheapest, least = feasible, price
        if least - bound <= tolerance * least:
            break
        multipliers = np.maximum(multipliers * usage**2, 1e-12 * multipliers.max())
    kept[active] = multipliers
    return _Relaxation(cheapest + problem.offset, bound + shift, kept)


def _round(problem: AllocationProblem, limits: np.ndarray, continuous: np.ndarray) -> np.ndarray:
    """Round up, then take away one unit at a time where it uses least of any target's slack for its cost."""
    sizes = np.clip(np.ceil(continuous - SLACK), problem.lower, problem.upper)
    slack = np.maximum(limits * (1 + SLACK) - problem.variances(sizes), 1e-300)
    offset = np.broadcast_to(problem.offset, sizes.shape)
    cells = np.flatnonzero(sizes > problem.lower)
    t = sizes[cells] - offset[cells]
    rises = np.ascontiguousarray((problem.a[:, cells] / (t * (t - 1))).T)
    with np.errstate(over="ignore"):
        while len(cells):
            shares = (rises / slack).max(axis=1, initial=0)
            # Slack only shrinks, so a cell that cannot give up a unit now never will.
            if not (able := shares <= 1).all():
                cells, rises, shares = cells[able], rises[able], shares[able]
                if not len(cells):
                    break
            row = np.argmin(shares / problem.cost[cells])
            cell = cells[row]
            slack = np.maximum(slack - rises[row], 1e-300)
            sizes[cell] -= 1
            if sizes[cell] > problem.lower[cell]:
                rises[row] = problem.a[:, cell] / ((sizes[cell] - offset[cell]) * (sizes[cell] - offset[cell] - 1))
            else:
                cells, rises = np.delete(cells, row), np.delete(rises, row, axis=0)
    return sizes


def _spend(problem: AllocationProblem, limits: np.ndarray, sizes: np.ndarray, budget: float) -> np.ndarray:
    """Give what rounding left of the budget, a unit at a time, to the worst target that it can still improve."""
    sizes = sizes.astype(float)
    while True:
        open_cells = (sizes < problem.upper) & (problem.cost <= budget - problem.cost @ sizes)
        improvable = (problem.a @ open_cells > 0) & np.isfinite(limits)
        if not improvable.any():
            return sizes
        worst = np.argmax(np.where(improvable, problem.variances(sizes) / limits, -1))
        t = sizes - problem.offset
        sizes[np.argmax(problem.a[worst] * open_cells / (t * (t + 1) * problem.cost))] += 1
