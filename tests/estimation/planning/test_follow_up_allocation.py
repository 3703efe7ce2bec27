import numpy as np
import pytest

from surveywave.errors import SettingsError
from surveywave.estimation.planning.follow_up import allocate_follow_up, follow_up_problem, proportional_sizes
from surveywave.estimation.planning.follow_up_forecast import Forecast
from surveywave.estimation.planning.subsampling import FollowUpCells, form_cells, subsample, thin_cells

# Three cells and two targets, whose whole-number answers were confirmed by exhaustive search.
CELLS = FollowUpCells(
    code=np.repeat([0, 1, 2], [40, 60, 12]),
    units=np.array([40, 60, 12]),
    cost=np.array([1.0, 2, 1]),
    response_rate=np.array([1, 0.8, 1]),
    minimum=np.array([5, 7, 5]),
)
FORECAST = Forecast(
    totals=np.array([1000.0, 1200]),
    base=np.array([1500.0, 2500]),
    spreads=np.array([[25.0, 9, 0], [0, 16, 900]]),
    one_phase=np.zeros(2),
)


def solve(*targets, **options):
    return allocate_follow_up(FORECAST, CELLS, target_cv=np.array(targets), tolerance=1e-12, **options)


def test_targets_are_met_at_least_cost():
    plan = solve(0.07, 0.06)
    assert plan.allocation.continuous == pytest.approx([13.839633, 20.008507, 12], abs=1e-5)
    assert plan.allocation.bound == pytest.approx(65.856648)
    assert (plan.sizes.tolist(), plan.allocation.cost) == ([14, 21, 12], 68)
    assert plan.cv == pytest.approx([0.06905759, 0.05898375])
    assert plan.cv_best == pytest.approx([0.04047004, 0.04366079])
    assert not plan.unreachable.any()


def test_unreachable_target_is_flagged_and_relaxed():
    plan = solve(0.07, 0.04)
    assert plan.unreachable.tolist() == [False, True]
    assert plan.allocation.continuous == pytest.approx([9.746807, 48.689652, 12], abs=1e-5)
    assert (plan.sizes.tolist(), plan.allocation.cost) == ([10, 49, 12], 120)


def test_unreachable_target_can_be_given_its_best_or_dropped():
    assert solve(0.07, 0.04, unreachable="best").cv[1] == pytest.approx(0.04366079)
    assert solve(0.07, 0.04, unreachable="drop").sizes.tolist() == solve(0.07, np.inf).sizes.tolist()


def test_budget_brings_the_worst_target_closest():
    plan = solve(0.07, 0.06, budget=50)
    assert plan.allocation.continuous == pytest.approx([11.150768, 13.424616, 12], abs=1e-5)
    assert plan.sizes[1:].tolist() == [13, 12]
    assert (plan.cv / [0.07, 0.06]).max() == pytest.approx(1.177452)
    # Eleven cases give that ratio already; the one that the budget has left helps the other target.
    assert (plan.sizes[0], plan.allocation.cost) == (12, 50)


def test_margin_plans_below_the_target_but_never_makes_it_unreachable():
    assert solve(0.07, 0.06, margin=0.1).sizes.tolist() == solve(0.063, 0.054).sizes.tolist()
    tight = solve(0.07, 0.045, margin=0.1)
    assert not tight.unreachable.any()
    assert tight.cv[1] <= 0.045


def test_budget_below_the_minimum_names_the_one_that_works():
    with pytest.raises(SettingsError, match="raise the budget to 24"):
        solve(0.07, 0.06, budget=20)


def test_planning_variance_is_that_of_subsampling_with_random_response():
    rng = np.random.default_rng(0)
    u = rng.lognormal(size=60)
    cells = form_cells(np.ones(60, dtype=bool), np.zeros(60, dtype=int), response_rate=0.6)
    known = Forecast(totals=np.ones(1), base=np.zeros(1), spreads=u.var(ddof=1).reshape(1, 1), one_phase=np.zeros(1))
    answered = (rng.random((40_000, 60)).argsort(axis=1) < 15) & (rng.random((40_000, 60)) < 0.6)
    answered = answered[answered.any(axis=1)]
    simulated = (60 * (answered @ u) / answered.sum(axis=1)).var()
    assert follow_up_problem(known, cells).variances(np.array([15]))[0] == pytest.approx(simulated, rel=0.03)


def test_proportional_sizes_spend_the_budget():
    assert proportional_sizes(CELLS, 86).tolist() == [20, 30, 6]


def test_small_cells_are_pooled_within_their_stratum_and_take_alls_taken_whole():
    counts = [20, 3, 3, 2, 20, 8, 1, 2]
    stratum, group = np.repeat([0, 0, 0, 0, 1, 1, 1, 2], counts), np.repeat([0, 1, 2, 0, 0, 1, 2, 0], counts)
    take_all = np.repeat(np.arange(8) == 3, counts)
    cells = form_cells(np.ones(59, dtype=bool), stratum, group, take_all=take_all, cost=1.0 + group)
    assert cells.code.tolist() == np.repeat([0, 1, 1, 2, 3, 4, 4, 5], counts).tolist()
    assert cells.minimum.tolist() == [5, 5, 2, 5, 5, 2]
    assert cells.cost[1] == 2.5


def test_subsample_has_the_sizes_and_gives_every_unit_of_a_cell_one_chance():
    cell, rng = np.array([1, -1, 0, 1, 0, 1, 0, 1]), np.random.default_rng(0)
    draws = np.array([subsample(cell, np.array([2, 1]), rng.random(8)) for _ in range(3000)])
    assert (draws[:, cell == 0].sum(axis=1) == 2).all()
    assert draws.mean(axis=0) == pytest.approx(np.array([2 / 3, 1 / 4, 0])[cell], abs=0.03)


def test_cell_is_thin_until_it_has_two_answers_or_all_that_were_selected():
    selected, answers = np.array([10, 10, 1, 1, 2]), np.array([1, 2, 1, 0, 1])
    assert thin_cells(selected, answers).tolist() == [True, False, False, True, True]
