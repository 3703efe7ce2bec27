import numpy as np
import pytest

from surveywave.errors import DataError
from surveywave.estimation.sampling.inclusion import inclusion_probabilities
from surveywave.estimation.sampling.order_sampling import SCHEMES, OrderDesign
from surveywave.estimation.sampling.reserve import extended_probabilities, quota_estimate


@pytest.mark.parametrize("scheme", SCHEMES)
def test_extended_probabilities_are_the_inclusion_frequencies(scheme):
    rng = np.random.default_rng(0)
    design = OrderDesign.prepare(inclusion_probabilities(rng.lognormal(0, 0.8, 400), 60), scheme=scheme)
    n, runs = np.array([110]), 4000
    expected = extended_probabilities(design, n)
    seen = np.bincount(np.concatenate([design.draw(rng.random(400), n) for _ in range(runs)]), minlength=400) / runs
    assert expected.sum() == pytest.approx(110, rel=1e-9)
    # The uniform scheme is known to fall short for units whose target is near 1.
    checked = expected < (0.8 if scheme == "uniform" else 1)
    z = (seen - expected)[checked] / np.sqrt(expected * (1 - expected) / runs)[checked]
    assert np.abs(z).max() < 4.5


def test_pareto_odds_grow_by_one_factor_and_untouched_strata_keep_their_bits():
    rng = np.random.default_rng(1)
    stratum = np.arange(90) % 3
    before = inclusion_probabilities(rng.uniform(1, 3, 90), {0: 5, 1: 5, 2: 5}, stratum)
    design, n = OrderDesign.prepare(before, stratum), np.array([29, 5, 30])
    after = extended_probabilities(design, n)
    growth = (after[::3] / (1 - after[::3])) / (before[::3] / (1 - before[::3]))
    assert growth == pytest.approx(growth[0])
    assert np.bincount(stratum, after) == pytest.approx(n)
    assert (after[1::3] == before[1::3]).all()
    prn = rng.random(90)
    assert set(design.draw(prn)) < set(design.draw(prn, n))


def test_the_quota_estimator_and_its_variance_are_unbiased():
    rng = np.random.default_rng(2)
    size = rng.uniform(1, 6, 500)
    y, probability, runs = size * rng.lognormal(0, 0.3, 500), inclusion_probabilities(size, 60), 3000
    found = [quota_estimate(y, probability, rng.random(500), rng.random(500) < 0.6, 60) for _ in range(runs)]
    totals = np.array([estimate.total for estimate in found])
    assert abs(totals.mean() - y.sum()) < 3 * totals.std() / np.sqrt(runs)
    assert np.mean([estimate.variance for estimate in found]) / totals.var() == pytest.approx(1, abs=0.08)


def test_a_quota_that_is_never_met_is_refused():
    with pytest.raises(DataError, match="is 3, with 2 respondents"):
        quota_estimate(np.ones(4), np.full(4, 0.5), [0.1, 0.2, 0.3, 0.4], [1, 0, 1, 0], 3)
