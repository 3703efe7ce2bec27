"""Standard errors against the spread of seeded simulations. benchmarks/figure_coverage.py runs more and longer ones."""

import numpy as np
import pytest

from support import figure_study as study


@pytest.mark.parametrize(
    ("simulation", "runs", "options"),
    [
        (study.numbers, 300, {"n": 1600, "method": "ratio"}),
        (study.numbers, 300, {"n": 400, "method": "mean", "spread": 0.3}),
        (study.categories, 250, {"n": 1200}),
        (study.quantiles, 250, {"n": 600}),
        (study.waves, 150, {"n": 600, "impute": ["previous", "ratio"], "lasting": 0.8}),
        (study.households, 200, {"missing": 0.1, "areas": 60, "take": 8}),
    ],
    ids=["ratio", "mean", "hot deck", "quantiles", "waves", "households"],
)
def test_errors_are_unbiased_and_intervals_cover(simulation, runs, options):
    """The targets are 0.85-1.15 of the true variance and 92% coverage, give or take two Monte Carlo errors."""
    slack = 2 * np.sqrt(2 / runs)
    for label, row in study.summarise(simulation, runs, **options).items():
        assert abs(row["bias"]) < 3.5 / np.sqrt(runs), label
        assert 0.85 * (1 - slack) < row["ratio"] < 1.15 * (1 + slack), label
        assert row["coverage"] > 0.92 - 2 * np.sqrt(0.92 * 0.08 / runs), label
