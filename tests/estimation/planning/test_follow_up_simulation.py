"""Forecast, allocation, subsample and chain together, against an independent study of at least 15,000 runs."""

import numpy as np
import pytest

from surveywave.tasks.studies.papers.mantel_study import UNEVEN, Study, population, simulate, summarise


def assert_agrees(found, runs, cases, bias, cv, ratio, coverage):
    """Within the Monte Carlo tolerances for 5,000 runs, widened by the square root of the ratio of runs."""
    wider = np.sqrt(5000 / runs)
    expected = {
        "cases": (cases, 2),
        "bias": (bias, 0.3),
        "cv": (cv, 0.2),
        "ratio": (ratio, 0.05),
        "coverage": (coverage, 1),
    }
    for name, (value, tolerance) in expected.items():
        assert found[name] == pytest.approx(value, abs=tolerance * wider), name


def test_population_is_the_studys():
    domains = population().groupby("domain")["y"]
    assert domains.size().tolist() == [2399, 1800, 1801]
    assert domains.sum().tolist() == pytest.approx([3910.44, 2921.75, 2927.23], abs=0.005)


def test_simple_random_sample_with_domains_known_for_all():
    rows = simulate(Study(pps=False, rate=1), 300, seed=1)
    assert_agrees(summarise(rows).loc[0.0], 300, 145.1, 0, 7.27, 1, 93.3)
    assert rows.groupby("domain")["unreachable"].mean().tolist() == pytest.approx([0.05, 0.14, 0.02], abs=0.06)


def test_simple_random_sample_with_domains_known_for_respondents_only():
    found = summarise(simulate(Study(pps=False, rate=1, domains_known=False), 300, seed=2))
    assert_agrees(found.loc[0.0], 300, 184.6, 0, 6.83, 1, 93.5)


def test_composite_gains_precision_when_the_response_model_is_right():
    found = summarise(simulate(Study(), 300, seed=3, alphas=(0.0, 0.5)))
    assert_agrees(found.loc[0.0], 300, 136.2, 0, 7.17, 0.97, 92.5)
    assert_agrees(found.loc[0.5], 300, 136.2, 0, 5.86, 0.99, 93.4)
    assert found.loc[0.0, "expected"] == pytest.approx(6.96, abs=0.02)


def test_follow_up_is_unbiased_and_propensities_are_not_when_response_depends_on_y():
    found = summarise(simulate(Study(kappa=0.5), 1000, seed=4)).loc[0.0]
    assert_agrees(found, 1000, 127.7, -0.1, 7.82, 0.98, 91.7)
    assert 0.9 <= found["ratio"] <= 1.1
    modelled = summarise(simulate(Study(kappa=0.5), 100, seed=4, alphas=(0.5, 1.0)))
    assert modelled["bias"].tolist() == pytest.approx([-6.9, -13.6], abs=0.3 * np.sqrt(50))


def test_worst_domain_does_better_than_under_proportional_follow_up_at_the_same_cost():
    found = summarise(simulate(UNEVEN, 300, seed=5, proportional=True))
    assert found["cases"].tolist() == [UNEVEN.budget] * 2
    assert found.loc[0.0, "worst"] < found.loc["proportional", "worst"]
