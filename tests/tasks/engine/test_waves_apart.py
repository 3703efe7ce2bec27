"""What one wave's files and draw do to the others."""

import pandas as pd
import pytest

from support import shops
from support.surveys import run, write
from surveywave.tasks.engine.status import wave_status
from surveywave.tasks.pipeline import open_survey
from surveywave.tasks.stages.responses.unloaded import has_new_returns, unread_returns

WAVES = JANUARY, FEBRUARY, MARCH = "2026-01", "2026-02", "2026-03"
SETTINGS = shops.SETTINGS.replace("frames/{wave}", "frame").replace("n = 80", "n = 80\nwaves_in_sample = 4")


@pytest.mark.parametrize("folder", ["{wave}/", ""])
def test_a_batch_makes_stale_only_the_waves_that_it_has_rows_for(tmp_path, folder, monkeypatch):
    settings = SETTINGS.replace('"responses/{wave}/*.csv"', f'"responses/{folder}*.csv"\nperiod = "month"')
    write(tmp_path, {"survey.toml": settings, "frame.csv": shops.frame()})
    ids = {wave: run(tmp_path, wave, until="sample").table("sample")["id"] for wave in WAVES}

    def rows(wave, part):
        return shops.returns(ids[wave][part]).assign(month=wave)

    def stale_after(content):
        write(tmp_path, {f"responses/{folder.format(wave=MARCH)}late.csv": content})
        state = open_survey(tmp_path)
        stale = [wave for wave in WAVES if wave_status(state, wave, "responses")["responses"].state != "done"]
        assert stale == [wave for wave in WAVES if has_new_returns(state, wave)]
        return stale

    for wave in WAVES:
        write(tmp_path, {f"responses/{folder.format(wave=wave)}first {wave}.csv": rows(wave, slice(50))})
    for wave in WAVES:
        run(tmp_path, wave, until="responses")
    own = [MARCH] * bool(folder)
    assert stale_after(rows(MARCH, slice(50, 55))) == [MARCH]
    assert stale_after(rows(MARCH, slice(0))) == own
    assert stale_after(rows(MARCH, slice(5)).assign(month="2062-03")) == own
    assert ("rows are for 2062-03" in (unread_returns(open_survey(tmp_path), MARCH) or "")) == (not folder)
    assert stale_after(rows(MARCH, slice(5)).assign(month="soon")) == (own or list(WAVES))
    assert stale_after(b"PK\x03\x04 no table") == list(WAVES)
    assert stale_after(pd.concat([rows(JANUARY, slice(50, 55)), rows(MARCH, slice(50, 55))])) == [JANUARY, MARCH]
    assert run(tmp_path, JANUARY, until="responses").table("outcomes")["outcome"].eq("complete").sum() == 55

    monkeypatch.setattr("surveywave.tasks.files.reader.read_table", pytest.fail)
    assert wave_status(open_survey(tmp_path), JANUARY, "responses")["responses"].state == "done"


def test_last_waves_file_with_blank_periods_is_noticed_in_this_waves_folder(tmp_path):
    settings = SETTINGS.replace("[variables]", 'period = "month"\nmax_rejected = 1\n[variables]')
    write(tmp_path, {"survey.toml": settings, "frame.csv": shops.frame()})
    rows = shops.returns(run(tmp_path, until="sample").table("sample")["id"]).assign(month=None)
    for wave in (JANUARY, FEBRUARY):
        last = run(write(tmp_path, {f"responses/{wave}/1.csv": rows}), wave, until="responses")
    assert "FILE_FROM_LAST_WAVE" in {note.code for note in last.notes("responses")}


def test_waves_drawn_out_of_order_end_as_if_drawn_in_order(tmp_path):
    tables = {}
    for name, order in (("in order", WAVES), ("backwards", [MARCH, JANUARY, FEBRUARY, MARCH])):
        folder = write(tmp_path / name, {"survey.toml": SETTINGS, "frame.csv": shops.frame()})
        *_, last = (run(folder, wave, until="sample") for wave in order)
        tables[name] = last.table("sample"), last.table("burden"), last.notes("sample"), last.results["sample"].facts
    (sample, burden, *rest), (again, burden_again, *rest_again) = tables.values()
    assert set(sample["waves_sampled"]) == {1, 2, 3} and set(sample["status"]) == {"new", "continuing"}
    assert sample.equals(again) and burden.equals(burden_again) and rest == rest_again
