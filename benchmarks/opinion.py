"""Surveys of respondents: agreement with R's survey, and the coverage and error rates of their figures and tests.

PYTHONPATH=tests python benchmarks/opinion.py
"""

import io
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from support.opinion_study import SHARES, Z, respondents, spreads, trimmed_shares
from surveywave import estimation as sw
from surveywave.estimation.figures.differences import differences

RUNS = 2000
PEER = """
suppressMessages(library(survey))
d <- read.csv(commandArgs(TRUE))
totals <- c(%s)
design <- calibrate(svydesign(~1, weights = ~start, data = d), ~gender + middle + old + degree, totals,
  calfun = "raking", bounds = c(0.5, 2) * totals[1] / nrow(d), bounds.const = TRUE, epsilon = 1e-12, maxit = 500)
net <- svymean(~I(1 * (q >= 4)), subset(design, q != 99))
option <- svymean(~I(1 * grepl("B", brands)), design)
design <- update(design, a = 1 * (half == "a"), b = 1 * (half == "b"), ya = y * (half == "a"), yb = y * (half == "b"))
gap <- svycontrast(svytotal(~a + b + ya + yb, design), quote(ya / a - yb / b))
found <- c(coef(net), SE(net), coef(option), SE(option), coef(gap), SE(gap), weights(design))
writeLines(format(found, digits = 17))
"""


def against_r(n: int = 1000) -> None:
    rng = np.random.default_rng(1)
    z = np.column_stack([np.ones(len(Z)), Z[:, [1, 3, 4, 6]]])
    totals, z = 1e6 * SHARES @ z, z[respondents(rng, n, 1)]
    data = pd.DataFrame(z[:, 1:], columns=["gender", "middle", "old", "degree"]).assign(
        start=1e6 / n,
        q=rng.choice(["1", "2", "3", "4", "5", "99"], n),
        brands=rng.choice(["A", "A;B", "B;C", "C"], n),
        half=rng.choice(["a", "b"], n),
        y=rng.normal(size=n) + 2 * z[:, 4],
    )
    margins = sw.Margins(z=z, totals=totals, method="raking", trim=(0.5, 2))
    chain = sw.build_chain(sw.Design.of(1 / data["start"], fpc=np.ones(n)), margins=margins)
    variables = [
        sw.Variable(name="q", kind="category", exclude=["99"], nets={"agree": ["4", "5"]}),
        sw.Variable(name="brands", kind="category", separator=";"),
    ]
    figures = [sw.Figure(statistic="proportion", variable=variable.name) for variable in variables]
    found = sw.estimate(chain, data, [*figures, sw.Figure(statistic="mean", variable="y", by=["half"])], variables)
    shares = found.to_frame().set_index("category").loc[["agree", "B"], ["estimate", "se"]].to_numpy().ravel()
    ours = np.r_[shares, differences(found).loc[0, ["difference", "se"]].to_numpy(float), chain.weights]
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(table := Path(folder, "data.csv"), index=False)
        (script := Path(folder, "peer.R")).write_text(PEER % ", ".join(map(repr, totals.tolist())))
        printed = subprocess.run(["Rscript", script, table], stdout=subprocess.PIPE, text=True, check=True).stdout
    gaps = np.abs(ours / np.loadtxt(io.StringIO(printed)) - 1)
    print("| | largest relative gap from R |\n|---|--:|")
    for name, gap in {"net": gaps[:2], "option": gaps[2:4], "difference": gaps[4:6], "weights": gaps[6:]}.items():
        print(f"| {name} | {gap.max():.0e} |")


def coverage() -> None:
    print("\n| figure | true | mean estimate | covered |\n|---|--:|--:|--:|")
    for trim in (None, (0.5, 2.5)):
        truth, found = trimmed_shares(1, 1000, trim, RUNS)
        covered = ((found["lower"] <= truth) & (truth <= found["upper"])).mean()
        print(f"| share, trim {trim} | {truth:.3f} | {found['estimate'].mean():.3f} | {covered:.1%} |", flush=True)
    for strength in (0, 0.2, 1):
        truth, found = spreads(1, 1000, strength, RUNS)
        covered = ((found["lower"] <= truth + 1e-12) & (truth <= found["upper"])).mean()
        print(f"| propensities' CV | {truth:.3f} | {found['value'].mean():.3f} | {covered:.1%} |", flush=True)


def false_alarms(n: int = 500, at_once: int = 50) -> None:
    """Four domains of 25 to 250 respondents that do not differ; each question is a run."""
    rng, group = np.random.default_rng(1), np.repeat(list("abcd"), [25, 75, 150, 250])
    print("\n| answer | runs with a pair at p < 0.05 |\n|---|--:|")
    for share in (0.5, 0.2, 0.06, None):
        alarms = []
        for _ in range(RUNS // at_once):
            chain = sw.build_chain(sw.Design.of(rng.uniform(0.002, 0.006, n)))
            y = rng.normal(size=(n, at_once)) if share is None else np.where(rng.random((n, at_once)) < share, "y", "n")
            data, statistic = pd.DataFrame(y).add_prefix("q"), "mean" if share is None else "proportion"
            figures = [sw.Figure(statistic=statistic, variable=name, by=["g"]) for name in data]
            table = differences(sw.estimate(chain, data.assign(g=group), figures))
            alarms += list(table.groupby("variable")["p_value"].min() < 0.05)
        print(
            f"| {'a normal number' if share is None else f'a share of {share:.0%}'} | {np.mean(alarms):.1%} |",
            flush=True,
        )


if __name__ == "__main__":
    against_r()
    coverage()
    false_alarms()
