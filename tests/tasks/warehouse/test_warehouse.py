import shutil
import subprocess
import sys

import duckdb
import numpy as np
import pyarrow as pa
import pytest

from support import shops
from support.surveys import WAVE, attempt, run, stored, write
from surveywave import BusyError, Survey, SurveyError
from surveywave.tasks.engine import lock
from surveywave.tasks.warehouse import schema, store
from surveywave.tasks.warehouse.contents import describe, normalised


@pytest.fixture(scope="module")
def two_waves(tmp_path_factory):
    folder = tmp_path_factory.mktemp("two_waves")
    for wave in (WAVE, "2026-02"):
        shops.start(folder, wave)
        run(folder, wave)
    return folder


@pytest.fixture
def folder(two_waves, tmp_path):
    return shutil.copytree(two_waves, tmp_path / "survey")


def sql(folder, text):
    with duckdb.connect(folder / "warehouse.duckdb") as connection:
        return connection.execute(text).fetchall()


@pytest.fixture
def hold():
    """Start another process that runs some code and then keeps what it holds."""
    started = []

    def start(code):
        command = [sys.executable, "-c", f"{code}\nprint(flush=True)\ninput()"]
        started.append(process := subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        assert process.stdout.readline().endswith(b"\n")
        return process

    yield start
    for process in started:
        process.kill()
        process.communicate()


def test_analysts_see_every_wave_and_an_unchanged_frame_is_stored_once(folder):
    assert sql(folder, "SELECT wave, count(*) FROM frame GROUP BY 1 ORDER BY 1") == [(WAVE, 300), ("2026-02", 300)]
    relation = stored(folder).stored("frame").relation
    assert sql(folder, f"SELECT count(*) FROM {relation}") == [(300,)]
    for staff in (1, 2):
        run(write(folder, {"frames/2026-02.csv": shops.frame().assign(staff=staff)}), "2026-02")
    assert sql(folder, f"SELECT count(*) FROM {relation}") == [(600,)]


def test_a_hash_follows_the_contents_and_not_the_chunks():
    def key(*chunks):
        return describe("t", normalised(pa.table({"x": pa.chunked_array(chunks)}))).key

    assert key(["a", "bc", None]) == key(["a"], pa.array(["z", "bc", None]).slice(1))
    assert key([1.0, np.nan]) == key([1.0, None])
    assert len({key(["a", "bc"]), key(["ab", "c"]), key(["abc", ""]), key(["abc", None]), key([0.0, 1.0])}) == 5


def test_a_column_name_is_never_sql(tmp_path):
    name = 'a"; drop table x; --'
    settings = shops.SETTINGS.replace('"trade"', f"'{name}'").replace('"staff"', "'wave'")
    shops.start(tmp_path)
    write(tmp_path, {"survey.toml": settings})
    write(tmp_path, {"frames/2026-01.csv": shops.frame().rename(columns={"trade": name, "staff": "wave"})})
    assert set(run(tmp_path).table("estimates")["by"].dropna()) == {name}


def test_a_newer_warehouse_is_refused_untouched(folder):
    sql(folder, "UPDATE store.meta SET value = '999' WHERE key = 'format_version'")
    before = (folder / "warehouse.duckdb").read_bytes()
    with pytest.raises(SurveyError, match=r"(?s)format 999.*upgrade surveywave"):
        attempt(folder)
    assert (folder / "warehouse.duckdb").read_bytes() == before


def test_a_migration_backs_up_first_and_happens_whole_or_not_at_all(folder, monkeypatch):
    before, old = shops.hashes(stored(folder)), schema.FORMAT_VERSION
    monkeypatch.setattr(schema, "FORMAT_VERSION", old + 1)
    monkeypatch.setitem(schema.MIGRATIONS, old, lambda db: db.execute("DROP TABLE store.results; SELECT error('x')"))
    with pytest.raises(duckdb.Error):
        stored(folder)
    monkeypatch.setitem(schema.MIGRATIONS, old, lambda db: db.execute("CREATE TABLE store.added (x INT)"))
    assert shops.hashes(stored(folder)) == before
    assert sql(folder, "SELECT value FROM store.meta WHERE key = 'format_version'") == [(str(old + 1),)]
    (folder / f"warehouse.format-{old}.backup.duckdb").replace(folder / "warehouse.duckdb")
    monkeypatch.undo()
    assert shops.hashes(stored(folder)) == before


def test_an_analysts_connection_gives_a_message(folder, hold, monkeypatch):
    monkeypatch.setattr(store, "WAIT_SECONDS", 0.2)
    analyst = hold(f"import duckdb; db = duckdb.connect({str(folder / 'warehouse.duckdb')!r}, read_only=True)")
    assert len(Survey(folder).table(WAVE, "estimates")) == 3
    before = shops.hashes(stored(folder))
    (error, *_) = attempt(folder, start="estimates", until="estimates").errors
    assert isinstance(error, BusyError)
    assert ("in use by" if sys.platform == "win32" else f"in use by process {analyst.pid}") in str(error)
    assert shops.hashes(stored(folder)) == before


def test_a_second_run_says_who_holds_the_survey_and_a_killed_one_leaves_no_lock(folder, hold, monkeypatch):
    monkeypatch.setattr(lock, "WAIT_SECONDS", 0.2)
    first = hold(
        "from pathlib import Path; from surveywave.tasks.engine.lock import holding\n"
        f"held = holding(Path({str(folder)!r})); held.__enter__()"
    )
    with pytest.raises(BusyError, match=f"in use by process {first.pid}"):
        Survey(folder).run(WAVE, until="estimates")
    assert Survey(folder).status(WAVE)[0]["stages"][0]["state"] == "done"
    first.kill()
    first.wait()
    assert Survey(folder).run(WAVE, until="estimates") == {WAVE: []}
