"""Public survey data with R's results, kept beside the checkout."""

import json
import os
from functools import cache
from pathlib import Path

import pandas as pd
import pytest

FOLDER = Path(__file__).parents[3] / "shared" / "reference"
TEXT = ("cds", "id", "ID", "LABEL", "psu_id")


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


@cache
def cases(name):
    """The cases of expected/NAME.json by their names."""
    return {case["case"]: case for case in json.loads(path(f"expected/{name}.json").read_text())["cases"]}
