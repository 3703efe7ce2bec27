"""Time a stratified Pareto draw from a large frame beside a plain pandas version of the same job.

python benchmarks/sampling.py [UNITS]
"""

import sys
import time
from hashlib import sha256

import numpy as np
import pandas as pd
import pyarrow as pa

from surveywave.data_contracts.settings.sample import SampleSettings
from surveywave.estimation.sampling.rotation import Rotation
from surveywave.tasks.stages.sample.design import prepare
from surveywave.tasks.stages.sample.numbers import permanent_numbers
from surveywave.tasks.stages.sample.units import sampling_units


def timed(work):
    wall, cpu = time.perf_counter(), time.process_time()
    return work(), time.perf_counter() - wall, time.process_time() - cpu


def ours(frame, sample):
    units = sampling_units(frame, sample, "frame")
    prepared = prepare(frame, units, sample, "frame")
    prn = permanent_numbers(units, 0, Rotation())
    return prepared, prn, prepared.design.draw(prn)


def with_pandas(frame, sizes):
    """Given the allocation, and with no checks."""
    prn = [(int(sha256(f"0:prn:{unit}".encode()).hexdigest()[:13], 16) + 0.5) / 2**52 for unit in frame["id"]]
    drawn = []
    for n, (_, units) in zip(sizes, frame.assign(prn=prn).groupby("stratum"), strict=True):
        while (certain := (p := n * units["size"] / units["size"].sum()) >= 1).any():
            drawn += list(units.index[certain])
            units, n = units[~certain], n - certain.sum()
        drawn += list((units["prn"] / (1 - units["prn"]) * (1 - p) / p).nsmallest(n).index)
    return sorted(drawn)


def main(count):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "id": [f"{number:09}" for number in range(count)],
            "size": rng.lognormal(4, 1.8, count),
            "stratum": rng.choice([f"s{number:03}" for number in range(200)], count),
        }
    )
    sample, table = SampleSettings(size="size", strata=["stratum"], n=count // 20), pa.Table.from_pandas(frame)
    (prepared, prn, drawn), *whole = timed(lambda: ours(table, sample))
    _, *again = timed(lambda: prepared.design.draw(prn))
    peer, *plain = timed(lambda: with_pandas(frame, prepared.n))
    assert drawn.tolist() == peer
    print(f"| {len(drawn):,} of {count:,} units in 200 strata | seconds | CPU seconds | time over pandas' |")
    print("|---|---|---|---|")
    for name, (wall, cpu) in {
        "checks, allocation, hashing and draw": whole,
        "a further draw from given numbers": again,
        "hashlib and pandas, the same units": plain,
    }.items():
        print(f"| {name} | {wall:.2f} | {cpu:.2f} | {wall / plain[0]:.2f} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000)
