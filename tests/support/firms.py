"""A given sample of 80 firms with steady returns, into which tests of editing put their own errors."""

from unittest import mock

import numpy as np
import pandas as pd

from support.surveys import run, write

JANUARY, FEBRUARY = "2026-01", "2026-02"
SETTINGS = """
name = "Firms"
frame = {{ file = "frame.csv", id = "unit" }}
[sample]
design = "given"
file = "sample.csv"
id = "unit"
probability = "pi"
size = "size"
contact = ["phone"]
[responses]
files = "responses/{{wave}}/*.csv"
id = "unit"
manual = "manual/{{wave}}/*"
max_rejected = 0.2
[variables]
sales = {{ type = "number", min = 0, max = 20000 }}
online = {{ type = "number", min = 0 }}
store = {{ type = "number", min = 0 }}
[[estimates]]
statistic = "total"
variable = "sales"
by = ["region"]
{more}
"""
SIZES = np.round(4000 / np.arange(1, 101) ** 0.7)
FRAME = pd.DataFrame(
    {"unit": [f"{n:04}" for n in range(100)], "size": SIZES, "region": ["north", "south"] * 50, "phone": "=555"}
)


def survey(folder, more=""):
    """The first four are take-alls, and the last twenty are not in the sample."""
    sample = FRAME[["unit"]].assign(pi=np.minimum(SIZES / 1500, 1))[:80]
    return write(folder, {"survey.toml": SETTINGS.format(more=more), "frame.csv": FRAME, "sample.csv": sample})


def returns(wave=JANUARY):
    own, noise = np.random.default_rng(0).uniform(0.85, 1.15, 80), np.random.default_rng(int(wave[-2:]))
    sales = np.round(SIZES[:80] * own * noise.uniform(0.97, 1.03, 80), 1)
    online = np.round(0.3 * sales, 1)
    return pd.DataFrame({"sales": sales, "online": online, "store": np.round(sales - online, 1)}, FRAME["unit"][:80])


def load(folder, wave=JANUARY, until="editing", contracts=False, **batches):
    """The contracts take most of the time, so they are checked only on request."""
    write(folder, {f"responses/{wave}/{name}.csv": rows.reset_index() for name, rows in batches.items()})
    if contracts:
        return run(folder, wave, until)
    with mock.patch("surveywave.tasks.engine.execution.validate", return_value=[]):
        return run(folder, wave, until)


def total(snapshot):
    return snapshot.table("estimates")["estimate"].iloc[0]
