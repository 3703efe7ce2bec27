import pandas as pd
import pytest

from surveywave.errors import DataError
from surveywave.tasks.files.discovery import natural_order
from surveywave.tasks.stages.responses.dates import read_received, wave_of
from surveywave.tasks.stages.responses.file_order import FileOrder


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
    assert received("2026-02-05", "1326-02-02", "9999-12-31").day.notna().tolist() == [True, False, False]


def test_version_numbers_are_ordered_as_numbers_and_do_not_mix_with_dates():
    found = received("10", "2", None)
    assert found.time.tolist()[:2] == [10, 2] and found.day.isna().all()
    with pytest.raises(DataError, match="both dates and plain numbers"):
        received("46054", "2026-02-05")


def test_one_date_does_not_decide_for_many_and_a_short_year_is_not_taken_for_a_day():
    early = [f"0{day}/02/2026" for day in range(3, 10)]
    with pytest.raises(DataError, match="day_first"):
        received(*early, "02/13/2026")
    found = received(*early, "13/02/2026", "13/02/2026")
    assert found.day[0] == "2026-02-03" and "day first" in found.order
    with pytest.raises(DataError, match="year of two digits"):
        received("26-01-28", "26-02-05")
    assert received("30.12.25", "30.01.26").day.tolist() == ["2025-12-30", "2026-01-30"]


def test_dates_in_names_of_files():
    names = ["r/2026-01/2026-02-05.csv", "web_20260205_b.csv", "5.2.2026.csv", "Shops_February 5, 2026_10.15.csv"]
    names += ["b05FEB2026.xlsx", "2026-01-05/b1.csv", "20269999.csv", "05-02-2026.csv"]
    assert [*map(FileOrder(names).day, names)] == ["2026-02-05"] * 5 + [None] * 3
    assert FileOrder(names, day_first=True).day(names[-1]) == "2026-02-05"


@pytest.mark.parametrize(
    ("first", "second", "evident"),
    [
        ("r_28-01-2026.csv", "r_03-02-2026.csv", True),
        ("r_12-30-2025.csv", "r_01-05-2026.csv", True),
        ("r28012026.csv", "r03022026.csv", True),
        ("web 28 Jan 2026.csv", "paper 3 Feb 2026.csv", True),
        ("28-01-2026/a.csv", "03-02-2026/a.csv", True),
        ("2026-02-05_1.csv", "2026-02-05_2.csv", True),
        ("2026-01 batch2.csv", "2026-01 batch10.csv", True),
        ("r_03-02-2026.csv", "r_05-02-2026.csv", True),
        ("r_09-01-2026.csv", "r_03-02-2026.csv", False),
        ("r_03-02.csv", "r_28-01.csv", False),
        ("r030226.csv", "r280126.csv", False),
        ("r2.csv", "r20260105.csv", False),
    ],
)
def test_files_apply_by_their_dates_and_an_open_order_is_known_to_be_open(first, second, evident):
    order = FileOrder([first, second])
    assert order.sorted(sorted([first, second], key=natural_order)) == [first, second]
    assert order.evidently_before(first, second) == evident
