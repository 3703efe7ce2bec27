"""The propensities' CV from respondents and margins alone."""

import numpy as np
import pytest

from support.opinion_study import spreads
from surveywave.estimation.indicators.population_based import propensity_spread


def test_one_margin_gives_the_cv_of_its_categories_response():
    counts, shares = np.array([100, 300, 600]), np.array([0.3, 0.3, 0.4])
    category = np.repeat(np.arange(3), counts)
    found = propensity_spread(np.eye(3)[category], (shares / counts)[category])
    assert found.unadjusted == pytest.approx(np.sqrt(shares @ (counts / 1000 / shares - 1) ** 2))
    assert found.lower < found.value < found.unadjusted < found.upper
    assert propensity_spread(np.ones((10, 1)), np.ones(10)) is None


@pytest.mark.parametrize("strength", [0, 1])
def test_its_square_is_unbiased_and_its_interval_covers(strength):
    runs = 300
    truth, found = spreads(1, 600, strength, runs)
    covered = ((found["lower"] <= truth + 1e-12) & (truth <= found["upper"])).mean()
    assert covered > 0.95 - 3 * np.sqrt(0.05 * 0.95 / runs)
    if strength:
        squares = found["value"] ** 2
        assert abs(squares.mean() - truth**2) < 3 * squares.sem()
    else:
        assert found["value"].mean() < 0.4 * found["unadjusted"].mean()
