"""Mistakes that change a figure or stall a wave, and what their maker is told."""

import pytest

from support import returns, shops
from support.commands import call
from support.surveys import WAVE, attempt, run, stored, write
from surveywave.cli.progress import Progress
from surveywave.data_contracts.settings.loading import parse_settings
from surveywave.errors import SettingsError


@pytest.mark.parametrize(
    ("received", "batches", "stands", "warned"),
    [
        (False, {"corrections": "id,y A,2", "week1": "id,y A,1"}, 1, True),
        (False, {"week1": "id,y A,1", "week2": "id,y A,2"}, 2, False),
        (False, {"web": "id,y A,1", "web-corrected": "id,y A,2"}, 2, False),
        (False, {"paper": "id,y A,1 B,5", "web": "id,y A,1"}, 1, False),
        (True, {"corrections": "id,day,y A,2026-01-05,2", "week1": "id,day,y A,2026-01-05,1"}, 1, True),
        (True, {"corrections": "id,day,y A,2026-01-06,2", "week1": "id,day,y A,2026-01-05,1"}, 2, False),
    ],
)
def test_a_correction_that_loses_by_the_alphabet_is_warned_of(tmp_path, received, batches, stands, warned):
    wave = returns.load(returns.survey(tmp_path, 'received = "day"' * received), **batches)
    assert wave.table("responses")["y"][0] == stands
    assert ("ORDER_BY_NAME" in returns.notes(wave)) == warned


@pytest.mark.parametrize("status", [False, True])
def test_refusals_that_pass_for_respondents_are_warned_of(tmp_path, status):
    returns.survey(tmp_path, 'status = "result"' * status, 'x = "number"\ny = "number"')
    wave = returns.load(tmp_path, batch="id,result,x,y A,complete,1, B,refusal,, C,ineligible,,")
    note = returns.notes(wave).get("RETURNS_EMPTY")
    assert note is None if status else note.level == "warning" and "2 units" in note.text


def test_title_rows_are_noted_once_for_all_batches(tmp_path):
    wave = returns.load(returns.survey(tmp_path), week1="Returns id,y A,1", week2="Returns id,y B,2")
    assert [note.text for note in wave.notes("responses")] == [
        "responses/2026-01/week1.csv: skipped 1 row above the header. The same goes for 1 other file."
    ]


def test_a_batch_in_another_format_is_pointed_out(tmp_path):
    returns.survey(tmp_path, 'manual = "responses/{wave}/manual.xlsx"')
    others = ["late.xlsx", "week1.xlsx", "~$late.xlsx", "letter.pdf", "manual.xlsx"]
    write(tmp_path, {f"responses/{WAVE}/{name}": "id,y\nA,1" for name in ["week1.csv", *others]})
    said = call("status", WAVE, "--survey", tmp_path).stdout
    assert "does not read late.xlsx, as [responses] asks for" in said
    assert 'set files = "responses/{wave}/*.*"' in said


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("survey")
    shops.start(folder)
    run(folder, until=None)
    return folder


@pytest.mark.parametrize("name", [f"frames/{WAVE}.csv", "frames/2026-02.csv", f"responses/{WAVE}/../{WAVE}/out.csv"])
def test_an_export_neither_replaces_an_input_nor_becomes_one(folder, name):
    before = {path: path.read_bytes() for path in folder.rglob("*.csv")}
    result = call("export", WAVE, "sample", "--survey", folder, "--output", folder / name)
    assert result.returncode == 2
    assert {path: path.read_bytes() for path in folder.rglob("*.csv")} == before


def test_an_export_may_lie_beside_the_inputs(folder):
    assert call("export", WAVE, "sample", "--survey", folder, "--output", folder / "frames/sample.csv").returncode == 0


def test_a_new_unit_that_answers_in_the_wrong_unit_is_warned_of(folder, tmp_path, capsys):
    assert "outlier" not in [note.code for note in stored(folder).notes("estimates")]
    wrong = shops.returns(shops.start(tmp_path)[:1]).assign(sales=lambda rows: rows.sales * 1000)
    write(tmp_path, {f"responses/{WAVE}/batch2.csv": wrong})
    Progress(tmp_path).wave(attempt(tmp_path))
    said = capsys.readouterr().out
    assert "Verdict: Hold" in said
    assert "is graded F" in said
    assert "See also the notes above, under estimates." in said
    assert [note.level for note in stored(tmp_path).notes("estimates") if note.code == "outlier"] == ["warning"]
    assert stored(tmp_path).table("influence")["id"][0] == wrong["unit"][0]


def test_status_folds_finished_and_waiting_waves_and_unfolds_the_others(tmp_path):
    late = shops.start(tmp_path, settings=shops.SETTINGS + '[schedule]\nfirst_wave = "2026-01"\nlast_wave = "2026-03"')
    verdict = attempt(tmp_path).verdict
    run(write(tmp_path, {"frames/2026-02.csv": shops.frame()}), "2026-02", until=None)
    assert call("status", "--survey", tmp_path).stdout.splitlines() == [
        f"Wave 2026-01: done, with the verdict {verdict}",
        "Wave 2026-02: waits for responses/2026-02/*.csv",
        "Wave 2026-03: waits for frames/2026-03.csv",
    ]
    assert "  weights     done" in call("status", WAVE, "--survey", tmp_path).stdout
    write(tmp_path, {f"responses/{WAVE}/batch2.csv": shops.returns(late)})
    assert "stale    responses/2026-01/batch2.csv is new" in call("status", "--survey", tmp_path).stdout


def test_a_revision_shows_in_the_status_until_it_is_released(tmp_path):
    def heading():
        return call("status", WAVE, "--survey", tmp_path).stdout.splitlines()[0]

    late = shops.start(tmp_path)
    run(tmp_path, until=None)
    call("release", WAVE, "--survey", tmp_path)
    assert heading() == f"Wave {WAVE}, release 1"
    assert "Every wave that is due is released" in call("run", "--survey", tmp_path).stdout
    run(write(tmp_path, {f"responses/{WAVE}/batch2.csv": shops.returns(late)}), until=None)
    assert heading() == f"Wave {WAVE}, release 1 and a revision that is not released"
    call("release", WAVE, "--survey", tmp_path)
    assert heading() == f"Wave {WAVE}, release 2"


@pytest.mark.parametrize(
    ("arguments", "fix"),
    [(("status", "2026-Q1"), 'set frequency = "quarterly"'), (("export", "estimates", WAVE), "name the wave first")],
)
def test_a_mistyped_command_is_given_its_fix(folder, arguments, fix):
    assert fix in call(*arguments, "--survey", folder).stderr


@pytest.mark.parametrize(("text", "fix"), [('name\u00a0= "a"', "no-break"), ('```toml\nname = "a"\n```', "backticks")])
def test_settings_pasted_from_a_web_page_are_given_their_fix(text, fix):
    with pytest.raises(SettingsError, match=fix):
        parse_settings(text)
