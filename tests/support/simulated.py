"""Surveys to simulate, and jobs for the batch runner."""

import os
import time
from pathlib import Path

import numpy as np
import pandas as pd

from support.surveys import write
from surveywave.errors import DataError
from surveywave.tasks.engine.batches import in_process
from surveywave.tasks.pipeline import open_survey
from surveywave.tasks.studies.simulation.study import set_up
from surveywave.tasks.studies.simulation.summary import simulate

SETTINGS = """
name = "Shops"
seed = 3
[frame]
file = "frames/{wave}.csv"
id = "unit"
[responses]
files = "responses/{wave}/*.csv"
manual = "manual/{wave}/*"
id = "unit"
status = "outcome"
"""
SIMPLE = """
[sample]
design = "srs"
n = 200
[variables]
sales = "number"
[[estimates]]
statistic = "total"
variable = "sales"
[simulate.variables]
sales = "declared"
"""


def shops(units=1500, seed=0):
    """Sales are three times as high in town, where the frame's last unit is a giant."""
    rng = np.random.default_rng(seed)
    town, size = rng.random(units) < 0.4, rng.lognormal(3, 0.4, units).round(2)
    size[-1] = 400
    return pd.DataFrame(
        {
            "unit": [f"shop-{number:05}" for number in range(units)],
            "place": np.where(town, "town", "country"),
            "street": [f"street {number // 5}" for number in range(units)],
            "turnover": size,
            "declared": (size * np.where(town, 3, 1) * rng.lognormal(0, 0.2, units)).round(3),
            "website": rng.choice(["yes", "no"], units),
        }
    )


def survey(folder, settings=SIMPLE, frame=None, **files):
    frame = shops() if frame is None else frame
    return write(folder, {"survey.toml": SETTINGS + settings, "frames/2026-01.csv": frame, **files})


def study(folder, wave="2026-01", runs=2, simulate_with=None, **options):
    state = open_survey(folder, rehearsal=True)
    return set_up(state, wave, options={"runs": runs, **(simulate_with or {})}, **options)


def simulated(folder, *arguments, **options):
    return simulate(study(folder, *arguments, **options), in_process)


def marking(folder, batch):
    """Leaves a mark of each attempt, and fails at batch 3 while the file `broken` is there."""
    Path(folder, f"attempt-{batch}-{time.time_ns()}").touch()
    if batch == 3 and Path(folder, "broken").exists():
        raise DataError("the job", "it is broken", "mend it", examples=["secret-unit"])
    return {"x": np.random.default_rng(batch).random(2), "process": np.array([os.getpid()])}


def stalling(job, folder, batch):
    """The first process to reach batch 1 says who it is and hangs, so that a test can kill it in mid-batch."""
    if batch == 1 and not Path(folder, "stalled").exists():
        Path(folder, "stalling").write_text(str(os.getpid()))
        Path(folder, "stalling").rename(Path(folder, "stalled"))
        time.sleep(600)
    return job(batch)
