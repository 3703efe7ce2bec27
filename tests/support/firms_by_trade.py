"""A business survey whose tables overlap in many ways, with small and dominated cells."""

import numpy as np
import pandas as pd

from support.surveys import run, write

GIANT = "F000"  # taken with certainty
COLUMNS = ["region", "size", "division", "trade"]
SETTINGS = """
name = "Firms & co"
seed = 918273645

[frame]
file = "frame.csv"
id = "unit"

[sample]
size = "staff"
strata = ["region"]
n = { North = 60, South = 50, West = 40, Coast = 30, Isle = 3 }
waves_in_sample = 3

[responses]
files = "responses/{wave}/*.csv"
id = "unit"

[variables]
sales = { type = "number", label = "Sales", unit = "euros" }
web = { type = "number", unit = "euros" }
shop = "number"
exports = { type = "category", values = ["yes", "no"] }

[[editing.rules]]
check = "web + shop == sales"

[[estimates]]
statistic = "total"
variable = "sales"
by = ["region", "size", "region:size", "division", "trade"]

[[estimates]]
statistic = "total"
variable = "web"
by = ["region", "region:size"]

[[estimates]]
statistic = "total"
variable = "shop"
by = ["region", "region:size", "division"]

[[estimates]]
statistic = "mean"
variable = "sales"
by = ["region", "trade"]

[[estimates]]
statistic = "ratio"
variable = "web"
denominator = "sales"
by = ["trade", "size"]

[[estimates]]
statistic = "proportion"
variable = "exports"
by = ["region"]

[disclosure]
contributor = "owner"
waiver = "consents"
cv_bands = [0.05, 0.1, 0.15, 0.25, 0.6]

[labels]
trade = "trades.csv"
size = { s = "Small", m = "Medium", l = "=Large" }
"""
TRADES = "code;label\n472;Food\n471;Stores\n473;Fuel\n461;Agents\n462;Farm goods\n463;Tobacco\n"


def frame(n=420):
    random = np.random.default_rng(4)
    staff = np.ceil(random.lognormal(2.5, 0.7, n))
    staff[0] = 90
    trade = random.choice(["471", "472", "473", "461", "462", "463"], n, p=[0.3, 0.25, 0.15, 0.18, 0.11, 0.01])
    return pd.DataFrame(
        {
            "unit": [f"F{number:03}" for number in range(n)],
            "region": ["North", *["Isle"] * 5, *random.choice(["North", "South", "West", "Coast"], n - 6)],
            "size": np.array([*"sml"])[np.digitize(staff, [12, 40])],
            "division": [code[:2] for code in trade],
            "trade": trade,
            "staff": staff,
            "owner": [f"group {number % 40}" if number % 5 == 1 else None for number in range(n)],
            "consents": np.where(np.arange(n) % 11 == 3, "Yes", ""),
        }
    )


def draw(folder, wave):
    """Draw the wave, and deliver a return from each unit."""
    write(folder, {"survey.toml": SETTINGS, "frame.csv": frame(), "trades.csv": TRADES})
    ids = run(folder, wave, until="sample").table("sample")["id"]
    random, staff = np.random.default_rng(int(wave[-2:])), frame().set_index("unit")["staff"][ids].to_numpy()
    web, shop = np.ceil(staff * random.lognormal([[5], [6]], 0.4, (2, len(ids))))
    rows = pd.DataFrame({"unit": ids, "sales": web + shop, "web": web, "shop": shop})
    write(folder, {f"responses/{wave}/1.csv": rows.assign(exports=random.choice(["yes", "no"], len(ids)))})


def correct_the_giant(folder, wave):
    """A corrected return, so large that it dominates cells that were not confidential."""
    write(folder, {f"responses/{wave}/2.csv": f"unit,sales,web,shop,exports\n{GIANT},2600000,600000,2000000,yes\n"})
