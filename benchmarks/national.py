"""One national wave in surveywave, in R's survey and in svy, side by side. It needs Linux.

python benchmarks/national.py [--svy PYTHON] [--large] [--folder DIR]

A frame of 1,000,000, a Pareto sample of 50,000, a logit propensity on size and region, linear calibration to 63
totals, and 10 variables in 50 domains. The peers, and surveywave's own `functions`, are handed the drawn
sample and the totals; the `pipeline` starts from the frame's file. `--large` adds the pipeline
at ten times the size. R needs the survey package, and PYTHON needs svy; a missing peer is left out.
"""

import argparse
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measure import SURVEYWAVE, deliver, measure, table

WAVE, REPLICATES = "2026-01", 200
VARIABLES = [f"y{number}" for number in range(1, 11)]
STATISTICS = ("propensity", "weights", "estimates")
PEERS = Path(__file__).parent / "peers"


def write_settings(folder: Path, units: int, replicates: int) -> None:
    figures = "".join(
        f'[[estimates]]\nstatistic = "total"\nvariable = "{name}"\nby = ["industry"]\n' for name in VARIABLES
    )
    variables = "".join(f'{name} = "number"\n' for name in VARIABLES)
    deliver(
        folder / "survey.toml",
        f"""name = "National"
        frame = {{ file = "frame.csv", id = "id" }}
        sample = {{ size = "size", strata = ["region"], n = {units // 20} }}
        responses = {{ files = "responses/*.csv", id = "id" }}
        propensity = {{ model = "logit", categories = ["region"], numbers = ["log(size)"] }}
        [weighting]
        categories = ["region", "industry"]
        numbers = ["size"]
        take_all = "reweight"
        replicates = {replicates}
        [variables]\n{variables}{figures}""",
    )


def build(folder: Path, units: int) -> None:
    """The frame, the returns with one small batch held back, and the peers' files."""
    from surveywave.tasks.engine.runner import Order, run_wave
    from surveywave.tasks.pipeline import open_survey

    random = np.random.default_rng(1)
    frame = pd.DataFrame(
        {
            "id": "U" + pd.Series(random.permutation(units)).astype(str).str.zfill(8),
            "region": pd.Categorical.from_codes(random.integers(12, size=units), [f"R{k:02}" for k in range(12)]),
            "industry": pd.Categorical.from_codes(random.integers(50, size=units), [f"I{k:02}" for k in range(50)]),
            "size": random.lognormal(5, 1, units).round(1),
        }
    )
    write_settings(folder, units, 0)
    deliver(folder / "frame.csv", frame.to_csv(index=False))
    state = open_survey(folder, rehearsal=True)
    run_wave(state, WAVE, Order(until="sample"))
    sample = state.snapshot(WAVE).table("sample", ["id", "probability"]).merge(frame)
    score = -1.2 + 0.3 * np.log(sample["size"]) + 0.03 * sample["region"].cat.codes
    sample["responded"] = (random.random(len(sample)) < 1 / (1 + np.exp(-score))).astype(int)
    for name in VARIABLES:
        sample[name] = (sample["size"] * random.lognormal(0, 0.4, len(sample))).round(2).where(sample["responded"] == 1)
    returns = sample.loc[sample["responded"] == 1, ["id", *VARIABLES]]
    deliver(folder / "responses/batch1.csv", returns.to_csv(index=False))
    late = sample.loc[sample["responded"] == 0, ["id"]].iloc[::20].assign(**dict.fromkeys(VARIABLES, 100))
    deliver(folder / "held-back.csv", late.to_csv(index=False))
    counts = [(name, *item) for name in ("region", "industry") for item in frame[name].value_counts().items()]
    totals = pd.DataFrame([*counts, ("size", "", frame["size"].sum())], columns=["variable", "category", "total"])
    deliver(folder / "peers/totals.csv", totals.to_csv(index=False))
    deliver(folder / "peers/sample.csv", sample.to_csv(index=False))


def run_stages(folder: Path) -> None:
    """The stale stages, without Prefect or imports. `STAGE.compute` leaves out the contract and the commit."""
    from surveywave.tasks.engine.runner import run_wave
    from surveywave.tasks.pipeline import PIPELINE, open_survey

    def timed(name: str, work: Callable[..., Any], *arguments: Any) -> Any:
        cpu, wall = time.process_time(), time.perf_counter()
        result = work(*arguments)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(name, time.process_time() - cpu, time.perf_counter() - wall, peak)
        return result

    import_module("surveywave.tasks.engine.execution")
    for stage in PIPELINE:
        module: Any = import_module(stage.source)
        if stage.name in STATISTICS:
            module.compute = lambda inputs, name=stage.name, work=module.compute: timed(f"{name}.compute", work, inputs)
    for error in run_wave(open_survey(folder), WAVE, wrap=timed).errors:
        raise error


