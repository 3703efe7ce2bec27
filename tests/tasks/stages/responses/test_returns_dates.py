import pandas as pd
import pytest

from surveywave.errors import DataError
from surveywave.tasks.stages.responses.dates import day_in_name, read_received, wave_of


def received(*texts, day_first=None):
    return read_received(pd.Series(texts, dtype="str"), day_first, "returns")


@pytest.mark.parametrize(
    ("frequency", "wave", "texts"),
    [
        ("monthly", "2026-02", ["2026-02", "2026/2", "202602", "2026M02", "2/2026", "Feb-26", "February 2026"]),
        ("monthly", "2026-02", ["2026-02-01 00:00:00", "20260228", "1.2.2026"]),
        ("monthly", None, ["2026-13", "2026.1", "01/02/2026", "2026-02-30", "2", "46054", "2026", "Smarch 2026"]),
        ("quarterly", "2026-Q2", ["2026-Q2", "2026q2", "Q2 2026", "2026-05-01"]),
        ("quarterly", None, ["2026-02", "2026-05"]),
        ("weekly", "2026-W01", ["2026-W01", "2026W1", "202601", "2025-12-29"]),
        ("yearly", "2026", ["2026", "2026.0", "2026-12-31"]),
    ],
)
def test_periods(frequency, wave, texts):
    assert [wave_of(text, frequency) for text in texts] == [wave] * len(texts)


def test_one_moment_in_many_spellings():
    found = received(
        "2026-02-05 14:30",
        "2026-02-05T14:30:00",
        "2026/02/05 14:30",
        "202602051430",
        "5.2.2026 14:30",
        "02/05/2026 2:30 PM",
        "2/5/26 14:30",
        "5 Feb 2026 14:30",
        "Feb 5, 2026 2:30 pm",
        "05FEB2026:14:30:00",
        day_first=False,
    )
    assert found.time.tolist() == [pd.Timestamp("2026-02-05 14:30").value / 1000] * 10
    assert set(found.day) == {"2026-02-05"}


def test_zones_order_the_rows_and_the_day_stays_as_written():
    found = received("2026-02-05T00:30:00+02:00", "2026-02-04T23:00Z", "2026-02-05 01:00+0200")
    assert found.time[0] < found.time[1] == found.time[2] and not found.zones_mixed
    assert found.day.tolist() == ["2026-02-05", "2026-02-04", "2026-02-05"]
    assert received("2026-02-05T00:30:00+02:00", "2026-02-05").zones_mixed


def test_day_and_month_are_told_apart_by_the_other_dates_or_the_setting():
    assert received("01/02/2026", "13/02/2026").day[0] == "2026-02-01"
    assert received("01/02/2026", "01/13/2026").day[0] == "2026-01-02"
    assert received("01/02/2026", day_first=True).day[0] == "2026-02-01"
    assert received("13/02/2026", day_first=False).time.isna().all()
    for texts in (["01/02/2026"], ["13/02/2026", "02/13/2026"]):
        with pytest.raises(DataError, match="day_first"):
            received(*texts)


def test_nothing_is_made_up_for_part_of_a_date():
    found = received("now", "today", "14:30", "Feb 5", "2026-02", "2026-02-30", "2026-02-05 14:30 CET", None)
    assert found.time.isna().all() and found.day.isna().all()


def test_version_numbers_are_ordered_as_numbers_and_do_not_mix_with_dates():
    found = received("10", "2", None)
    assert found.time.tolist()[:2] == [10, 2] and found.day.isna().all()
    with pytest.raises(DataError, match="both dates and plain numbers"):
        received("46054", "2026-02-05")


def test_dates_in_names_of_files():
    names = ["r/2026-01/2026-02-05.csv", "web_20260205_b.csv", "2026-01-05/b1.csv", "20269999.csv"]
    assert [day_in_name(name) for name in names] == ["2026-02-05", "2026-02-05", None, None]
