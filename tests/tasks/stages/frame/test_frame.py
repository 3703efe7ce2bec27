import numpy as np
import pandas as pd
import pytest

from support.surveys import attempt, run, spoil, stored, write
from surveywave.data_contracts.suites.frame import FrameFacts
from surveywave.errors import DataError, SettingsError

SETTINGS = """
name = "Shops"
[frame]
file = "frames/{wave}.csv"
id = "unit"
[sample]
size = "turnover"
strata = ["region"]
n = 4
[responses]
files = "responses/{wave}/*.csv"
id = "unit"
[variables]
y = "number"
"""
HEADER = "unit,region,turnover\n"
JANUARY = pd.DataFrame({"unit": [f"{i:03}" for i in range(40)], "region": ["North", "South"] * 20, "turnover": 10})


def frame(folder, content, wave="2026-01", settings=SETTINGS):
    write(folder, {"survey.toml": settings, f"frames/{wave}.csv": content})
    return run(folder, wave, until="frame")


def warnings(snapshot):
    return {note.code: note.text for note in snapshot.notes("frame") if note.level != "info"}


def test_ids_stay_text_and_rows_come_in_their_order(tmp_path):
    content = (
        'UNIT,Region,turnover,"a""; drop table x",id\n7,n,20,1.0,p\n123456789012,n,40,,q\n007,n,10,,r\n12E3,n,,,s\n'
    )
    snapshot = frame(tmp_path, content)
    assert snapshot.arrow("frame").to_pydict() == {
        "id": ["007", "123456789012", "12E3", "7"],
        'a"; drop table x': [None, None, None, "1.0"],
        "id (2)": ["r", "q", "s", "p"],
        "region": ["n"] * 4,
        "turnover": [10, 40, None, 20],
    }
    assert (snapshot.facts(FrameFacts)["size_total"], snapshot.facts(FrameFacts)["births"]) == (70, None)


def test_the_order_of_rows_and_columns_does_not_matter(tmp_path):
    data = JANUARY.assign(
        region=["north", "NORTH", "1", "1.0"] * 10, turnover=np.random.default_rng(0).lognormal(size=40)
    )
    first, second = frame(tmp_path / "a", data), frame(tmp_path / "b", data.iloc[::-1, ::-1])
    assert first.stored("frame").key == second.stored("frame").key
    assert first.facts(FrameFacts) == second.facts(FrameFacts)
    assert set(first.table("frame")["region"]) == {"NORTH", "1"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER, "it has no rows"),
        (b"", "it has no rows"),
        ("unit,region,turnovr\nA,n,1\n", "no column named 'turnover'"),
        (HEADER + "A,n,1\nB,n,1\nA ,n,2\n", r"column unit, lines 2 and 4: 2 rows with a repeated id\s+For example: A"),
        (HEADER + "A,n,1\n,n,1\n", "column unit, line 3: 1 row with no id"),
        (HEADER + "A,n,1\nB,n,many\n", r"column turnover, line 3: 1 value cannot(?s:.*)'many' for B"),
        (HEADER + "1.23457E+11,n,1\n1.23457E+11,n,1\n", "2 rows with an id that a spreadsheet"),
        (HEADER + "A,n,1\nB,n,2\nTotal,,3\n", "line 4: 1 row with the word for a total"),
    ],
)
def test_a_faulty_frame_stops_the_stage(tmp_path, content, message):
    with pytest.raises(DataError, match=f"frames/2026-01.csv.*{message}"):
        frame(tmp_path, content)
    assert not stored(tmp_path).done("frame")


def test_all_faults_are_listed_at_once_and_only_the_examples_name_units(tmp_path):
    with pytest.raises(DataError) as caught:
        frame(tmp_path, HEADER + "ACME,n,1\nACME,n,1\n,n,1\nBOLT,n,SECRET\n")
    error = caught.value
    assert all(part in error.what for part in ("repeated id", "no id", "as a number"))
    assert not any(word in error.where + error.what + error.fix for word in ("ACME", "BOLT", "SECRET"))
    assert error.rows["line"].to_pylist() == [2, 3, 4, 5]


