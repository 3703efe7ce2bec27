"""The editing stage on returns of ten numbers, against pandas reading the same returns.

Usage: python benchmarks/editing.py [RETURNS]
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from measure import deliver, table
from threadpoolctl import threadpool_limits

from surveywave.tasks.engine.inputs import stage_inputs
from surveywave.tasks.engine.runner import Order, run_wave
from surveywave.tasks.pipeline import open_survey
from surveywave.tasks.stages.editing.compute import compute

WAVES, NAMES = ("2026-01", "2026-02"), [f"y{number}" for number in range(10)]
SETTINGS = """
name = "Benchmark"
frame = { file = "frame.csv", id = "id" }
sample = { design = "given", file = "frame.csv", id = "id", probability = "pi", size = "size", strata = ["trade"] }
responses = { files = "responses/{wave}.csv", id = "id" }
[variables]
""" + "".join(f'{name} = {{ type = "number", min = 0 }}\n' for name in NAMES)
FIGURES = "".join(
    f'[[estimates]]\nstatistic = "total"\nvariable = "{name}"\nby = ["trade", "region"]\n' for name in NAMES
)
RULES = f"""
[editing]
thousands = {NAMES}
rules = [
    {{ check = "y1 + y2 + y3 == y0", tolerance = 0.02, fix = "prorate" }},
    {{ check = "y4 + y5 == y1", tolerance = 0.02, fix = "prorate" }},
    {{ check = "y6 / y0 <= 5" }},
]
"""


def write_returns(folder: Path, n: int) -> None:
    """One return in 200 is 100 or 1,000 times too large, 5% miss their sum slightly, and 3% of the values are blank."""
    random = np.random.default_rng(1)
    size = random.lognormal(5, 1, n)
    frame = pd.DataFrame(
        {"id": [f"U{number:07}" for number in range(n)], "size": size, "pi": np.minimum(size / 3000, 1)}
    )
    frame = frame.assign(trade=random.integers(50, size=n), region=random.integers(10, size=n))
    deliver(folder / "frame.csv", frame.to_csv(index=False))
    level = size[:, None] * random.lognormal(0, 0.3, (n, 10))
    for wave in WAVES:
        y = (level * random.lognormal(0, 0.1, level.shape)).round(1)
        y[:, 1] = y[:, 4] + y[:, 5]
        y[:, 0] = y[:, 1:4].sum(axis=1) * np.where(random.random(n) < 0.05, 1.01, 1)
        y *= random.choice([1, 100, 1000], (n, 1), p=[0.995, 0.0025, 0.0025])
        rows = pd.DataFrame(y.round(1), frame["id"], NAMES).mask(random.random(y.shape) < 0.03)
        deliver(folder / "responses" / f"{wave}.csv", rows.to_csv())


def measure(folder: Path, settings: str) -> list[object]:
    deliver(folder / "survey.toml", settings)
    state, ours, peers = open_survey(folder), [], []
    for wave in WAVES:
        for error in run_wave(state, wave, Order(until="editing")).errors:
            raise error
    for _ in range(3):
        with state.warehouse.reading(), threadpool_limits(1):
            start = time.process_time()
            facts = compute(stage_inputs(state, WAVES[-1], "editing", {})).facts
            middle = time.process_time()
            pd.read_csv(folder / "responses" / f"{WAVES[-1]}.csv")
        ours.append(middle - start)
        peers.append(time.process_time() - middle)
    return [facts["changed"], facts["open"], np.median(ours), np.median(peers), np.median(ours) / np.median(peers)]


def main(n: int = 50_000) -> None:
    cases = {"review alone": SETTINGS + FIGURES, "with thousands and three rules": SETTINGS + FIGURES + RULES}
    with tempfile.TemporaryDirectory() as folder:
        write_returns(Path(folder), n)
        rows = [[name, *measure(Path(folder), settings)] for name, settings in cases.items()]
    table([f"{n:,} returns, second wave", "changed", "open", "stage, CPU s", "pandas, CPU s", "ratio"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
