"""Series: the coverage of their intervals in seeded simulation, and their cost over 60 waves of 500 figures.

python benchmarks/series.py coverage [RUNS] [SHARE OF ITEMS MISSING]
python benchmarks/series.py cost [FOLDER]
"""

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
REPORTED = (WAVES[0], *TIMED)  # the first, so that no timed wave pays for imports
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


def coverage(runs: int, missing: float) -> None:
    found = series_study.summarise(runs, VARIABLES, missing=missing)
    rows = [
        [label, f"{row['coverage']:.1%}", f"{row['monte carlo']:.1%}", row["ratio"]] for label, row in found.items()
    ]
    table(["figure", "coverage", "its Monte Carlo error", "estimated / true variance"], rows)


def cost(folder: Path) -> None:
    """Waves run in this process, without Prefect, whose fixed cost would bring their ratio nearer to 1."""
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
        started = time.process_time()
        for error in run_wave(open_survey(folder), wave, Order(until=None if wave in REPORTED else "series")).errors:
            raise error
        seconds = time.process_time() - started
        print(f"{wave}: {seconds:.1f} CPU s", file=sys.stderr)
        if wave in TIMED:
            rows.append([f"wave {WAVES.index(wave) + 1}, from its returns to its report", seconds])
    for options in ((), ("--per", "quarter"), ("--rolling", "12")):
        spent = measure(*SURVEYWAVE, "export", f"{WAVES[0]}..{WAVES[-1]}", "series", "--survey", folder, *options)
        count = spent.output.count("\n") - 1
        rows.append([f"`export {' '.join(('series', *options))}`, {count:,} rows", spent.cpu])
    table(["step", "CPU s"], rows)
    size = (folder / "warehouse.duckdb").stat().st_size / 2**20
    print(f"\nWave 60 over wave 14: {rows[1][1] / rows[0][1]:.2f}. The warehouse has {size:,.0f} MB.")


if __name__ == "__main__":
    if sys.argv[1:2] == ["coverage"]:
        coverage(int(sys.argv[2]) if len(sys.argv) > 2 else 40, float(sys.argv[3]) if len(sys.argv) > 3 else 0)
    elif sys.argv[1:2] == ["cost"]:
        with tempfile.TemporaryDirectory() as temporary:
            cost(Path(sys.argv[2] if len(sys.argv) > 2 else temporary))
    else:
        raise SystemExit(__doc__)
