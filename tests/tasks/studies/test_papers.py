"""The papers' studies on seeded subsets. Tolerances are about three Monte Carlo errors unless they say otherwise."""

import pickle

import numpy as np
import pandas as pd
import pytest

from support import reference
from support.anticipated import anticipated_variance
from surveywave.errors import DataError, SettingsError
from surveywave.estimation.indicators.indicator_design import Layout
from surveywave.estimation.indicators.representativeness import r_indicators
from surveywave.estimation.sampling.inclusion import inclusion_probabilities
from surveywave.tasks.documents.page import to_html
from surveywave.tasks.engine.batches import in_process
from surveywave.tasks.studies.papers import PAPERS, dihidar, rosen, rosen_study, shlomo, study
from surveywave.tasks.studies.papers.census import PREDICTORS, census
from surveywave.tasks.studies.papers.comparison import printed_figures

ADEQUATE = "rate == 30 and (response in ('70', '80', '90', '100') or procedure == 'II')"


@pytest.fixture(scope="module")
def pareto():
    """Ours and the printed figures for Pareto samples of 30%, in 3,000 runs each."""
    ours = rosen_study.results(in_process, rosen_study.Batch(3000, rates=(30,), schemes=("pareto",)))
    return ours, rosen.printed().reindex(ours.index)


def test_rosen_an_adequate_model_has_no_bias_and_the_printed_ratios_and_coverage(pareto):
    ours, printed = (table.query(ADEQUATE) for table in pareto)
    assert len(ours) == 22
    totals = np.array([rosen_study.population(name).sum() for name in ours.index.get_level_values("population")])
    assert (ours["bias"].abs() < 0.3).all()
    assert (ours["bias"].abs() < 0.2 + 3 * 100 * ours["sd"] / totals / np.sqrt(3000)).all()
    for row in ("type1", "type2", "approximate"):  # each of two ratios has an error of 1.3%, or 2% in skewed C
        assert (ours[row] / ours["sd"]).tolist() == pytest.approx((printed[row] / printed["sd"]).tolist(), abs=0.06)
    gaps = (ours["coverage"] - printed["coverage"]).abs()
    assert gaps.drop("C").max() < 2
    assert 86 <= ours.loc[("C", "70", "I", 30, "pareto"), "coverage"] <= 89  # it varies with C's smallest units


