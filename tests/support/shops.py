"""A survey of 300 shops, small enough to run many times."""

import numpy as np
import pandas as pd

from support.surveys import WAVE, run, write
from surveywave.tasks.warehouse.contents import describe, normalised

SETTINGS = """
name = "Shops"
seed = 1

[frame]
file = "frames/{wave}.csv"
id = "unit"

[sample]
size = "turnover"
strata = ["region"]
n = 80

[responses]
files = "responses/{wave}/*.csv"
id = "unit"

[variables]
sales = { type = "number", min = 0 }

[weighting]
method = "ratio"
numbers = ["staff"]

[[estimates]]
statistic = "total"
variable = "sales"
by = ["trade"]
"""
RESULTS = ("sample", "responses", "rejected", "propensities", "weights", "edits", "estimates", "changes", "indicators")


def frame():
    random = np.random.default_rng(0)
    turnover = random.lognormal(4, 0.7, 300).round(1)
    return pd.DataFrame(
        {
            "unit": [f"shop{number:03}" for number in range(300)],
            "region": random.choice(["north", "south"], 300),
            "trade": random.choice(["food", "other"], 300),
            "turnover": turnover,
            "staff": np.ceil(turnover / 10),
            "phone": "none",
        }
    )


def returns(ids, seed=0):
    turnover = frame().set_index("unit")["turnover"].loc[list(ids)]
    sales = turnover * np.random.default_rng(seed).lognormal(0, 0.2, len(turnover))
    return sales.round(2).rename("sales").reset_index()


def start(folder, wave=WAVE, settings=SETTINGS):
    """Draw the wave's sample and deliver a first batch, from 50 of its 80 units. Returns the other 30 ids."""
    write(folder, {"survey.toml": settings, f"frames/{wave}.csv": frame()})
    ids = run(folder, wave, until="sample").table("sample")["id"].sample(frac=1, random_state=0).tolist()
    write(folder, {f"responses/{wave}/batch1.csv": returns(ids[:50], seed=int(wave[-2:]))})
    return ids[50:]


def hashes(snapshot, tables=RESULTS):
    """The hash of each column of each result table as it is read back: equal only if they are, bit for bit."""
    return {name: describe(name, normalised(snapshot.arrow(name))).columns for name in tables if snapshot.has(name)}
