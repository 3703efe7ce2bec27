import os
import shutil
import threading
import time
from dataclasses import replace

import pytest

from support import shops
from support.surveys import WAVE, attempt, run, stored, write
from surveywave import Survey
from surveywave.errors import DataError, SettingsError
from surveywave.tasks import pipeline
from surveywave.tasks.engine.inputs import stage_inputs
from surveywave.tasks.engine.runner import Order, forecast
from surveywave.tasks.engine.snapshot import UndeclaredInput
from surveywave.tasks.files import discovery
from surveywave.tasks.pipeline import open_survey

FRAME, BATCH = "frames/2026-01.csv", "responses/2026-01/batch1.csv"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    missing = shops.start(folder)
    run(folder, until=None)
    return folder, missing


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished[0], tmp_path / "moved")


def ran(folder, **options):
    result = attempt(folder, **options)
    assert not result.errors
    return result.ran


def states(folder, wave=WAVE):
    return {stage["stage"]: (stage["state"], *stage["reasons"]) for stage in Survey(folder).status(wave)[0]["stages"]}


def edit(folder, old, new):
    write(folder, {"survey.toml": shops.SETTINGS.replace(old, new)})


def test_a_moved_folder_with_touched_files_has_nothing_to_do(folder):
    os.utime(folder / FRAME, (1, 1))
    edit(folder, "seed = 1", "seed = 1  # a comment\nfrequency = 'monthly'")
    assert ran(folder) == []


