"""The frame stage on a large CSV file: read, checked against its contract and stored, beside pandas.read_csv.

python benchmarks/frame.py [ROWS ...]    # default: 1000000 10000000
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

SETTINGS = """
name = "Benchmark"
frame = { file = "frame.csv", id = "unit" }
sample = { size = "turnover", strata = ["region", "size_class"], n = 1000 }
responses = { files = "responses/*.csv", id = "unit" }
variables = { sales = "number" }
"""


def write_survey(folder: Path, rows: int) -> None:
    """Six columns, with the ids in random order."""
    rng = np.random.default_rng(1)
    table = {
        "unit": pc.utf8_lpad(pa.array(rng.permutation(rows)).cast(pa.string()), 10, "0"),
        "region": pa.array([f"region {number}" for number in range(20)]).take(rng.integers(0, 20, rows)),
        "size_class": pa.array(["small", "medium", "large"]).take(rng.integers(0, 3, rows)),
        "industry": rng.integers(100, 1000, rows),
        "turnover": rng.lognormal(12, 2, rows).round(2),
        "staff": rng.geometric(0.1, rows),
    }
    pyarrow.csv.write_csv(pa.table(table), folder / "frame.csv", pyarrow.csv.WriteOptions(quoting_style="none"))
    os.utime(folder / "frame.csv", (time.time() - 60,) * 2)
    (folder / "survey.toml").write_text(SETTINGS)


def measure(task: str, folder: Path) -> dict[str, float]:
    """One task in this process, imports aside."""
    import pandas as pd

    if task == "stage":
        import surveywave.data_contracts.validation
        import surveywave.tasks.stages.frame.compute  # noqa: F401
        from surveywave.tasks.engine.runner import Order, run_wave
        from surveywave.tasks.pipeline import open_survey

    (folder / "warehouse.duckdb").unlink(missing_ok=True)
    wall, cpu = time.perf_counter(), time.process_time()
    if task == "stage":
        for error in run_wave(open_survey(folder), "2026-01", Order(None, "frame", {})).errors:
            raise error
    else:
        pd.read_csv(folder / "frame.csv", dtype={"unit": str}, keep_default_na=False)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"wall": time.perf_counter() - wall, "cpu": time.process_time() - cpu, "peak": peak}


def in_new_process(*arguments: object) -> str:
    command = [sys.executable, __file__, *map(str, arguments)]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout


def median_of_three(task: str, folder: str) -> dict[str, float]:
    runs = [json.loads(in_new_process(task, folder)) for _ in range(3)]
    return sorted(runs, key=lambda run: run["cpu"])[1]


def main(sizes: list[int]) -> None:
    print("| rows | file MB | stage s | stage CPU s | CPU ÷ first row | peak GB | read_csv CPU s | CPU ÷ read_csv |")
    print("|---|---|---|---|---|---|---|---|")
    first = None
    for rows in sizes:
        with tempfile.TemporaryDirectory() as folder:
            # A child inherits its parent's peak memory, so the parent does none of the work.
            in_new_process("write", folder, rows)
            stage, peer = (median_of_three(task, folder) for task in ("stage", "peer"))
            megabytes = (Path(folder) / "frame.csv").stat().st_size / 1e6
        first = first or stage["cpu"]
        print(
            f"| {rows:,} | {megabytes:.0f} | {stage['wall']:.1f} | {stage['cpu']:.1f} | {stage['cpu'] / first:.1f} "
            f"| {stage['peak'] / 1e9:.2f} | {peer['cpu']:.1f} | {stage['cpu'] / peer['cpu']:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["write", folder, rows]:
            write_survey(Path(folder), int(rows))
        case ["stage" | "peer" as task, folder]:
            print(json.dumps(measure(task, Path(folder))))
        case sizes:
            main([int(size) for size in sizes] or [1_000_000, 10_000_000])
