"""Bias, standard errors and coverage of imputed figures, quantiles, changes and averages, in seeded simulation.

python benchmarks/figure_coverage.py [RUNS] [PART OF A CASE'S NAME]
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import figure_study as study

CARRY = ["previous", "ratio"]
CASES = {
    "ratio imputation, n = 400": (study.numbers, {"n": 400, "method": "ratio"}),
    "ratio imputation, n = 1,600": (study.numbers, {"n": 1600, "method": "ratio"}),
    "ratio imputation, n = 1,600, one population": (study.numbers, {"n": 1600, "method": "ratio", "fixed": True}),
    "ratio imputation, census": (study.numbers, {"n": 4000, "method": "ratio", "response": 1, "spread": 0.7}),
    "ratio imputation, 80 replicates": (study.numbers, {"n": 400, "method": "ratio", "replicates": 80}),
    "mean imputation, n = 400": (study.numbers, {"n": 400, "method": "mean", "spread": 0.3}),
    "hot deck, n = 400": (study.categories, {"n": 400}),
    "hot deck, census": (study.categories, {"n": 2000}),
    "quantiles, n = 600": (study.quantiles, {"n": 600}),
    "households": (study.households, {}),
    "households, 15% hot deck": (study.households, {"missing": 0.15}),
    "waves, ratio, independent gaps": (study.waves, {"n": 1000, "impute": ["ratio"], "lasting": 0}),
    "waves, ratio, lasting gaps": (study.waves, {"n": 1000, "impute": ["ratio"], "lasting": 0.8}),
    "waves, previous, independent gaps": (study.waves, {"n": 1000, "impute": CARRY, "lasting": 0}),
    "waves, previous, lasting gaps": (study.waves, {"n": 1000, "impute": CARRY, "lasting": 0.8}),
}


def main(runs: int, only: str) -> None:
    print("| case | figure | bias / s.d. | estimated / true variance | coverage |\n|---|---|--:|--:|--:|")
    for name, (simulation, options) in CASES.items():
        for label, row in study.summarise(simulation, runs, **options).items() if only in name else ():
            print(f"| {name} | {label} | {row['bias']:.2f} | {row['ratio']:.2f} | {row['coverage']:.1%} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000, sys.argv[2] if len(sys.argv) > 2 else "")
