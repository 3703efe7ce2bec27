import shutil
from datetime import UTC, datetime

import pytest

from support import shops
from support.surveys import WAVE, attempt, run, write
from surveywave import Survey, SurveyError
from surveywave.flows.rounds import Observer, waves_to_run
from surveywave.tasks.engine import state as survey_state
from surveywave.tasks.engine.due import due_waves
from surveywave.tasks.engine.runner import Order
from surveywave.tasks.engine.status import wave_status
from surveywave.tasks.pipeline import open_survey

LATE = "responses/2026-01/batch2.csv"


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    missing = shops.start(folder)
    run(folder, until=None)
    assert Survey(folder).release(WAVE) == 1
    return folder, missing


@pytest.fixture
def folder(released, tmp_path):
    return shutil.copytree(released[0], tmp_path / "survey")


def test_late_returns_make_a_revision_and_the_release_stays(folder, released):
    survey, kept = Survey(folder), folder / "output/2026-01/release-1"
    first = survey.table(WAVE, "estimates")
    files = {path.name: path.read_bytes() for path in kept.rglob("*.*")}
    assert {"report.html", "estimates.csv"} <= files.keys()
    assert attempt(folder).ran == []
    assert survey.release(WAVE) == 1

    write(folder, {LATE: shops.returns(released[1][:10])})
    with pytest.raises(SurveyError, match=f"responses is stale.*{LATE} is new"):
        survey.release(WAVE)
    now = run(folder, until=None).table("estimates")
    revisions = survey.table(WAVE, "revisions")
    assert revisions.revision.tolist() == (now.estimate - first.estimate).tolist()
    assert set(revisions.cause) == {"returns"}

    assert survey.release(WAVE) == 2
    assert survey.table(WAVE, "estimates", release=1).equals(first)
    assert survey.table(WAVE, "estimates", release=2).equals(now)
    shutil.rmtree(folder / "output")
    attempt(folder)
    assert {path.name: path.read_bytes() for path in kept.rglob("*.*")} == files


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"frames/2026-01.csv": shops.frame().assign(staff=lambda frame: frame.staff + 1)}, "frame"),
        ({"survey.toml": shops.SETTINGS.replace('["staff"]', '["turnover"]')}, "settings"),
    ],
)
def test_a_revision_names_its_cause(folder, files, cause):
    run(write(folder, files))
    assert set(Survey(folder).table(WAVE, "revisions").cause) == {cause}


def test_the_next_wave_reads_the_latest_release_and_goes_stale_with_a_new_one(folder, released):
    shops.start(folder, "2026-02")
    first = run(folder, "2026-02").table("changes")
    assert set(first.base_release) == {1}
    write(folder, {LATE: shops.returns(released[1][:10])})
    run(folder, until=None)
    assert wave_status(open_survey(folder), "2026-02")["estimates"].state == "done"
    Survey(folder).release(WAVE)
    second = run(folder, "2026-02").table("changes")
    moved = Survey(folder).table(WAVE, "revisions").query("release == 1").revision
    assert set(second.base_release) == {2}
    assert (second.base - first.base).tolist() == pytest.approx(moved.tolist())


class Listening(Observer):
    said = ""

    def say(self, text):
        self.said += text


def test_a_scheduled_run_leaves_a_release_alone_unless_it_is_to_be_revised(folder, released):
    quiet, told = Listening(), Listening()
    assert waves_to_run(open_survey(folder), None, Order(), quiet) == []
    assert quiet.said.startswith("Every wave that is due is released")
    write(folder, {LATE: shops.returns(released[1][:10])})
    assert waves_to_run(open_survey(folder), None, Order(), told) == []
    assert "2026-01 is released and has new returns" in told.said
    write(folder, {"survey.toml": shops.SETTINGS + "[schedule]\nrevise = 1"})
    assert waves_to_run(open_survey(folder), None, Order(), quiet) == [WAVE]


@pytest.mark.parametrize(
    ("utc", "last"),
    [("02-28 21:59", "2027-01"), ("02-28 22:30", "2027-02"), ("03-31 21:30", "2027-03"), ("05-03 12:00", "2027-04")],
)
def test_waves_fall_due_by_the_local_date_and_missed_ones_come_in_order(tmp_path, monkeypatch, utc, last):
    schedule = '[schedule]\nfirst_wave = "2027-01"\noffset = "end"\ntimezone = "Europe/Helsinki"'
    monkeypatch.setattr(survey_state, "now", lambda: datetime.fromisoformat(f"2027-{utc}").replace(tzinfo=UTC))
    due = due_waves(open_survey(write(tmp_path, {"survey.toml": shops.SETTINGS + schedule})))
    assert due == [f"2027-0{month}" for month in range(1, int(last[-1]) + 1)]


def test_the_follow_up_is_drawn_once_its_day_has_passed(tmp_path, monkeypatch):
    shops.start(tmp_path, settings=shops.SETTINGS + "[follow_up]\nbudget = 22\nday = 20")
    drawn = []
    for day in (20, 21):
        monkeypatch.setattr(survey_state, "now", lambda day=day: datetime(2026, 1, day, 6, tzinfo=UTC))
        drawn.append(run(tmp_path, until="follow-up").has("follow_up"))
    assert drawn == [False, True]
    with pytest.raises(SurveyError, match="the follow-up is drawn"):
        attempt(tmp_path, reserve=5)
