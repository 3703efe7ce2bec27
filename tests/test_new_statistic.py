"""A new statistic is one description and one formula; settings, estimates, changes and the report then know it."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from support.surveys import write
from surveywave.estimation.figures.formulas import FORMULAS
from surveywave.figure_key import Domain, Key
from surveywave.statistic_table import STATISTICS

# The settings' model reads the table when it is imported, so the statistic is added in a process of its own.
PROGRAM = """
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from surveywave.statistic_table import STATISTICS, Description

STATISTICS["log_mean"] = Description(formula="log_mean", title="Log of mean {variable}", in_units=False)

from surveywave.estimation.figures.formulas import FORMULAS


def log_mean(block, item, items):
    mean = FORMULAS["ratio"](block, item, items)
    (rows, columns, values), slope = mean.entries, 1 / mean.estimate[block.domain]
    slopes = {name: each * slope for name, each in mean.slopes.items()}
    return replace(mean, estimate=np.log(mean.estimate), entries=(rows, columns, values * slope), slopes=slopes)


FORMULAS["log_mean"] = log_mean

from support.surveys import run

folder = Path(sys.argv[1])
run(folder, "2026-01")
wave = run(folder, "2026-02", until=None)
for name in ("estimates", "changes"):
    wave.table(name).to_csv(folder / f"{name}.csv")
"""
SETTINGS = """
name = "Shops"
seed = 1
frame = { file = "frame.csv", id = "id" }
sample = { design = "srs", n = 40 }
responses = { files = "returns/{wave}.csv", id = "id", max_rejected = 1 }
variables = { sales = { type = "number" } }
estimates = [
    { statistic = "mean", variable = "sales", by = ["side"] },
    { statistic = "log_mean", variable = "sales", by = ["side"] },
]
"""


def test_a_statistic_added_to_the_two_tables_reaches_the_report(tmp_path):
    ids, random = [f"u{number}" for number in range(100)], np.random.default_rng(1)
    files = {"survey.toml": SETTINGS, "frame.csv": pd.DataFrame({"id": ids, "side": ["east", "west"] * 50})}
    for wave in ("2026-01", "2026-02"):
        sales = np.where(np.arange(100) % 9 == 0, np.nan, random.uniform(50, 90, 100).round())
        files[f"returns/{wave}.csv"] = pd.DataFrame({"id": ids, "sales": sales})
    write(tmp_path, files)
    subprocess.run([sys.executable, "-c", PROGRAM, tmp_path], cwd=Path(__file__).parent, check=True)

    table = pd.read_csv(tmp_path / "estimates.csv")
    mean, logarithm = (table[table["statistic"] == name] for name in ("mean", "log_mean"))
    assert len(logarithm) == 3
    assert logarithm["estimate"].to_numpy() == pytest.approx(np.log(mean["estimate"].to_numpy()))
    assert logarithm["se"].to_numpy() == pytest.approx(mean["cv"].to_numpy())
    assert (pd.read_csv(tmp_path / "changes.csv").query("statistic == 'log_mean'")["se"] > 0).sum() == 3
    assert "Log of mean sales" in (tmp_path / "output/2026-02/report.html").read_text(encoding="utf-8")


def test_every_description_has_its_formula():
    assert {description.formula for description in STATISTICS.values()} == set(FORMULAS)


def test_a_key_is_the_tuple_of_its_columns_and_a_domain_knows_its_parents():
    assert Key(None, "mean", "pay", by="a", domain="x") == (None, "mean", "pay", None, None, None, "a", "x")
    domain = Domain(("9:00", "large"))
    assert (domain.label, domain.parent.label, domain.parent.parent.label) == ("9:00:large", "9:00", None)
    assert domain.parent.parent.parent is None
