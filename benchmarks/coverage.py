"""Bias, variance and coverage of the whole chain in seeded simulation: python benchmarks/coverage.py [RUNS] [TABLE]

The tables are models, steps and changes; the default is all three.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.chain_simulation import Case, Study, Summary, households

REPLICATED = 20
TOTALS = {
    "models": {
        **{
            model: Case(model)
            for model in ("uniform", "groups", "logit", "probit", "linear", "reciprocal", "population")
        },
        "tree, leaves taken as given": Case("tree"),
        "logit, weighted": Case(options={"weighted": True}),
        "logit, 5 classes": Case(options={"classes": 5}),
        "logit, composite with uniform": Case(options={"composite": True}),
        "population, n = 1,600": Case("population", n=1600),
    },
    "steps": {
        "ratio calibration": Case(method="ratio"),
        "linear calibration": Case(method="linear"),
        "raking": Case(method="raking"),
        "logit calibration within 0.3 and 3": Case(method="logit", bounds=(0.3, 3)),
        "linear calibration within 0.4 and 2": Case(method="linear", bounds=(0.4, 2)),
        "linear calibration, n = 1,600": Case(method="linear", n=1600),
        "the same, take-alls reweighted": Case(method="linear", n=1600, take_all="reweight"),
        "ineligible and unknown units": Case(eligibility=True),
        "the same, in groups": Case("groups", eligibility=True),
        "ratio imputation": Case(method="ratio", impute="ratio"),
        "response depends on sales, 40% followed up": Case(truth="own sales", follow_up=0.4),
        "the same without follow-up (a wrong model)": Case(truth="own sales"),
        "true logit and 40% followed up, `alpha` = 0.5": Case(follow_up=0.4, alpha=0.5),
    },
}


def row(name: str, found: Summary) -> None:
    replicates = f"{found.replicate_ratio:.2f}".replace("nan", "")
    print(
        f"| {name} | {100 * found.bias:+.2f} ± {100 * found.bias_error:.2f} "
        f"| {found.variance_ratio:.2f} ± {found.variance_error:.2f} | {100 * found.coverage:.1f} | {replicates} |",
        flush=True,
    )


def main(runs: int, tables: list[str]) -> None:
    print("| case | bias % | v / V | coverage % | replicate / linearised error |\n|---|---|---|---|---|")
    for table in tables:
        for seed, (name, case) in enumerate(TOTALS.get(table, {}).items()):
            row(name, Study(case).totals(runs, seed, REPLICATED))
        if table == "steps":
            row("unemployment rate, two stages, `same_weight`", households(runs, replicated=REPLICATED))
        if table == "changes":
            for seed, (lag, persistence) in enumerate([(1, 0), (1, 0.8), (12, 0), (12, 0.8)]):
                name = f"change after {lag} of 12 waves, {'persistent' if persistence else 'independent'} nonresponse"
                row(name, Study(Case(method="ratio", n=800)).changes(runs, lag, persistence, seed))
            followed = Study(Case(truth="own sales", follow_up=0.4, n=800))
            row("change after 1 wave, with a follow-up in both", followed.changes(runs, 1, 0.8))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000, sys.argv[2:] or [*TOTALS, "changes"])
