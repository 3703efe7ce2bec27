"""Limits on the final weights, with the margins still met."""

import numpy as np
import pytest
from scipy.optimize import minimize

from surveywave import DataError
from surveywave import estimation as sw


def problem(seed, n=60):
    rng = np.random.default_rng(seed)
    z = np.hstack([np.eye(2)[rng.integers(0, 2, n)], np.eye(3)[rng.integers(0, 3, n)]])
    start = rng.lognormal(3, 0.5, n) + 1
    return start, z, start.mean() * rng.uniform(0.7, 1.4, n) @ z


@pytest.mark.parametrize("method", ["linear", "raking"])
def test_trimmed_weights_are_the_nearest_within_the_limits(method):
    start, z, totals = problem(1)
    margins = sw.Margins(z=z, totals=totals, method=method, trim=(0.6, 1.5))
    weights, mean = sw.build_chain(sw.Design.of(1 / start), margins=margins).weights, totals[:2].sum() / len(start)
    d = start / mean
    distance = {"linear": lambda w: ((w - d) ** 2 / d).sum() / 2, "raking": lambda w: (w * np.log(w / d) - w).sum()}
    slope = {"linear": lambda w: w / d - 1, "raking": lambda w: np.log(w / d)}
    met = {"type": "eq", "fun": lambda w: w @ z[:, :4] - totals[:4] / mean, "jac": lambda w: z[:, :4].T}
    best = minimize(
        distance[method], np.ones(len(d)), jac=slope[method], bounds=[(0.6, 1.5)] * len(d), constraints=met, tol=1e-14
    )
    assert [weights.min(), weights.max()] == pytest.approx([0.6 * mean, 1.5 * mean])
    assert weights == pytest.approx(best.x * mean, rel=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_members_take_alls_and_replicates_keep_to_the_margins(seed):
    rng = np.random.default_rng(seed)
    unit = np.repeat(np.arange(80), rng.integers(1, 4, 80))
    probability = np.r_[1, 1, rng.uniform(0.02, 0.2, 78)]
    z = np.eye(3)[rng.integers(0, 3, len(unit))] * (unit != 5)[:, None]
    totals = np.where(unit < 2, 1, 14) @ z
    margins = sw.Margins(z=z, totals=totals, method="raking", trim=(0.5, 2), same_weight=seed % 2 == 0)
    chain = sw.build_chain(sw.Design.of(probability), margins=margins, unit=unit)
    weights, free = chain.weights, (unit >= 2) & (unit != 5)
    assert weights @ z == pytest.approx(totals) and weights[~free] == pytest.approx(1 / probability[unit][~free])
    assert weights[free].mean() == pytest.approx(14) and weights[free].max() == pytest.approx(28)
    assert weights[free].min() >= 7 - 1e-9
    assert chain.replicates(20, seed).weights.T @ z == pytest.approx(np.tile(totals, (20, 1)))


def test_limits_that_cannot_be_met_are_named():
    start, z, totals = problem(2)
    totals[:2] = totals[:2].sum() * np.array([0.9, 0.1])
    with pytest.raises(DataError, match=r"the trim \[0.6, 1.5\] cannot be met"):
        sw.build_chain(sw.Design.of(1 / start), margins=sw.Margins(z=z, totals=totals, trim=(0.6, 1.5)))