def test_a_change_that_keeps_size_and_time_is_noticed(folder, monkeypatch):
    monkeypatch.setattr(discovery, "SETTLE_SECONDS", 0)
    ran(folder)
    before = (folder / BATCH).stat()
    (folder / BATCH).write_text((folder / BATCH).read_text().replace("1\n", "2\n", 1))
    os.utime(folder / BATCH, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert states(folder)["responses"] == ("stale", f"{BATCH} changed")


def test_a_setting_reruns_only_the_stages_that_read_it(folder):
    edit(folder, 'statistic = "total"', 'statistic = "mean"')
    assert states(folder)["editing"] == ("stale", "the setting estimates.1.statistic changed")  # it reviews by figure
    assert ran(folder) == ["editing", "estimates", "publication", "series", "report"]
    write(folder, {"survey.toml": (folder / "survey.toml").read_text() + "[disclosure]\nmin_respondents = 9\n"})
    assert states(folder)["estimates"] == ("stale", "the setting disclosure.min_respondents changed")
    assert list(forecast(open_survey(folder), WAVE, Order())) == ["estimates", "publication", "series", "report"]


def test_a_setting_from_a_later_wave_leaves_this_one_alone(folder):
    write(folder, {"survey.toml": shops.SETTINGS + '[from."2026-02".weighting]\nmethod = "linear"\n'})
    assert ran(folder) == []


def test_a_new_method_says_so_and_stops_where_results_are_the_same(folder, monkeypatch):
    weights = pipeline.PIPELINE["weights"]
    monkeypatch.setitem(pipeline.PIPELINE.stages, "weights", replace(weights, version=weights.version + 1))
    assert "new method" in states(folder)["weights"][1]
    assert ran(folder, until="indicators") == ["weights"]


def test_from_and_until_force_those_stages_and_never_redraw(folder):
    before = shops.hashes(stored(folder))
    assert ran(folder, start="sample", until="propensity") == ["sample", "responses", "editing", "propensity"]
    assert shops.hashes(stored(folder)) == before


def test_a_corrected_frame_moves_totals_and_domains_but_not_the_sample(folder):
    before = stored(folder)
    sample, frame = shops.hashes(before, ["sample"]), shops.frame()
    gone = before.table("weights")["id"].iloc[0]
    frame = frame.assign(turnover=frame.turnover[::-1].to_numpy(), staff=frame.staff + 1, trade="food")
    write(folder, {FRAME: frame[frame.unit != gone]})
    after = run(folder)
    assert shops.hashes(after, ["sample"]) == sample
    assert any(note.level != "info" for note in after.notes("sample"))
    weighted = after.table("weights").merge(after.units(["staff"]))
    assert gone in set(weighted.id)
    weighted = weighted[weighted.id != gone]
    assert weighted.weight @ weighted.staff == pytest.approx(frame.staff[frame.unit != gone].sum())
    with pytest.raises(SettingsError, match="returns are loaded"):
        attempt(folder, redraw=True)


def test_a_failure_keeps_results_reports_itself_and_ends_with_its_cause(folder):
    before, figures = shops.hashes(stored(folder)), (folder / "output/2026-01/estimates.csv").read_bytes()
    write(folder, {FRAME: shops.frame().replace({"shop001": "shop000"})})
    result = attempt(folder)
    assert (result.ran, result.verdict, type(result.errors[0])) == (["frame", "report"], "Hold", DataError)
    assert states(folder)["frame"][0] == "failed"
    assert "shop000" in states(folder)["frame"][1]
    assert "shop000" not in result.report.read_text()
    assert shops.hashes(stored(folder)) == before
    assert (folder / "output/2026-01/estimates.csv").read_bytes() == figures
    with pytest.warns(UserWarning, match="out of date, as the stage frame failed"):
        Survey(folder).table(WAVE, "estimates")
    write(folder, {FRAME: shops.frame()})
    assert ran(folder) == ["report"]


def test_indicators_come_even_when_the_weights_fail(folder):
    edit(folder, 'method = "ratio"', 'method = "logit"\nbounds = [0.9999, 1.0001]')
    result = attempt(folder, start="indicators")
    assert [stage.stage for stage in result.stages if stage.error] == ["weights"]
    assert result.ran[-2:] == ["indicators", "report"]


def test_withdrawing_the_only_batch_withdraws_the_estimates(folder):
    write(folder, {BATCH: None})
    ran(folder)
    assert not stored(folder).has("estimates")
    assert not (folder / "output/2026-01/estimates.csv").exists()
    assert ran(folder) == []


def test_lock_files_are_no_batches_and_a_growing_file_is_waited_for(folder, finished, monkeypatch):
    monkeypatch.setattr(discovery, "SETTLE_SECONDS", 3)
    write(folder, {"responses/2026-01/~$batch1.csv": b"\0", "responses/2026-01/._batch1.csv": b"\0"})
    assert ran(folder) == []
    late, lines = (
        folder / "responses/2026-01/batch2.CSV",
        shops.returns(finished[1][:4]).to_csv(index=False).splitlines(),
    )

    def copy_slowly():
        for line in lines[2:]:
            time.sleep(0.3)
            with late.open("a") as file:
                file.write(line + "\n")

    late.write_text("\n".join(lines[:2]) + "\n")
    copying = threading.Thread(target=copy_slowly)
    copying.start()
    assert len(run(folder, until="responses").table("returns")) == 54
    copying.join()


def test_an_altered_or_deleted_output_is_written_again(folder):
    output = folder / "output"
    before = {path: path.read_bytes() for path in output.rglob("*.*")}
    (output / "2026-01/estimates.csv").write_text("x")
    (output / "2026-01/report.html").unlink()
    (output / "index.html").unlink()
    assert ran(folder) == []
    assert {path: path.read_bytes() for path in output.rglob("*.*")} == before


def test_a_stage_cannot_read_what_it_did_not_declare(folder):
    inputs = stage_inputs(open_survey(folder), WAVE, "weights")
    assert len(inputs.table("frame", ["staff"])) == 300
    for read in (lambda: inputs.table("frame", ["phone"]), lambda: inputs.table("rejected")):
        with pytest.raises(UndeclaredInput):
            read()


def test_the_seed_from_the_name_outlasts_a_renaming(tmp_path):
    unseeded = shops.SETTINGS.replace("seed = 1", "")
    write(tmp_path, {"survey.toml": unseeded, FRAME: shops.frame(), "frames/2026-02.csv": shops.frame()})
    first = run(tmp_path, until="sample").table("sample")["id"].tolist()
    write(tmp_path, {"survey.toml": unseeded.replace("Shops", "Stores")})
    assert run(tmp_path, "2026-02", until="sample").table("sample")["id"].tolist() == first
