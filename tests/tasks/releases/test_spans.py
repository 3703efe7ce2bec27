"""A wave rests on an earlier one: revising and releasing several together, and saying when a base is unsound."""

import shutil

import pandas as pd
import pytest

from support import reference, shops
from support.surveys import attempt, run, stored, write
from surveywave import SettingsError, Survey, SurveyError
from surveywave.flows.rounds import Observer, waves_to_run
from surveywave.tasks.engine.runner import Order, run_wave
from surveywave.tasks.pipeline import open_survey
from surveywave.tasks.releases import releases, revising

JAN, FEB, MAR = WAVES = ["2026-01", "2026-02", "2026-03"]
QUARTER = f"{JAN}..{MAR}"


def run_span(folder, waves):
    """What `run` does, without Prefect."""
    state = open_survey(folder)
    runs = [run_wave(state, wave) for wave in waves_to_run(state, waves, Order(), Observer())]
    revising.settle(state)
    assert not [error for one in runs for error in one.errors]
    return {one.wave: one for one in runs}


def about_the_base(run):
    return [reason.partition(". ")[0] for reason in run.reasons if reason.startswith("The changes start from")]


def is_done(folder, wave):
    return {stage["state"] for stage in Survey(folder).status(wave)[0]["stages"]} == {"done"}


@pytest.fixture(scope="module")
def quarter(tmp_path_factory):
    """Three waves before any release, and after."""
    folder = tmp_path_factory.mktemp("quarter") / "unreleased"
    late = [shops.start(folder, wave) for wave in WAVES]
    run_span(folder, QUARTER)
    released = shutil.copytree(folder, folder.with_name("released"))
    assert Survey(released).release(QUARTER) == dict.fromkeys(WAVES, 1)
    return folder, released, {f"responses/{JAN}/batch2.csv": shops.returns(late[0][:10])}


@pytest.fixture
def unreleased(quarter, tmp_path):
    return shutil.copytree(quarter[0], tmp_path / "survey")


@pytest.fixture
def corrected(quarter, tmp_path):
    return write(shutil.copytree(quarter[1], tmp_path / "survey"), quarter[2])


def test_releasing_a_wave_unchanged_makes_no_later_one_stale(unreleased, quarter):
    survey = Survey(unreleased)
    approved = survey.table(FEB, "changes")
    assert approved.base_release.isna().all()
    survey.release(JAN)
    assert is_done(unreleased, FEB) and is_done(unreleased, MAR)
    assert survey.release(FEB) == 1
    for folder in (unreleased, quarter[1]):
        released = Survey(folder).table(FEB, "changes", release=1)
        assert set(released.base_release) == {1}
        assert released.drop(columns="base_release").equals(approved.drop(columns="base_release"))
        assert set(pd.read_csv(folder / f"output/{FEB}/release-1/changes.csv").base_release) == {1}
    cited = stored(unreleased, MAR).results["estimates"].key
    assert run(unreleased, MAR, start="estimates").results["estimates"].key == cited


def test_a_wave_released_before_its_base_is_not_revised_by_that_release(unreleased):
    survey = Survey(unreleased)
    survey.release(FEB)
    assert f"draft figures of {JAN}." in releases.drafts_in_series(open_survey(unreleased), [FEB])
    assert releases.drafts_in_series(open_survey(unreleased), WAVES) is None
    survey.release(JAN)
    assert releases.drafts_in_series(open_survey(unreleased), [FEB]) is None
    assert is_done(unreleased, FEB)
    run(unreleased, FEB, until=None, start="estimates")
    assert not survey.status(FEB)[0]["revised"]


