from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import fsolve, linprog
from scipy.special import expit
from scipy.stats import mannwhitneyu, norm

from support import reference
from surveywave.errors import SettingsError, SurveyError
from surveywave.estimation.response import predictors
from surveywave.estimation.response.predictors import model_matrix
from surveywave.estimation.response.propensity import LINKS, fit_propensity
from surveywave.estimation.response.propensity_diagnostics import balance_table, coefficient_table, fit_diagnostics

SMOOTH = ["logit", "probit", "linear", "reciprocal", "population"]


def survey(n=600, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"region": rng.choice(list("abc"), n), "size": rng.lognormal(2, 1, n)})
    p = expit(0.2 + 0.6 * (data["region"] == "b") + 0.2 * np.log(data["size"])).to_numpy()
    return data, rng.random(n) < p, rng.uniform(1, 5, n)


def fitted(model, n=600):
    data, responded, weight = survey(n)
    matrix = model_matrix(data, ["region"], ["log(size)"], population=survey(5000, seed=1)[0])
    return fit_propensity(matrix, responded, model=model, weight=weight)


def codes(fit):
    return [note.code for note in fit.notes]


@pytest.mark.parametrize("weighting", ["weighted", "unweighted"])
@pytest.mark.parametrize("link", ["logit", "probit"])
def test_fit_matches_r_glm(link, weighting):
    case = reference.cases("propensity")[f"nhis_{link}_{weighting}"]
    inputs, expected = case["inputs"], case["outputs"]
    data = reference.data(inputs["data"], inputs["categorical"])
    matrix = model_matrix(data, inputs["categorical"], inputs["numeric"])
    fit = fit_propensity(matrix, data["resp"] == 1, model=link, weight=data.get(inputs["weight"]))
    table = coefficient_table(fit).set_index("term")
    assert table["estimate"].to_dict() == pytest.approx(expected["coef"], rel=1e-6)
    assert table["se_model"].to_dict() == pytest.approx(expected["se_model"], rel=1e-6)
    assert fit.values[:200] == pytest.approx(expected["fitted_head"], rel=1e-6)
    summary = [np.average(fit.values, weights=fit.weight), fit.values.min(), fit.values.max()]
    assert summary == pytest.approx([expected["mean"], expected["min"], expected["max"]], rel=1e-6)


def solve_directly(fit, response, factor):
    """The estimating equation written out, and handed to a general root finder."""
    x, k = fit.x, fit.weight
    inverse = {"logit": expit, "probit": norm.cdf, "linear": np.array}.get(fit.model, np.reciprocal)

    def equation(beta):
        p = inverse(x @ beta)
        if fit.model == "population":
            return x.T @ (k * response / p) - (k @ factor) * fit.matrix.population_means
        h = {"probit": norm.pdf(x @ beta) / (p * (1 - p)), "reciprocal": 1 / p}.get(fit.model, 1)
        return x.T @ (k * h * (response - factor * p))

    return inverse(x @ fsolve(equation, 0.9 * fit.coefficients, xtol=1e-9))


@pytest.mark.parametrize("n", [60, 600])
@pytest.mark.parametrize("model", SMOOTH)
def test_fit_and_refits_solve_their_equation(model, n):
    fit = fitted(model, n)
    assert fit.values == pytest.approx(solve_directly(fit, fit.responded, np.ones(n)), rel=1e-7)
    rng = np.random.default_rng(2)
    factor = 1 + 0.45 * rng.choice([-1, 1], (n, 10))
    response = fit.responded[:, None] * (factor + 0.1 * rng.choice([-1, 1], (n, 10)))
    refit = fit.refit(response, factor)
    assert refit.approximated == 0
    for j in range(10):
        assert refit.values[:, j] == pytest.approx(solve_directly(fit, response[:, j], factor[:, j]), rel=1e-5)


def test_replicate_with_no_solution_is_counted_and_finite():
    fit = fit_propensity(model_matrix(pd.DataFrame(index=range(10))), np.arange(10) > 0)
    refit = fit.refit(np.outer(fit.responded, [1.2, 1.05]), np.ones((10, 2)))
    assert refit.approximated == 1
    assert 0.9 < refit.values[0, 0] < 1
    assert refit.values[0, 1] == pytest.approx(0.945)


@pytest.mark.parametrize("model", ["logit", "linear", "reciprocal", "population"])
def test_linearisation_is_the_derivative_in_a_unit_weight(model):
    fit = fitted(model)
    t = np.random.default_rng(3).normal(size=600) * fit.responded
    gamma = fit.solve(fit.x.T @ (t * fit.slope))
    influence = fit.residual * (fit.x @ gamma) - (0 if fit.means is None else fit.weight * (fit.means @ gamma))
    for unit in range(8):
        weight = fit.weight * (1 + 1e-5 * (np.arange(600) == unit))
        moved = fit_propensity(fit.matrix, fit.responded, model=model, weight=weight)
        assert t @ (moved.values - fit.values) / 1e-5 == pytest.approx(influence[unit], rel=1e-3)