def steps(output: str) -> pd.DataFrame:
    rows = {line.split()[0]: list(map(float, line.split()[1:])) for line in output.splitlines()}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["cpu", "wall", "peak"])


def start_afresh(folder: Path) -> None:
    (folder / "warehouse.duckdb").unlink(missing_ok=True)
    shutil.rmtree(folder / "output", ignore_errors=True)


def ours(folder: Path, units: int, replicates: int, anew: bool = True) -> pd.DataFrame:
    write_settings(folder, units, replicates)
    if anew:
        start_afresh(folder)
    return steps(measure(sys.executable, __file__, "--stages", "--folder", folder).output)


def whole_command(folder: Path, units: int, replicates: int) -> Any:
    write_settings(folder, units, replicates)
    if not (folder / ".prefect").exists():
        measure(*SURVEYWAVE, "run", WAVE, "--survey", folder, "--until", "frame", "--from", "frame")
    start_afresh(folder)
    return measure(*SURVEYWAVE, "run", WAVE, "--survey", folder)


def compare(folder: Path, svy_python: str, large: bool) -> None:
    from surveywave import Survey

    units = 1_000_000
    measure(sys.executable, __file__, "--build", units, "--folder", folder)
    replicated, plain = ours(folder, units, REPLICATES), ours(folder, units, 0)
    figures = Survey(folder).table(WAVE, "estimates").dropna(subset="domain")
    estimates = figures.pivot(index="domain", columns="variable", values="estimate")[VARIABLES].to_numpy()
    shutil.copy2(folder / "held-back.csv", folder / "responses/batch2.csv")
    batch = ours(folder, units, 0, anew=False).filter(regex=r"^[^.]*$", axis=0)
    (folder / "responses/batch2.csv").unlink()
    monthly = whole_command(folder, units, REPLICATES)

    computing = [f"{stage}.compute" for stage in STATISTICS]
    by_stage = [["pipeline", *row] for row in replicated.drop(computing).itertuples()]
    computed = [rows.loc[computing, "cpu"].sum() for rows in (plain, replicated)]
    summary = [["pipeline", *computed, monthly.cpu, monthly.wall, monthly.megabytes, ""]]
    peers = {
        "functions": ([sys.executable, PEERS / "wave_functions.py"], [sys.executable, "-c", "pass"]),
        "R": (["Rscript", PEERS / "wave.R"], ["Rscript", "-e", "library(survey)"]),
        "svy": ([svy_python, PEERS / "wave_svy.py"], [svy_python, "-c", "import svy"]),
    }
    for name, (command, probe) in peers.items():
        if not shutil.which(probe[0]) or subprocess.run(probe, capture_output=True).returncode:
            print(f"{name} is not installed, and is left out.")
            continue
        cost = measure(*command, folder, REPLICATES)
        rows = steps(cost.output)
        gap = np.abs(pd.read_csv(folder / f"peers/{name}.csv")[VARIABLES].to_numpy() / estimates - 1).max()
        if not gap < 1e-6:
            raise SystemExit(f"{name}'s estimates differ from ours by {gap:.1e}")
        first = rows.loc[list(STATISTICS), "cpu"].sum()
        both = first + rows.loc["replicates", "cpu"]
        summary.append([name, first, both, cost.cpu, cost.wall, cost.megabytes, f"{gap:.0e}"])
        by_stage += [[name, *row] for row in rows.itertuples()]
    columns = [
        "statistics, CPU s",
        "with replicates",
        "whole, CPU s",
        "whole, wall s",
        "peak MiB",
        "estimates differ by",
    ]
    table(["", *columns], summary)
    for row in (row for row in summary if row[0] in ("R", "svy")):
        ratios = [[own[0], *(row[place] / own[place] for place in range(1, 5))] for own in summary[:2]]
        table([f"times faster than {row[0]}", *columns[:4]], ratios)
    table(["", "stage", "CPU s", "wall s", "peak MiB so far"], by_stage)
    print(f"\nA new batch, to the report: {batch['cpu'].sum():.1f} CPU s, {batch['wall'].sum():.1f} s wall.")

    if large:
        measure(sys.executable, __file__, "--build", 10 * units, "--folder", folder / "large")
        runs = {"1,000,000": plain, "10,000,000": ours(folder / "large", 10 * units, 0)}
        totals = [
            [size, *rows.drop(computing)[["cpu", "wall"]].sum(), rows["peak"].max()] for size, rows in runs.items()
        ]
        table(["frame, with no replicates", "CPU s", "wall s", "peak MiB"], totals)
        table(["stage", "CPU s", "wall s", "peak MiB so far"], [list(row) for row in runs["10,000,000"].itertuples()])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--svy", default=sys.executable)
    parser.add_argument("--large", action="store_true")
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--build", type=int, help=argparse.SUPPRESS)
    parser.add_argument("--stages", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.build:
        build(options.folder, options.build)
    elif options.stages:
        run_stages(options.folder)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            compare(options.folder or Path(scratch), options.svy, options.large)
