"""The whole chain in seeded simulation. Each limit is widened by three Monte Carlo standard errors."""

import pytest

from support.chain_simulation import Case, Study, households


def assert_sound(found, low, high):
    assert abs(found.bias) < max(3 * found.bias_error, 0.01)
    assert low - 3 * found.variance_error < found.variance_ratio < high + 3 * found.variance_error
    assert found.coverage > 0.92 - 3 * found.coverage_error


@pytest.mark.parametrize(
    "case",
    [
        Case(method="linear"),
        Case(method="ratio", n=1600, take_all="reweight"),
        Case("groups", eligibility=True),
        Case(truth="own sales", follow_up=0.4),
    ],
    ids=["n = 400", "n = 1,600", "unknown eligibility", "follow-up"],
)
def test_a_total_has_the_variance_that_is_estimated(case):
    assert_sound(Study(case).totals(600), 0.85, 1.10)


def test_response_that_depends_on_the_answer_biases_a_propensity_model():
    assert Study(Case(truth="own sales")).totals(30).bias < -0.05


@pytest.mark.parametrize(("lag", "persistence"), [(1, 0), (1, 0.8), (12, 0.8)])
def test_a_change_has_the_variance_that_is_estimated(lag, persistence):
    assert_sound(Study(Case("uniform", n=1200, take_all="reweight")).changes(300, lag, persistence), 0.85, 1.15)


def test_an_unemployment_rate_from_two_stages_has_the_variance_that_is_estimated():
    assert_sound(households(400), 0.85, 1.20)
