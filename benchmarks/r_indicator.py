"""Bias, standard errors and coverage of the R-indicator in seeded simulation.

python benchmarks/r_indicator.py [RUNS]
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import response_simulation as simulation


def main(runs: int) -> None:
    frame, flat = simulation.population(), simulation.population(strength=0)
    few = max(runs // 10, 2)
    cases = [
        ("logit, n = 2,000", frame, 2000, runs, {}),
        ("logit, n = 6,000", frame, 6000, runs, {}),
        ("logit, n = 20,000", frame, 20000, runs // 4, {}),
        ("logit, size-weighted, n = 2,000", frame, 2000, runs // 2, {"size_weighted": True}),
        ("logit, unrelated response, n = 2,000", flat, 2000, runs // 2, {}),
        ("logit, 300 clusters of 20", frame, None, runs // 2, {}),
        ("probit, n = 6,000", frame, 6000, runs // 2, {"model": "probit"}),
        ("linear, n = 6,000", frame, 6000, runs // 2, {"model": "linear"}),
        ("reciprocal, n = 6,000", frame, 6000, runs // 2, {"model": "reciprocal"}),
        ("population, n = 6,000", frame, 6000, runs // 2, {"model": "population", "population": frame}),
        ("logit, bootstrap, n = 6,000", frame, 6000, few, {"errors": "bootstrap", "replicates": 50}),
        ("logit, jackknife, n = 6,000", frame, 6000, few, {"errors": "jackknife", "replicates": 50}),
        ("tree, bootstrap, n = 6,000", frame, 6000, few, {"model": "tree", "replicates": 50}),
    ]
    print("| case | runs | true R | unadjusted | adjusted | Monte Carlo error | mean se / true sd | coverage |")
    print("|---|---|---|---|---|---|---|---|")
    for seed, (name, units, n, count, options) in enumerate(cases):
        if n is None:
            samples = simulation.cluster_samples(units, 300, count, seed)
        else:
            samples = simulation.pareto_samples(units, n, count, seed)
        table = simulation.tables(samples, **options)
        truth = simulation.true_r(units["p"], units["size"] if options.get("size_weighted") else None)
        raw, adjusted = table.loc["r_indicator_unadjusted"], table.loc["r_indicator"]
        spread = adjusted["value"].std()
        print(
            f"| {name} | {count} | {truth:.3f} | {raw['value'].mean():.3f} | {adjusted['value'].mean():.3f} "
            f"| {spread / np.sqrt(count):.3f} | {adjusted['se'].mean() / spread:.2f} "
            f"| {simulation.coverage(adjusted, truth):.1%} |",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 500)
