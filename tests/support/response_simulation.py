"""A skewed population with known response propensities, for simulations of the indicators."""

import numpy as np
import pandas as pd
from scipy.special import expit

from surveywave.estimation.indicators.representativeness import r_indicators
from surveywave.estimation.sampling.inclusion import inclusion_probabilities

CATEGORIES, NUMBERS = ["region", "sector"], ["log(size)"]
REGIONS, SECTORS = np.array([0, 0.3, -0.25, 0.15, -0.1]), np.array([0, 0.25, -0.2])


def population(units=60_000, strength=1.0, numbers=True, seed=1):
    """Sizes are lognormal with σ = 1, and response follows a logit model."""
    rng = np.random.default_rng(seed)
    region, sector, size = rng.integers(0, 5, units), rng.integers(0, 3, units), rng.lognormal(0, 1, units)
    p = expit(0.6 + strength * (REGIONS[region] + SECTORS[sector] + 0.1 * numbers * np.log(size)))
    return pd.DataFrame({"region": region.astype(str), "sector": sector.astype(str), "size": size, "p": p})


def true_r(p, weight=None):
    return 1 - 2 * np.sqrt(np.cov(p, aweights=weight))


def pareto_samples(frame, n, runs, seed):
    """For each run, a Pareto πps sample with its design weight `d` and `responded`."""
    rng = np.random.default_rng(seed)
    target = np.asarray(inclusion_probabilities(frame["size"].to_numpy(), n))
    for _ in range(runs):
        u = rng.random(len(frame))
        rows = np.argpartition(u * (1 - target) / ((1 - u) * target), n - 1)[:n]
        sample = frame.iloc[rows]
        yield sample.assign(d=1 / target[rows], responded=rng.random(n) < sample["p"])


def cluster_samples(frame, clusters, runs, seed):
    """Clusters of 20 units of one region, each of which has its own level of response; p is the same on average."""
    rng = np.random.default_rng(seed)
    frame = frame.sort_values("region", kind="stable").iloc[: len(frame) // 20 * 20]
    for _ in range(runs):
        drawn = rng.choice(len(frame) // 20, clusters, replace=False)
        sample = frame.iloc[(20 * drawn[:, None] + np.arange(20)).ravel()]
        p = sample["p"] + np.repeat(rng.choice([-0.15, 0.15], clusters), 20)
        yield sample.assign(d=len(frame) / len(p), cluster=np.repeat(drawn, 20), responded=rng.random(len(p)) < p)


def tables(samples, numbers=NUMBERS, size_weighted=False, **options):
    """The indicators of all samples, indexed by indicator, variable and category, with "" for none."""
    found = [
        r_indicators(
            sample,
            sample["responded"],
            sample["d"] * (sample["size"] if size_weighted else 1),
            CATEGORIES,
            numbers,
            clusters=sample.get("cluster"),
            fpc=None if "cluster" in sample else 1 - 1 / sample["d"],
            seed=run,
            **options,
        ).table
        for run, sample in enumerate(samples)
    ]
    table = pd.concat(found).fillna({"variable": "", "category": ""})
    return table.set_index(["indicator", "variable", "category"]).sort_index()


def coverage(rows, truth):
    return ((rows["lower"] <= truth) & (truth <= rows["upper"])).mean()