def test_a_row_of_totals_under_another_name_is_warned_of(tmp_path):
    assert list(warnings(frame(tmp_path, JANUARY.to_csv(index=False) + "All shops,North,400\n"))) == ["FRAME_TOTAL_ROW"]


def test_a_footnote_is_warned_of(tmp_path):
    assert list(warnings(frame(tmp_path, HEADER + "A,n,1\nSource: the register,,\n"))) == ["FRAME_FOOTNOTE"]


def test_the_name_id_is_kept_for_the_unit(tmp_path):
    with pytest.raises(SettingsError, match="rename"):
        frame(tmp_path, "unit,id,turnover\nA,n,1\n", settings=SETTINGS.replace('["region"]', '["id"]'))


def test_a_given_sample_stands_in_for_the_frame(tmp_path):
    settings = 'name = "S"\n[sample]\ndesign = "given"\nfile = "frames/{wave}.csv"\nid = "unit"\nweight = "turnover"\n'
    settings += SETTINGS[SETTINGS.index("[responses]") :]
    assert frame(tmp_path, JANUARY, settings=settings).table("frame")["turnover"].sum() == 400
    assert warnings(frame(tmp_path, JANUARY[:10], "2026-02", settings)) == {}


def test_births_and_deaths_are_counted_and_categories_keep_last_waves_spelling(tmp_path):
    frame(tmp_path, JANUARY)
    february = pd.concat([JANUARY[2:], JANUARY[:3].assign(unit=["a", "b", "c"])])
    snapshot = frame(tmp_path, february.assign(region=february["region"].str.upper()), "2026-02")
    assert [snapshot.facts(FrameFacts)[fact] for fact in ("units", "births", "deaths")] == [41, 3, 2]
    assert set(snapshot.table("frame")["region"]) == {"North", "South"}
    assert warnings(snapshot) == {}


@pytest.mark.parametrize(
    ("february", "expected"),
    [
        (JANUARY[:20], {"FRAME_UNITS_DRIFT": "40 to 20 units (-50.0%)", "FRAME_SIZE_DRIFT": "-50.0%"}),
        (JANUARY.assign(turnover=[0.01] + [10] * 39), {"FRAME_SIZE_JUMP": "for 1 unit"}),
        (JANUARY.replace("South", "Isles"), {"FRAME_NEW_CATEGORIES": "Isles", "FRAME_LOST_CATEGORIES": "South"}),
        (JANUARY.assign(unit=range(40)), {"FRAME_IDS_DAMAGED": "leading zeros", "FRAME_IDS_DRIFT": "100.0%"}),
    ],
)
def test_drift_from_the_last_wave_is_warned_of(tmp_path, february, expected):
    frame(tmp_path, JANUARY)
    found = warnings(frame(tmp_path, february, "2026-02"))
    assert found.keys() == expected.keys()
    assert all(part in found[code] for code, part in expected.items())


def test_the_limit_on_drift_is_a_setting(tmp_path):
    settings = SETTINGS.replace("[sample]", "max_drift = 0.6\n[sample]")
    frame(tmp_path, JANUARY, settings=settings)
    assert warnings(frame(tmp_path, JANUARY[:20], "2026-02", settings)) == {}


@pytest.mark.parametrize(
    ("change", "rule"),
    [
        (lambda rows: rows[:0], "at least one row"),
        (lambda rows: rows.assign(id="A"), "no two units share an id"),
        (lambda rows: rows.assign(id=rows["id"].shift()), "every unit has an id"),
        (lambda rows: rows.assign(turnover=np.inf), "turnover is finite"),
    ],
)
def test_a_result_that_breaks_the_contract_is_not_stored(tmp_path, monkeypatch, change, rule):
    write(tmp_path, {"survey.toml": SETTINGS, "frames/2026-01.csv": JANUARY})
    spoil(monkeypatch, "frame", "frame", change)
    (error,) = attempt(tmp_path, until="frame").errors
    assert rule in error.what
    assert not stored(tmp_path).done("frame")
