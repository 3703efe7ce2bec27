"""Figures, imputation, intervals and flags, against worked examples, numerical derivatives and invariances."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from surveywave.errors import DataError, SettingsError
from surveywave.estimation.arrays import matrices
from surveywave.estimation.editing.items import Previous, Provenance, Variable
from surveywave.estimation.figures import derivatives
from surveywave.estimation.figures.assessment import Rules, assess, influential
from surveywave.estimation.figures.domains import Figure
from surveywave.estimation.figures.estimates import estimate
from surveywave.estimation.figures.intervals import grade_by_cv, grade_proportion, korn_graubard, student
from surveywave.estimation.sampling.design import Design
from surveywave.estimation.series.changes import average, change
from surveywave.estimation.weighting.calibration_step import Margins
from surveywave.estimation.weighting.chain import build_chain

TOTAL, MEAN = Figure(statistic="total", variable="y"), Figure(statistic="mean", variable="y")
NAN = np.nan


def weighted(weights, responded=None, unit=None, **design):
    ids = design.pop("ids", [f"u{number}" for number in range(len(weights))])
    return build_chain(Design.of(1 / np.asarray(weights, dtype=float), ids=ids, **design), responded, unit=unit)


def messy(seed, n=120):
    """Gaps in two numbers, a filter and its follow-up question, with every kind of figure."""
    rng = np.random.default_rng(seed)
    size, online = rng.lognormal(0, 1, n), rng.choice(["no", "yes"], n)
    data = pd.DataFrame({"id": np.arange(n).astype(str), "size": size, "region": rng.choice(list("abc"), n)})
    data["weight"] = np.maximum(5 / size, 1)
    answers = {"y": size * rng.lognormal(0, 0.3, n), "x": size * rng.lognormal(1, 0.3, n), "online": online}
    for name, values in (answers | {"web": np.where(online == "yes", size, NAN)}).items():
        data[name] = pd.Series(values).mask(rng.random(n) < 0.2)
    variables = [
        Variable(name="y", impute=["ratio"], classes=["region"]),
        Variable(name="x", impute=["mean"]),
        Variable(name="online", kind="category", classes=["region"]),
        Variable(name="web", applies_to={"online": ["yes"]}),
    ]
    figures = [
        replace(TOTAL, by=["region"]),
        Figure(statistic="ratio", variable="y", denominator="x", by=["region"]),
        Figure(statistic="mean", variable="web", by=["region:online"]),
        Figure(statistic="proportion", variable="online", by=["region"]),
        Figure(statistic="quantile", variable="y", q=[0.25, 0.5], by=["online"]),
    ]
    return data, figures, variables


def figures_of(data, figures, variables, **options):
    chain = weighted(data["weight"], size=data["size"], ids=data["id"])
    return estimate(chain, data, figures, variables, **options)


def test_linearised_variables_are_the_derivatives_through_imputation():
    data, figures, variables = messy(0, n=1500)
    data["weight"] += 1
    found = figures_of(data, figures[:2], variables)
    donors = np.flatnonzero(data["y"].notna() & data["x"].notna())[:2]
    for row in (*donors, np.flatnonzero(data["y"].isna())[0]):
        nudged = data.assign(weight=data["weight"] + 1e-5 * (data.index == row))
        slope = (figures_of(nudged, figures[:2], variables).estimate - found.estimate) / 1e-5
        # Donors' residuals are enlarged by √(r/(r − 1)), about 0.1% here.
        assert found.derivatives.linearised.toarray()[row] == pytest.approx(slope, rel=0.005, abs=1e-9)


def test_a_replicate_imputes_again():
    data, figures, variables = messy(1, n=1500)
    data["weight"] += 1
    other = data["weight"] * np.random.default_rng(0).choice([0.5, 1.5], len(data))
    found = figures_of(data, figures[:2], variables)
    again = figures_of(data.assign(weight=other), figures[:2], variables)
    moved = derivatives.replicate_deviations(
        found.statistics, found.derivatives, found.chain.weights, other.to_numpy()[:, None]
    )
    assert moved[:, 0] / found.se == pytest.approx((again.estimate - found.estimate) / found.se, abs=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_results_ignore_row_order_and_storage_and_follow_the_unit_of_measure(seed, monkeypatch):
    data, figures, variables = messy(seed)
    first = figures_of(data, figures, variables)
    assert np.isfinite(first.se[first.respondents > 1]).all()
    scaled = figures_of(data.assign(y=data["y"] * 1000), figures[:1], variables)
    assert scaled.se == pytest.approx(1000 * first.se[:4])
    assert first.estimate[1:4].sum() == pytest.approx(first.estimate[0])
    monkeypatch.setattr(matrices, "DENSE_CELLS", 0)
    second = figures_of(data.sample(frac=1, random_state=seed), figures, variables)
    pd.testing.assert_frame_equal(assess(first), assess(second), rtol=1e-9)
    same = change(second, figures_of(data, figures, variables))
    exists = ~np.isnan(first.se)
    assert same.change[exists] == pytest.approx(0, abs=1e-9)
    assert (same.se[exists] <= 1e-6 * first.se[exists]).all()


def test_methods_are_tried_in_order_and_a_class_without_donors_is_widened():
    data = pd.DataFrame({"y": [12, 24, NAN, NAN, NAN, NAN], "x": [1, 3, 5, 5, NAN, 2], "kind": list("aaaaab")})
    last = Previous(np.array([10, 20, 50, NAN, NAN, NAN]), np.zeros(6))
    variable = Variable(name="y", impute=["previous", "ratio", "mean"], classes=["kind"], auxiliary="x", maximum=55)
    found = estimate(weighted([10] * 6), data, [TOTAL], [variable], provenance=Provenance(previous={"y": last}))
    assert found.items["y"].values == pytest.approx([12, 24, 55, 45, 18, 18])
    assert list(found.items["y"].imputed.method) == ["", "", "previous", "ratio", "mean", "ratio"]
    assert [note.code for note in found.notes] == ["imputation_class_widened"]
    first_wave = estimate(weighted([10] * 6), data, [TOTAL], [Variable(name="y", impute=["previous"])])
    assert first_wave.estimate[0] == pytest.approx(60 * 18)
    assert [note.code for note in first_wave.notes] == ["imputation_fallback"]


def test_by_default_size_is_used_only_where_it_predicts():
    size = np.array([1.0, 2, 4, 8, 16])
    for y, expected in (([10, 21, 39, 80, NAN], 160), ([50, 52, 48, 50, NAN], 50)):
        found = estimate(weighted([10] * 5, size=size), pd.DataFrame({"y": y}), [TOTAL])
        assert found.items["y"].values[-1] == pytest.approx(expected)


def test_a_missing_take_all_has_a_variance_and_its_stray_value_is_ignored():
    chain = weighted([1, 1, 1, 1, 2, 2], responded=np.arange(6) != 3, size=[10, 10, 10, 10, 1, 1])
    data = pd.DataFrame({"y": [90, 100, 110, 7777, 10, 10], "large": list("yyyynn")})
    found = estimate(chain, data, [replace(TOTAL, by=["large"])])
    assert found.estimate[2] == pytest.approx(400) and 5 < found.se[2] < 20


def test_a_skipped_question_is_never_imputed_and_an_answer_behind_a_filter_is_kept():
    data = pd.DataFrame({"work": ["no"] * 8 + ["yes", "yes", None], "y": [NAN] * 8 + [30, NAN, 50]})
    variables = [Variable(name="work", kind="category"), Variable(name="y", applies_to={"work": ["yes"]})]
    for seed in range(5):
        found = estimate(weighted([10] * 11), data, [TOTAL, MEAN], variables, seed=seed)
        assert found.estimate == pytest.approx([1200, 40])
    variables[0] = replace(variables[0], impute=["missing"])
    shares = estimate(weighted([10] * 11), data, [Figure(statistic="total", variable="work")], variables)
    assert dict(zip([key[3] for key in shares.keys], shares.estimate, strict=True)) == {
        "no": 80,
        "yes": 20,
        "(missing)": 10,
    }


def test_a_proportion_is_the_mean_of_an_indicator_and_where_drops_the_categories_that_it_excludes():
    data, _, _ = messy(4)
    data["y"] = 1.0 * (data["region"] == "c")
    within = {"where": {"region": ["a", "c"]}, "by": ["online"]}
    figures = [Figure(statistic="proportion", variable="region", **within), replace(MEAN, **within)]
    for replicates in (None, 16):
        table = assess(figures_of(data, figures, [], replicates=replicates))
        assert set(table["category"].dropna()) == {"a", "c"}
        shares, means = (
            table[rows][["estimate", "se", "deff"]] for rows in (table["category"] == "c", table["variable"] == "y")
        )
        assert shares.to_numpy() == pytest.approx(means.to_numpy())


def test_quantiles_and_their_woodruff_interval():
    rng = np.random.default_rng(0)
    data, weights = (
        pd.DataFrame({"y": rng.normal(size=300), "part": rng.choice(["a", "b"], 300)}),
        rng.integers(2, 9, 300),
    )
    found = estimate(weighted(weights), data, [Figure(statistic="quantile", variable="y", q=[0.1, 0.5], by=["part"])])
    part = (data["part"] == "b").to_numpy()

    def quantile(q):
        return np.quantile(data["y"][part], q, weights=weights[part], method="inverted_cdf")

    assert found.estimate[4:] == pytest.approx(quantile([0.1, 0.5]))
    below = estimate(weighted(weights), data.assign(y=1.0 * (data["y"] <= quantile(0.5))), [replace(MEAN, by=["part"])])
    margin = student(found.df[5]) * below.se[2]
    assert (found.lower[5], found.upper[5]) == pytest.approx(quantile([0.5 - margin, 0.5 + margin]))


def test_korn_graubard_and_the_grades():
    p, df = np.array([0.1, 0, 0.5]), np.array([20, 99, 999])
    interval = korn_graubard(p, np.array([0.03, 0, 0.01]), np.array([150, 100, 2000]), df)
    assert (interval.effective_size[0], interval.lower[0], interval.upper[0]) == pytest.approx(
        (89.74, 0.0467, 0.1815), rel=1e-3
    )
    assert (interval.lower[1], interval.upper[1]) == pytest.approx((0, 1 - 0.025 ** (1 / 100)))
    assert list(grade_proportion(p, interval, df)) == ["F", "E", "A"]
    assert "".join(grade_by_cv(np.array([0.049, 0.05, 0.149, 0.2, 0.349, 0.35, NAN]))) == "ABCDEFF"


def test_the_design_effect_of_a_simple_random_sample_is_one():
    data = pd.DataFrame({"y": np.arange(40.0) ** 2, "c": list("abbb") * 10})
    table = assess(estimate(weighted([5] * 40), data, [TOTAL, MEAN, Figure(statistic="proportion", variable="c")]))
    assert table["deff"].to_numpy() == pytest.approx(1)


def test_no_domain_passes_for_an_exact_zero():
    data = pd.DataFrame({"y": [5.0, 6, 0, 0, 900, NAN, 700], "part": list("aabbccd")})
    chain = weighted([10, 10, 10, 10, 1, 10, 1], responded=np.arange(7) != 5)
    frame = {"part": {"a": 20, "b": 20, "c": 11, "d": 1, "e": 3}}
    table = assess(estimate(chain, data, [replace(TOTAL, by=["part"])], domains=frame)).set_index("domain")
    assert "no_variation" in table.at["b", "flag"] and table.at["b", "grade"] == "E"
    assert "take_alls_only" in table.at["c", "flag"] and np.isnan(table.at["c", "se"])
    assert (table.at["d", "se"], table.at["d", "grade"]) == (0, "A")
    assert table.at["e", "flag"] == "no_respondents" and np.isnan(table.at["e", "estimate"])


@pytest.mark.parametrize(
    ("y", "rules", "flag"),
    [
        ([50, 35, 5, 5, 5], Rules(), None),
        ([50, -36, 5, 5, 4], Rules(), "dominated"),
        ([50, 35, 5, 5, 5], Rules(p=0.31), "dominated"),
        ([50, 35, 5, 5, 5], Rules(largest=1, dominance=0.49), "dominated"),
        ([10, 10, 10], Rules(), "small"),
    ],
)
def test_disclosure_rules(y, rules, flag):
    row = assess(estimate(weighted([1] * len(y)), pd.DataFrame({"y": y}), [TOTAL]), rules).iloc[0]
    assert row["confidential"] == bool(flag) and row.fillna({"flag": ""})["flag"] == (flag or "")


def test_figures_of_units_equal_those_of_a_table_of_units():
    rng = np.random.default_rng(3)
    unit = np.repeat(np.arange(60), rng.integers(1, 4, 60))
    homes = pd.DataFrame(
        {"y": pd.Series(rng.gamma(4, size=60)).mask(rng.random(60) < 0.2), "weight": rng.uniform(1, 3, 60)}
    )
    homes["tenure"] = pd.Series(rng.choice(["own", "rent"], 60)).mask(rng.random(60) < 0.2)
    members = homes.iloc[unit].assign(pay=rng.gamma(2, size=len(unit)))
    homes["pay"] = members.groupby(unit)["pay"].sum()
    figures = [replace(MEAN, by=["tenure"]), Figure(statistic="proportion", variable="tenure")]
    figures += [Figure(statistic="quantile", variable=name, q=[0.5]) for name in ("y", "pay")]
    figures += [Figure(statistic="mean", variable="pay")]
    of_units = [replace(figure, of_units=True, sum_members=figure.variable == "pay") for figure in figures]
    chain = weighted(homes["weight"], unit=unit)
    found = estimate(chain, members, of_units, keys=chain.design.keys[unit])
    expected = estimate(weighted(homes["weight"]), homes, figures)
    pd.testing.assert_frame_equal(assess(found), assess(expected), rtol=1e-9)
    pd.testing.assert_frame_equal(influential(found), influential(expected), rtol=1e-9)
    with pytest.raises(DataError, match="sum_members"):
        estimate(chain, members, [Figure(statistic="mean", variable="pay", of_units=True)])


@pytest.mark.parametrize(
    "figure",
    [
        Figure(statistic="mean", variable="c"),
        Figure(statistic="ratio", variable="y"),
        Figure(statistic="quantile", variable="y", q=[50]),
        Figure(statistic="median", variable="y"),
        Figure(statistic="total", variable="y", by=["nowhere"]),
    ],
)
def test_an_impossible_figure_is_refused(figure):
    with pytest.raises(SettingsError):
        estimate(weighted([2, 2]), pd.DataFrame({"y": [1.0, 2], "c": ["a", "b"]}), [figure])


@pytest.mark.parametrize("replicates", [None, 8])
@pytest.mark.parametrize("missing", [1, 0.9, 0.5])
def test_sparse_answers_give_a_figure_or_say_why_not(missing, replicates):
    waves = []
    for seed in range(2):
        data, figures, variables = messy(seed, n=12)
        rng = np.random.default_rng(seed)
        for name in ("y", "x", "online", "web"):
            data[name] = data[name].mask(rng.random(12) < missing)
        variables += [Variable(name="band", kind="category", source="y", breaks=[1])]
        figures += [Figure(statistic="total", variable="band", by=["online"], where={"region": ["a"]})]
        waves.append(figures_of(data, figures, variables, replicates=replicates))
        table = assess(waves[-1])
        assert (table["estimate"].isna() == (table["respondents"] == 0)).all()
        assert table["flag"][table["se"].isna()].str.contains("no_respondents|no_standard_error").all()
        assert np.isfinite(influential(waves[-1])["influence"]).all()
    moved, mean = change(*waves).to_frame(), average(waves).to_frame()
    assert (moved["change"].isna() == mean["estimate"].isna()).all()
    assert (moved["se"].isna() == moved["significant"].isna()).all() and moved["se"][
        moved["change"].isna()
    ].isna().all()


def test_a_quantile_at_the_largest_answer_has_no_standard_error_unless_everyone_was_observed():
    data, figure = pd.DataFrame({"y": [1.0, 2, 3, 5, 8]}), Figure(statistic="quantile", variable="y", q=[0.5, 0.9])
    sampled = estimate(weighted([10] * 5), data, [figure])
    assert sampled.estimate.tolist() == [3, 8]
    assert sampled.se[0] > 0
    assert np.isnan([sampled.se[1], sampled.lower[1], sampled.upper[1]]).all()
    assert "no_standard_error" in assess(sampled)["flag"][1]
    assert estimate(weighted([1] * 5), data, [figure]).se.tolist() == [0, 0]


@pytest.mark.parametrize("replicates", [0, 16])
def test_a_total_that_one_respondent_carries_through_calibration_has_no_standard_error(replicates):
    data = pd.DataFrame({"y": [1.0, 2, 3, 5], "region": list("aaab")})
    chain = weighted([10] * 4).calibrated(Margins(z=pd.get_dummies(data["region"]), totals=[33, 7]))
    found = estimate(chain, data, [replace(TOTAL, by=["region"])], replicates=replicates)
    assert np.isnan(found.se).tolist() == [False, False, True]
