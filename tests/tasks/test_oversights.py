"""Slips in the settings or the order of work that would otherwise pass unseen, or put microdata in the report."""

import json
import shutil

import pandas as pd
import pytest

from support import returns, shops
from support.surveys import WAVE, attempt, run, write
from surveywave import Survey
from surveywave.errors import SettingsError
from surveywave.tasks.engine.status import outdated_bases
from surveywave.tasks.pipeline import open_survey
from surveywave.tasks.stages.responses.unloaded import has_new_returns

FRAME, BATCH = "frames/2026-01.csv", "responses/2026-01/batch1.csv"
RULE = '[[expectations]]\ntable = "sample"\n'


@pytest.fixture(scope="module")
def estimated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("estimated")
    shops.start(folder)
    run(folder)
    return folder


@pytest.fixture
def folder(estimated, tmp_path):
    return shutil.copytree(estimated, tmp_path / "survey")


def edit(folder, old, new):
    return write(folder, {"survey.toml": shops.SETTINGS.replace(old, new)})


def report(folder):
    return (folder / "output" / WAVE / "report.json").read_text(encoding="utf-8")


@pytest.mark.parametrize("column", ["unit", "owner"])
def test_a_frame_column_that_names_units_is_no_domain(folder, column):
    write(folder, {FRAME: shops.frame().assign(owner=lambda frame: "of " + frame.unit)})
    (error,) = attempt(edit(folder, '["trade"]', f'["{column}"]')).errors
    assert (error.exit_status, error.where) == (2, f"{FRAME}, column {column}")
    assert "shop0" not in report(folder)


def test_free_text_in_the_returns_is_no_category(folder):
    settings = shops.SETTINGS.partition("[[estimates]]")[0].replace("[weighting]", 'owner = "category"\n[weighting]')
    write(folder, {"survey.toml": settings, BATCH: pd.read_csv(folder / BATCH).assign(owner=lambda rows: rows.unit)})
    (error,) = attempt(folder).errors
    assert (error.exit_status, error.where) == (2, "survey.toml, variables.owner")
    assert "shop0" not in report(folder)


def test_a_domain_called_outcome_is_not_taken_for_the_response_outcome(folder):
    with pytest.raises(SettingsError, match="that name is kept"):
        attempt(edit(folder, '["trade"]', '["region:outcome"]'))


@pytest.mark.parametrize("section", ["[frame]", "[responses]"])
def test_missing_codes_of_a_misspelt_column_are_refused(folder, section):
    with pytest.raises(SettingsError, match="lists codes for 'sale'"):
        run(edit(folder, section, f"{section}\nmissing = {{ sale = [-9] }}"))


def test_a_uniqueness_rule_with_no_column_is_a_wrong_setting(folder):
    with pytest.raises(SettingsError, match="column field required"):
        run(write(folder, {"survey.toml": f'{shops.SETTINGS}{RULE}expect = "column_values_to_be_unique"'}))


def test_a_warning_on_the_frozen_sample_is_given_once_and_goes_with_its_rule(folder):
    rule = f'{RULE}expect = "column_values_to_be_unique"\ncolumn = "stratum"\nseverity = "warning"\nsays = "odd rule"'
    run(write(folder, {"survey.toml": shops.SETTINGS + rule}), until="sample")
    assert len(run(folder, until=None, start="sample").notes("sample")) == 1
    assert sum("odd rule" in reason for reason in json.loads(report(folder))["reasons"]) == 1
    assert run(write(folder, {"survey.toml": shops.SETTINGS}), until="sample").notes("sample") == []


def test_a_redraw_that_would_not_be_reached_is_refused(folder):
    with pytest.raises(SettingsError, match="stop before the sample"):
        attempt(folder, "2026-02", until="frame", redraw=True)


def test_a_given_sample_outlasts_a_frame_that_has_lost_one_of_its_units(tmp_path):
    design = 'design = "given"\nfile = "sample.csv"\nid = "unit"\nweight = "w"'
    edit(tmp_path, 'strata = ["region"]\nn = 80', design)
    write(tmp_path, {FRAME: shops.frame(), "sample.csv": shops.frame()[:30][["unit"]].assign(w=10)})
    drawn = run(tmp_path, until="sample").table("sample")
    kept = run(write(tmp_path, {FRAME: shops.frame()[1:]}), until="sample")
    assert kept.table("sample").equals(drawn)
    assert "the frame has lost 1 of the sampled units" in kept.notes("sample")[-1].text


def test_returns_under_a_path_with_no_wave_do_not_pass_for_the_next_wave_s(folder):
    write(edit(folder, "responses/{wave}/", "responses/2026-01/"), {"frames/2026-02.csv": shops.frame()})
    (note,) = run(folder, "2026-02", until="responses").notes("responses")
    assert (note.level, note.text.partition(". ")[0]) == ("warning", f"{BATCH} also gave the returns of 2026-01")


def test_an_absent_manual_file_is_named(tmp_path):
    wave = returns.load(returns.survey(tmp_path, responses='manual = "by-hand.csv"'), b1="id,y A,1")
    assert [note.level for note in wave.notes("responses") if "no file by-hand.csv" in note.text] == ["warning"]


def test_a_later_wave_is_told_that_its_base_is_out_of_date(folder):
    assert outdated_bases(open_survey(folder), "2026-02") == []
    write(folder, {BATCH: pd.read_csv(folder / BATCH)[1:]})
    (sentence,) = outdated_bases(open_survey(folder), "2026-02")
    assert "estimates of 2026-01 that are out of date" in sentence


def test_late_rows_in_the_next_wave_s_file_count_as_new_returns(tmp_path):
    returns.load(returns.survey(tmp_path, responses='period = "month"'), b1="id,month,y A,2026-01,1")
    returns.load(tmp_path, "2026-02", b1="id,month,y A,2026-02,2")
    assert not has_new_returns(open_survey(tmp_path), WAVE)
    returns.load(tmp_path, "2026-02", b2="id,month,y B,2026-01,3")
    assert has_new_returns(open_survey(tmp_path), WAVE)


def test_a_span_of_a_table_that_has_its_own_column_called_wave(folder):
    run(write(folder, {FRAME: shops.frame().assign(wave="first")}), until="frame")
    table = Survey(folder).table(f"{WAVE}..{WAVE}", "frame")
    assert table[["wave", "wave (2)"]].drop_duplicates().to_numpy().tolist() == [[WAVE, "first"]]


def test_the_first_id_of_a_file_with_no_header_is_not_offered_as_a_column(folder):
    (error,) = attempt(write(folder, {BATCH: "unit17,5\nunit18,6\n"})).errors
    assert "no column named 'unit'" in error.what
    assert "unit17" not in report(folder)
