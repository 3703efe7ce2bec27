import numpy as np
import pandas as pd
import pytest

from support import response_simulation as simulation
from surveywave.errors import SettingsError, SurveyError
from surveywave.estimation.arrays import matrices
from surveywave.estimation.indicators.outcome_rates import OUTCOMES, response_rates
from surveywave.estimation.indicators.representativeness import r_indicators
from surveywave.estimation.response import predictors

MODELS = ["logit", "probit", "linear", "reciprocal", "tree"]
FIGURES = ["value", "se", "lower", "upper"]


def one_sample(n=3000):
    frame = simulation.population(20_000)
    sample = next(simulation.pareto_samples(frame, n, 1, seed=0)).sort_index()
    return frame, sample


def measure(sample, **options):
    return r_indicators(sample, sample["responded"], sample["d"], ["region", "sector"], ["log(size)"], **options)


def assert_sound(rows, truth, bias, least_coverage=0.89):
    """Each claim is allowed two Monte Carlo errors."""
    runs = len(rows)
    assert abs(rows["value"].mean() - truth) < bias + 2 * rows["value"].std() / np.sqrt(runs)
    assert simulation.coverage(rows, truth) > least_coverage - 2 * np.sqrt(least_coverage * (1 - least_coverage) / runs)


def test_aapor_worked_case():
    rates = response_rates(np.repeat(OUTCOMES, [600, 50, 100, 80, 20, 50, 100]))
    assert [rates[f"rr{i}"] for i in range(1, 7)] == pytest.approx(
        [0.6316, 0.6842, 0.6353, 0.6882, 0.7059, 0.7647], abs=5e-5
    )
    assert (rates["eligibility_rate"], rates["over_coverage"]) == pytest.approx((0.9444, 0.0556), abs=5e-5)
    assert rates["unit_nonresponse"] == pytest.approx(1 - rates["rr4"])


def test_rates_take_weights_and_a_given_eligibility_rate():
    rates = response_rates(["complete", "refusal", "unknown", "ineligible"], [1, 2, 4, 8], eligibility_rate=0.5)
    assert (rates["rr3"], rates["refusal_rate"], rates["over_coverage"]) == pytest.approx((1 / 5, 2 / 5, 10 / 15))
    assert np.isnan(response_rates(["ineligible"])["rr4"])
    with pytest.raises(SurveyError, match="use only complete"):
        response_rates(["refsued"])


@pytest.mark.parametrize("model", ["logit", "probit", "linear", "reciprocal"])
def test_separation(model):
    data = pd.DataFrame({"area": list("aaaabbbbcccc")})
    found = r_indicators(data, np.arange(12) < 6, np.full(12, 10), ["area"], model=model)
    assert found["r_indicator_unadjusted"]["value"] == pytest.approx(0.180, abs=5e-4)
    assert np.isfinite(found["r_indicator"][FIGURES].astype(float)).all()
    assert np.isnan(found["q2"]["value"])
    assert "area = c" in found.notes[-1].text


@pytest.mark.parametrize("model", MODELS)
def test_full_response(model):
    found = measure(one_sample(300)[1].assign(responded=True), model=model, replicates=20)
    assert found["r_indicator"][FIGURES].tolist() == [1, 0, 1, 1]
    assert (found.table.loc[2:, FIGURES] == 0).all(axis=None)


def test_classes_with_the_same_rate_still_have_an_error():
    data = pd.DataFrame({"area": list("ab") * 50})
    row = r_indicators(data, np.arange(100) < 60, np.full(100, 10), ["area"])["r_indicator"]
    assert row["value"] == pytest.approx(1)
    assert 0.05 < row["se"] < 0.15


@pytest.mark.parametrize(("n", "runs"), [(2000, 200), (6000, 100)])
def test_adjusted_r_under_pps(n, runs):
    frame = simulation.population()
    table = simulation.tables(simulation.pareto_samples(frame, n, runs, seed=n))
    truth = simulation.true_r(frame["p"])
    assert_sound(table.loc["r_indicator"], truth, bias=0.01)
    assert table.loc["r_indicator_unadjusted", "value"].mean() < truth - 0.005


def test_unrelated_response_gives_sound_values():
    table = simulation.tables(simulation.pareto_samples(simulation.population(strength=0), 2000, 50, seed=1))
    assert np.isfinite(table[FIGURES]).all(axis=None)
    assert table.loc["r_indicator", "value"].median() > 0.97
    assert_sound(table.loc["r_indicator"], 1, bias=0.03)


