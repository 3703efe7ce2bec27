import json

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from support import plan_study as study
from support import samples, surveys
from support.anticipated import anticipated_variance
from surveywave.cli.plan import plan as command
from surveywave.errors import SettingsError
from surveywave.estimation.sampling.inclusion import inclusion_probabilities
from surveywave.tasks.pipeline import open_survey
from surveywave.tasks.planning.plan import plan

FRAME = study.population()


def planned(folder, wave="2026-02", **options):
    return plan(open_survey(folder, rehearsal=True), wave, **options)


def printed(folder, *arguments):
    app = typer.Typer()
    app.command()(command)
    return CliRunner().invoke(app, ["2026-02", "--survey", str(folder), *arguments], catch_exceptions=False).stdout


def contents(folder):
    return {path: path.read_bytes() if path.is_file() else None for path in folder.rglob("*")}


@pytest.fixture(scope="module")
def fielded(tmp_path_factory):
    folder = study.write(tmp_path_factory.mktemp("plan"), FRAME, calibrated=True)
    study.field(folder, FRAME)
    return folder


@pytest.mark.parametrize(("design", "calibrated"), [("pareto", False), ("pareto", True), ("srs", False)])
def test_a_plan_from_the_frame_is_within_a_tenth_of_the_simulated_cv(tmp_path, design, calibrated):
    study.write(tmp_path, FRAME, design, calibrated=calibrated)
    before = contents(tmp_path)
    found = planned(tmp_path, variables=["sales"], response_rate=study.RATE)
    np.testing.assert_allclose(found.figures["cv"], study.simulated_cvs(FRAME, design, calibrated=calibrated), rtol=0.1)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(("n", "rate"), [(500, None), (2000, 0.5)])
def test_a_plan_from_the_last_wave_is_within_a_tenth_of_the_simulated_cv(fielded, n, rate):
    before = contents(fielded)
    found = planned(fielded, n=n, response_rate=rate)
    simulated = study.simulated_cvs(FRAME, n=n, calibrated=True, rate=rate or study.RATE)
    np.testing.assert_allclose(found.figures["cv"], simulated, rtol=0.1)
    assert contents(fielded) == before


def test_an_unchanged_design_anticipates_the_published_cvs(fielded):
    figures = planned(fielded).figures
    np.testing.assert_allclose(figures["cv"], surveys.stored(fielded).table("estimates")["cv"], rtol=1e-6)


def test_the_size_for_a_target_is_the_least_that_meets_it(fielded):
    needed = planned(fielded, target_cv=0.015).figures["n_needed"]
    assert planned(fielded, n=needed.max()).figures["cv"].max() <= 0.015
    assert planned(fielded, n=needed.max() - 1).figures["cv"].max() > 0.015
    assert planned(fielded, n=needed[0]).figures["cv"][0] == pytest.approx(0.015, rel=0.005)


def test_clusters_are_planned_by_their_totals(tmp_path):
    frame = FRAME.assign(block=FRAME.index % 400)
    surveys.write(
        tmp_path, {"survey.toml": samples.settings('size = "size"; cluster = "block"; n = 40'), "frame.csv": frame}
    )
    totals = frame.groupby("block")[["size", "sales"]].sum()
    expected = anticipated_variance(totals["sales"], inclusion_probabilities(totals["size"], 40))
    assert planned(tmp_path, variables=["sales"]).figures["se"][0] == pytest.approx(np.sqrt(expected))


def test_a_first_plan_states_its_assumptions_and_borrows_the_latest_frame(tmp_path):
    frame = '[frame]\nfile = "frames/{wave}.csv"\nid = "unit"'
    toml = samples.settings('design = "srs"; strata = "kind"; n = { a = 100, b = "all" }', frame=frame)
    surveys.write(tmp_path, {"survey.toml": toml, "frames/2026-01.csv": FRAME})
    text = printed(tmp_path, "--target-cv", "0.01")
    assert "assuming that values scatter around it by 100%" in text
    assert "that of 2026-01 is used" in text
    a, b = FRAME["kind"].value_counts().sort_index()
    assert f"n = {b + np.ceil(a**2 / (80**2 + a)):,.0f} gives a CV of 1%" in text


def test_json_holds_every_figure_and_null_for_a_target_out_of_reach(fielded):
    found = json.loads(printed(fielded, "--json", "--target-cv", "0.0001"))
    assert [(row["domain"], row["n_needed"]) for row in found["figures"]] == [(None, None), ("a", None), ("b", None)]
    assert sum(row["n"] for row in found["strata"]) == found["n"] == 1200


@pytest.mark.parametrize(
    ("options", "message"),
    [({"target_cv": 2}, "0.02 for 2%"), ({"response_rate": 70}, "0.7"), ({"n": 9000}, "only 8,000")],
)
def test_impossible_options_are_refused(fielded, options, message):
    with pytest.raises(SettingsError, match=message):
        planned(fielded, **options)