@pytest.mark.parametrize("model", list(LINKS))
def test_sparse_and_dense_matrices_agree(model, monkeypatch):
    dense = fitted(model)
    monkeypatch.setattr(predictors, "DENSE_COLUMNS", 0)
    other = fitted(model)
    assert sparse.issparse(other.x)
    factor = np.random.default_rng(4).uniform(0.5, 1.5, (600, 3))
    response = factor * dense.responded[:, None]
    assert other.refit(response, factor).values == pytest.approx(dense.refit(response, factor).values, rel=1e-6)
    assert coefficient_table(other)["se"].to_numpy() == pytest.approx(coefficient_table(dense)["se"].to_numpy())


@pytest.mark.parametrize("model", ["logit", "probit", "linear", "reciprocal"])
def test_class_with_no_respondent_is_named(model):
    matrix = model_matrix(pd.DataFrame({"area": list("aaaabbbbcccc")}), ["area"])
    fit = fit_propensity(matrix, np.arange(12) < 6, model=model, weight=np.full(12, 10.0))
    assert fit.values == pytest.approx(np.repeat([1, 0.5, 0], 4), abs=1e-12)
    with pytest.raises(SurveyError, match=r"(?s)nobody has responded in area = c.*merge"):
        fit.require_cover("wave 2026-01")


def test_class_in_which_all_respond_is_harmless():
    data, responded, _ = survey()
    certain = (data["region"] == "a").to_numpy()
    fit = fit_propensity(model_matrix(data, ["region"], ["log(size)"]), responded | certain)
    rest = fit_propensity(model_matrix(data[~certain], ["region"], ["log(size)"]), responded[~certain])
    fit.require_cover("here")
    assert (fit.values[certain] == 1).all()
    assert fit.values[~certain] == pytest.approx(rest.values)
    assert [(note.code, note.level) for note in fit.notes] == [("SEPARATION_ALL_RESPOND", "info")]


def test_separation_by_a_number_stops_the_weights():
    fit = fit_propensity(model_matrix(pd.DataFrame({"x": [1, 2, 3, 3, 4, 5]}), [], ["x"]), np.arange(6) > 2)
    assert fit.values.tolist() == pytest.approx([0, 0, 0.5, 0.5, 1, 1])
    with pytest.raises(SurveyError, match="set 2 nonrespondents apart"):
        fit.require_cover("here")


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_separated_units_are_those_that_a_linear_programme_finds(link):
    separated = 0
    for seed in range(150):
        rng = np.random.default_rng(seed)
        n = rng.integers(8, 40)
        data = pd.DataFrame({"a": rng.integers(0, 3, n), "b": rng.integers(0, 2, n), "x": rng.integers(0, 9, n) ** 3})
        responded = rng.random(n) < expit(data["a"] - 1 + data["x"] / 200).to_numpy()
        matrix = model_matrix(data, ["a", "b"], ["x"])
        fit = fit_propensity(matrix, responded, model=link, weight=rng.lognormal(0, 1, n))
        # Most units with t = 1, subject to ±x′β ≥ t.
        signed = np.where(responded, 1, -1)[:, None] * matrix.values
        width = signed.shape[1]
        bounds = [(None, None)] * width + [(0, 1)] * n
        best = linprog(np.r_[np.zeros(width), -np.ones(n)], np.c_[-signed, np.eye(n)], np.zeros(n), bounds=bounds)
        expected = best.x[width:] > 0.5
        assert (fit.free == ~expected).all()
        assert np.abs(matrix.values.T @ fit.residual).max() < 1e-6
        separated += expected.any()
    assert 30 < separated < 140


@pytest.mark.parametrize("model", ["logit", "linear", "reciprocal"])
def test_collinear_predictor_is_dropped_and_named(model):
    data, responded, _ = survey()
    data = data.assign(north=data["region"] == "b", cents=data["size"] * 1e9)
    fit = fit_propensity(model_matrix(data, ["region", "north"], ["cents", "size"]), responded, model=model)
    plain = fit_propensity(model_matrix(data, ["region"], ["size"]), responded, model=model)
    assert fit.values == pytest.approx(plain.values)
    assert "north=True, size" in fit.notes[0].text


def test_missing_and_undefined_predictors_get_their_own_level():
    data, responded, _ = survey()
    data.loc[:39, "size"], data.loc[40:79, "size"], data.loc[80:119, "region"] = np.nan, 0, None
    fit = fit_propensity(model_matrix(data, ["region"], ["log(size)"]), responded)
    assert fit.names[3:] == ("region=(missing)", "log(size)", "log(size)=(missing)", "log(size)=(undefined)")
    assert codes(fit) == ["PREDICTOR_MISSING", "PREDICTOR_MISSING", "PREDICTOR_UNDEFINED"]
    assert fit.values[:120].reshape(3, 40).sum(axis=1) == pytest.approx(responded[:120].reshape(3, 40).sum(axis=1))


