"""Secondary suppression: what it hides beside GaussSuppression, how its time grows, and what the stage costs.

python benchmarks/suppression.py [tables] [optimum] [surveys] [stage]
"""

import os
import sys
import tempfile
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np
import pandas as pd
from measure import table

from support import census_tables, reference
from support.surveys import WAVE, run, write
from surveywave import estimation as sw
from surveywave.estimation.figures.assessment import Rules, assess
from surveywave.estimation.figures.confidentiality import Contributors
from surveywave.estimation.figures.suppression import suppress_figures

SCHOOLS = """
name = "Schools"
seed = 1
[frame]
file = "schools.csv"
id = "cds"
[sample]
design = "census"
[responses]
files = "returns.csv"
id = "cds"
[variables]
enroll = "number"
[[estimates]]
statistic = "total"
variable = "enroll"
by = ["stype", "county", "county:stype", "county:dnum", "county:dnum:stype"]
"""


def timed(work, *arguments, **options):
    started = time.process_time()
    return work(*arguments, **options), time.process_time() - started


def tables():
    """Exposure is judged by the tests' outsider, who shares no code with the search or the audit."""
    rows = []
    for name, copies in (("municipalities", 1), ("counties", 1), ("districts", 1), ("districts", 10)):
        cells, by = census_tables.census_table(name, copies)
        runs = [timed(sw.suppress, cells, by, "value", contributors="units") for _ in range(3 if copies == 1 else 1)]
        found, seconds = runs[0][0], float(np.median([seconds for _, seconds in runs]))
        secondary = found["value"][found["reason"] == "secondary"]
        checked = ["", ""]
        if copies == 1:
            unsafe = census_tables.unsafe(cells, by, found["reason"].notna().to_numpy())
            checked = [secondary.sum() / census_tables.GAUSS[name], "some" if unsafe else "none"]
        rows.append(
            [name, len(cells), cells["confidential"].sum(), len(secondary), float(secondary.sum()), *checked, seconds]
        )
    table(["Table", "Cells", "Confidential", "Secondary", "Their value", "Over Gauss's", "Exposed", "CPU s"], rows)


def optimum():
    random, rows = np.random.default_rng(0), []
    for shape, count in (((3, 3), 100), ((3, 4), 60)):
        excess = []
        for _ in range(count):
            cells, by = census_tables.random_table(random, *shape)
            loss = sw.suppress(cells, by, "value", contributors="units").query("reason == 'secondary'")["value"].sum()
            excess.append(loss / census_tables.least_loss(cells, by, loss) if loss else 1)
        rows.append(
            [f"{shape[0]} × {shape[1]}", count, f"{np.mean(excess):.3f}", max(excess), np.isclose(excess, 1).sum()]
        )
    table(["Inner cells", "Tables", "Mean value over the optimum", "Worst", "Optimal"], rows)


def poll(random, n=5000):
    """Forty questions with rare answers, five of which also define domains."""
    sizes = {"region": 12, "age": 6, "sex": 2, **{f"q{number}": 6 for number in range(40)}}
    data = pd.DataFrame({name: random.choice(k, n, p=random.dirichlet([1.5] * k)) for name, k in sizes.items()})
    by = [["region", "age", "sex:age", f"q{number % 5}"] if number >= 5 else ["region", "age"] for number in range(40)]
    figures = [sw.Figure(statistic="proportion", variable=f"q{number}", by=by[number]) for number in range(40)]
    return data.astype("str"), figures, []


def industries(random, n=20_000):
    """Three totals that a rule ties, by 300 industries in two coarser levels, by region, and by size."""
    industry = random.choice(300, n, p=random.dirichlet([0.7] * 300))
    data = pd.DataFrame({"class": industry, "group": industry // 4, "division": industry // 20})
    data = data.assign(region=random.choice(12, n), size=random.choice(4, n, p=[0.6, 0.25, 0.1, 0.05])).astype("str")
    data["web"], data["shop"] = random.lognormal(3, 1.5, (2, n))
    by = ["class", "group", "division", "region", "size", "division:region", "group:size"]
    figures = [sw.Figure(statistic="total", variable=name, by=by) for name in ("all", "web", "shop")]
    return data.assign(all=data["web"] + data["shop"]), figures, [("all", ["web", "shop"], {})]


def surveys():
    rows = []
    for make in (poll, industries):
        data, figures, sums = make(np.random.default_rng(0))
        chain = sw.build_chain(sw.Design.of(np.full(len(data), 0.9)))
        estimates, estimating = timed(sw.estimate, chain, data, figures)
        primary = assess(estimates)["confidential"].to_numpy()
        given = [statistic.block for statistic in estimates.statistics], estimates.items, primary
        options = {"rules": Rules(), "contributors": Contributors.of(chain.unit), "protection": 0.1, "sums": sums}
        found, seconds = timed(suppress_figures, *given, **options)
        again = timed(suppress_figures, *given, **options, last=found.totals)[1]
        assert not (found.unsafe.any() or found.exposed.any() or found.widened)
        counts = len(data), len(primary), primary.sum(), found.hidden.sum() - primary.sum()
        rows.append([make.__name__, *counts, estimating, seconds, again])
    table(["Survey", "Rows", "Figures", "Confidential", "Secondary", "Estimating", "Suppressing", "Again"], rows)


def stage():
    """The districts through the pipeline. Each time includes writing both workbooks and checking the contract."""
    schools, rows = reference.data("apipop.csv").dropna(subset="enroll"), []
    files = {"schools.csv": schools[["cds", "stype", "county", "dnum"]], "returns.csv": schools[["cds", "enroll"]]}
    for name, rules in (("none", "[disclosure]\nmin_contributors = 1\ndominance = 1"), ("by default", "")):
        with tempfile.TemporaryDirectory() as temporary:
            folder = write(Path(temporary), {"survey.toml": SCHOOLS + rules, **files})
            run(folder, WAVE, until="weights")
            estimating = timed(run, folder, until="estimates")[1]
            wave, first = timed(run, folder, until="publication")
            again = timed(run, folder, until="publication", start="publication")[1]
            rows.append(
                [name, wave.stored("published").rows, wave.stored("suppression").rows, estimating, first, again]
            )
    table(["Confidential", "Figures", "Hidden", "Estimates stage", "Publication stage", "Again"], rows)


if __name__ == "__main__":
    for part in (tables, optimum, surveys, stage):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
