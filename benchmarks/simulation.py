"""1,000 runs of the demo's whole chain, as the command does them: `python benchmarks/simulation.py [SURVEY]`.

Without a folder, the demo is built first. The target is 60 s of wall time on two free cores, start-up included.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from surveywave.tasks.engine.batches import cores

COMMAND = [sys.executable, "-m", "surveywave"]
RUNS = 1000
CASES = {"with the follow-up": [], "without it": ["--no-follow-up"]}


def cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        survey = sys.argv[1] if sys.argv[1:] else str(Path(scratch, "demo"))
        if not sys.argv[1:]:
            subprocess.run([*COMMAND, "demo", survey], check=True, capture_output=True)
        print(f"| {RUNS:,} runs on {cores()} cores | Wall s | CPU s | Failed runs | Coverage: least | median |")
        print("|---|---:|---:|---:|---:|---:|")
        for name, options in CASES.items():
            arguments = ["simulate", "2026-03", "--survey", survey, "--runs", str(RUNS), "--output", scratch, *options]
            wall, cpu = time.monotonic(), cpu_seconds()
            subprocess.run([*COMMAND, *arguments], check=True, capture_output=True)
            wall, cpu = time.monotonic() - wall, cpu_seconds() - cpu
            figures = pd.read_csv(Path(scratch, "simulation.csv"))
            coverage = f"{figures['coverage'].min():.1%} | {figures['coverage'].median():.1%}"
            print(f"| {name} | {wall:.0f} | {cpu:.0f} | {figures['failed'].max()} | {coverage} |", flush=True)


if __name__ == "__main__":
    main()