@pytest.mark.parametrize("name", "ABCD")
def test_rosen_deviations_differ_from_the_printed_ones_as_populations_of_the_model_do(pareto, name):
    units, gamma, sigma = rosen_study.POPULATIONS[name]
    size, rng = np.arange(1.0, units + 1), np.random.default_rng(0)
    probability = inclusion_probabilities(size, 3 * units // 10)
    others = size**gamma + sigma * rng.standard_normal((200, units)) * size ** (gamma / 2)
    low, high = np.percentile(np.sqrt([anticipated_variance(y, probability) for y in others]), [2.5, 97.5])
    ours, printed = (table.loc[name].query("response in ('70', '80', '90', '100')") for table in pareto)
    own, theirs = (table.loc[("100", "I", 30, "pareto"), "approximate"] for table in (ours, printed))
    assert low < min(own, theirs) <= max(own, theirs) < high
    assert (ours["sd"] / own).tolist() == pytest.approx((printed["sd"] / theirs).tolist(), rel=0.06)


def test_rosen_a_wrong_model_has_the_printed_bias_and_the_printed_errors_only_when_centred_in_groups(pareto):
    ours, printed = (table.xs((30, "pareto"), level=("rate", "scheme")) for table in pareto)
    for name, response in [("B", "Ga"), ("B", "Gb"), ("C", "Ga"), ("C", "Gb")]:
        own, theirs = ours.loc[name, response, "I"], printed.loc[name, response, "I"]
        centred = ours.loc[name, response, rosen_study.CENTRED_IN_GROUPS]
        assert own["bias"] == pytest.approx(theirs["bias"], abs=0.5)
        assert own["type1"] / own["sd"] == pytest.approx(1, abs=0.06)
        assert centred["type1"] / centred["sd"] == pytest.approx(theirs["type1"] / theirs["sd"], abs=0.1)


def test_rosen_pareto_is_the_most_precise_scheme_and_nonresponse_costs_it_most():
    ours = rosen_study.results(in_process, rosen_study.Batch(3000, "B", (50,))).xs(("B", "I", 50), level=(0, 2, 3))
    printed, schemes = rosen.printed().xs(("B", "I", 50), level=(0, 2, 3)), list(rosen_study.SCHEMES)
    full = ours.loc["100"].loc[schemes, "sd"]
    assert full.is_monotonic_decreasing
    assert full.tolist() == pytest.approx([858.8, 771.2, 758.6], rel=0.1)
    assert ours.loc["70"].loc[schemes, "increase"].is_monotonic_increasing
    assert (100 + ours.loc["70", "increase"]).tolist() == pytest.approx(
        (100 + printed.loc["70", "increase"]).tolist(), rel=0.11
    )


def test_dihidar_gives_the_printed_spreads_and_shows_her_variance_to_be_too_large():
    """Against a separate study of 40,000 runs, whose tolerances for 10,000 widen with the root of the runs."""
    runs, units = 400, dihidar.read_population(reference.path("data/labor.csv"))
    assert (len(units), units["WklyWage"].mean()) == pytest.approx((210, 283.457143))
    ours = dihidar.simulate(in_process, runs, units, ("midzuno",)).loc["midzuno"]
    models, wider = ["uniform", "logit", "probit", "population"], np.sqrt(10_000 / runs)
    for measure, expected, tolerance in [
        ("bias", [1.1, -0.7, -0.7, 1.1], 0.6),
        ("cv", [14.6, 14.2, 14.1, 13.9], 0.5),
        ("variance_bias", [135, 179, 180, 195], 18),
        ("coverage", [98.9, 98.9, 98.9, 99.4], 0.5),
        ("our_variance_bias", [4, 5, 6, 2], 7),
        ("our_coverage", [94.8, 94.6, 94.6, 94.2], 1),
    ]:
        assert ours.loc[models, measure].tolist() == pytest.approx(expected, abs=tolerance * wider), measure
    printed = printed_figures("dihidar", ["scheme", "estimator"]).loc["midzuno"]
    shared = ["uniform", "logit", "population"]
    assert ours.loc[shared, "cv"].tolist() == pytest.approx(printed.loc[shared, "cv"].tolist(), abs=1.7)
    ends = ours.loc[["uniform", "population"], "bias"].to_numpy()
    assert ours.loc["0.3", "bias"] == pytest.approx(ends @ [0.7, 0.3])


def test_dihidar_reads_any_order_of_rows_and_says_when_the_population_is_another(tmp_path):
    labour = reference.data("labor.csv")
    labour[::-1].to_csv(tmp_path / "reversed.csv", index=False)
    expected = dihidar.read_population(reference.path("data/labor.csv"))
    pd.testing.assert_frame_equal(dihidar.read_population(tmp_path / "reversed.csv"), expected)
    labour.drop(columns="h").to_csv(tmp_path / "all.csv", index=False)
    assert "it has 478 people" in str(study("dihidar", in_process, 10, tmp_path / "all.csv"))


@pytest.mark.parametrize(
    ("change", "match"),
    [
        ({"sex": 0}, "210 rows have .* not coded 1 or 2"),
        ({"WklyWage": np.nan}, "210 rows have a blank"),
        ({"h": 2}, "has 0 people"),
    ],
)
def test_dihidar_refuses_an_unusable_population(tmp_path, change, match):
    reference.data("labor.csv").assign(**change).to_csv(tmp_path / "labor.csv", index=False)
    with pytest.raises(DataError, match=match):
        study("dihidar", in_process, 10, tmp_path / "labor.csv")


def test_shlomo_study_computes_what_the_pipeline_does():
    rng, whole = np.random.default_rng(1), census("individual")
    cell, weight, stratum = shlomo.draw("individual", "by stratum", rng)
    responded = rng.random(len(cell)) < whole.propensity[cell]
    matrix, layout = shlomo.predictors("individual", "full").take(cell), Layout.of(1 - 1 / weight, stratum)
    found = r_indicators(whole.cells.iloc[cell], responded, weight, PREDICTORS["individual"], strata=stratum)
    expected = [found[name]["value"] for name in ("r_indicator_unadjusted", "r_indicator", "q2_unadjusted", "q2")]
    assert shlomo.indicators(matrix, responded, weight, layout) == pytest.approx(expected, rel=1e-8)
    assert weight.sum() == pytest.approx(len(whole.cell))


def test_shlomo_pattern_holds_in_the_individual_survey():
    ours = shlomo.results(in_process, shlomo.Batch(30, ("individual",))).loc["individual"]
    truth, full = ours.loc["full", "census"], ours.loc["full"].loc[[*shlomo.FRACTIONS, "by stratum"]]
    assert truth["r"] == pytest.approx(0.8767, abs=1e-6)
    for name, sign in (("r", -1), ("q2", 1)):
        bias, error = sign * (full[name] - truth[name]), full[f"{name}_error"]
        assert bias["1:200"] > 3 * error["1:200"]
        assert bias["1:200"] > bias["1:100"] > bias["1:50"] > 0
        assert ((full[f"{name}_adjusted"] - truth[name]).abs() < 3 * full[f"{name}_adjusted_error"]).all()
    small = ours.loc["small"].loc[list(shlomo.FRACTIONS)]
    assert (small["r_adjusted"] > truth["r"] + 3 * small["r_adjusted_error"]).all()


@pytest.mark.parametrize(("name", "tables"), [*zip(PAPERS, [26, 5, 6, 2], strict=True)])
def test_a_study_runs_from_pickled_batches_in_any_order_and_makes_a_page(name, tables):
    def backwards(job, count):
        return [pickle.loads(pickle.dumps(job))(batch) for batch in reversed(range(count))][::-1]

    document = study(name, backwards, 10, reference.path("data/labor.csv") if name == "dihidar" else None)
    found = [table for section in document.sections for table in section.tables()]
    assert len(found) == tables
    assert "Differences and their reasons" in str(to_html(document))
    unavailable = [cell for table in found for row in table.rows for cell in row if ".." in str(cell)]
    assert len(unavailable) == (9 if name == "shlomo" else 0)  # a census needs no adjustment


@pytest.mark.parametrize(
    ("arguments", "match"),
    [
        (("rosén",), "choose one of rosen, dihidar"),
        (("rosen", 0), "too few"),
        (("dihidar",), "needs her population as a file"),
        (("dihidar", None, reference.FOLDER / "absent.csv"), "is not a file"),
        (("mantel", None, reference.FOLDER), "generates its own population"),
    ],
)
def test_bad_options_are_refused_before_any_run(arguments, match):
    with pytest.raises(SettingsError, match=match):
        study(arguments[0], lambda *_: pytest.fail("the study ran"), *arguments[1:])
