"""The chain's steps against the papers' formulas written out densely, and in the awkward cases."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from surveywave.errors import SurveyError
from surveywave.estimation.arrays import linearised, matrices
from surveywave.estimation.arrays.linearised import Linearised
from surveywave.estimation.arrays.thin_cells import merge_thin
from surveywave.estimation.figures.domains import Figure
from surveywave.estimation.figures.estimates import estimate
from surveywave.estimation.response.predictors import model_matrix
from surveywave.estimation.sampling.design import Design
from surveywave.estimation.sampling.order_sampling import centring
from surveywave.estimation.series.covariance import Pairing
from surveywave.estimation.weighting.calibration_step import Margins
from surveywave.estimation.weighting.chain import build_chain
from surveywave.estimation.weighting.nonresponse import FollowUp, Response
from surveywave.estimation.weighting.replicates import replicate_variance

MODELS = ["uniform", "groups", "logit", "probit", "linear", "reciprocal", "population", "tree"]


def codes(chain):
    return [note.code for note in chain.notes if note.level != "info"]


def error(chain, y):
    return np.sqrt(chain.pull_back(np.asarray(y, dtype=float)).variance[0])


def replicate_error(chain, y, count=1000):
    totals, total = y @ chain.replicates(count, seed=1).weights, chain.weights @ y
    return np.sqrt(replicate_variance(totals - np.asarray(total)[..., None]))


def sample(seed, n=400):
    """A πps sample with take-alls, three strata, clusters of four and every outcome."""
    rng = np.random.default_rng(seed)
    units = pd.DataFrame({"id": [f"u{i:04}" for i in range(n)], "x": rng.normal(size=n), "cluster": np.arange(n) // 4})
    units["stratum"] = (units["cluster"] % 3).astype(str)
    units["group"] = rng.choice(["a", "b"], n)
    units["probability"] = np.where(units["cluster"] < 6, 1, rng.uniform(0.05, 0.7, n // 4)[units["cluster"]])
    units["y"] = units["probability"] * (10 + 2 * units["x"] + rng.normal(size=n))
    draw = rng.random(n)
    units["ineligible"], units["unknown"] = draw < 0.05, draw > 0.92
    units["responded"] = (draw >= 0.05) & (draw <= 0.92) & (rng.random(n) < 1 / (1 + np.exp(-1 - 0.4 * units["x"])))
    return units


def chain_of(units, model="logit", clusters=False, calibrated=True, response=None, **options):
    design = Design.of(
        units["probability"],
        stratum=units["stratum"],
        cluster=units["cluster"] if clusters else None,
        fpc=1 - units["probability"],
        scheme="pareto",
        ids=units["id"],
    )
    predictors = model_matrix(units, ["group"], ["x"], population=units)
    z = np.column_stack([pd.get_dummies(units["group"]), units["probability"]]).astype(float)
    return build_chain(
        design,
        units["responded"],
        ineligible=units["ineligible"],
        unknown=units["unknown"],
        response=Response(
            model=model,
            predictors=None if model in ("uniform", "groups") else predictors,
            groups=units["group"] if model == "groups" else None,
            **response or {},
        ),
        margins=Margins(z=z, totals=1.02 * design.weights @ z, method="raking") if calibrated else None,
        **options,
    )


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("clusters", [False, True])
def test_sparse_variance_is_the_formula_written_out(weighted, clusters, monkeypatch):
    monkeypatch.setattr(linearised, "BLOCK_CELLS", 64)
    monkeypatch.setattr(matrices, "DENSE_CELLS", 0)
    units = sample(1).assign(ineligible=False, unknown=False)
    chain = chain_of(units, clusters=clusters, response={"weighted": weighted}, take_all="reweight")
    domains = np.eye(7)[np.arange(400) % 7] * units[["y"]].to_numpy()
    basis, coefficients = units[["x"]].to_numpy(), np.arange(7.0)[None, :]
    y = domains + basis @ coefficients

    lam, r, p = units["probability"].to_numpy(), units["responded"].to_numpy(), chain.adjustments[0].fit.values
    x, z, w = chain.response.predictors.values, chain.calibration.margins.z, chain.weights
    start, k = r / lam / p, 1 / lam if weighted else np.ones(400)
    we = w[:, None] * (y - z @ np.linalg.solve((z.T * start) @ z, (z.T * start) @ y))
    m = k[:, None] * x @ np.linalg.solve((x.T * k * (p if weighted else r) * (1 - p)) @ x, (x.T * (1 - p)) @ we)
    u = pd.DataFrame(we - (r - p)[:, None] * m).groupby(units["cluster" if clusters else "id"]).sum()
    about = units.groupby("cluster" if clusters else "id")[["stratum", "probability"]].first()
    expected = (r * lam * (1 - p)) @ (we - m) ** 2
    for _, part in about[about["probability"] < 1].groupby("stratum"):
        a, values = 1 - part["probability"].to_numpy(), u.loc[part.index].to_numpy()
        expected += len(a) / (len(a) - 1) * a @ (values - a @ values / a.sum()) ** 2
    found = chain.pull_back(Linearised.of(sparse.csr_array(domains), basis, coefficients))
    assert not found.sampling.is_dense
    assert found.variance == pytest.approx(expected * r.sum() / (r.sum() - 3), rel=1e-9)


@pytest.mark.parametrize("model", MODELS)
def test_sparse_and_dense_sums_agree_on_variances_and_covariances(model, monkeypatch):
    results = []
    for cells in (10**9, 0):
        monkeypatch.setattr(matrices, "DENSE_CELLS", cells)
        waves = [
            sample(2),
            sample(2).assign(responded=lambda u: u["responded"] & (u["x"] < 1.5), y=lambda u: u["y"] + u["x"])[40:],
        ]
        chains = [chain_of(units, model, take_all="reweight") for units in waves]
        one, two = (
            chain.pull_back(sparse.csr_array(np.eye(5)[units.index % 5] * units[["y"]].to_numpy()))
            for chain, units in zip(chains, waves, strict=True)
        )
        results.append([one.variance, two.variance, Pairing.of(*chains, np.minimum).covariance(one, two)])
    np.testing.assert_allclose(*results, rtol=1e-8)


@pytest.mark.parametrize("cells", [10**9, 0])
def test_a_calibrated_total_has_no_error_and_one_close_to_it_keeps_its_own(cells, monkeypatch):
    monkeypatch.setattr(matrices, "DENSE_CELLS", cells)
    units = sample(3)
    chain, y, z = chain_of(units), units["y"].to_numpy(), 1e9 * units["probability"].to_numpy()
    exact, close, plain = chain.pull_back(sparse.csr_array(np.column_stack([z, z + 100 * y, 100 * y]))).variance
    assert exact == 0
    assert close == pytest.approx(plain, rel=1e-6)


@pytest.mark.parametrize("scheme", ["pareto", "exponential", "uniform"])
@pytest.mark.parametrize("variance_type", [1, 2])
@pytest.mark.parametrize("model", ["uniform", "groups"])
def test_groups_give_rosen_and_lundqvist_4_31_and_4_33(scheme, variance_type, model):
    units = sample(4).query("probability < 1")
    lam, y, r = (units[name].to_numpy() for name in ("probability", "y", "responded"))
    group = units["group"].to_numpy() if model == "groups" else np.full(len(lam), "")
    # The frame's Σλ: in group b so small that p exceeds 1 and some units reach certainty.
    sums = {"a": len(lam) - 75.0, "b": 75.0, "": len(lam)}
    total = variance = 0
    for name in np.unique(group):
        rows = r & (group == name)
        achieved = np.minimum(1, lam[rows] * rows.sum() / sums[name])
        a = centring(lam[rows] if variance_type == 1 or scheme == "uniform" else achieved, scheme)
        ratios = y[rows] / achieved
        total += ratios.sum()
        variance += rows.sum() / (rows.sum() - 1) * (1 - achieved) @ (ratios - a @ ratios / a.sum()) ** 2
    totals = {("all", name): sums[name] for name in "ab"}
    response = Response(
        model=model, groups=group if model == "groups" else None, group_totals=totals, variance_type=variance_type
    )
    chain = build_chain(Design.of(lam, scheme=scheme), r, response=response)
    assert (chain.weights @ y, error(chain, y) ** 2) == pytest.approx((total, variance), rel=1e-10)


@pytest.mark.parametrize("scheme", ["srs", "given"])
def test_an_ineligible_unit_keeps_its_weight_and_takes_none(scheme):
    chain = build_chain(Design.of([0.1] * 5, scheme=scheme), [1, 1, 0, 0, 0], ineligible=[0, 0, 1, 0, 0])
    assert chain.weights == pytest.approx([20, 20, 10, 0, 0])


def test_unknown_units_are_spread_over_the_eligible_and_the_ineligible():
    chain = build_chain(
        Design.of([0.1] * 6), [1, 1, 0, 0, 0, 0], ineligible=[0, 0, 1, 0, 0, 0], unknown=[0, 0, 0, 0, 1, 1]
    )
    assert chain.weights == pytest.approx([22.5, 22.5, 15, 0, 0, 0])


def test_a_class_without_a_respondent_stops_a_logit_and_is_merged_in_groups():
    classes = np.repeat(["a", "b", "c"], 4)
    design, responded = Design.of([0.1] * 12), np.arange(12) < 6
    predictors = model_matrix(pd.DataFrame({"class": classes}), ["class"])
    with pytest.raises(SurveyError, match="nobody has responded in class = c"):
        build_chain(design, responded, response=Response(model="logit", predictors=predictors))
    grouped = build_chain(design, responded, response=Response(model="groups", groups=classes))
    classed = build_chain(design, responded, response=Response(model="logit", predictors=predictors, classes=3))
    assert grouped.weights[:6] == pytest.approx([10, 10, 10, 10, 40, 40]) == classed.weights[:6]
    assert "all (c) with all (b)" in grouped.notes[0].text


@pytest.fixture(params=["srs", "given"])
def three_strata(request):
    return Design.of([0.2] * 4 + [0.1] * 3 + [1], stratum=list("AAAABBBC"), scheme=request.param)


def test_a_stratum_with_one_respondent_keeps_its_weight_and_adds_variance(three_strata):
    y = np.array([10.0, 20, 30, 40, 50, 0, 0, 900])
    chain = build_chain(three_strata, y > 0)
    assert chain.weights @ y == pytest.approx(2900)
    assert codes(chain) == ["strata_pooled"]
    assert "B with A" in chain.notes[0].text
    # B's 1500 against 30 units at the two strata's mean of 40, with its leverage of 0.6 taken out.
    assert error(chain, y) == pytest.approx(np.sqrt(115.470054**2 + (1 - 1 / 30) * 300**2 / 0.2))
    assert replicate_error(chain, y) == pytest.approx(error(chain, y), rel=0.15)


def test_a_stratum_with_no_respondent_passes_on_all_its_weight(three_strata):
    chain = build_chain(three_strata, [1, 1, 1, 1, 0, 0, 0, 1])
    assert chain.weights == pytest.approx([12.5] * 4 + [0] * 3 + [1])
    assert codes(chain) == ["strata_merged"]
    assert "B with A" in chain.notes[0].text


def test_a_group_that_only_the_frame_has_passes_on_its_size():
    response = Response(
        model="groups",
        groups=list("aabb"),
        group_totals={("all", g): t for g, t in zip("abc", [2, 1.5, 0.5], strict=True)},
    )
    chain = build_chain(Design.of([0.1] * 4, scheme="srs"), response=response)
    assert chain.weights == pytest.approx([10, 10, 10, 10])
    assert codes(chain) == ["groups_merged"]


def test_ineligible_units_that_outweigh_their_groups_frame_total_leave_no_negative_weight():
    response = Response(model="groups", groups=list("aaaabb"), group_totals={("all", "a"): 1.5, ("all", "b"): 4.5})
    chain = build_chain(Design.of([0.1] * 6, scheme="srs"), ineligible=[1, 1, 0, 0, 0, 0], response=response)
    assert chain.weights == pytest.approx([10, 10, 10, 10, 22.5, 22.5])
    assert codes(chain) == ["group_total_unusable"]


@pytest.mark.parametrize("design", [Design.of([0.1, 0.1, 0.1, 1]), Design.of([0.1, 0.1, 0.1, 1], cluster=[1, 1, 1, 2])])
def test_one_respondent_or_cluster_in_all_has_no_standard_error_but_a_take_all_has_none_to_have(design):
    chain = build_chain(design, [1, design.clusters is not None, 0, 1])
    np.testing.assert_array_equal(chain.pull_back(np.array([[5.0, 0], [3, 0], [0, 0], [9, 9]])).variance, [np.nan, 0])
    assert "variance_not_estimable" in codes(chain)


def test_nobody_responding_is_an_error():
    with pytest.raises(SurveyError, match="no respondent"):
        build_chain(Design.of([0.1, 0.1, 1]), [0, 0, 1])


def test_a_stratum_with_one_cluster_is_collapsed():
    stratum, cluster, y = list("AAAABB"), [1, 1, 2, 2, 3, 3], np.array([1.0, 2, 3, 5, 8, 13])
    chain = build_chain(Design.of([0.1] * 6, stratum=stratum, cluster=cluster))
    assert error(chain, y) == pytest.approx(np.sqrt(3 * np.var([30, 80, 210], ddof=1)))
    assert codes(chain) == ["strata_collapsed"]


def test_thin_cells_join_the_next_in_natural_order_and_their_own_family_first():
    paths = [("n", "10"), ("n", "2"), ("n", "9"), ("s", "1"), ("s", "2"), ("w", "1")]
    counts = np.array([1, 5, 5, 0, 5, 1])
    assert merge_thin(paths, counts, counts < 2, 2).tolist() == [2, 1, 2, 3, 3, 3]
    assert merge_thin(paths, counts, counts < 2, 2, within=1).tolist() == [2, 1, 2, 3, 3, 5]


def test_a_domain_keeps_the_other_units_in_its_variance():
    assert error(build_chain(Design.of([0.1] * 6)), [10, 20, 30, 0, 0, 0]) == pytest.approx(293.94, abs=0.005)


def test_fixed_take_alls_keep_weight_one_and_reweighted_ones_share_by_size():
    design = Design.of([1, 1, 1, 0.5, 0.5], size=[100, 200, 300, 10, 10], scheme="pareto")
    responded, margins = [1, 0, 1, 1, 1], Margins(z=design.size[:, None], totals=[660], method="ratio")
    fixed = build_chain(design, responded, margins=margins)
    assert fixed.weights == pytest.approx([1, 1, 1, 3, 3])
    assert (fixed.replicates(8, 0).weights[:3] == 1).all()
    assert build_chain(design, responded, take_all="reweight").weights == pytest.approx([1.5, 0, 1.5, 2, 2])


def test_a_census_with_nonresponse_has_the_variance_of_a_simple_random_sample():
    y = np.array([3.0, 8, 1, 9, 0, 0])
    assert error(build_chain(Design.of([1.0] * 6), y > 0), y) == pytest.approx(
        np.sqrt(36 * (1 / 4 - 1 / 6) * y[:4].var(ddof=1))
    )
    assert error(build_chain(Design.of([1.0] * 6)), y) == 0


@pytest.mark.parametrize("model", ["groups", "logit", "reciprocal"])
def test_a_floor_limits_the_factor_and_is_recorded(model):
    chain = chain_of(sample(5).assign(unknown=False), model, calibrated=False, response={"floor": 0.8})
    assert (chain.adjusted * chain.design.probability).max() == pytest.approx(1.25)
    assert "propensity_floored" in codes(chain)


def test_a_linear_model_never_gives_a_negative_weight():
    x = np.linspace(-1, 1, 60)
    responded = (x > 0.2) | (x == -1)
    for model, code in ("linear", "propensity_floored"), ("reciprocal", "nonresponse_factor_limited"):
        chain = build_chain(
            Design.of([0.1] * 60),
            responded if model == "linear" else x > 0.2,
            response=Response(model=model, predictors=model_matrix(pd.DataFrame({"x": x}), [], ["x"])),
        )
        assert chain.weights[chain.responded].min() > 0
        assert code in codes(chain)


def test_the_population_model_meets_the_means_with_the_ineligible_units_counted():
    units = sample(6).query("probability < 1")
    chain = chain_of(units, "population", calibrated=False)
    assert np.average(units["x"], weights=chain.weights) == pytest.approx(units["x"].mean())
    assert chain.weights.sum() == pytest.approx(chain.design.weights.sum())


@pytest.mark.parametrize("method", ["linear", "raking"])
def test_members_share_one_weight_that_meets_the_person_totals(method):
    rng, units = np.random.default_rng(7), sample(7)
    unit = np.repeat(np.arange(400), rng.integers(1, 5, 400))
    z, y = np.eye(4)[rng.integers(4, size=len(unit))], rng.normal(size=len(unit)) + units["x"].to_numpy()[unit]
    plain = chain_of(units, clusters=True, calibrated=False, unit=unit)
    totals = plain.weights @ z * [1.05, 0.97, 1, 1.02]
    chain = plain.calibrated(Margins(z=sparse.csr_array(z), totals=totals, method=method, same_weight=True))
    weights = np.column_stack([chain.weights, chain.replicates(8, 0).weights])
    assert (pd.DataFrame(weights).groupby(unit).nunique() == 1).all(axis=None)
    np.testing.assert_allclose(weights.T @ z / totals, 1, rtol=1e-8)
    assert error(chain, z[:, 0]) == 0
    assert replicate_error(chain, y) == pytest.approx(error(chain, y), rel=0.08)


def test_degrees_of_freedom_follow_the_clusters():
    units = sample(8).assign(responded=True, ineligible=False, unknown=False)
    chain = chain_of(units, "uniform", clusters=True)
    domains = np.column_stack([units["cluster"] >= 0, units["cluster"].between(4, 10), units["cluster"] == 50])
    assert chain.degrees_of_freedom(domains).tolist() == [94 - 3, 4, 1]


CHAINS = [
    *({"model": model} for model in MODELS),
    *({"model": model, "calibrated": False, "take_all": "reweight"} for model in MODELS),
    {"clusters": True},
    {"response": {"weighted": True}},
    {"response": {"classes": 4}},
    {"response": {"floor": 0.7}, "calibrated": False},
    *({"follow_up": FollowUp(first_nonrespondent=np.arange(400) % 3 == 0, alpha=a)} for a in (0, 0.5, 1)),
]


@pytest.mark.parametrize("options", CHAINS)
def test_replicates_agree_with_the_linearisation(options):
    """1,000 replicates leave a standard error uncertain by 2.2%."""
    units = sample(9)
    chain, y = chain_of(units, **options), (units["y"] * ~units["ineligible"]).to_numpy()
    assert replicate_error(chain, y) == pytest.approx(error(chain, y), rel=0.08)


def test_replicates_belong_to_the_units_and_not_to_their_order_or_number():
    units = sample(10)
    weights = chain_of(units).replicates(20, seed=3).weights
    np.testing.assert_allclose(chain_of(units[::-1]).replicates(11, seed=3).weights[::-1], weights[:, :11], rtol=1e-5)
    assert not np.allclose(chain_of(units).replicates(20, seed=4).weights, weights)


def test_a_change_pairs_units_by_id():
    ids = np.array(list("abcd"))
    first, second = (build_chain(Design.of([0.1] * 4, ids=order)) for order in (ids, ids[::-1]))
    one, two = first.pull_back(np.array([10.0, 20, 30, 40])), second.pull_back(np.array([42.0, 33, 21, 12]))
    for joint, expected in (np.minimum, 15.49), (None, 15.49), (np.multiply, 350.20):
        covariance = Pairing.of(first, second, joint).covariance(one, two)
        assert np.sqrt(one.variance + two.variance - 2 * covariance) == pytest.approx([expected], abs=0.005)


@pytest.mark.parametrize("options", CHAINS)
def test_identical_waves_have_a_change_without_error(options):
    units = sample(11)
    chain = chain_of(units, **options)
    influence = chain.pull_back(units["y"].to_numpy())
    assert Pairing.of(chain, chain, np.minimum).covariance(influence, influence) == pytest.approx(influence.variance)


def test_a_change_pairs_clusters_whose_units_have_all_been_replaced():
    rng, cluster = np.random.default_rng(15), np.repeat(list("abcde"), 3)
    first, second = (
        build_chain(Design.of([0.1] * 15, cluster=labels, ids=[f"{wave}{i}" for i in range(15)]))
        for wave, labels in (("x", cluster), ("y", cluster[::-1]))
    )
    before, after = rng.normal(size=(2, 15)) + np.arange(15)
    one, two = first.pull_back(before), second.pull_back(after[::-1])
    variance = one.variance + two.variance - 2 * Pairing.of(first, second, np.minimum).covariance(one, two)
    assert variance == pytest.approx([5 * (10 * (after - before).reshape(5, 3).sum(axis=1)).var(ddof=1)])


def test_waves_that_share_no_unit_are_independent():
    units = sample(12)
    first = chain_of(units)
    second = replace(first, design=replace(first.design, ids=first.design.ids + "x"))
    influence = first.pull_back(units["y"].to_numpy())
    assert Pairing.of(first, second, np.minimum).covariance(influence, influence) == [0]


@pytest.mark.parametrize("model", ["logit", "linear", "reciprocal", "population"])
def test_the_only_respondent_of_a_models_category_keeps_a_variance(model):
    units = pd.DataFrame({"region": ["A"] * 20 + ["B"] * 3})
    response = Response(model=model, predictors=model_matrix(units, ["region"], population=units))
    chain = build_chain(Design.of([0.1] * 23, stratum=units["region"]), np.arange(23) % 3 != 1, response=response)
    assert "category_with_one_respondent" not in codes(chain)
    chain = build_chain(chain.design, (np.arange(23) % 3 != 1) & (np.arange(23) < 21), response=response)
    y = 50.0 * (np.arange(23) == 20)
    assert "category_with_one_respondent" in codes(chain)
    assert 0.9 < error(chain, y) / (chain.weights @ y) < 1.1
    assert replicate_error(chain, y) == pytest.approx(error(chain, y), rel=0.1)


def test_a_figure_that_rests_on_a_margins_only_respondent_has_no_standard_error():
    z = np.eye(2)[[0, 0, 0, 1]]
    chain = build_chain(Design.of([0.1] * 4), margins=Margins(z=z, totals=[33, 7]))
    variance = chain.pull_back(np.column_stack([5 * z[:, 1], z.sum(axis=1)])).variance
    np.testing.assert_array_equal(variance, [np.nan, 0])
    assert codes(chain) == ["margin_with_one_respondent"]


def test_a_stratum_in_which_one_cluster_responds_has_the_variance_of_its_total():
    """Two of a stratum's clusters in each of three strata; in the last, one cluster is silent."""
    rng, cluster = np.random.default_rng(13), np.arange(30) // 5
    chain = build_chain(Design.of([0.1] * 30, stratum=cluster // 2, cluster=cluster), cluster < 5)
    y = rng.normal(size=(6, 4000))[cluster]
    assert codes(chain) == ["strata_pooled"]
    # Clusters of 5 units with weight 10, and one with weight 20. Its greater weight makes the estimate a little low.
    assert chain.pull_back(y).variance.mean() == pytest.approx(4 * 50**2 + 100**2, rel=0.1)


def test_a_composite_lies_between_its_two_estimates_and_keeps_the_modelled_error():
    units, figures = sample(14), [Figure(statistic="total", variable="y", by=["group"])]
    modelled, uniform, both = (
        estimate(chain_of(units, model, response={"composite": composite}, take_all="reweight"), units, figures)
        for model, composite in (("logit", False), ("uniform", False), ("logit", True))
    )
    share = (both.estimate - modelled.estimate) / (uniform.estimate - modelled.estimate)
    assert ((share > 0) & (share < 1)).all()
    assert both.se == pytest.approx(modelled.se)
    assert both.upper - both.estimate == pytest.approx(modelled.upper - modelled.estimate)


def tiny_problem(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(4, 30))
    cluster = np.sort(rng.integers(n // 2, size=n)) if rng.random() < 0.3 else np.arange(n)
    stratum, probability = rng.integers(4, size=n)[cluster], rng.choice([0.1, 0.5, 1], 4, p=[0.5, 0.4, 0.1])
    design = Design.of(
        np.where((rng.random(n) < 0.15)[cluster], 1, probability[stratum]),
        stratum=stratum,
        cluster=cluster if len(set(cluster)) < n else None,
        scheme=rng.choice(["srs", "given"]),
    )
    outcome = rng.choice(4, n, p=[0.5, 0.3, 0.1, 0.1])
    outcome[np.argmin(design.probability)] = 0
    groups = rng.choice(["a:1", "a:2", "b:1"], n)
    chased = (outcome % 2 == 1) | (rng.random(n) < 0.4) | (design.probability == design.probability.min())
    return (
        design,
        outcome == 0,
        {
            "ineligible": outcome == 2,
            "unknown": outcome == 3,
            "response": Response(
                model=(model := rng.choice(["uniform", "groups"])),
                groups=groups if model == "groups" else None,
                weighted=rng.random() < 0.3,
            ),
            "follow_up": FollowUp(first_nonrespondent=chased, cell=groups) if rng.random() < 0.3 else None,
            "take_all": rng.choice(["fixed", "reweight"]),
        },
    )


def test_tiny_samples_lose_no_weight_and_get_no_false_zero(monkeypatch):
    for seed in range(250):
        design, responded, options = tiny_problem(seed)
        chain, y = build_chain(design, responded, **options), np.random.default_rng(seed).normal(size=len(design))
        assert chain.weights.sum() == pytest.approx(design.weights.sum()), seed
        variance = chain.pull_back(y).variance[0]
        assert (variance == 0) == (chain.weights == pytest.approx(np.ones(len(design)))), seed
        assert np.isnan(variance) == ("variance_not_estimable" in codes(chain)), seed
        replicates = chain.replicates(8, 0).weights
        assert (np.sign(replicates) == np.sign(chain.weights)[:, None]).all(), seed
        if seed % 5 == 0:
            with monkeypatch.context() as patch:
                patch.setattr(matrices, "DENSE_CELLS", 0)
                found = build_chain(design, responded, **options).pull_back(sparse.csr_array(y[:, None])).variance
            np.testing.assert_allclose(found, variance, rtol=1e-9)
