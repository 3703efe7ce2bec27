"""A survey as each released format wrote it, with the tables that it gave then: see support/write_format.py."""

import tarfile

import pandas as pd
import pytest

from support import follow_up_survey as firms
from support.surveys import WAVE, run
from support.write_format import FORMATS
from surveywave import Survey
from surveywave.tasks.warehouse.schema import FORMAT_VERSION

# A stage whose method has been corrected since is out of date, and its stored tables must still be read.
pytestmark = pytest.mark.filterwarnings("ignore:The table .* is out of date")


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def old(request, tmp_path):
    with tarfile.open(FORMATS / f"format-{request.param}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def assert_kept(old, pattern):
    files = sorted((old / "tables").glob(pattern))
    assert files
    for file in files:
        wave, release, name = file.stem.split(".")
        then, now = pd.read_parquet(file), Survey(old / "survey").table(wave, name, int(release) or None)
        pd.testing.assert_frame_equal(now[then.columns], then, check_exact=True, obj=file.stem)


def test_every_table_reads_as_it_was_written(old):
    assert_kept(old, "*.parquet")


def test_the_survey_goes_on_with_its_samples_and_its_release(old):
    folder = old / "survey"
    run(folder, until=None, start="frame")
    sampled = run(folder, "2026-02", until="sample", start="frame").table("sample")["id"]
    firms.send(folder, sampled, "2", wave="2026-02")
    changes = run(folder, "2026-02").table("changes")
    assert len(changes) == 3
    assert changes["se"].gt(0).all()
    for pattern in (f"{WAVE}.1.*", "*.sample.*", "*.follow_up.*"):
        assert_kept(old, pattern)
    for file in (old / "release-1").iterdir():
        assert (folder / "output" / WAVE / "release-1" / file.name).read_bytes() == file.read_bytes()
