"""The responses stage on 30 batches, against pandas reading the same files and keeping each unit's last row.

Each time is the median of three runs, in which the two take turns.

Usage: python benchmarks/returns.py [ROWS]
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from surveywave.tasks.engine.inputs import stage_inputs
from surveywave.tasks.engine.runner import Order, run_wave
from surveywave.tasks.pipeline import open_survey
from surveywave.tasks.stages.responses import compute as responses

WAVE, FILES, NUMBERS = "2026-01", 30, [f"y{number}" for number in range(8)]
LAYOUTS = {"one row a unit": "", "with received": 'received = "at"', "with members": 'member = "person"'}
SETTINGS = """
name = "Benchmark"
frame = {{ file = "frame.csv", id = "id" }}
sample = {{ design = "census" }}
[responses]
files = "responses/{{wave}}/*.csv"
id = "id"
status = "outcome"
{layout}
[variables]
online = "category"
web = {{ type = "number", applies_to = {{ online = ["yes"] }} }}
""" + "".join(f'{name} = {{{{ type = "number", min = 0 }}}}\n' for name in NUMBERS)


def write_survey(folder: Path, rows: int, layout: str) -> None:
    """Nine rows in ten are first returns and the rest corrections; about one in a hundred has a bad value."""
    rng = np.random.default_rng(1)
    members, first = 3 if "member" in layout else 1, rows * 9 // 10
    ids = pd.Series(range(rows // members)).map("U{:07}".format)
    who = np.concatenate([rng.permutation(first), rng.choice(first, rows - first, replace=False)])
    data = pd.DataFrame({"id": ids.to_numpy()[who // members], "person": who % members + 1})
    data["outcome"] = rng.choice(["complete", "refusal"], rows, p=[0.9, 0.1])
    data["at"] = pd.Timestamp("2026-02-01") + pd.to_timedelta(np.arange(rows) * 2_000_000 // rows, "s")
    data["online"] = rng.choice(["yes", "no"], rows)
    for name in ["web", *NUMBERS]:
        data[name] = rng.normal(300, 100, rows).round(2)
    (folder / "responses" / WAVE).mkdir(parents=True)
    (folder / "survey.toml").write_text(SETTINGS.format(layout=layout), encoding="utf-8")
    ids.rename("id").to_csv(folder / "frame.csv", index=False)
    for number, part in enumerate(np.array_split(np.arange(rows), FILES)):
        data.iloc[part].to_csv(folder / "responses" / WAVE / f"batch{number:02}.csv", index=False)
    for path in folder.rglob("*.csv"):
        os.utime(path, (time.time() - 60,) * 2)


def measure(folder: Path, key: list[str]) -> tuple[float, float]:
    state = open_survey(folder)
    for error in run_wave(state, WAVE, Order(until="sample")).errors:
        raise error
    start = time.process_time()
    responses.compute(stage_inputs(state, WAVE, "responses", {}))
    middle = time.process_time()
    batches = [pd.read_csv(path, dtype={"id": str}) for path in sorted(folder.glob("responses/*/*.csv"))]
    pd.concat(batches).drop_duplicates(key, keep="last").sort_values(key)
    return middle - start, time.process_time() - middle


def main(rows: int) -> None:
    print(f"| {rows:,} rows in {FILES} files | stage, CPU s | pandas, CPU s | ratio |\n|---|---|---|---|")
    for name, layout in LAYOUTS.items():
        with tempfile.TemporaryDirectory() as folder:
            write_survey(Path(folder), rows, layout)
            runs = [measure(Path(folder), ["id", "person"] if "member" in layout else ["id"]) for _ in range(3)]
        ours, peer = np.median(runs, axis=0)
        print(f"| {name} | {ours:.1f} | {peer:.1f} | {ours / peer:.1f} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 500_000)
