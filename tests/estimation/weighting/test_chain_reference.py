"""The chain against R's survey 4.5, printed examples and exact enumeration."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from support import reference
from surveywave.estimation.arrays import linearised, matrices
from surveywave.estimation.figures.response_composite import difference_variance, uniform_share
from surveywave.estimation.response.predictors import model_matrix
from surveywave.estimation.sampling.design import Design
from surveywave.estimation.sampling.midzuno_brewer import SizeFirstDesign
from surveywave.estimation.weighting.calibration_step import Margins
from surveywave.estimation.weighting.chain import build_chain
from surveywave.estimation.weighting.nonresponse import FollowUp, Response

DESIGNS = ["apistrat", "apistrat_no_fpc", "apiclus1", "apiclus1_no_fpc", "nhis"]


@pytest.fixture(params=["dense", "sparse"])
def storage(request, monkeypatch):
    monkeypatch.setattr(matrices, "DENSE_CELLS", 10**9 if request.param == "dense" else 0)


def r_design(inputs):
    data, stratum, cluster, drawn = reference.sample(inputs)
    fraction = drawn / data[inputs["fpc"][0]] if inputs["fpc"] else 0 * drawn
    probability = 1 / data[inputs["weight"]] if inputs["weight"] else fraction
    if not (inputs["weight"] or inputs["fpc"]):
        probability = fraction = np.ones(len(data))
    return data, Design.of(probability, stratum=stratum, cluster=cluster, fpc=1 - fraction)


def r_margins(data, inputs):
    known = inputs["totals"]
    columns = [(np.ones(len(data)), known["N"])] if known["N"] else []
    for name, counts in known["categorical"].items():
        columns += [(data[name].astype(str) == level, count) for level, count in counts.items()]
    columns += [(data[name], total) for name, total in known["numeric"].items()]
    z, totals = zip(*columns, strict=True)
    method = "ratio" if "variance" in inputs else inputs["method"]
    return Margins(z=np.column_stack(z), totals=totals, method=method, bounds=inputs["bounds"])


def figures(chain, data, wanted):
    estimates, columns = [], []
    for figure in wanted:
        inside = (data[figure["by"]].astype(str) == str(figure["level"])) if figure["by"] else np.ones(len(data))
        y = np.asarray(data[figure["y"]].fillna(0) * inside, dtype=float)
        estimate = chain.weights @ y
        if figure["stat"] != "total":
            x = np.asarray(inside * (data[figure["x"]] if figure["stat"] == "ratio" else 1), dtype=float)
            estimate /= chain.weights @ x
            y = (y - estimate * x) / (chain.weights @ x)
        estimates.append(estimate)
        columns.append(y)
    return estimates, chain.pull_back(sparse.csr_array(np.column_stack(columns)))


def assert_agrees(chain, data, wanted):
    estimates, influence = figures(chain, data, wanted)
    assert estimates == pytest.approx([figure["estimate"] for figure in wanted], rel=1e-7)
    for error, figure in zip(np.sqrt(influence.variance), wanted, strict=True):
        assert error == pytest.approx(figure["se"], rel=1e-7, abs=1e-11 * figure["estimate"])


@pytest.mark.parametrize("name", DESIGNS)
def test_design_based_errors_agree_with_r(name, storage):
    case = reference.cases("estimates")[name]
    data, design = r_design(case["inputs"])
    assert_agrees(build_chain(design), data, case["outputs"]["estimates"])


@pytest.mark.parametrize("name", reference.CALIBRATIONS)
def test_calibrated_errors_agree_with_r(name, storage):
    case = reference.cases("calibration")[name]
    data, design = r_design(case["inputs"])
    assert_agrees(build_chain(design, margins=r_margins(data, case["inputs"])), data, case["outputs"]["estimates"])


def r_two_phase(name):
    case = reference.cases("twophase")[name]
    data, design = r_design(case["inputs"])
    everyone = FollowUp(
        first_nonrespondent=np.ones(len(data), bool), cell=data[case["inputs"]["phase2_strata"]], across_strata=True
    )
    chain = build_chain(design, data[case["inputs"]["phase2"]] == 1, follow_up=everyone)
    return chain, data, case["outputs"]["estimates"]


@pytest.mark.parametrize("name", ["teachers_followup", "apistrat_groups"])
def test_two_phase_errors_agree_with_r(name, storage):
    assert_agrees(*r_two_phase(name))


def test_second_phase_of_a_cluster_sample_agrees_with_r():
    chain, data, wanted = r_two_phase("nhis_response_groups")
    estimates, influence = figures(chain, data, wanted)
    ((phase, _, b),) = influence.responses
    assert estimates == pytest.approx([figure["estimate"] for figure in wanted], rel=1e-9)
    assert b.squares(1 - phase.chance) == pytest.approx([figure["var_phase2"] for figure in wanted], rel=1e-9)


@pytest.mark.parametrize(("count", "total", "error"), [(None, 963, 101.341465), (60, 1031.785714, 290.702454)])
def test_follow_up_with_unequal_probabilities_gives_the_worked_example(count, total, error):
    design = Design.of([0.1, 0.2, 0.25, 0.5, 0.1, 0.2, 0.4, 0.3, 0.3, 0.3], scheme="pareto")
    y, units = np.array([12, 18, 30, 44, 7, 25, 31, 0, 0, 0]), np.arange(10)
    margins = count and Margins(z=np.ones((10, 1)), totals=[count])
    chain = build_chain(design, units < 7, follow_up=FollowUp(first_nonrespondent=units > 3), margins=margins)
    assert chain.weights @ y == pytest.approx(total, abs=1e-6)
    assert np.sqrt(chain.pull_back(y).variance[0]) == pytest.approx(error, abs=1e-6)


def test_two_phase_variance_is_unbiased_over_all_samples_and_subsamples():
    y, late = np.array([3.0, 7, 4, 12, 9, 20, 1, 15]), np.isin(np.arange(8), [1, 3, 5, 6, 7])
    results = []
    for sample in map(list, combinations(range(8), 6)):
        subsamples = list(combinations(np.flatnonzero(late[sample]), 2))
        for chosen in subsamples:
            answered = ~late[sample] | np.isin(np.arange(6), chosen)
            chain = build_chain(Design.of([0.75] * 6), answered, follow_up=FollowUp(first_nonrespondent=late[sample]))
            results.append((1 / len(subsamples), chain.weights @ y[sample], chain.pull_back(y[sample]).variance[0]))
    chance, totals, variances = np.array(results).T
    assert np.average(totals, weights=chance) == pytest.approx(71)
    assert np.average((totals - 71) ** 2, weights=chance) == pytest.approx(443.523810)
    assert np.average(variances, weights=chance) == pytest.approx(443.523810)


def test_response_rates_in_groups_have_an_unbiased_variance_given_the_counts():
    """Three of each sample's members of a group respond, at random; the other group always does."""
    y, group = np.array([3.0, 7, 4, 12, 9, 20, 1, 15]), np.array([0, 1, 0, 1, 1, 1, 1, 1])
    results = []
    for sample in map(list, combinations(range(8), 7)):
        subsamples = list(combinations(np.flatnonzero(group[sample]), 3))
        for chosen in subsamples:
            responded = (group[sample] == 0) | np.isin(np.arange(7), chosen)
            chain = build_chain(
                Design.of([7 / 8] * 7), responded, response=Response(model="groups", groups=group[sample])
            )
            results.append((1 / len(subsamples), chain.weights @ y[sample], chain.pull_back(y[sample]).variance[0]))
    chance, totals, variances = np.array(results).T
    assert np.average(variances, weights=chance) == pytest.approx(np.average((totals - 71) ** 2, weights=chance))


