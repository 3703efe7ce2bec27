"""Coverage and width of 95% intervals by population, statistic and domain size: python benchmarks/intervals.py

The optional arguments are the samples of each design (1,000), and some of the tables: classes, take-alls and designs.
Only figures with ten respondents and a CV under 25% count. Widths are against plain intervals, which have the design's
degrees of freedom. The real populations are read from ../shared/reference.
"""

import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import interval_study as study

MEASURES = "plain % | covered % | width | flagged %"


def show(found: pd.DataFrame, by: list[str]) -> None:
    print(f"\n| {' | '.join(by)} | figures | {MEASURES} |\n|{'---|' * len(by)}{'--:|' * 5}")
    for labels, row in study.summary(found, by).iterrows():
        cells = f"{row.figures:,.0f} | {row.plain:.1f} | {row.covered:.1f} | {row.width:.2f} | {row.flagged:.1f}"
        print(f"| {' | '.join(labels)} | {cells} |", flush=True)


def classes(runs: int) -> None:
    found = pd.concat(
        study.outcomes(study.Survey(make(), design).estimates(runs, seed), make()).assign(
            population=name, design=design
        )
        for seed, (name, make) in enumerate(study.POPULATIONS.items())
        for design in ("Pareto", "stratified")
    )
    show(found, ["population", "statistic", "respondents"])
    show(found[found["population"] == "skewed"], ["design", "statistic", "variable"])
    central = found[found["statistic"] != "9th deciles"]
    shares = central.groupby("population")["flagged"].mean().map("{:.1%}".format).to_dict()
    print(f"\nFlagged of the totals, means, ratios and medians: {central['flagged'].mean():.1%}; {shares}")


def take_alls(runs: int) -> None:
    found = []
    for seed, name in enumerate(("mu284", "apipop", "skewed")):
        population = study.POPULATIONS[name]()
        # Only a large sample of schools has take-alls.
        population = replace(population, totals_only=True, n=2000 if name == "apipop" else population.n)
        samples = study.Survey(population, "Pareto", missing_take_alls=True).estimates(runs, seed)
        found.append(study.outcomes(samples, population).assign(population=name))
    show(pd.concat(found), ["population", "domain"])
    show(pd.concat(found).query("domain == 'whole'"), ["population", "variable"])


def designs(runs: int) -> None:
    skewed, tame, schools = (study.POPULATIONS[name]() for name in ("skewed", "well-behaved", "apipop"))
    found = {
        "apipop, 100 districts by size": study.outcomes(study.clusters(schools, "dnum", 100, runs, 1), schools),
        "well-behaved, 20 clusters of 20": study.outcomes(study.clusters(tame, "block", 20, runs, 2), tame),
        "skewed, stratified, 40% followed up": study.outcomes(
            study.Survey(skewed, "stratified", follow_up=0.4).estimates(runs, 3), skewed
        ),
        "skewed, Pareto, change": study.changes(skewed, runs, 4),
        "well-behaved, Pareto, change": study.changes(tame, runs, 5),
    }
    show(pd.concat(part.assign(case=case) for case, part in found.items()), ["case", "statistic"])


if __name__ == "__main__":
    tables = {"classes": classes, "take-alls": take_alls, "designs": designs}
    for table in sys.argv[2:] or tables:
        tables[table](int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
