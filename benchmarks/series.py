"""Series: the coverage of their intervals in seeded simulation, and their cost over 60 waves of 500 figures.

python benchmarks/series.py coverage [RUNS]
python benchmarks/series.py cost [FOLDER]
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from measure import SURVEYWAVE, deliver, measure, table

from surveywave.data_contracts.waves import Period
from surveywave.tasks.engine.runner import Order, run_wave
from surveywave.tasks.pipeline import open_survey

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import series_study

VARIABLES = 50  # drawn independently in each run
UNITS, TRADES, AMOUNTS = 10_000, 49, [f"y{number}" for number in range(10)]
WAVES = [str(Period.parse("2021-01", "monthly") + step) for step in range(60)]
TIMED = (WAVES[13], WAVES[59])
SETTINGS = f"""
name = "Five years"
seed = 1
frame = {{ file = "frame.csv", id = "unit" }}
sample = {{ size = "turnover", n = 2000, waves_in_sample = 12 }}
responses = {{ files = "responses/{{wave}}.csv", id = "unit" }}
weighting = {{ method = "ratio", numbers = ["turnover"] }}
variables = {{ {", ".join(f'{name} = "number"' for name in AMOUNTS)} }}
estimates = [{{ statistic = "total", variable = "y*", by = ["trade"], over_time = "sum" }}]
series = {{ base = "2021" }}
"""


def coverage(runs: int) -> None:
    cases = {"no items missing": 0.0, "15% of items imputed": 0.15}
    found = [series_study.summarise(runs, VARIABLES, missing=missing) for missing in cases.values()]
    cell = "{coverage:.1%} ± {monte carlo:.1%}, {ratio:.2f}"
    table(["figure", *cases], [[label, *(cell.format_map(case[label]) for case in found)] for label in found[0]])


def cost(folder: Path) -> None:
    """The timed waves are run by the command, from their returns to their report. The others stop short of a report."""
    random = np.random.default_rng(1)
    frame = pd.DataFrame({"trade": np.arange(UNITS) % TRADES, "turnover": random.lognormal(5, 0.8, UNITS).round()})
    frame.index = pd.Index([f"u{number}" for number in range(UNITS)], name="unit")
    usual = frame[["turnover"]].to_numpy() * random.lognormal(0, 0.25, (UNITS, len(AMOUNTS)))
    deliver(folder / "survey.toml", SETTINGS)
    deliver(folder / "frame.csv", frame.to_csv())
    rows = []
    for wave in WAVES:
        answers = pd.DataFrame(usual * random.lognormal(0, 0.08, usual.shape), frame.index, AMOUNTS).round(1)
        answers = answers[random.random(UNITS) < 0.8]
        state = open_survey(folder)
        run_wave(state, wave, Order(until="sample"))
        sampled = answers.index.isin(state.snapshot(wave).table("sample")["id"])
        deliver(folder / "responses" / f"{wave}.csv", answers[sampled].to_csv())
        if wave in TIMED:
            rows.append([f"`run`, wave {WAVES.index(wave) + 1}", *_least(folder, "run", wave)])
        started = time.process_time()
        for error in run_wave(state, wave, Order(until="series")).errors:
            raise error
        print(f"{wave}: {time.process_time() - started:.1f} CPU s from returns to series", file=sys.stderr)
    for options in ((), ("--per", "quarter"), ("--rolling", "12")):
        spent = measure(*SURVEYWAVE, "export", f"{WAVES[0]}..{WAVES[-1]}", "series", "--survey", folder, *options)
        count = spent.output.count("\n") - 1
        rows.append([f"`export {' '.join(('series', *options))}`, {count:,} rows", spent.cpu, spent.megabytes])
    table(["command", "CPU s", "MB"], rows)
    size = (folder / "warehouse.duckdb").stat().st_size / 2**20
    print(f"\nWave 60 over wave 14: {rows[1][1] / rows[0][1]:.2f}. The warehouse has {size:,.0f} MB.")


def _least(folder: Path, *command: str) -> tuple[float, float]:
    """The lesser of two runs, each on a copy of the survey."""
    found = []
    for _ in range(2):
        with tempfile.TemporaryDirectory() as scratch:
            spent = measure(*SURVEYWAVE, *command, "--survey", shutil.copytree(folder, Path(scratch) / "survey"))
            found.append((spent.cpu, spent.megabytes))
    return min(found)


if __name__ == "__main__":
    if sys.argv[1:2] == ["coverage"]:
        coverage(int(sys.argv[2]) if len(sys.argv) > 2 else 60)
    elif sys.argv[1:2] == ["cost"]:
        with tempfile.TemporaryDirectory() as temporary:
            cost(Path(sys.argv[2] if len(sys.argv) > 2 else temporary))
    else:
        raise SystemExit(__doc__)
