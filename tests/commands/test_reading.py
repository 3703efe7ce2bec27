import io
import json
import subprocess
import sys

import pandas as pd
import pytest

from support import shops
from support.commands import call
from support.surveys import WAVE, run, stored, write

KEY = "name,statistic,variable,category,denominator,q,by,domain"
COLUMNS = {
    "sample": "id,stratum,size,prn,probability,design_weight,take_all",
    "responses": "id,outcome,source,sales",
    "rejected": "source,line,id,reason",
    "edits": "id,variable,returned,used,method",
    "propensities": "id,responded,propensity",
    "weights": "id,design_weight,nonresponse_factor,calibration_factor,weight",
    "replicates": "id,weight,rep_1,rep_2",
    "estimates": f"{KEY},estimate,se,cv,lower,upper,respondents,flag",
    "changes": f"base_wave,base_release,{KEY},change,se,lower,upper,relative_change,relative_se",
    "revisions": f"release,{KEY},estimate,revision",
    "indicators": "indicator,variable,category,by,domain,value,se,lower,upper",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("survey")
    for wave in (WAVE, "2026-02"):
        shops.start(folder, wave, shops.SETTINGS.replace("[weighting]", "[weighting]\nreplicates = 20"))
        run(folder, wave, until=None)
    return folder


@pytest.mark.parametrize("table", COLUMNS)
def test_each_table_begins_with_its_promised_columns(folder, table):
    result = call("export", WAVE, table, "--survey", folder)
    assert (result.returncode, result.stderr) == (0, "")
    assert f"{result.stdout.splitlines()[0]},".startswith(f"{COLUMNS[table]},")


@pytest.mark.parametrize(
    ("ending", "read"),
    [
        ("csv", pd.read_csv),
        ("parquet", pd.read_parquet),
        ("json", lambda path: pd.DataFrame(json.loads(path.read_text()))),
    ],
)
def test_an_export_keeps_every_bit(folder, tmp_path, ending, read):
    path = tmp_path / f"weights.{ending}"
    assert call("export", WAVE, "weights", "--survey", folder, "--output", path).stdout == ""
    assert read(path).weight.tolist() == stored(folder).table("weights").weight.tolist()


def test_a_span_of_waves_gives_their_rows_or_their_average(folder):
    def export(table):
        return pd.read_csv(io.StringIO(call("export", "2026-01..2026-02", table, "--survey", folder).stdout))

    totals = export("estimates").query("by.isna()")
    assert totals.wave.tolist() == ["2026-01", "2026-02"]
    assert export("averages").estimate[0] == pytest.approx(totals.estimate.mean())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["export", WAVE, "estimate"], "did you mean 'estimates'"),
        (["export", "../x", "estimates"], "not the name of a monthly wave"),
        (["export", "2026-03", "estimates"], "waits for frames/2026-03.csv"),
        (["export", WAVE, "follow_up"], "surveywave follow-up"),
        (["export", WAVE, "estimates", "--release", "1"], "no release 1"),
        (["export", WAVE, "estimates", "--output", "a.doc"], "names no format"),
        (["run", WAVE, "--until", "weighs"], "no such stage"),
        (["run", WAVE, "--redraw"], "returns are loaded"),
        (["status", "[red]\x1b[2J"], "[red]\\x1b[2J"),
    ],
)
def test_wrong_usage_exits_with_2_and_nothing_on_standard_output(folder, arguments, message):
    result = call(*arguments, "--survey", folder)
    assert (result.returncode, result.stdout) == (2, "")
    assert message in result.stderr


def test_status_is_json_on_request(folder):
    waves = json.loads(call("status", "--json", "--survey", folder).stdout)
    assert [wave["wave"] for wave in waves] == [WAVE, "2026-02"]
    assert {stage["state"] for wave in waves for stage in wave["stages"]} == {"done"}


@pytest.mark.parametrize("arguments", [["--help"], ["status"], ["run"], ["export", WAVE, "estimates"]])
def test_commands_with_no_stage_to_run_import_no_slow_library(folder, arguments):
    command = [sys.executable, "-X", "importtime", "-m", "surveywave", *arguments]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"prefect", "great_expectations", "pandas", "scipy", "matplotlib"}


def test_check_and_a_dry_run_write_nothing(tmp_path):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    write(tmp_path, {"survey.toml": shops.SETTINGS, "frames/2026-01.csv": shops.frame()})
    before = contents()
    assert "80 units" in call("check", WAVE, "--survey", tmp_path).stdout
    assert "it has not run yet" in call("run", WAVE, "--dry-run", "--survey", tmp_path).stdout
    assert contents() == before

    shops.start(tmp_path)
    write(tmp_path, {"responses/2026-01/batch2.csv": "unit,turnover\nshop001,3\n"})
    before = contents()
    result = call("check", "--survey", tmp_path)
    assert result.returncode == 3
    assert "batch2.csv" in result.stderr
    assert contents() == before
