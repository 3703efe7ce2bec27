"""A variable whose unit, type or values change from one wave to the next."""

import pandas as pd
import pytest

from support.surveys import run, write
from surveywave.tasks.pipeline import open_survey
from surveywave.tasks.releases.tables import read

SETTINGS = """
name = "Test"
[sample]
design = "given"
file = "sample.csv"
id = "id"
weight = "pw"
[responses]
files = "{wave}.csv"
id = "id"
[variables]
money = { type = "number", unit = "€", impute = ["previous", "mean"] }
size = "number"
brand = { type = "category", values = ["a", "b"] }
same = { type = "number", unit = "€ thousand" }
named = "number"
order = { type = "category", values = ["a", "b"] }
[from."2026-02".variables]
money = { type = "number", unit = "SEK", impute = ["previous", "mean"] }
size = "category"
brand = { type = "category", values = ["a", "b", "c"] }
same = { type = "number", unit = "€thousand" }
named = { type = "number", unit = "hours" }
order = { type = "category", values = ["b", "a"] }
"""
REDEFINED = {"money", "size", "brand"}


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    folder, ids = tmp_path_factory.mktemp("definitions"), list("ABCDEF")
    numbers, letters = [1, 2, 1, 2, 1, 2], list("ababab")
    rows = pd.DataFrame({"id": ids, "brand": letters, "order": letters}).assign(
        size=numbers, same=numbers, named=numbers
    )
    files = {"2026-01.csv": rows.assign(money=numbers), "2026-02.csv": rows.assign(money=[None, *[22] * 5])}
    write(folder, {"survey.toml": SETTINGS, "sample.csv": pd.DataFrame({"id": ids, "pw": 10}), **files})
    run(folder), run(folder, "2026-02")
    return lambda waves, name: read(open_survey(folder), waves, name, None, pytest.fail).to_pandas()


@pytest.mark.parametrize(
    ("waves", "name", "value"), [("2026-02", "changes", "change"), ("2026-01..2026-02", "averages", "estimate")]
)
def test_no_change_or_average_is_given_across_a_new_unit_type_or_values(table, waves, name, value):
    rows = table(waves, name)
    flagged = rows["flag"].fillna("").str.contains("definition_changed")
    assert set(rows["variable"][flagged]) == REDEFINED
    assert rows[value].isna().equals(rows["variable"].isin(REDEFINED))


def test_last_waves_value_in_another_unit_is_not_imputed(table):
    edits = table("2026-02", "edits")
    assert edits[["id", "variable", "method"]].to_numpy().tolist() == [["A", "money", "mean"]]


def test_a_span_gives_a_column_of_two_types_as_text(table):
    rows = table("2026-01..2026-02", "responses")
    assert rows["size"].tolist() == ["1", "2"] * 6
    assert rows["money"].dtype == float
