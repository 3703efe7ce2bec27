"""The errors of response rates, against the textbook formula and the design variance of the same ratio."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from surveywave import estimation as sw
from surveywave.estimation.indicators.indicator_design import Layout
from surveywave.estimation.indicators.outcome_rates import COMPLETE, INELIGIBLE, PARTIAL, REFUSAL, UNKNOWN
from surveywave.estimation.indicators.rate_errors import rates_with_errors


def test_a_plain_rate_has_the_binomial_error():
    codes = np.repeat([COMPLETE, REFUSAL], [140, 60])
    found = rates_with_errors(codes, None, Layout.of(np.zeros(200)))
    value, se, lower, upper = found["rr4"][:, 0]
    assert (value, se) == pytest.approx((0.7, np.sqrt(0.7 * 0.3 / 199)))
    assert (lower, upper) == pytest.approx(stats.binomtest(140, 200).proportion_ci(), abs=1e-3)
    assert found["contact_rate"][:, 0] == pytest.approx([1, 0, 0.025 ** (1 / 200), 1])
    assert np.isnan(found["over_coverage"][1:]).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_weighted_rate_has_the_error_of_a_ratio_over_strata_and_clusters(seed):
    rng, n = np.random.default_rng(seed), 300
    codes, weight = rng.integers(7, size=n), rng.uniform(2, 50, n)
    stratum, cluster = np.arange(n) // 100, np.arange(n) // 5
    data = pd.DataFrame({"y": 1.0 * (codes <= PARTIAL), "x": 1.0 * (codes != INELIGIBLE), "h": stratum})
    data["x"] -= 0.4 * (codes == UNKNOWN)
    chain = sw.build_chain(sw.Design.of(1 / weight, stratum=stratum, cluster=cluster))
    ratio = sw.estimate(chain, data, [sw.Figure(statistic="ratio", variable="y", denominator="x", by=["h"])])
    layout = Layout.of(np.ones(n), stratum, cluster)
    found = [rates_with_errors(codes, weight, layout, by_stratum=by, eligibility_rate=0.6) for by in (False, True)]
    assert np.hstack([each["rr4"][:2] for each in found]) == pytest.approx(np.array([ratio.estimate, ratio.se]))


def test_a_stratum_of_one_unit_has_no_error():
    layout = Layout.of(np.ones(5), ["a", "a", "a", "a", "b"])
    found = rates_with_errors(np.array([0, 0, 2, 2, 0]), None, layout, by_stratum=True)["rr4"]
    assert found[0].tolist() == [0.5, 1] and np.isnan(found[1:, 1]).all() and found[1, 0] > 0
