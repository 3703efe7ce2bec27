"""CPU time of figures with their standard errors, beside a dense computation of the totals' errors alone.

python benchmarks/figures.py
"""

import time
from collections.abc import Callable

import numpy as np
import pandas as pd

from surveywave.estimation.figures.assessment import assess
from surveywave.estimation.figures.domains import Figure
from surveywave.estimation.figures.estimates import estimate
from surveywave.estimation.sampling.design import Design
from surveywave.estimation.weighting.chain import build_chain


def seconds(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def measure(units: int, variables: int, domains: int, missing: float) -> str:
    rng = np.random.default_rng(0)
    size, domain = rng.lognormal(0, 1, units), rng.integers(0, domains, units)
    y = size[:, None] * rng.lognormal(0, 0.3, (units, variables))
    data = pd.DataFrame(np.where(rng.random(y.shape) < missing, np.nan, y)).add_prefix("y")
    figures = [Figure(statistic="total", variable=name, by=["domain"]) for name in data]
    data["domain"] = domain.astype(str)
    chain = build_chain(Design.of(np.minimum(size / 10, 1), size=size), rng.random(units) < 0.7)

    def dense() -> None:
        for column in y.T:
            ((chain.weights * column)[:, None] * (domain[:, None] == np.arange(domains))).var(axis=0)

    repeats = 30 if units < 1000 else 3
    ours, found = seconds(lambda: estimate(chain, data, figures), repeats), estimate(chain, data, figures)
    flags, peer = seconds(lambda: assess(found), repeats), seconds(dense, repeats)
    return f"| {units:,} | {variables} x {domains} | {missing:.0%} | {ours:.4f} | {flags:.4f} | {ours / peer:.1f} |"


if __name__ == "__main__":
    print("| units | variables x domains | items missing | figures (s) | flags (s) | figures / dense, fixed weights |")
    print("|--:|--:|--:|--:|--:|--:|")
    for case in [(400, 1, 2, 0), (400, 1, 2, 0.1), (50_000, 10, 50, 0), (50_000, 10, 50, 0.1)]:
        print(measure(*case), flush=True)
