"""Small surveys on disk, and their stages run in this process: real DuckDB and great-expectations, no Prefect."""

import os
import textwrap
import time
from dataclasses import replace
from importlib import import_module

import pandas as pd

from surveywave.tasks.engine.runner import Order, run_wave
from surveywave.tasks.pipeline import open_survey

WAVE = "2026-01"


def write(folder, files):
    """Write {name: text, bytes or DataFrame}, dated a minute back so that no run waits for them. None deletes."""
    for name, content in files.items():
        path = folder / name
        if content is None:
            path.unlink()
            continue
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        elif isinstance(content, str):
            content = textwrap.dedent(content).lstrip("\n")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        os.utime(path, (time.time() - 60,) * 2)
    return folder


def attempt(folder, wave=WAVE, until=None, start=None, **request):
    """Run the stale stages and return the WaveRun, failed or not. Requests: redraw, reserve, follow_up, close."""
    return run_wave(open_survey(folder), wave, Order(start, until, request))


def run(folder, wave=WAVE, until="estimates", **options):
    """Run the stale stages, raise the first error, and return the wave's Snapshot."""
    for error in attempt(folder, wave, until, **options).errors:
        raise error
    return stored(folder, wave)


def stored(folder, wave=WAVE):
    return open_survey(folder).snapshot(wave)


def spoil(monkeypatch, module, table, change):
    """Make the stage in tasks/MODULE.py return change(DataFrame) for one table, to see its contract stop it."""
    stage = import_module(f"surveywave.tasks.stages.{module}.compute")
    compute = stage.compute

    def spoilt(inputs):
        result = compute(inputs)
        rows = result.tables[table]
        rows = rows.copy() if isinstance(rows, pd.DataFrame) else rows.to_pandas()
        return replace(result, tables={**result.tables, table: change(rows)})

    monkeypatch.setattr(stage, "compute", spoilt)
