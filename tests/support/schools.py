"""Two-stage samples of California's schools (apipop), and R's figures for them.

`PYTHONPATH=tests python tests/support/schools.py` draws the samples, and has tests/tasks/two_stage_reference/figures.R
write figures.csv beside itself. That needs R with the package survey; the test that reads the figures does not.
"""

import subprocess
import tempfile
from pathlib import Path

import pandas as pd

from support import reference, surveys

FOLDER = Path(__file__).parents[1] / "tasks" / "two_stage_reference"
SETTINGS = """
name = "Schools"
seed = 1
[frame]
file = "frame.csv"
id = "cds"
[responses]
files = "returns/{wave}.csv"
id = "cds"
[variables]
tested = "number"
score = "number"
old_score = "number"
[[estimates]]
statistic = "total"
variable = "tested"
by = ["stype"]
[[estimates]]
statistic = "mean"
variable = "score"
by = ["stype"]
[[estimates]]
statistic = "ratio"
variable = "score"
denominator = "old_score"
by = ["stype"]
[sample]
"""
DRAWN = 'cluster = "district"\nstrata = ["half"]\nn = 60\nper_cluster = 5\n'
GIVEN = 'design = "given"\nfile = "sample.csv"\nid = "cds"\nweight = "w"\n'
CASES = {
    "srs": DRAWN + 'design = "srs"',
    "calibrated": DRAWN + 'design = "srs"\n[weighting]\ncategories = ["stype"]',
    "uniform": DRAWN + 'design = "uniform"',
    "pareto": DRAWN,
    "given": GIVEN + 'cluster = ["county", "dnum", "cds"]\nfpc = ["counties", "districts", "schools"]',
}


def population():
    """A district that lies in two counties counts as two."""
    schools = reference.data("apipop.csv")
    half = schools["cnum"].map(lambda county: "first" if county <= 25 else "second")
    return schools.assign(district=schools["cnum"].astype(str) + "-" + schools["dnum"].astype(str), half=half)


def three_stages(schools):
    """The 15 counties, 4 districts in each and 3 schools in each whose first school has the least random number."""
    schools = schools.assign(
        counties=schools["county"].nunique(),
        districts=schools.groupby("county")["dnum"].transform("nunique"),
        schools=schools.groupby("district")["cds"].transform("size"),
        w=1.0,
    )
    stages = (
        (None, "county", 15, "counties"),
        ("county", "district", 4, "districts"),
        ("district", "cds", 3, "schools"),
    )
    for depth, (above, drawn, n, size) in enumerate(stages):
        number = (schools.groupby(drawn)["prn"].transform("first") * 1000**depth) % 1
        schools = schools[(number if above is None else number.groupby(schools[above])).rank(method="dense") <= n]
        schools = schools.assign(w=schools["w"] * schools[size] / schools[size].clip(upper=n))
    return schools


def estimated(folder, case):
    schools = population()
    files = {"survey.toml": SETTINGS + CASES[case], "frame.csv": schools, "sample.csv": three_stages(schools)}
    drawn = surveys.run(surveys.write(folder, files), until="sample").table("sample")["id"]
    returns = schools.rename(columns={"api_stu": "tested", "api00": "score", "api99": "old_score"})
    surveys.write(folder, {"returns/2026-01.csv": returns[returns["cds"].isin(drawn)]})
    return surveys.run(folder)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        drawn = [estimated(Path(scratch, case), case).table("sample")[["id"]].assign(case=case) for case in CASES]
        pd.concat(drawn).to_csv(Path(scratch, "drawn.csv"), index=False)
        arguments = [reference.path("data/apipop.csv"), Path(scratch, "drawn.csv"), FOLDER / "figures.csv"]
        subprocess.run(["Rscript", FOLDER / "figures.R", *arguments], check=True)
