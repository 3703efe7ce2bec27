"""A small business survey with planted ids and values, for the tests of the report."""

import io
import json
import zipfile

import numpy as np
import pandas as pd

from support import surveys

MARKUP = "<script>alert(1)</script>"
ID_PREFIX = "ZQ"
# The largest firm of the region Isle: its size and its sales, in digits that survive rounding.
GIANT_SIZE, GIANT_SALES = 86_420_000, 97_530_000

SETTINGS = """
name = "Shops & <b>stores</b>"
seed = 7

[frame]
file = "frame.csv"
id = "unit"

[sample]
size = "turnover"
strata = ["region"]
n = { North = 130, South = 130, West = 100, Isle = 12 }

[responses]
files = "responses/{wave}/*.csv"
id = "unit"
status = "outcome"
received = "day"

[variables]
sales = { type = "number", label = "Sales", unit = "euros", impute = ["ratio"], classes = ["region"] }
online = "category"

[propensity]
model = "logit"
categories = ["trade"]

[weighting]
method = "ratio"
numbers = ["region:turnover"]

[[estimates]]
statistic = "total"
variable = "sales"
by = ["region", "trade"]

[[estimates]]
statistic = "proportion"
variable = "online"

[quality]
weight = "size"
min_response_rate = 0.5
"""


def frame(units=2000):
    rng = np.random.default_rng(1)
    table = pd.DataFrame(
        {
            "unit": [f"{ID_PREFIX}{number:05}" for number in range(units)],
            "region": ["Isle"] * 30 + list(rng.choice(["North", "South", "West"], units - 30)),
            "trade": rng.choice(["Food", "Clothes", MARKUP, "=1+1"], units),
            "turnover": rng.lognormal(11, 0.7, units).round(),
        }
    )
    table.loc[0, "turnover"] = GIANT_SIZE
    return table


def draw(folder, wave=surveys.WAVE, settings=SETTINGS, units=None):
    """Write the survey and run a wave that has no returns yet."""
    surveys.write(folder, {"survey.toml": settings, "frame.csv": frame() if units is None else units})
    return surveys.run(folder, wave, until="sample")


def returns(snapshot, days=20):
    """Returns from about three quarters of the sample, of which those of the first `days` are in."""
    units = snapshot.table("sample", ["id", "size"])
    trade = snapshot.table("sample_frame", ["trade"])["trade"]
    rng, n = np.random.default_rng(snapshot.period.number), len(units)
    giant = units["size"] == GIANT_SIZE
    day = np.where(giant, 1, np.ceil(20 * rng.random(n) ** 2)).astype(int)
    sales = (units["size"] * rng.lognormal(0.01 * (snapshot.period.number % 12), 0.25, n)).round()
    table = pd.DataFrame(
        {
            "unit": units["id"],
            "outcome": np.where(
                giant, "complete", rng.choice(["complete", "refusal", "ineligible"], n, p=[0.9, 0.08, 0.02])
            ),
            "day": [f"{snapshot.wave}-{number:02}" for number in day],
            "sales": sales.mask(rng.random(n) < 0.06).mask(giant, GIANT_SALES),
            "online": rng.choice(["yes", "no"], n),
        }
    )
    table.loc[table["outcome"] != "complete", ["sales", "online"]] = None
    return table[(giant | (rng.random(n) < np.where(trade == "Food", 0.65, 0.88))) & (day <= days)]


def field(folder, wave=surveys.WAVE, days=20, **options):
    """Draw a wave, add its returns and run it to its report, whether or not a stage fails."""
    rows = returns(draw(folder, wave, **options), days)
    surveys.write(folder, {f"responses/{wave}/1.csv": rows})
    return rerun(folder, wave)


def rerun(folder, wave=surveys.WAVE, **request):
    surveys.attempt(folder, wave, **request)
    return Report(folder / "output" / wave)


class Report:
    """A wave's three files, as they were when it was read."""

    def __init__(self, folder):
        self.path = folder / "report.html"
        self.html = self.path.read_text(encoding="utf-8")
        self.json = json.loads((folder / "report.json").read_bytes())
        self.xlsx = (folder / "report.xlsx").read_bytes()
        self.verdict, self.reasons = self.json["verdict"], " ".join(self.json["reasons"])

    def text(self, section):
        return " ".join(self.json["sections"][section]["text"])

    def table(self, key):
        """The table's rows by their first cell."""
        (table,) = (section["tables"][key] for section in self.json["sections"].values() if key in section["tables"])
        return {next(iter(row.values())): row for row in table["rows"]}

    def formats(self):
        """All the text of each file, markup included."""
        with zipfile.ZipFile(io.BytesIO(self.xlsx)) as book:
            workbook = "".join(book.read(name).decode() for name in book.namelist())
        return {"html": self.html, "json": json.dumps(self.json, ensure_ascii=False), "xlsx": workbook}
