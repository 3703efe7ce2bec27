"""A survey to plan, and the CVs that its design really gives in simulation."""

import numpy as np
import pandas as pd

from support import samples, surveys
from surveywave.estimation.planning.allocation import Strata, allocate
from surveywave.estimation.sampling.order_sampling import OrderDesign

RATE = 0.7
ESTIMATES = '[[estimates]]\nstatistic = "total"\nvariable = "y"\nby = "kind"'
RATIO = '[weighting]\nmethod = "ratio"\nnumbers = "kind:size"\n'


def population(count=8000):
    return samples.firms(count, spread=1.0)


def write(folder, frame, design="pareto", n=1200, calibrated=False, seed=0):
    sample = f'design = "{design}"; size = "size"; strata = "region"; n = {n}'
    toml = samples.settings(sample, top=f"seed = {seed}", more=RATIO * calibrated + ESTIMATES)
    return surveys.write(folder, {"survey.toml": toml, "frame.csv": frame})


def field(folder, frame, seed=0):
    """Run the first wave, with everyone responding at the same rate."""
    drawn = surveys.run(folder, until="sample").table("sample")["id"]
    returns = frame[frame["unit"].isin(drawn)].sample(frac=RATE, random_state=seed)
    surveys.write(folder, {"responses/2026-01/a.csv": returns[["unit", "sales"]].rename(columns={"sales": "y"})})
    return surveys.run(folder)


def simulated_cvs(frame, design="pareto", n=1200, calibrated=False, rate=RATE, runs=2000):
    """Of the total, and of those of the two kinds, from the estimator written out plainly."""
    rng, size, y = np.random.default_rng(1), frame["size"].to_numpy(), frame["sales"].to_numpy()
    region, kind = (pd.factorize(frame[name], sort=True)[0] for name in ("region", "kind"))
    by_size = design != "srs"
    strata = Strata(stratum=region, names=list("ens"), size=size, take_all=size < 0, by_size=by_size)
    probability = strata.probabilities(allocate(strata, n, "size" if by_size else "proportional"))
    order, certain, totals = OrderDesign.prepare(probability, region), probability == 1, []
    for _ in range(runs):
        drawn = order.draw(rng.random(len(y)))
        drawn = drawn[rng.random(n) < rate]
        r, big = drawn[~certain[drawn]], drawn[certain[drawn]]
        w = (np.bincount(region, probability * ~certain) / np.bincount(region[r]))[region[r]] / probability[r]
        if calibrated:
            w *= (np.bincount(kind, size * ~certain) / np.bincount(kind[r], w * size[r]))[kind[r]]
        filled = size * (y[big].sum() / size[big].sum() if big.size else 1)
        filled[big] = y[big]
        totals.append(np.bincount(kind[r], w * y[r]) + np.bincount(kind, filled * certain))
    totals = np.column_stack([np.sum(totals, axis=1), totals])
    return totals.std(axis=0) / [y.sum(), *np.bincount(kind, y)]
