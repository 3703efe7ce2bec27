"""Public survey data with R's results, kept beside the checkout."""

import json
import os
from functools import cache
from pathlib import Path

import pandas as pd
import pytest

FOLDER = Path(__file__).parents[3] / "shared" / "reference"
TEXT = ("cds", "id", "ID", "LABEL", "psu_id")
CALIBRATIONS = [
    *(
        f"{data}_{method}"
        for data in ("apistrat", "apiclus1", "nhis_respondents")
        for method in ("linear", "raking", "logit", "bounded_linear")
    ),
    "apiclus1_poststratified",
    "apiclus1_raking_two_margins",
    "apistrat_ratio_estimator",
]


def absent(reason):
    """Skip a test that needs something from outside the checkout; in CI that is a failure."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def path(name):
    if not (FOLDER / name).exists():
        absent(f"needs the reference data in ../shared/reference/{name}")
    return FOLDER / name


def data(name, text=()):
    """A reference table, with ids and the columns in `text` read as text."""
    return pd.read_csv(path(f"data/{name}"), dtype=dict.fromkeys((*TEXT, *text), str))


def sample(inputs):
    """A case's rows, and for each its stratum, its cluster, and the units or clusters drawn in that stratum."""
    rows = data(inputs["data"])
    for column, value in inputs.get("where", {}).items():
        rows = rows[rows[column] == value]
    stratum = rows[inputs["strata"]] if inputs["strata"] else pd.Series("all", rows.index)
    cluster = rows[inputs["cluster"][0]] if inputs["cluster"] else None
    drawn = (rows.index.to_series() if cluster is None else cluster).groupby(stratum).transform("nunique")
    return rows, stratum, cluster, drawn


@cache
def cases(name):
    """The cases of expected/NAME.json by their names."""
    return {case["case"]: case for case in json.loads(path(f"expected/{name}.json").read_text())["cases"]}
