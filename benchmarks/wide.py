"""How the estimates grow with the length of the questionnaire, the number of domains, and a response model's columns.

python benchmarks/wide.py

Each case runs in a process of its own, so that its peak memory is its own. The peer of a large case is the small one.
"""

import resource
import sys
import time

import numpy as np
import pandas as pd
from measure import measure, table

from surveywave import estimation as sw

SAMPLED = 20_000


def questionnaire(variables: int, wave: int, mixed: bool) -> tuple:
    """Numbers, or half numbers and half categories. A tenth of each is missing, and imputed in 20 regions.

    Numbers alone are estimated for the whole population, and the mixed ones for each region too.
    """
    fixed, rng = np.random.default_rng(0), np.random.default_rng(wave)
    ids = np.arange(SAMPLED) + wave * SAMPLED // 4
    size, region, age = (draw[ids] for draw in (fixed.lognormal(0, 1, 10**5), *fixed.integers(0, 20, (2, 10**5))))
    columns = {"region": region.astype(str)}
    kinds = {f"q{number}": "category" if mixed and number % 2 else "number" for number in range(variables)}
    for name, kind in kinds.items():
        values = size * rng.lognormal(0, 0.3, SAMPLED) if kind == "number" else rng.choice(list("abcde"), SAMPLED)
        columns[name] = pd.Series(values).mask(rng.random(SAMPLED) < 0.1)
    described = [sw.Variable(name=name, kind=kind, classes=["region"]) for name, kind in kinds.items()]
    figures = [
        sw.Figure(statistic="mean" if kind == "number" else "proportion", variable=name, by=["region"] * mixed)
        for name, kind in kinds.items()
    ]
    design = sw.Design.of(np.minimum(size / 50, 0.9), size=size, stratum=region, ids=ids.astype(str))
    z = np.eye(20)[age]
    margins = sw.Margins(z=z, totals=design.weights @ z)
    return sw.build_chain(design, rng.random(SAMPLED) < 0.7, margins=margins), pd.DataFrame(columns), figures, described


def numbers(variables: int, mixed: bool = False) -> list[float]:
    found, seconds = [], []
    for wave in (1, 2):
        inputs, started = questionnaire(variables, wave, mixed), time.process_time()
        found.append(sw.estimate(*inputs))
        found[-1].to_frame()
        if wave == 2:
            sw.change(*found).to_frame()
        seconds.append(time.process_time() - started)
    return seconds


def mixed_by_region(variables: int) -> list[float]:
    return numbers(variables, mixed=True)


def proportions(domains: int) -> list[float]:
    rng, n = np.random.default_rng(0), max(SAMPLED, 5 * domains)
    data = pd.DataFrame({"answer": rng.choice(list("abcde"), n), "area": rng.integers(0, domains, n).astype(str)})
    data["answer"] = data["answer"].mask(rng.random(n) < 0.1)
    chain = sw.build_chain(sw.Design.of(np.full(n, 0.1), stratum=rng.integers(0, 20, n)), rng.random(n) < 0.7)
    started = time.process_time()
    sw.estimate(chain, data, [sw.Figure(statistic="proportion", variable="answer", by=["area"])]).to_frame()
    return [time.process_time() - started]


def logit(columns: int) -> list[float]:
    rng, n = np.random.default_rng(0), 100_000
    data = pd.DataFrame({"area": rng.integers(0, columns - 1, n).astype(str), "size": rng.normal(size=n)})
    responded, started = rng.random(n) < 0.6, time.process_time()
    response = sw.Response(model="logit", predictors=sw.model_matrix(data, ["area"], ["size"]))
    chain = sw.build_chain(sw.Design.of(np.full(n, 0.1)), responded, response=response)
    sw.estimate(chain, data, [sw.Figure(statistic="total", variable="size")])
    sw.r_indicators(data, responded, chain.design.weights, ["area"], ["size"])
    return [time.process_time() - started]


CASES = {numbers: (20, 200), mixed_by_region: (20, 200), proportions: (3_000, 30_000), logit: (190, 1_900)}

if __name__ == "__main__":
    if sys.argv[1:]:
        print(*globals()[sys.argv[1]](int(sys.argv[2])), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
    else:
        rows = []
        for case, sizes in CASES.items():
            found = [measure(sys.executable, __file__, case.__name__, size).output.split() for size in sizes]
            small, large = np.array(found, dtype=float)
            for step in range(len(small) - 1):
                name = f"{case.__name__}{f', wave {step + 1}' * (len(small) > 2)}"
                rows.append([name, *sizes, small[step], large[step], large[step] / small[step], large[-1]])
        table(["case", "small", "large", "small (CPU s)", "large (CPU s)", "large / small", "large (MiB)"], rows)
