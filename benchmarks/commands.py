"""What a user waits for on the demo's survey: python benchmarks/commands.py [--waves 60]

The peer of a run is a process that only imports Prefect and great-expectations; that of the other commands, one that
only imports pandas. `--waves` runs that many waves on one unchanged frame, and sets the last beside the second.
"""

import argparse
import gc
import statistics
import sys
import tempfile
import time
from pathlib import Path

from measure import SURVEYWAVE, deliver, measure, table

from surveywave.data_contracts.waves import Period
from surveywave.demo.business import Retailers
from surveywave.demo.fieldwork import write_settings
from surveywave.demo.world import WAVES, batches
from surveywave.tasks.engine.runner import Order, run_wave
from surveywave.tasks.pipeline import open_survey


def median_wall(*command: object, times: int = 5) -> float:
    return statistics.median(measure(*command).wall for _ in range(times))


def after_a_correction(folder: Path) -> float:
    """An editor changes one value of the last wave, three times over."""
    measure(*SURVEYWAVE, "run", "--survey", folder)
    returns = open_survey(folder).snapshot(WAVES[-1]).table("answers").dropna(subset="sales").iloc[0]
    walls = []
    for change in (1, 2, 3):
        row = f"id,variable,value,reason\n{returns['id']},sales,{returns['sales'] + change},called back\n"
        deliver(folder / f"manual/{WAVES[-1]}/benchmark.csv", row)
        walls.append(measure(*SURVEYWAVE, "run", WAVES[-1], "--survey", folder).wall)
    return statistics.median(walls)


def commands(folder: Path) -> None:
    demo = measure(*SURVEYWAVE, "demo", folder)
    light = median_wall(sys.executable, "-c", "import pandas")
    heavy = median_wall(sys.executable, "-c", "from prefect import flow; import great_expectations", times=3)
    wave = median_wall(*SURVEYWAVE, "run", WAVES[1], "--from", "frame", "--survey", folder, times=3)
    rows: list[list[object]] = [
        ["`demo`, first start", demo.wall, demo.wall / heavy],
        ["a whole wave", wave, wave / heavy],
        ["a run after one correction", corrected := after_a_correction(folder), corrected / heavy],
    ]
    for arguments in (["--help"], ["status"], ["export", WAVES[-1], "estimates"], ["run"]):
        wall = median_wall(*SURVEYWAVE, *arguments, *([] if arguments == ["--help"] else ["--survey", folder]))
        rows.append([f"`{arguments[0]}`", wall, wall / light])
    table(["command", "wall s", "times its peer"], rows)


def many_waves(folder: Path, count: int) -> None:
    world = Retailers()
    write_settings(folder, world)
    deliver(folder / "survey.toml", (folder / "survey.toml").read_text().replace("frames/{wave}.csv", "frame.csv"))
    (frame,) = world.files(WAVES[0]).values()
    deliver(folder / "frame.csv", frame.to_csv(index=False))
    seconds, whole = [], []
    for step in range(count):
        wave = str(Period.parse(WAVES[0], "monthly") + step)
        gc.freeze()  # as a command does with its imports
        started = time.process_time()
        run_wave(state := open_survey(folder), wave, Order(until="sample"))
        drawing = time.process_time() - started
        returns = world.returns(WAVES[0], state.snapshot(wave).table("sample")["id"])
        for name, rows in batches(wave, returns.assign(sales=returns["sales"] * 1.002**step)).items():
            deliver(folder / name, rows.to_csv(index=False))
        started = time.process_time()
        for error in run_wave(state := open_survey(folder), wave).errors:
            raise error
        seconds.append(drawing + time.process_time() - started)
        if step in (1, count - 1):
            whole.append(median_wall(*SURVEYWAVE, "run", wave, "--from", "frame", "--survey", folder))
    early, late = statistics.median(seconds[1:4]), statistics.median(seconds[-3:])
    copies = len({state.snapshot(wave).stored("frame").key for wave in state.waves})
    size = (folder / "warehouse.duckdb").stat().st_size / 2**20
    rows: list[list[object]] = [
        ["the whole command again, wall s", *whole, whole[1] / whole[0]],
        ["its stages alone, CPU s, median of three waves", early, late, late / early],
    ]
    table(["", "second wave", "last wave", "ratio"], rows)
    status = median_wall(*SURVEYWAVE, "status", "--survey", folder, times=3)
    print(f"\nFrames stored: {copies}. Warehouse: {size:.0f} MiB. `status` of all waves: {status:.2f} s.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--waves", type=int)
    waves = parser.parse_args().waves
    with tempfile.TemporaryDirectory() as scratch:
        many_waves(Path(scratch), waves) if waves else commands(Path(scratch))
