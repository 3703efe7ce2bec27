"""A business survey on disk, halfway through fieldwork, in which units with a low y answer more readily."""

import numpy as np
import pandas as pd

from support.surveys import WAVE, run, write

SETTINGS = """
name = "Follow-up"
seed = 3
[frame]
file = "frame.csv"
id = "unit"
[sample]
size = "turnover"
strata = ["region"]
n = 400
[responses]
files = "responses/{wave}/*.csv"
id = "unit"
status = "outcome"
[variables]
sales = "number"
online = "category"
[weighting]
method = "ratio"
numbers = ["trade:turnover"]
[[estimates]]
statistic = "total"
variable = "sales"
by = ["trade"]
"""


def firms(count=3000):
    rng = np.random.default_rng(0)
    turnover, noise = rng.lognormal(4, 0.8, count).round(1), rng.normal(size=count)
    turnover[:6] = [9000, 8000, 7000, 6000, 5000, 4000]
    return pd.DataFrame(
        {
            "unit": [f"u{i:04}" for i in range(count)],
            "region": rng.choice(["north", "south"], count),
            "trade": rng.choice(["food", "other"], count, p=[0.35, 0.65]),
            "turnover": turnover,
            "phone": [f"555 {i:04}" for i in range(count)],
            "sales": (turnover * np.exp(0.4 * noise * (np.arange(count) >= 6))).round(1),
            "online": rng.choice(["yes", "no"], count),
            "eager": np.r_[[True, False, True, True, False, True], (noise + rng.normal(size=count) < 0)[6:]],
        }
    )


def configure(folder, follow_up):
    return write(folder, {"survey.toml": SETTINGS + ("" if follow_up is None else f"[follow_up]\n{follow_up}\n")})


def send(folder, ids, name, outcome="complete", wave=WAVE):
    """A file of returns from these units."""
    rows = firms().set_index("unit").loc[list(ids), ["sales", "online"]].assign(outcome=outcome).reset_index()
    write(folder, {f"responses/{wave}/{name}.csv": rows})


def in_fieldwork(folder, follow_up):
    units = firms()
    write(configure(folder, follow_up), {"frame.csv": units[["unit", "region", "trade", "turnover", "phone"]]})
    sampled = run(folder, until="sample").table("sample")["id"]
    send(folder, units["unit"][units["eager"] & units["unit"].isin(sampled)], "1")
    run(folder, until="editing")
    return folder
