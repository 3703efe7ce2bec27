"""Archive a survey in the present format: PYTHONPATH=tests python tests/support/write_format.py

Do this once for each new FORMAT_VERSION. The archive of a released format is never written again.
"""

import tarfile
import tempfile
from contextlib import suppress
from pathlib import Path

from support import follow_up_survey as firms
from support.surveys import WAVE, run
from surveywave import SettingsError, Survey
from surveywave.tasks.pipeline import PIPELINE
from surveywave.tasks.warehouse.schema import FORMAT_VERSION

FORMATS = Path(__file__).parents[1] / "tasks/formats"


def build(folder):
    """January is followed up, released and then revised. February is in fieldwork."""
    firms.in_fieldwork(folder, "budget = 60")
    chased = run(folder, follow_up=True).table("follow_up")["id"]
    firms.send(folder, chased[5:], "2")
    run(folder, until=None, close=True)
    Survey(folder).release(WAVE)
    firms.send(folder, chased[:5], "3")
    run(folder, until=None)
    sampled = run(folder, "2026-02", until="sample").table("sample")["id"]
    firms.send(folder, sampled[::2], "1", wave="2026-02")
    run(folder, "2026-02", until=None)


def keep_tables(folder, kept):
    kept.mkdir()
    for wave, release in ((WAVE, 1), (WAVE, None), ("2026-02", None)):
        for name in PIPELINE.exports.keys() - {"averages"}:
            with suppress(SettingsError):
                Survey(folder).table(wave, name, release).to_parquet(kept / f"{wave}.{release or 0}.{name}.parquet")


def anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        survey, tables = Path(scratch, "survey"), Path(scratch, "tables")
        build(survey)
        keep_tables(survey, tables)
        with tarfile.open(FORMATS / f"format-{FORMAT_VERSION}.tar.xz", "x:xz") as archive:
            for name in ("survey.toml", "frame.csv", "responses", "warehouse.duckdb"):
                archive.add(survey / name, f"survey/{name}", filter=anonymous)
            archive.add(survey / "output" / WAVE / "release-1", "release-1", filter=anonymous)
            archive.add(tables, "tables", filter=anonymous)
