import shutil
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

from support import surveys
from support.commands import call
from support.simulated import SETTINGS, SIMPLE, shops, simulated, study, survey
from surveywave.cli import simulate as command
from surveywave.errors import SettingsError
from surveywave.tasks.engine.batches import in_process
from surveywave.tasks.engine.status import wave_status
from surveywave.tasks.pipeline import open_survey
from surveywave.tasks.studies.simulation.summary import performance

BY_PLACE = '[simulate.response]\nmechanism = "groups"\nby = ["place"]\nrates = { town = 0.35, default = 0.9 }\n'
BY_SIZE = """
[sample]
design = "pareto"
size = "turnover"
strata = ["place"]
n = 500
[variables]
sales = "number"
online = "category"
"""


@pytest.fixture
def without_prefect(monkeypatch):
    monkeypatch.setattr(command, "_runner", contextmanager(lambda *_: (yield in_process)))


@pytest.fixture(scope="module")
def fielded(tmp_path_factory):
    """Two waves of the same sample, in which sales double, and 40% of the town's shops and 90% of the others answer."""
    folder, frame = survey(tmp_path_factory.mktemp("fielded"), BY_SIZE, **{"frames/2026-02.csv": shops()}), shops()
    luck = np.random.default_rng(5).random(len(frame))
    for wave, growth in (("2026-01", 1), ("2026-02", 2)):
        drawn = frame["unit"].isin(surveys.run(folder, wave, until="sample").table("sample")["id"])
        answering = frame[drawn & (luck < np.where(frame["place"] == "town", 0.4, 0.9))]
        returns = answering.assign(
            outcome="complete", sales=growth * answering["declared"], online=answering["website"]
        )
        surveys.write(folder, {f"responses/{wave}/1.csv": returns[["unit", "outcome", "sales", "online"]]})
        surveys.run(folder, wave, until="report" if growth == 1 else "weights")
    return folder


def test_a_wrong_response_model_shows_its_bias_and_the_right_one_has_none(tmp_path):
    frame = shops().iloc[:-1]
    survey(
        tmp_path, SIMPLE + BY_PLACE, frame, **{"right.toml": '[propensity]\nmodel = "groups"\ncategories = ["place"]'}
    )
    wrong, right = simulated(tmp_path, runs=150, compare=[tmp_path / "right.toml"]).figures.itertuples()
    y, p = frame["declared"], np.where(frame["place"] == "town", 0.35, 0.9)
    assert wrong.truth == pytest.approx(y.sum()) and right.truth == wrong.truth
    assert abs(wrong.bias - len(y) * (np.average(y, weights=p) - y.mean())) < 3.5 * wrong.bias_mc  # Bethlehem (1988)
    assert wrong.bias < -20 * wrong.bias_mc and wrong.coverage < 0.2
    assert abs(right.bias) < 3.5 * right.bias_mc and right.coverage > 0.95 - 3.5 * np.sqrt(0.95 * 0.05 / 150)
    assert abs(right.se_ratio - 1) < 3.5 * right.se_ratio_mc
    assert right.rmse_ratio == pytest.approx(right.rmse / wrong.rmse)
    assert right.coverage_difference == pytest.approx(right.coverage - wrong.coverage)


def test_the_same_settings_meet_the_same_numbers_in_any_order_of_rows(tmp_path):
    survey(tmp_path / "a", **{"same.toml": SETTINGS + SIMPLE})
    own, same = simulated(tmp_path / "a", runs=4, compare=[tmp_path / "a/same.toml"]).figures.itertuples()
    assert (same.rmse_ratio, same.rmse_ratio_mc, same.bias) == (1, 0, own.bias) and own.sd > 0
    assert simulated(survey(tmp_path / "b", frame=shops()[::-1]), runs=4).figures["bias"][0] == own.bias