def test_crossed_terms():
    data = pd.DataFrame({"a": list("xyxy"), "b": list("2211"), "v": [1.0, 4, 9, 16]})
    matrix = model_matrix(data, ["a:b"], ["a:sqrt(v)"])
    assert matrix.names == ("(Intercept)", "a:b=x:2", "a:b=y:1", "a:b=y:2", "a=x:sqrt(v)", "a=y:sqrt(v)")
    assert matrix.values.tolist() == [[1, 1, 0, 0, 1, 0], [1, 0, 0, 1, 0, 2], [1, 0, 0, 0, 3, 0], [1, 0, 1, 0, 0, 4]]


@pytest.mark.parametrize("model", ["logit", "probit", "linear", "reciprocal", "tree"])
def test_full_response_gives_one(model):
    fit = fit_propensity(model_matrix(survey(50)[0], ["region"], ["size"]), np.ones(50), model=model)
    assert (fit.values == 1).all()
    assert (fit.refit(np.full((50, 2), 0.5), np.full((50, 2), 0.5)).values == 1).all()
    assert codes(fit) == ["FULL_RESPONSE"]


def test_population_model_needs_nothing_of_nonrespondents():
    frame = pd.DataFrame({"area": ["a"] * 30 + ["b"] * 70})
    data = pd.DataFrame({"area": ["a", "b", "b", "b", None, None]})
    matrix = model_matrix(data, ["area"], population=frame)
    fit = fit_propensity(matrix, np.arange(6) < 4, model="population", weight=np.full(6, 20.0))
    fit.require_cover("here")
    assert 20 / fit.values[:4] == pytest.approx(1.2 * np.array([30, 70 / 3, 70 / 3, 70 / 3]))

    unsampled = model_matrix(data, ["area"], population=pd.DataFrame({"area": list("abc")}))
    assert fit_propensity(unsampled, np.arange(6) < 4, model="population").empty == ("area = c",)


def test_tree_finds_the_true_classes_in_any_row_order():
    rng = np.random.default_rng(5)
    data = pd.DataFrame({"region": rng.choice(list("abcd"), 4000), "noise": rng.choice(list("xy"), 4000)})
    high = data["region"].isin(["a", "d"]).to_numpy()
    responded = rng.random(4000) < np.where(high, 0.8, 0.4)
    fit = fit_propensity(model_matrix(data, ["noise", "region"]), responded, model="tree")
    assert fit.names == ("1: region b, c", "2: region a, d")
    assert fit.values == pytest.approx(np.where(high, responded[high].mean(), responded[~high].mean()))
    turned = fit_propensity(model_matrix(data[::-1], ["noise", "region"]), responded[::-1], model="tree")
    assert (turned.values[::-1] == fit.values).all()


def test_tree_merges_a_class_with_no_respondent_and_shows_no_cut():
    matrix = model_matrix(pd.DataFrame({"size": np.arange(300) + 7000.0}), [], ["size"])
    responded = (np.arange(300) >= 200) | (np.arange(300) >= 100) & (np.arange(300) % 2 == 0)
    fit = fit_propensity(matrix, responded, model="tree")
    assert (responded / fit.values).sum() == pytest.approx(300)
    assert codes(fit) == ["TREE_CLASSES_MERGED"]
    assert "70" not in "".join(fit.names)


def test_diagnostics_and_balance():
    data, responded, _ = survey()
    fit = fit_propensity(model_matrix(data, ["region"], ["log(size)"]), responded)
    found = fit_diagnostics(fit)
    wins = mannwhitneyu(fit.values[responded], fit.values[~responded]).statistic
    assert found["auc"] == pytest.approx(wins / responded.sum() / (~responded).sum())
    assert found["hosmer_lemeshow_p"] > 0.01
    bent = fit_propensity(fit.matrix, np.abs(np.log(data["size"]) - 2) < 0.7)
    assert fit_diagnostics(bent)["hosmer_lemeshow_p"] < 1e-6

    reciprocal = fit_propensity(fit.matrix, responded, model="reciprocal")
    table = balance_table(reciprocal, np.ones(600)).set_index("category")
    in_b = data["region"] == "b"
    assert table.loc["b", "before"] == pytest.approx((in_b[responded].mean() - in_b.mean()) / in_b.std(ddof=0))
    assert table["after"].abs().max() < 1e-10  # the reciprocal model calibrates to the sample


def test_bad_requests_are_refused():
    data, responded, weight = survey(2100)
    fit = partial(fit_propensity, model_matrix(data, ["region"]), responded)
    with pytest.raises(SettingsError, match="choose one of logit"):
        fit(model="logistic")
    with pytest.raises(SettingsError, match="population's means"):
        fit(model="population")
    with pytest.raises(SurveyError, match="positive weight"):
        fit(weight=weight - 2)
    with pytest.raises(SettingsError, match="most of them from size"):
        model_matrix(data, ["region", "size"])
