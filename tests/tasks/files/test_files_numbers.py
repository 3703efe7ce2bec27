import math

import pytest

from support.saved_files import read
from surveywave.errors import DataError


@pytest.fixture
def column(tmp_path):
    def column(values, delimiter=";", **options):
        rows = "".join(f'u{row}{delimiter}"{value}"\n' for row, value in enumerate(values))
        return read(tmp_path / "f.csv", f"id{delimiter}y\n{rows}", **options).table["y"].to_pylist()

    return column


@pytest.mark.parametrize(
    ("written", "numbers"),
    [
        (["1.250", "12,5", "2.000,75"], [1250, 12.5, 2000.75]),
        (["1,250", "12.5", "2,000.75"], [1250, 12.5, 2000.75]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1,234", "0,125"], [1.234, 0.125]),
        (["1 234,5", "1\u00a0000", "2\u202f000"], [1234.5, 1000, 2000]),
        (["1'234.5", "12,34,567"], [1234.5, 1234567]),
        (["1,5E+3", ",5", "+２"], [1500, 0.5, 2]),
        (["−5", "(6.5)", "7-"], [-5, -6.5, -7]),
        (["€1,200.50", "-€3", "4 €"], [1200.5, -3, 4]),
        (["NA", "null", ".", "#N/A", "", "007"], [None, None, None, None, None, 7]),
    ],
)
@pytest.mark.parametrize("delimiter", ",;")
def test_the_one_format_that_fits_is_used(column, written, numbers, delimiter):
    assert column(written, delimiter) == numbers


@pytest.mark.parametrize(
    ("written", "delimiter"),
    [
        (["1.250", "2.000", "300"], ";"),
        (["1.250", "2.000", "300"], ","),
        (["1,234", "5,678"], ","),
        (["1,234"], "\t"),
        (["1.250", "12,5", "12.5"], ";"),
        (["1.125"] * 50 + ["1,5"], ","),
    ],
)
def test_two_formats_that_fit_are_refused_with_the_setting(column, written, delimiter):
    with pytest.raises(DataError, match=r"column y, lines? 2(?s:.*)set decimal"):
        column(written, delimiter)


def test_settings_decide(column):
    assert sum(column(["1.250", "2.000", "300"], decimal=",", thousands=".")) == 3550
    assert sum(column(["1.250", "2.000", "300"], thousands=".")) == 3550
    assert sum(column(["1.250", "2.000", "300"], decimal=".")) == 303.25
    assert column(["1,234"], thousands="") == [1.234]
    with pytest.raises(DataError, match=r"line 3: 1 value cannot(?s:.*)'12.5' for u1"):
        column(["1.250", "12.5"], decimal=",", thousands=".")


def test_three_decimals_in_a_comma_separated_file_are_decimals(column):
    assert column(["1.250", "2.000", "31.416"], ",") == [1.25, 2, 31.416]
    assert column(["1.125", "2"], ",") == [1.125, 2]


def test_another_number_column_shows_the_format(tmp_path):
    loaded = read(tmp_path / "f.csv", "id;y;z\nA;1.250;0,5\n", numbers=["y", "z"])
    assert loaded.table["y"].to_pylist() == [1250]


def test_a_late_decimal_is_not_rounded(column):
    assert math.fsum(column([1] * 30_000 + [2.4], ",")) == 30002.4


@pytest.mark.parametrize("text", ["1_000", "0x1F", "inf", "1e999", "12%", "1,23,4", "12 5", "-", "--1", "٣", "<5"])
def test_what_only_resembles_a_number_is_refused(column, text):
    with pytest.raises(DataError, match="line 3: 1 value cannot be read as a number") as caught:
        column(["1.5", text])
    assert caught.value.rows["value"].to_pylist() == [text]


def test_two_currencies_are_not_added_up(column):
    with pytest.raises(DataError, match="2 values cannot"):
        column(["$1", "€1"])


def test_bad_numbers_can_be_kept_aside(tmp_path):
    loaded = read(tmp_path / "f.csv", "id;y\n\nA;1,5\nB;ten\nC;2.5\nD;3,5\n", bad_numbers="keep")
    assert loaded.table["y"].to_pylist() == [1.5, None, None, 3.5]
    assert loaded.bad == {"y": {1: "ten", 2: "2.5"}}
