"""The speed and the cost of the follow-up's allocation: python benchmarks/follow_up.py"""

import time

import numpy as np

from surveywave.estimation.planning.follow_up import follow_up_problem
from surveywave.estimation.planning.follow_up_forecast import Forecast
from surveywave.estimation.planning.minimum_cost import AllocationProblem, least_cost, within_budget
from surveywave.estimation.planning.subsampling import FollowUpCells


def random_problem(seed: int, cells: int, targets: int) -> tuple[AllocationProblem, np.ndarray]:
    """Each target is spread over 3% to 30% of the cells, and asks for what 25% to 60% of the cases would give."""
    rng = np.random.default_rng(seed)
    units, rate = rng.integers(20, 400, cells), rng.uniform(0.4, 1, cells)
    spreads = rng.lognormal(0, 1, (targets, cells)) * (
        rng.random((targets, cells)) < rng.uniform(0.03, 0.3, (targets, 1))
    )
    problem = follow_up_problem(
        Forecast(totals=np.ones(targets), base=spreads @ units, spreads=spreads, one_phase=np.ones(targets)),
        FollowUpCells(
            code=np.arange(cells),
            units=units,
            cost=rng.uniform(1, 5, cells),
            response_rate=rate,
            minimum=np.ceil(5 / rate),
        ),
    )
    shares = rng.uniform(0.25, 0.6, targets)
    return problem, np.array(
        [problem.variances(np.maximum(share * units, problem.lower))[k] for k, share in enumerate(shares)]
    )


def general_solver(problem: AllocationProblem, limits: np.ndarray) -> float:
    """The continuous cost by SLSQP, with exact gradients and everything scaled to about 1."""
    from scipy.optimize import minimize

    upper, price = problem.upper, problem.cost * problem.upper
    found = minimize(
        lambda share: price @ share / price.mean(),
        np.full(len(upper), 0.7),
        jac=lambda share: price / price.mean(),
        bounds=np.column_stack([problem.lower / upper, np.ones(len(upper))]),
        constraints={
            "type": "ineq",
            "fun": lambda share: 1 - problem.variances(share * upper) / limits,
            "jac": lambda share: problem.a * (upper / (share * upper - problem.offset) ** 2) / limits[:, None],
        },
        method="SLSQP",
        options={"ftol": 1e-4, "maxiter": 200},
    )
    return float(price @ found.x)


def allocation() -> None:
    seconds, budget_seconds, gaps, unspent = [], [], [], []
    for seed in range(10):
        problem, limits = random_problem(seed, 500, 200)
        started = time.process_time()
        cheapest = least_cost(problem, limits)
        solved = time.process_time()
        spent = within_budget(problem, limits, 0.7 * cheapest.cost)
        seconds.append(solved - started)
        budget_seconds.append(time.process_time() - solved)
        gaps.append(cheapest.cost / cheapest.bound - 1)
        unspent.append(1 - spent.cost / (0.7 * cheapest.cost))
    started = time.process_time()
    peer = general_solver(problem, limits) / cheapest.bound - 1
    elapsed = time.process_time() - started
    print("| 500 cells, 200 targets | CPU seconds | result | goal |\n|---|---|---|---|")
    print(f"| least cost, worst of 10 | {max(seconds):.2f} | {max(gaps):.2%} above the dual bound | 1 s, 0.5% |")
    print(f"| a budget, worst of 10 | {max(budget_seconds):.2f} | {max(unspent):.4%} unspent | 5 s |")
    slower = f"{elapsed:.2f}, {elapsed / seconds[-1]:.0f} times as long"
    print(f"| SLSQP on the last, unrounded | {slower} | {peer:.2%} above the dual bound | |")


if __name__ == "__main__":
    allocation()
