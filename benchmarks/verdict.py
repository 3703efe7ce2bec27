"""Whether a Pass can be trusted, on waves with planted errors: python benchmarks/verdict.py [RUNS] [SEED]

Each wave is reviewed twice, as it is and with errors. How far a headline is off is told in its clean standard errors.
"""

import sys
from pathlib import Path

import pandas as pd
from measure import table

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.planted_errors import municipalities, retailers, schools, study

POPULATIONS = {
    "retail demo": retailers,
    "mu284": municipalities,
    "mu284 with true outliers": lambda: municipalities(["REV84"]),
    "apipop": schools,
}
COLUMNS = [
    "waves",
    "off by over 3",
    "of those, not passed %",
    "clean waves held up %",
    "within 0.5 once corrected %",
    "returns listed %",
    "the same when clean %",
]


def row(name: str, waves: pd.DataFrame) -> list[object]:
    off = waves[waves["before"] > 3]
    shares = [off["held"], waves["false_alarm"], waves["after"] <= 0.5, waves["listed"], waves["listed_when_clean"]]
    return [name, len(waves), len(off), *(f"{100 * share.mean():.1f}" for share in shares)]


def main(runs: int = 500, seed: int = 2026) -> None:
    found = pd.concat(study(make(), runs, seed).assign(population=name) for name, make in POPULATIONS.items())
    groups = found.groupby(["population", "wave", "headline"], sort=False)
    rows = [row(f"{name}, wave {number}: {headline}", of) for (name, number, headline), of in groups]
    by_wave = found.groupby(["population", "run", "wave"])
    rows += [row("all, by the first headline", by_wave.first()), row("all, by the worst headline", by_wave.max())]
    usual = by_wave.max().drop("mu284 with true outliers", level="population")
    rows.append(row("the same without true outliers", usual))
    table(["headline", *COLUMNS], rows)
    table(
        ["errors, by the first headline", *COLUMNS],
        [row(str(kind), of) for kind, of in by_wave.first().groupby("kind")],
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