@pytest.mark.parametrize("design", ["pps", "clusters", "census"])
def test_errors_of_q2_and_partials_match_their_spread(design):
    frame = simulation.population(4000 if design == "census" else 60_000, strength=2, numbers=False)
    rng, runs = np.random.default_rng(2), 120
    if design == "pps":
        samples = simulation.pareto_samples(frame.assign(size=np.sqrt(frame["size"])), 4000, runs, seed=2)
    elif design == "clusters":
        samples = simulation.cluster_samples(frame, 200, runs, seed=2)
    else:
        samples = (frame.assign(d=1.0, responded=rng.random(4000) < frame["p"]) for _ in range(runs))
    table = simulation.tables(samples, numbers=[])
    grouped = table.groupby(level=[0, 1, 2])
    # A root near 0 is folded, so only the clear ones can be held to their errors.
    clear = grouped["value"].mean().abs() > 2.5 * grouped["se"].mean()
    ratios = (grouped["se"].mean() / grouped["value"].std())[clear]
    assert len(ratios) > 15
    assert ratios.between(0.78, 1.25).all(), ratios  # 3.3 Monte Carlo errors of 6.5%

    p = frame["p"]
    x = pd.get_dummies(frame[["region", "sector"]]).to_numpy(dtype=float)
    phi = x @ np.linalg.lstsq(x * p.to_numpy()[:, None] ** 0.5, p**-0.5)[0]  # q² is that of 1/p's best linear fit
    assert_sound(table.loc["q2"], np.cov(phi, aweights=p), bias=0.001)
    between = p.groupby(frame["sector"]).transform("mean").std(ddof=0)
    adjusted = table.loc["partial_unconditional", "sector", ""]["adjusted"]
    assert adjusted.mean() == pytest.approx(between, abs=3 * adjusted.std() / np.sqrt(runs))


def test_adjusted_partial_of_an_idle_variable_is_near_zero():
    frame, rng = simulation.population(numbers=False), np.random.default_rng(3)
    rows = []
    for sample in simulation.pareto_samples(frame.assign(size=1.0), 2000, 30, seed=3):
        sample = sample.assign(idle=rng.integers(0, 20, 2000))
        table = r_indicators(sample, sample["responded"], sample["d"], ["region", "idle"]).table
        rows.append(table.query("variable == 'idle' and category.isna()"))
    rows = pd.concat(rows)
    assert rows["value"].mean() > 0.04
    assert rows["adjusted"].mean() < 0.015


@pytest.mark.parametrize("errors", ["bootstrap", "jackknife"])
@pytest.mark.parametrize("clustered", [False, True])
def test_resampled_errors_agree_with_linearised(errors, clustered):
    frame = simulation.population(strength=2)
    if clustered:
        sample = next(simulation.cluster_samples(frame, 200, 1, seed=4))
    else:
        sample = next(simulation.pareto_samples(frame.assign(size=np.sqrt(frame["size"])), 4000, 1, seed=4))
    options = {"clusters": sample.get("cluster"), "strata": None if clustered else sample["sector"]}
    closed, resampled = measure(sample, **options), measure(sample, errors=errors, **options)
    for name in ("r_indicator", "q2"):
        # 200 replicates leave 5% of noise in an error.
        assert resampled[name]["se"] == pytest.approx(closed[name]["se"], rel=0.17)
        assert resampled[name]["value"] == pytest.approx(closed[name]["value"], abs=0.3 * closed[name]["se"])
        assert resampled[name]["lower"] < resampled[name]["value"] < resampled[name]["upper"]


def test_bootstrap_is_keyed_by_id():
    sample = one_sample(500)[1]

    def se(rows, seed):
        return measure(rows, errors="bootstrap", replicates=20, ids=rows.index, seed=seed)["r_indicator"]["se"]

    assert se(sample[::-1], 1) == pytest.approx(se(sample, 1), rel=1e-8)
    assert se(sample, 2) != pytest.approx(se(sample, 1), rel=1e-4)


def test_population_based_r_of_one_classification():
    frame = pd.DataFrame({"area": ["a"] * 400 + ["b"] * 600})
    data = pd.DataFrame({"area": ["a"] * 50 + ["b"] * 50})
    responded = np.r_[np.arange(50) < 30, np.arange(50) < 24]
    found = r_indicators(data, responded, np.full(100, 10), ["area"], model="population", population=frame)
    assert found["r_indicator_unadjusted"]["value"] == pytest.approx(
        1 - 2 * np.repeat([300 / 400, 240 / 600], [400, 600]).std(ddof=1)
    )


@pytest.mark.parametrize("model", ["logit", "reciprocal", "population"])
def test_sparse_and_dense_agree(model, monkeypatch):
    frame, sample = one_sample()
    options = {"model": model, "strata": sample["region"], "population": frame}
    dense = measure(sample, **options).table
    monkeypatch.setattr(predictors, "DENSE_COLUMNS", 0)
    monkeypatch.setattr(matrices, "DENSE_CELLS", 0)
    pd.testing.assert_frame_equal(measure(sample, **options).table, dense, rtol=1e-7)


def test_ineligible_units_change_no_value():
    sample = one_sample()[1]
    closed = np.arange(len(sample)) % 7 == 0
    with_them, without = measure(sample.assign(d=sample["d"].mask(closed, 0))), measure(sample[~closed])
    assert with_them.table["value"].to_numpy() == pytest.approx(without.table["value"].to_numpy(), abs=1e-5)


def test_refusals():
    sample = one_sample(200)[1]
    with pytest.raises(SettingsError, match="use bootstrap for a tree"):
        measure(sample, model="tree", errors="jackknife")
    with pytest.raises(SurveyError, match="no unit has responded"):
        measure(sample.assign(responded=False))