def test_monte_carlo_errors_are_the_spread_over_repeated_simulations():
    rng, runs, repeats = np.random.default_rng(0), 400, 2000
    estimate, se = 10 + rng.laplace(size=(runs, repeats)), rng.gamma(30, 0.04, (runs, repeats))
    found = np.stack([estimate, se, estimate - 2 * se, estimate + 2 * se], axis=-1)
    measures = performance(found, np.full(repeats, 10.0), np.full(repeats, 1e-6))
    for name in ("bias", "relative_bias", "sd", "mean_se", "se_ratio", "coverage"):
        assert measures[f"{name}_mc"].mean() == pytest.approx(measures[name].std(), rel=0.08), name
    assert measures["sd"].mean() == pytest.approx(np.sqrt(2), rel=0.01)


def test_mechanisms_give_the_chances_that_they_describe(tmp_path):
    def chance(**response):
        return study(tmp_path, simulate_with={"response": response}).job.scenarios[0].waves[0].chance

    frame = shops()
    survey(tmp_path)
    assert np.allclose(chance(), 0.7) and (chance(mechanism="uniform", rate=1) == 1).all()
    p = chance(mechanism="logistic", rate=0.6, slopes={"place = Town": -1, "log(turnover)": 0.5})
    rest = np.log(p / (1 - p)) + (frame["place"] == "town") - 0.5 * np.log(frame["turnover"])
    assert p.mean() == pytest.approx(0.6) and np.ptp(rest) < 1e-9
    p = chance(mechanism="dependent", slope=-0.8)
    assert (np.diff(p[frame["declared"].argsort()]) <= 0).all()
    assert np.log(p / (1 - p)).std() == pytest.approx(0.8, rel=0.01)


def test_models_fitted_to_earlier_waves_recover_the_population_and_its_response(fielded):
    planned, frame = study(fielded, "2026-03", pair=True), shops()
    town, (first, second) = frame["place"] == "town", planned.job.scenarios[0].waves
    # Four standard errors of about 250 units in each place.
    assert second.chance[town].mean() == pytest.approx(0.4, abs=0.125)
    assert second.chance[~town].mean() == pytest.approx(0.9, abs=0.075)
    sales = first.population.values["sales"]
    assert sales[town].sum() == pytest.approx(frame["declared"][town].sum(), rel=0.08)
    assert np.log(sales).corr(np.log(frame["turnover"] * np.where(town, 3, 1))) == pytest.approx(0.96, abs=0.02)
    np.testing.assert_allclose(second.population.values["sales"], 2 * sales, rtol=1e-2)


def test_a_unit_that_is_asked_more_than_its_donor_still_has_a_true_value(fielded, tmp_path):
    folder = shutil.copytree(fielded, tmp_path / "copy")
    filtered = BY_SIZE.replace('"number"', '{ type = "number", applies_to = { online = ["yes"] } }')
    surveys.run(surveys.write(folder, {"survey.toml": SETTINGS + filtered}), "2026-02", until="weights")
    planned = study(folder, "2026-02", simulate_with={"variables": {"online": "website"}})
    values = planned.job.scenarios[0].waves[0].population.values
    sales = values["sales"][values["online"] == "yes"]
    assert sales.notna().all() and planned.truths[0]["truth"][0] == pytest.approx(sales.sum())
    assert "simulation_gaps" in [note.code for note in planned.notes]


def test_the_command_writes_its_two_files_and_changes_nothing_else(fielded, tmp_path, without_prefect):
    def states():
        return {name: status.state for name, status in wave_status(open_survey(folder), "2026-01").items()}

    folder = shutil.copytree(fielded, tmp_path / "copy")
    stored = (folder / "warehouse.duckdb").read_bytes()
    surveys.write(folder, {"survey.toml": SETTINGS + BY_SIZE + "[simulate]\nruns = 3\n"})
    done = call("simulate", "2026-02", "--survey", folder, "--pair", "--stand-in", "online=website")
    assert done.returncode == 0 and "Changes" in done.stdout and "fitted to wave 2026-02" in done.stdout
    table, page = pd.read_csv(folder / "output/2026-02/simulation.csv"), folder / "output/2026-02/simulation.html"
    assert set(table["runs"]) == {3} and set(table["kind"]) == {"level", "change"}
    assert page.read_text().count("<svg") >= 6 and "shop-" not in page.read_text()
    assert (folder / "warehouse.duckdb").read_bytes() == stored and set(states().values()) == {"done"}


