from itertools import permutations

import pandas as pd
import pyarrow as pa
import pytest

from surveywave.tasks.files import ids
from surveywave.tasks.files.categories import match_categories, unify_categories


def test_categories_match_whatever_their_case_spaces_or_zero_decimals():
    known = ["North East", "1", "Süd"]
    values = [" north  EAST", "1.0", "1,00", 1, "SU\u0308D", "west", "1.000,5", None]
    assert match_categories(values, known) == {values[0]: known[0], "1.0": "1", "1,00": "1", 1: "1", values[4]: "Süd"}


def test_categories_match_whatever_their_typography():
    values = ["ｙｅｓ", "Yes.", "don’t know", "10–19"]
    assert list(map(match_categories(values, ["yes", "Don't know", "10-19"]).get, values)) == [
        "yes",
        "yes",
        "Don't know",
        "10-19",
    ]


def test_codes_that_a_spreadsheet_changed_match_only_without_doubt():
    assert match_categories(["1", "47.1"], ["01", "47.10"]) == {"1": "01", "47.1": "47.10"}
    assert match_categories(["1"], ["01", "001"]) == {}
    assert match_categories(["47.1", "47.10"], ["47.10"]) == {"47.10": "47.10"}
    assert match_categories(["10", "1.01"], ["1"]) == {}


def test_the_spelling_does_not_depend_on_the_order_of_rows():
    for values in permutations(["north", "North", "south", "South", "south"]):
        assert sorted(unify_categories(pa.array(values)).to_pylist()) == ["North"] * 2 + ["south"] * 3


def test_distinct_codes_stay_distinct_and_a_known_spelling_wins():
    values = pd.Series(["01", "1.0", "47.1", "47.10", "NORTH", None], index=list("abcdef"))
    unified = unify_categories(values, known=["North"])
    assert unified.dropna().to_dict() == {"a": "01", "b": "1", "c": "47.1", "d": "47.10", "e": "North"}


@pytest.mark.parametrize(
    ("damaged", "cause"),
    [
        ("1.23457E+11", ids.LOST_DIGITS),
        ("1,23457E+11", ids.LOST_DIGITS),
        ("42", ids.LOST_ZEROS),
        ("099", ids.LOST_ZEROS_ELSEWHERE),
        ("123456789012345000", ids.ROUNDED),
        ("123456789012.0", ids.REFORMATTED),
        ("123,456,789,012", ids.REFORMATTED),
        ("ab1", ids.OTHER_CASE),
        ("43", None),
        ("12E3", None),
    ],
)
def test_damaged_ids_are_diagnosed(damaged, cause):
    known = ["0042", "99", "123456789012", "123456789012345678", "AB1"]
    assert ids.diagnose_ids([damaged, None], known).get(damaged) == cause
