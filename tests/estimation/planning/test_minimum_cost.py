from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize

from surveywave.estimation.planning.minimum_cost import AllocationProblem, least_cost, within_budget


def random_problem(seed, cells, targets, largest):
    rng = np.random.default_rng(seed)
    upper = rng.integers(8, largest, cells).astype(float)
    problem = AllocationProblem(
        a=rng.lognormal(0, 1.5, (targets, cells)) * (rng.random((targets, cells)) < 0.7) * upper**2,
        best=rng.uniform(10, 100, targets),
        cost=rng.integers(1, 4, cells).astype(float),
        lower=np.full(cells, 3.0),
        upper=upper,
        offset=rng.uniform(0, 1, cells),
    )
    return problem, problem.variances(np.maximum(upper * 0.4, 3)) * rng.uniform(1, 1.3, targets)


def every_allocation(problem):
    sizes = np.array(list(product(*map(np.arange, problem.lower, problem.upper + 1))))
    return sizes @ problem.cost, np.array([problem.variances(row) for row in sizes])


def test_one_target_gives_neymans_allocation():
    units, spread, cost = np.array([4000.0, 3000, 1000]), np.array([2.0, 5, 20]), np.array([1.0, 4, 9])
    problem = AllocationProblem(
        a=((units * spread) ** 2)[None], best=np.zeros(1), cost=cost, lower=np.ones(3), upper=units
    )
    shares = units * spread / np.sqrt(cost)
    expected = shares * (shares @ cost) / (4e6 + units @ spread**2)
    assert least_cost(problem, np.array([4e6]), tolerance=1e-12).continuous == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(4))
def test_continuous_cost_is_that_of_a_general_solver(seed):
    problem, limits = random_problem(seed, 8, 5, 200)
    peer = minimize(
        lambda share: problem.cost @ (share * problem.upper) / 1000,
        np.full(8, 0.9),
        bounds=np.column_stack([problem.lower / problem.upper, np.ones(8)]),
        constraints={"type": "ineq", "fun": lambda share: 1 - problem.variances(share * problem.upper) / limits},
        method="SLSQP",
        tol=1e-12,
    )
    found = least_cost(problem, limits, tolerance=1e-8)
    assert found.bound == pytest.approx(1000 * peer.fun, rel=1e-6)
    assert problem.cost @ found.continuous == pytest.approx(1000 * peer.fun, rel=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_whole_numbers_meet_the_limits_within_one_case_of_exhaustive_search(seed):
    problem, limits = random_problem(seed, 3, 3, 20)
    costs, variances = every_allocation(problem)
    cheapest = costs[(variances <= limits).all(axis=1)].min()
    found = least_cost(problem, limits)
    assert (found.variances <= limits * (1 + 1e-9)).all()
    assert found.bound - 1e-9 <= cheapest <= found.cost <= cheapest + problem.cost.max()


@pytest.mark.parametrize("seed", range(10))
def test_budget_does_as_well_as_exhaustive_search_with_one_case_less(seed):
    problem, limits = random_problem(seed, 3, 3, 20)
    budget = problem.cost @ (problem.lower + problem.upper) // 2
    costs, variances = every_allocation(problem)
    found = within_budget(problem, limits, budget)
    assert found.cost <= budget
    assert (found.variances / limits).max() <= (variances / limits).max(axis=1)[
        costs <= budget - problem.cost.max()
    ].min() * (1 + 1e-9)


def test_many_cells_and_targets_come_within_half_a_percent_of_the_bound():
    found = least_cost(*random_problem(1, 500, 200, 400))
    assert found.bound <= found.cost <= 1.005 * found.bound


def test_limits_at_the_extremes():
    problem, limits = random_problem(2, 5, 2, 50)
    assert least_cost(problem, np.full(2, np.inf)).sizes.tolist() == [3] * 5
    assert least_cost(problem, problem.best).variances == pytest.approx(problem.best)
    assert within_budget(problem, limits, 1e9).sizes.tolist() == problem.upper.tolist()
    with pytest.raises(ValueError, match="below the best"):
        least_cost(problem, problem.best / 2)
    with pytest.raises(ValueError, match="does not cover"):
        within_budget(problem, limits, 5)