def size_first(size, n, sample, scheme="midzuno", omega=0.5):
    scheme = SizeFirstDesign.prepare(size, np.array([n]), np.zeros(len(size), int), ["all"], scheme=scheme, omega=omega)
    return Design.of(scheme.probability[sample], form=scheme.quadratic_form(sample))


@pytest.mark.parametrize(
    ("model", "numbers", "mean", "variance"),
    [
        ("logit", [], 21.787152, 10.274743),
        ("logit", ["x"], 22.898135, 6.657448),
        ("probit", ["x"], 22.992345, 6.747300),
        ("population", ["x"], 22.912689, 0.702643),
    ],
)
def test_midzuno_sample_with_estimated_propensities_gives_the_worked_example(model, numbers, mean, variance, storage):
    design = size_first(np.arange(1.0, 21), 8, np.array([2, 5, 7, 10, 13, 16, 18, 20]) - 1)
    y = np.array([12.0, 0, 15, 31, 22, 0, 0, 30]) / 20
    units, population = pd.DataFrame({"x": [1.0, 4, 2, 5, 3, 6, 2, 4]}), pd.DataFrame({"x": [3.2]})
    response = Response(model=model, predictors=model_matrix(units, [], numbers, population=population))
    chain = build_chain(design, y > 0, response=response)
    assert chain.weights @ y == pytest.approx(mean, abs=1e-6)
    assert chain.pull_back(sparse.csr_array(y[:, None])).variance[0] == pytest.approx(variance, abs=1e-6)


def test_brewer_sample_with_uniform_response_gives_the_worked_example():
    design = size_first(np.array([1.0, 2, 3, 4, 5, 9]), 3, np.array([1, 3, 5]), "brewer", 0.3)
    y = np.array([5, 0, 20]) / 6
    chain = build_chain(design, y > 0, response=Response(model="logit", predictors=model_matrix(pd.DataFrame(index=y))))
    assert (chain.weights @ y, chain.pull_back(y).variance[0]) == pytest.approx((8.239416, 6.776589), abs=1e-6)


@pytest.mark.parametrize(
    ("model", "variance", "share"), [("logit", 6.305840, 0.836305), ("population", 15.366820, 0.923839)]
)
def test_the_composite_gives_the_worked_example(model, variance, share):
    design = size_first(np.arange(1.0, 21), 8, np.array([2, 5, 7, 10, 13, 16, 18, 20]) - 1)
    y = np.array([12.0, 0, 15, 31, 22, 0, 0, 30]) / 20
    units, population = pd.DataFrame({"x": [1.0, 4, 2, 5, 3, 6, 2, 4]}), pd.DataFrame({"x": [3.2]})
    modelled, uniform = (
        build_chain(
            design, y > 0, response=Response(model=name, predictors=model_matrix(units, [], x, population=population))
        )
        for name, x in ((model, ["x"]), ("logit", []))
    )
    found = difference_variance(modelled, linearised.Linearised.of(y), uniform, linearised.Linearised.of(y))
    assert found == pytest.approx([variance], abs=1e-6)
    assert uniform_share((uniform.weights - modelled.weights) @ y, found) == pytest.approx([share], abs=1e-6)
