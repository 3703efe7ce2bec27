"""A quarterly survey of 600 firms, of which 70 move from one trade to another in 2027-Q1."""

import numpy as np
import pandas as pd

from support.surveys import run, write
from surveywave.data_contracts.waves import Period
from surveywave.tasks.pipeline import open_survey
from surveywave.tasks.releases import tables

WAVES = ("2026-Q1", "2026-Q2", "2026-Q3", "2026-Q4", "2027-Q1", "2027-Q2")
LINK = "2027-Q1"
SEASON = np.array([0.9, 1.0, 0.95, 1.15])
SETTINGS = """
name = "Firms"
seed = 3
frequency = "quarterly"

[frame]
file = "frames/{wave}.csv"
id = "unit"

[sample]
size = "turnover"
n = 240
waves_in_sample = 6

[responses]
files = "responses/{wave}/*.csv"
id = "unit"

[variables]
sales = { type = "number", unit = "euros" }
staff = "number"
online = "category"

[[estimates]]
name = "Sales"
statistic = "total"
variable = "sales"
by = ["trade", "region"]
over_time = "sum"

[[estimates]]
name = "Food sales"
statistic = "total"
variable = "sales"
where = { trade = ["food"] }
over_time = "sum"

[[estimates]]
name = "Staff"
statistic = "total"
variable = "staff"

[[estimates]]
name = "Sales a head"
statistic = "ratio"
variable = "sales"
denominator = "staff"

[[estimates]]
name = "Online"
statistic = "proportion"
variable = "online"
"""


def frame(reclassified=False):
    """Three large firms make up the region Isle, which is therefore confidential."""
    random = np.random.default_rng(0)
    firms = pd.DataFrame(
        {
            "unit": [f"ZQ{number:03}" for number in range(600)],
            "trade": random.choice(["food", "tools", "toys"], 600),
            "region": ["Isle"] * 3 + list(random.choice(["east", "north", "south"], 597)),
            "turnover": [900] * 3 + list(random.lognormal(4, 0.6, 597).round()),
        }
    )
    if reclassified:
        firms.loc[firms.index[firms["trade"] == "tools"][:70], "trade"] = "food"
    return firms


def returns(wave, ids):
    number, firms = Period.parse(wave, "quarterly").number, frame().set_index("unit")
    own, random = np.random.default_rng(1).lognormal(0, 0.2, 600), np.random.default_rng(number)
    firms["sales"] = (firms["turnover"] * own * SEASON[number % 4] * random.lognormal(0, 0.07, 600)).round(2)
    firms["staff"] = np.ceil(firms["turnover"] / 9 * random.lognormal(0, 0.1, 600))
    firms["online"] = np.where(own * random.lognormal(0, 0.05, 600) > 1, "yes", "no")
    firms.loc[(random.random(600) < 0.05) & (firms["region"] != "Isle"), "sales"] = np.nan
    answers = firms[(random.random(600) < 0.88) | (firms["region"] == "Isle")]
    return answers.loc[answers.index.intersection(ids), ["sales", "staff", "online"]].rename_axis("unit").reset_index()


def field(folder, wave, until="series", reclassified=None, answers_of=None):
    """Run a wave. With `answers_of`, its units answer as they did in that wave."""
    write(folder, {f"frames/{wave}.csv": frame(wave >= LINK if reclassified is None else reclassified)})
    ids = run(folder, wave, until="sample").table("sample")["id"]
    write(folder, {f"responses/{wave}/1.csv": returns(answers_of or wave, ids)})
    return run(folder, wave, until=until)


def export(folder, span, name="series", release=None, said=None, **options):
    """The table as `export` gives it. Its warnings are appended to `said`."""
    return tables.read(
        open_survey(folder), span, name, release, ([] if said is None else said).append, **options
    ).to_pandas()


def rows(table, name="Sales", domain=None, adjustment="none"):
    """One figure's rows, by period if the table has periods."""
    chosen = table[(table["name"] == name) & (table["domain"].fillna("") == (domain or ""))]
    return chosen[chosen["adjustment"] == adjustment].set_index("period") if "period" in table else chosen
