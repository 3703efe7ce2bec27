import numpy as np
import pytest

from surveywave.estimation.series.fieller import fieller

T = 2.1


def problems(count, seed):
    rng = np.random.default_rng(seed)
    base = rng.choice([-1, 1], count) * rng.uniform(50, 150, count)
    errors, correlation = rng.uniform(0.5, 20, (2, count)), rng.uniform(-0.3, 0.99, count)
    covariance = correlation * errors.prod(axis=0)
    return base, errors, covariance, np.sqrt(np.square(errors).sum(axis=0) - 2 * covariance), rng


def test_each_limit_is_t_errors_from_the_data_and_zero_is_excluded_with_the_difference():
    base, errors, covariance, se, rng = problems(5000, 1)
    change = se * rng.normal(0, 2.5, len(se))
    lower, upper = fieller(base, errors, change, se, (change - T * se, change + T * se))
    for limit, side in ((lower, 1), (upper, -1)):
        ratio = 1 + np.sign(base) * limit
        error = np.sqrt(errors[1] ** 2 - 2 * ratio * covariance + (ratio * errors[0]) ** 2)
        assert (base + change - ratio * base) / error == pytest.approx(side * T)
    assert np.array_equal(lower > 0, change > T * se) and np.array_equal(upper < 0, change < -T * se)


def test_it_covers_95_in_100():
    count, rng = 40_000, np.random.default_rng(2)
    first, second = rng.multivariate_normal([100, 130], [[225, 150], [150, 400]], count).T
    change, se = second - first, np.full(count, np.sqrt(325))
    errors = np.repeat([[15.0], [20.0]], count, axis=1)
    lower, upper = fieller(first, errors, change, se, (change - 1.96 * se, change + 1.96 * se))
    assert np.mean((lower < 0.3) & (upper > 0.3)) == pytest.approx(0.95, abs=3.5 * np.sqrt(0.95 * 0.05 / count))


def test_an_exact_change_is_its_own_interval_and_an_uncertain_base_has_none():
    base, change, se = np.array([1e12, 10, 0]), np.array([3e10, 5, 5]), np.array([0.0, 6, 0])
    lower, upper = fieller(base, np.array([se, se]), change, se, (change - T * se, change + T * se))
    assert lower[0] == upper[0] == pytest.approx(0.03, rel=1e-14)
    assert np.isnan([lower[1:], upper[1:]]).all()
