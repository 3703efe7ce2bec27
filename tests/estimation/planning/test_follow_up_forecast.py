import numpy as np
import pytest
from scipy import sparse

from surveywave.estimation.planning import follow_up_forecast
from surveywave.estimation.planning.follow_up_contrast import contrast
from surveywave.estimation.planning.follow_up_forecast import FirstPhase, Targets, forecast, predict
from surveywave.estimation.planning.subsampling import form_cells
from surveywave.estimation.weighting.calibration import calibrate


def simple_sample(values, resolved, domains=None, *, rate=1.0, targets=None, phase=None, **options):
    """A tenth of one stratum."""
    n = len(resolved)
    first = FirstPhase(probability=np.full(n, 0.1), stratum=np.zeros(n, dtype=int), resolved=resolved, **phase or {})
    cells = form_cells(~resolved, first.stratum, response_rate=rate)
    domains = np.ones((len(values), 1)) if domains is None else domains
    return forecast(
        first, cells, Targets(values=values.reshape(len(values), -1), domains=domains, **targets or {}), **options
    )


def test_known_values_give_the_textbook_variances():
    y, resolved = np.random.default_rng(0).lognormal(size=50), np.arange(50) < 30
    found = simple_sample(y, resolved)
    assert found.totals[0] == pytest.approx(10 * y.sum())
    assert found.base[0] == pytest.approx(500**2 * 0.9 * y.var(ddof=1) / 50)
    assert found.spreads[0, 0] == pytest.approx(100 * y[30:].var(ddof=1))
    assert found.one_phase[0] == pytest.approx(500**2 * (1 / 30 - 1 / 500) * y.var(ddof=1))


def test_respondents_only_gives_the_respondents_variance():
    y, resolved = np.random.default_rng(0).lognormal(size=50), np.arange(50) < 30
    found = simple_sample(np.where(resolved, y, np.nan), resolved, respondents_only=True)
    assert found.totals[0] == pytest.approx(500 * y[:30].mean())
    assert found.base[0] == pytest.approx(500**2 * 0.9 * y[:30].var(ddof=1) / 50)
    assert found.spreads[0, 0] == pytest.approx(100 * y[:30].var(ddof=1))


@pytest.mark.parametrize("respondents_only", [False, True])
@pytest.mark.parametrize("clustered", [False, True])
def test_forecast_averages_to_what_full_response_would_show(respondents_only, clustered):
    rng, cluster = np.random.default_rng(1), np.arange(400) // 10
    y = 5 + rng.normal(size=400) + 0.5 * rng.normal(size=40)[cluster]
    phase = {"cluster": cluster} if clustered else {}
    sums = np.bincount(cluster, y) if clustered else y
    full = 0.9 * len(sums) * (10 * sums).var(ddof=1)
    responses = rng.random((150, 400)) < 0.6
    found = [
        simple_sample(np.where(r, y, np.nan), r, phase=phase, respondents_only=respondents_only) for r in responses
    ]
    assert np.mean([one.spreads[0, 0] for one in found]) == pytest.approx(100 * y.var(), rel=0.03)
    assert np.mean([one.base[0] for one in found]) == pytest.approx(full, rel=0.06)


def test_means_are_totals_by_a_ratio_to_the_domains_counts():
    rng = np.random.default_rng(2)
    domains, resolved = np.eye(3)[rng.integers(3, size=90)], rng.random(90) < 0.6
    y = np.where(resolved, rng.lognormal(size=90), np.nan)
    means = simple_sample(y, resolved, domains, targets={"means": True})
    ratios = simple_sample(y, resolved, domains, calibrator=lambda start: calibrate(start, domains, start @ domains))
    assert means.base == pytest.approx(ratios.base)
    assert means.spreads == pytest.approx(ratios.spreads)


def test_members_count_as_their_units_sum():
    rng = np.random.default_rng(3)
    unit, resolved = np.repeat(np.arange(40), rng.integers(1, 4, 40)), rng.random(40) < 0.6
    y = np.where(resolved[unit], rng.lognormal(size=len(unit)), np.nan)
    members = simple_sample(y, resolved, targets={"unit": unit}, respondents_only=True)
    units = simple_sample(np.bincount(unit, y), resolved, respondents_only=True)
    assert (members.totals, members.base, members.spreads) == tuple(
        map(pytest.approx, (units.totals, units.base, units.spreads))
    )


def test_missing_take_all_adds_its_imputation_variance_as_far_as_it_stays_missing():
    size, ratios = np.array([1.0, 2, 4, 100]), np.array([1.0, 2, 3, np.nan])
    phase = FirstPhase(probability=np.ones(4), stratum=np.zeros(4, dtype=int), resolved=size < 100, fixed=size > 0)
    cells = form_cells(size == 100, phase.stratum, response_rate=0.75, take_all=size > 0)
    found = forecast(phase, cells, Targets(values=(size * ratios)[:, None], domains=np.ones((4, 1)), size=size))
    assert (found.totals[0], found.one_phase[0], found.base[0], found.spreads[0, 0]) == (217, 10_000, 2500, 0)


def test_stratum_with_one_value_borrows_from_the_whole_sample():
    filled, variances = predict(np.array([[1.0], [3], [np.nan], [8], [np.nan]]), None, np.array([0, 0, 0, 1, 1]))
    assert (filled[:, 0].tolist(), variances[:, 0].tolist()) == ([1, 3, 2, 8, 4], [0, 0, 2, 0, 13])


def test_blocks_and_sparse_domains_change_nothing(monkeypatch):
    rng = np.random.default_rng(4)
    domains, resolved = 1.0 * (rng.random((80, 5)) < 0.4), rng.random(80) < 0.6
    y = np.where(resolved[:, None], rng.lognormal(size=(80, 2)), np.nan)
    whole = simple_sample(y, resolved, domains)
    monkeypatch.setattr(follow_up_forecast, "BLOCK_CELLS", 240)
    assert simple_sample(y, resolved, sparse.csr_array(domains)).spreads == pytest.approx(whole.spreads)
    assert whole.base[7] == pytest.approx(simple_sample(y[:, 1], resolved, domains[:, [2]]).base[0])


def test_contrast_of_plain_means_has_welchs_standard_error():
    y, late = np.random.default_rng(5).normal(size=40) + 2 * (np.arange(40) < 15), np.arange(40) < 15
    found = contrast(y, np.ones(40), np.where(late, 7.0, 2.0), late, np.arange(40))
    assert (found.first, found.followed_up) == pytest.approx((y[15:].mean(), y[:15].mean()))
    assert found.se == pytest.approx(np.sqrt(y[:15].var(ddof=1) / 15 + y[15:].var(ddof=1) / 25))
    assert found.significant