def test_a_span_is_revised_together_and_released_all_or_none(corrected, monkeypatch):
    survey = Survey(corrected)
    runs = run_span(corrected, QUARTER)
    assert not about_the_base(runs[FEB])
    assert survey.table(FEB, "changes").base.tolist() == survey.table(JAN, "estimates").estimate.tolist()
    assert survey.table(JAN, "revisions").revision.abs().min() > 0
    assert not any(one.ran for one in run_span(corrected, None).values())
    assert attempt(corrected, FEB).ran == []
    with pytest.raises(SurveyError, match=rf"(?s)revision of {JAN} that is not released.*release {JAN}\.\.{FEB}"):
        survey.release(FEB)

    freeze = releases._freeze

    def failing(state, wave, *contents):
        return 1 / 0 if wave == FEB else freeze(state, wave, *contents)

    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(releases, "_freeze", failing)
        survey.release(QUARTER)
    assert [wave["releases"] for wave in survey.status()] == [1, 1, 1]
    assert not (corrected / f"output/{JAN}/release-2").exists()

    approved = survey.table(FEB, "changes").change.tolist()
    numbers = survey.release(QUARTER)
    assert (numbers[JAN], numbers[FEB]) == (2, 2)
    released = survey.table(FEB, "changes", release=2)
    assert (released.change.tolist(), set(released.base_release)) == (approved, {2})
    assert all(is_done(corrected, wave) for wave in WAVES)
    assert not open_survey(corrected).catalog.revising


def test_a_revision_that_is_undone_ends_by_itself(corrected, quarter):
    run_span(corrected, f"{JAN}..{FEB}")
    write(corrected, dict.fromkeys(quarter[2]))
    run_span(corrected, None)
    assert not open_survey(corrected).catalog.revising
    assert not any(wave["revised"] for wave in Survey(corrected).status())


def test_a_base_that_is_out_of_date_or_revised_turns_the_verdict(unreleased, quarter):
    survey = Survey(unreleased)
    assert not about_the_base(attempt(unreleased, FEB))
    write(unreleased, quarter[2])
    assert about_the_base(attempt(unreleased, FEB)) == [
        "The changes start from figures of January 2026 that are out of date"
    ]
    write(unreleased, dict.fromkeys(quarter[2]))
    survey.release(JAN)
    write(unreleased, quarter[2])
    assert "out of date" in about_the_base(attempt(unreleased, FEB))[0]
    run(unreleased, JAN, until=None)
    february = attempt(unreleased, FEB)
    assert (february.ran, february.verdict) == (["report"], "Review")
    assert "has a revision that is not released" in about_the_base(february)[0]
    assert about_the_base(february)[0] in february.report.read_text(encoding="utf-8")


def test_a_base_on_hold_turns_the_verdict(unreleased):
    rule = '[[expectations]]\ntable = "indicators"\nexpect = "table_row_count_to_equal"\nwith = {value = 0}\n'
    write(unreleased, {"survey.toml": f'{shops.SETTINGS}{rule}[from."{FEB}"]\nunset = ["expectations"]\n'})
    assert attempt(unreleased, JAN).verdict == "Hold"
    assert about_the_base(attempt(unreleased, FEB)) == ["The changes start from January 2026, which is on Hold"]


def test_a_correction_to_a_released_wave_among_the_next_waves_returns(tmp_path):
    folder = shutil.copytree(reference.path("../faults/business/change-on-superseded-base"), tmp_path / "survey")
    write(folder, {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.csv")})
    run(folder, JAN, until=None)
    Survey(folder).release(JAN)
    write(folder, {f"responses/{FEB}/correction.csv": (folder / "correction.csv").read_bytes()})
    run(folder, JAN, until=None)
    february = attempt(folder, FEB)
    assert february.verdict == "Review"
    assert "January 2026, but that wave has a revision that is not released" in about_the_base(february)[0]
    run_span(folder, f"{JAN}..{FEB}")
    assert Survey(folder).table(FEB, "changes").relative_change[0] == pytest.approx(-0.032, abs=0.0005)


@pytest.mark.parametrize(
    ("command", "says"),
    [
        (lambda survey: survey.run(f"{MAR}..{JAN}"), "the last comes before the first"),
        (lambda survey: survey.run("1901-01..2999-12"), "at most 5,000"),
        (lambda survey: survey.run(QUARTER, redraw=True), "a redraw is of one wave"),
        (lambda survey: survey.reserve(QUARTER, 1), "2026-01"),
    ],
)
def test_a_span_that_makes_no_sense_is_refused(quarter, command, says):
    with pytest.raises(SettingsError, match=says):
        command(Survey(quarter[0]))