def test_no_units_value_can_be_read_from_the_results(tmp_path):
    frame = shops(1501)
    frame.loc[1500, "place"] = "island"
    figures = 'variable = "sales"\nby = ["place"]\n[[estimates]]\nstatistic = "quantile"\nq = 0.5\nvariable = "sales"'
    table = simulated(survey(tmp_path, SIMPLE.replace('variable = "sales"', figures), frame), runs=4).figures
    island = table[table["domain"] == "island"].iloc[0]
    assert island["confidential"] and island[["truth", "bias", "sd", "rmse"]].isna().all()
    assert table["truth"].iloc[-1] == float(f"{frame['declared'].median():.3g}") != frame["declared"].median()


def test_runs_that_fail_are_counted_and_shown(tmp_path, without_prefect):
    frame = shops()
    frame.loc[:9, "place"] = "island"  # which about a third of the runs have no respondent in
    folder = survey(tmp_path, SIMPLE + '[weighting]\ncategories = ["place"]\n', frame)
    found = simulated(folder, runs=20)
    (figure,), (failure,) = found.figures.itertuples(), found.failures.itertuples()
    assert 0 < failure.runs == figure.failed == 20 - figure.runs < 20 and failure.stage == "weights"
    assert (
        f"A stage failed in {failure.runs} of 20 runs"
        in call("simulate", "2026-01", "--survey", folder, "--runs", 20).stdout
    )
    done = call("simulate", "2026-01", "--survey", folder, "--runs", 2, "--response-rate", 1e-9)
    assert done.returncode == 1 and "failed in every run" in done.stderr


@pytest.mark.parametrize(
    ("settings", "arguments", "message"),
    [
        (BY_SIZE, [], "sales has no stand-in: no wave has weights yet"),
        ('member = "person"\n' + SIMPLE, [], "how many members"),
        (SIMPLE.replace('"srs"\nn = 200', '"given"\nfile = "s.csv"\nid = "unit"\nweight = "w"'), [], "drawn elsewhere"),
        (SIMPLE, ["--response", "fitted"], "cannot be fitted"),
        (SIMPLE, ["--response", "groups"], "needs `by`"),
        (SIMPLE, ["--response", "unifrom"], "did you mean 'uniform'"),
        (SIMPLE + BY_PLACE, ["--response-rate", "0.5"], "does not use `rate`"),
        (SIMPLE + BY_PLACE.replace("town", "city"), [], "no group city"),
        (SIMPLE + BY_PLACE.replace(", default = 0.9", ""), [], "none for country"),
        (SIMPLE, ["--stand-in", "sale=turnover"], "did you mean 'sales'"),
        (SIMPLE, ["--stand-in", "sales"], "has no ="),
        (SIMPLE, ["--compare", "absent.toml"], "no such file"),
        (SIMPLE, ["--paper", "rosen"], "takes no WAVE"),
        (SIMPLE, ["--population", "labour.csv"], "belongs to --paper"),
    ],
)
def test_what_cannot_be_simulated_is_refused(tmp_path, settings, arguments, message):
    done = call("simulate", "2026-01", "--survey", survey(tmp_path, settings), *arguments)
    assert done.returncode == 2 and message in done.stderr


@pytest.mark.parametrize(
    ("other", "message"),
    [('[variables]\nstaff = "number"', r"changes \[variables\]"), ("[sample]\nm = 5", "other.toml, sample.m")],
)
def test_a_comparison_cannot_change_the_population_or_be_misspelt(tmp_path, other, message):
    with pytest.raises(SettingsError, match=message):
        study(survey(tmp_path, **{"other.toml": other}), compare=[tmp_path / "other.toml"])
