"""Files that another program has open, or has replaced with others that look the same."""

import os
import sys
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import pytest

from support.returns import deliver, load, rows, survey
from support.surveys import WAVE, attempt
from surveywave.errors import BusyError
from surveywave.flows.rounds import Observer, run_rounds
from surveywave.survey import statuses
from surveywave.tasks.engine.runner import Order
from surveywave.tasks.files import discovery
from surveywave.tasks.pipeline import open_survey


@contextmanager
def open_in_a_spreadsheet(*paths):
    """Windows cannot replace or delete a file that is open. Elsewhere, its refusal is imitated."""

    def refusing(act):
        def refuse(*files, **options):
            if set(files) & set(paths):
                raise PermissionError(13, "Access is denied")
            return act(*files, **options)

        return refuse

    if sys.platform == "win32":
        files = [path.open("rb") for path in paths]
        try:
            yield
        finally:
            for file in files:
                file.close()
    else:
        with mock.patch.multiple(Path, replace=refusing(Path.replace), unlink=refusing(Path.unlink)):
            yield


def test_open_outputs_hold_up_no_others_and_are_named_until_they_are_written(tmp_path):
    folder = survey(tmp_path.resolve(), "max_rejected = 1")
    with (folder / "survey.toml").open("a") as settings:
        settings.write('[[estimates]]\nstatistic = "total"\nvariable = "y"\n')
    deliver(folder, b1="id,y A,1 B,2 C,3 D,4 Z,5")
    assert not attempt(folder).errors
    estimates, rejected, report = (
        folder / "output" / WAVE / n for n in ("estimates.csv", "rejected.csv", "report.json")
    )
    before = {path: path.read_bytes() for path in (estimates, report)}

    deliver(folder, b1="id,y A,1 B,2 C,3 D,4000")
    with open_in_a_spreadsheet(estimates, rejected):
        assert not attempt(folder).errors
        assert (estimates.read_bytes(), report.read_bytes() != before[report]) == (before[estimates], True)
        held = [f"output/{WAVE}/estimates.csv", f"output/{WAVE}/rejected.csv"]
        assert statuses(open_survey(folder), WAVE)[0]["outdated_files"] == held
        with pytest.raises(BusyError, match=rf"{', '.join(held)}: (?s:.*)close them"):
            run_rounds(folder, WAVE, Order(), Observer())

    assert [run.ran for run in run_rounds(folder, WAVE, Order(), Observer())] == [[]]
    assert b"4006" in estimates.read_bytes() and not rejected.exists()
    assert statuses(open_survey(folder), WAVE)[0]["outdated_files"] == []


def test_a_file_overwritten_with_its_old_size_and_time_is_read_again(tmp_path, monkeypatch):
    monkeypatch.setattr(discovery, "SETTLE_SECONDS", -1)  # so that a new file's hash is remembered
    load(survey(tmp_path, ids="A"), b1="id,y A,1")
    path = tmp_path / "responses" / WAVE / "b1.csv"
    assert "b1.csv" in open_survey(tmp_path).hashes.cache.read_text()
    old = path.stat()
    with path.open("r+b") as file:
        file.write(b"id,y\nA,7")
    os.utime(path, ns=(old.st_atime_ns, old.st_mtime_ns))
    assert rows(load(tmp_path).table("responses"), "y") == [7]
