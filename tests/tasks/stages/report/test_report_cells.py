import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surveywave.tasks.documents import cells


@pytest.mark.parametrize(
    ("value", "se", "shown"),
    [
        (1_234_567_890, 23_000_000, "1,235 million"),
        (12_345_678_901, 230_000_000, "12.35 billion"),
        (1_234_567_890, 2_300_000, "1,234.6 million"),
        (12_345_678, 990_000, "12.35 million"),
        (123_456.7, 2_345, "123,500"),
        (12.3456, 0.234, "12.35"),
        (12.3456, 0.0996, "12.35"),
        (-0.004, 1.2, "0.0"),
        (-17.26, 1.2, "−17.3"),
        (1_234_567, 0, "1,234,567"),
        (1_234_567.0000001, 1e-7, "1,234,567"),
        (2 / 3, None, "0.666667"),
        (math.nan, 1, ".."),
        (math.inf, 1, ".."),
    ],
)
def test_a_number_is_rounded_at_the_second_digit_of_its_error(value, se, shown):
    assert str(cells.supported(value, se)) == shown


@pytest.mark.parametrize(
    ("value", "se", "shown"), [(0.45678, 0.012, "45.7%"), (0.45678, 0.12, "46%"), (0.00123, 0.0003, "0.12%")]
)
def test_a_percentage_keeps_one_decimal_unless_its_error_needs_more_or_fewer(value, se, shown):
    assert str(cells.supported(value, se, percent=True)) == shown


@settings(max_examples=200, derandomize=True)
@given(value=st.floats(-1e14, 1e14), cv=st.floats(1e-6, 10))
def test_the_text_is_never_further_from_the_value_than_a_twentieth_of_its_error(value, cv):
    se = max(abs(value) * cv, 1e-6)
    digits, _, word = str(cells.supported(value, se)).partition(" ")
    power = {name: power for power, name in cells.SCALES.items()}[word]
    assert abs(float(digits.replace(",", "").replace("−", "-")) * 10**power - value) <= se / 19


def test_a_change_that_rounds_to_nothing_has_no_sign():
    assert [str(cells.share(x, signed=True)) for x in (0.012, -0.012, -0.0001)] == ["+1.2%", "−1.2%", "0.0%"]


def test_an_interval_has_one_unit():
    assert cells.span(cells.supported(9.5e8, 6e7), cells.supported(1.21e9, 6e7)) == "950 to 1,210 million"
    assert cells.span(cells.NOT_AVAILABLE, cells.number(1)) == "not available"


def test_the_stored_value_is_the_one_shown():
    assert cells.significant(123.456, 2).rounded == 120
    assert str(cells.significant(9.96, 2)) == "10"
    assert cells.share(0.45678).rounded == 0.457


def test_a_ratio_of_nothing_is_not_applicable():
    assert [str(cells.ratio(*pair)) for pair in ((1, 4), (0, 0), (None, 4))] == ["25.0%", "...", ".."]


def test_long_lists_are_cut():
    assert [cells.listed(list(words), most=3) for words in ("", "a", "abc", "abcde")] == [
        "",
        "a",
        "a, b and c",
        "a, b and 3 more",
    ]
