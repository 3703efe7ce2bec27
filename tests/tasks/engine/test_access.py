"""Files with microdata are no more open than the frame's file."""

import os
import stat

import pytest

from support import shops
from support.commands import call
from support.surveys import WAVE, attempt, run, write
from surveywave.access import Access
from surveywave.tasks.files.atomic import write_whole
from surveywave.tasks.pipeline import open_survey
from surveywave.tasks.releases.releases import release

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")


@pytest.fixture(autouse=True)
def usual_umask():
    before = os.umask(0o022)
    yield
    assert os.umask(before) == 0o022


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def test_what_holds_a_units_id_is_as_closed_as_the_frame_and_modes_survive_rewriting(tmp_path):
    frame, output = tmp_path / "frames/2026-01.csv", tmp_path / "output" / WAVE
    write(tmp_path, {"survey.toml": shops.SETTINGS, "frames/2026-01.csv": shops.frame()})
    frame.chmod(0o440)
    ids = run(tmp_path, until="sample").table("sample")["id"]
    assert mode(output / "sample.csv") == mode(tmp_path / "warehouse.duckdb") == 0o640
    with open_survey(tmp_path).warehouse.writing() as connection:
        connection.execute("CREATE TABLE own (id TEXT); COMMIT; BEGIN")
        assert mode(tmp_path / "warehouse.duckdb.wal") == 0o640

    write(tmp_path, {f"responses/{WAVE}/1.csv": shops.returns(ids[:60])})
    run(tmp_path, until=None)
    release(open_survey(tmp_path), [WAVE])
    (output / "estimates.csv").chmod(0o600), (output / "report.html").chmod(0o664)
    write(tmp_path, {f"responses/{WAVE}/2.csv": shops.returns(ids[60:])})
    before = (output / "estimates.csv").read_bytes()
    run(tmp_path, until=None)
    assert (output / "estimates.csv").read_bytes() != before
    assert [mode(output / name) for name in ("estimates.csv", "report.html", "report.json")] == [0o600, 0o664, 0o644]

    frame.chmod(0o600)
    write(tmp_path, {f"responses/{WAVE}/3.csv": shops.returns(ids).assign(sales=-1)})
    assert attempt(tmp_path).errors
    assert call("export", WAVE, "sample", "--output", tmp_path / "sample.csv", "--survey", tmp_path).returncode == 0
    written = [path for path in tmp_path.rglob("*") if path.is_file() and "responses" not in path.parts]
    with_ids = {path for path in written if b"shop0" in path.read_bytes() or path.suffix in (".parquet", ".duckdb")}
    assert {"breach-responses.csv", "sample.csv", "warehouse.duckdb"} < {path.name for path in with_ids}
    assert {mode(path) for path in (*with_ids, output / "release-1/estimates.csv")} == {0o600}


def test_a_frame_for_one_group_opens_nothing_to_another(tmp_path, monkeypatch):
    other = 4242 if os.geteuid() == 0 else next((group for group in os.getgroups() if group != os.getegid()), None)
    if other is None:
        pytest.skip("needs a second group")
    frame = write(tmp_path, {"frame.csv": "id"}) / "frame.csv"
    os.chown(frame, -1, other)
    frame.chmod(0o640)
    write_whole(given := tmp_path / "given.csv", b"id", Access.of([frame]))
    assert (given.stat().st_gid, mode(given)) == (other, 0o640)

    def refuse(*arguments):
        raise PermissionError

    monkeypatch.setattr(os, "chown", refuse)
    write_whole(withheld := tmp_path / "withheld.csv", b"id", Access.of([frame]))
    assert mode(withheld) == 0o600


def test_a_folder_in_which_no_warehouse_can_be_kept_is_named_as_the_cause(tmp_path):
    folder = write(tmp_path / "why?", {"survey.toml": shops.SETTINGS, "frames/2026-01.csv": shops.frame()})
    assert "question mark" in str(attempt(folder, until="frame").errors[0])
