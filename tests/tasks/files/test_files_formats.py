import datetime
import decimal
import json
import sqlite3
from contextlib import closing

import duckdb
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pyreadstat
import pytest
import xlsxwriter
import xlwt

from support.saved_files import codes, read
from surveywave.errors import BusyError, DataError
from surveywave.tasks.files import limits
from surveywave.tasks.files.labels import Labels

TABLE = {"id": ["007", "7", "12E3", "123456789012"], "y": [10.0, 20.5, None, -1.125], "code": ["1", "2", None, "1"]}
DATA = pd.DataFrame({**TABLE, "code": [1.0, 2.0, None, 1.0]})


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def xls(data, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for row, cells in enumerate([list(data), *data.to_numpy().tolist()]):
        for column, cell in enumerate(cells):
            if not pd.isna(cell):
                sheet.write(row, column, cell)
    book.save(path)


def sqlite(data, path):
    with closing(sqlite3.connect(path)) as database:
        data.to_sql('a"; drop table x', database, index=False)
        database.execute("CREATE TABLE log (message)")


def duck(data, path):
    with duckdb.connect(path) as database:
        database.register("given", data)
        database.execute('CREATE TABLE "a""; drop table x" AS FROM given; CREATE TABLE log (message TEXT)')


WRITERS = {
    "xlsx": lambda data, path: data.to_excel(path, index=False, startrow=2, startcol=1),
    "xls": xls,
    "ods": lambda data, path: data.to_excel(path, index=False, engine="odf"),
    "parquet": lambda data, path: data.astype({"id": "category"}).to_parquet(path),
    "sav": pyreadstat.write_sav,
    "zsav": lambda data, path: pyreadstat.write_sav(data, path, compress=True),
    "dta": pyreadstat.write_dta,
    "old.dta": lambda data, path: data.to_stata(path, write_index=False, version=114),
    "xpt": pyreadstat.write_xport,
    "jsonl": lambda data, path: data.to_json(path, orient="records", lines=True),
    "jsonl.gz": lambda data, path: data.to_json(path, orient="records", lines=True),
    "json": lambda data, path: data.to_json(path, orient="records", indent=2),
    "sqlite": sqlite,
    "duckdb": duck,
}


@pytest.mark.parametrize("kind", WRITERS)
def test_every_format_gives_the_same_table_and_stays_unchanged(tmp_path, kind):
    path = tmp_path / f"data [1] #ü.{kind}"
    WRITERS[kind](DATA, str(path))
    before = path.read_bytes()
    # Stored numbers are not text, so the decimal setting must not touch them.
    assert read(path, decimal=",").table.to_pydict() == TABLE
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


@pytest.mark.parametrize("kind", ["xlsx", "xls", "parquet", "sav", "dta", "xpt", "jsonl", "sqlite", "duckdb"])
def test_an_id_stored_as_a_number_gains_no_decimals(tmp_path, kind):
    WRITERS[kind](
        pd.DataFrame({"id": [123456789012.0, 7.0, 1.2345678901234567e18], "y": 1}), str(tmp_path / f"f.{kind}")
    )
    first, second, too_long = read(tmp_path / f"f.{kind}").table["id"].to_pylist()
    assert (first, second) == ("123456789012", "7")
    assert too_long.endswith("e+18")


@pytest.mark.parametrize("kind", WRITERS)
def test_a_file_cut_short_is_refused(tmp_path, kind):
    path = tmp_path / f"f.{kind}"
    WRITERS[kind](pd.concat([DATA] * 20, ignore_index=True), str(path))
    with pytest.raises(DataError):
        read(path, path.read_bytes()[: path.stat().st_size * 2 // 3 - 5])


def test_the_format_is_told_from_the_contents(tmp_path):
    assert read(tmp_path / "f.xls", "id\ty\nA\t1\n").table.num_rows == 1
    assert read(workbook(tmp_path / "f.csv", a=[["id", "y"], ["A", 1]])).table.num_rows == 1


def test_spss_user_missing_values_are_no_amounts(tmp_path):
    data = pd.DataFrame({"id": list("ABCDE"), "y": [10, 30, -9, 999998, -2], "outcome": [1, 1, 9, 1, 1]})
    pyreadstat.write_sav(
        data,
        tmp_path / "f.sav",
        missing_ranges={"y": [-9, {"lo": 999990, "hi": 999999}], "outcome": [9]},
        variable_value_labels={"outcome": {1: "complete", 9: "refusal"}},
    )
    loaded = read(tmp_path / "f.sav")
    assert loaded.table["y"].to_pylist() == [10, 30, None, None, -2]
    assert loaded.table["outcome"].to_pylist() == ["1", "1", None, "1", "1"]
    assert loaded.labels == {"outcome": Labels(None, {"1": "complete", "9": "refusal"}, ("9",))}
    assert read(tmp_path / "f.sav", kept={"outcome": ["Refusal"]}).table["outcome"][2].as_py() == "9"
    assert set(codes(loaded)) == {"CODES_READ", "USER_MISSING"}
    kept = read(tmp_path / "f.sav", ids=["id", "outcome"], labels=True)
    assert kept.table["outcome"].to_pylist()[1:3] == ["complete", "refusal"]


def test_stata_lettered_missing_values_are_blank(tmp_path):
    data = pd.DataFrame({"id": ["A", "B"], "y": [1.5, "a"]})
    pyreadstat.write_dta(data, tmp_path / "f.dta", missing_user_values={"y": ["a"]})
    assert read(tmp_path / "f.dta").table["y"].to_pylist() == [1.5, None]


def test_typed_columns_read_as_text_look_as_they_would_in_csv(tmp_path):
    table = {
        "id": pa.array([2**60 + 1, 2]),
        "y": [decimal.Decimal("0.10"), decimal.Decimal("7.00")],
        "day": [datetime.datetime(2026, 1, 2), datetime.datetime(2026, 1, 2, 10, 30)],
        "key": [True, None],
        "narrow": pa.array([0.1, 123456789.0], pa.float32()),
        "tags": [["a"], None],
    }
    pyarrow.parquet.write_table(pa.table(table), tmp_path / "f.parquet")
    assert read(tmp_path / "f.parquet").table.to_pydict() == {
        "id": ["1152921504606846977", "2"],
        "y": [0.1, 7],
        "day": ["2026-01-02", "2026-01-02 10:30:00"],
        "key": ["true", None],
        "narrow": ["0.1", "1.234568e+08"],
        "tags": ["['a']", None],
    }


def test_a_workbook_mixes_numbers_and_text(tmp_path):
    rows = [["Returns"], [], [None, "ID", "Y"], [None, 7, 1.125], [], [None, "007", "1.250,5"]]
    loaded = read(workbook(tmp_path / "f.xlsx", notes=[["Read me"]], data=rows, hidden=rows, blank=[["id", "y"]]))
    assert loaded.table.to_pydict() == {"id": ["7", "007"], "y": [1.125, 1250.5]}
    assert loaded.lines.tolist() == [4, 6]


def test_two_sheets_with_rows_need_the_setting(tmp_path):
    path = workbook(tmp_path / "f.xlsx", North=[["id", "y"], ["A", 1]], South=[["id", "y"], ["B", 2]])
    with pytest.raises(DataError, match=r"'North', 'South'(?s:.*)`sheet`"):
        read(path)
    assert read(path, sheet="south").table["id"].to_pylist() == ["B"]
    with pytest.raises(DataError, match="no sheet or table named 'West'"):
        read(path, sheet="West")


def test_failed_formulas_and_dates_are_not_blanks_or_numbers(tmp_path):
    rows = [["id", "y"], ["A", "#DIV/0!"], ["B", datetime.date(2026, 5, 1)], ["C", "=1+1"]]
    loaded = read(workbook(tmp_path / "f.xlsx", data=rows), bad_numbers="keep")
    assert loaded.bad == {"y": {0: "#DIV/0!", 1: "2026-05-01", 2: "#UNCALCULATED!"}}


def test_a_merged_label_belongs_to_all_its_rows_and_a_merged_number_to_one(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "f.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["id", "y", "region"])
        sheet.write_column(1, 0, ["A", "B"])
        sheet.merge_range("B2:B3", 5)
        sheet.merge_range("C2:C3", "north")
    assert read(tmp_path / "f.xlsx").table.to_pydict() == {"id": ["A", "B"], "y": [5, None], "region": ["north"] * 2}


def test_a_stray_far_cell_is_refused_before_the_sheet_is_allocated(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "f.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["id", "y"])
        sheet.write(1_000_000, 9_000, "x")
    with pytest.raises(DataError, match="limit of 50,000,000 cells"):
        read(tmp_path / "f.xlsx")


@pytest.mark.parametrize("kind", ["xlsx", "ods", "parquet", "sav", "jsonl", "duckdb"])
def test_the_unpacked_size_is_limited(tmp_path, monkeypatch, kind):
    WRITERS[kind](DATA, str(tmp_path / f"f.{kind}"))
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 40)
    with pytest.raises(DataError, match="when unpacked"):
        read(tmp_path / f"f.{kind}")


def test_json_rows_may_differ_in_their_fields(tmp_path):
    rows = [{"id": 12345678901234567890, "y": "1.5", "who": {"age": 3}}, {"ID": "007", "Y": 2}]
    loaded = read(tmp_path / "f.jsonl", "\n\n".join(map(json.dumps, rows)))
    assert loaded.table.to_pydict() == {"id": ["12345678901234567890", "007"], "y": [1.5, 2], "who.age": ["3", None]}
    assert loaded.lines.tolist() == [1, 3]
    assert read(tmp_path / "f.jsonl", r'{"id": 1, "y": 1, "z": "ok \ud83d"}').table["z"].to_pylist() == ["ok \ufffd"]
    with pytest.raises(DataError, match="line 1: the field 'y' comes twice"):
        read(tmp_path / "f.jsonl", '{"id": 1, "y": 1, "y": 2}')
    assert read(tmp_path / "f.jsonl", '{"id": 1, "y": 1, "z": 1, "z": 2}').table.num_rows == 1
    with pytest.raises(DataError, match="line 2: this is no JSON object"):
        read(tmp_path / "f.jsonl", '{"id": 1, "y": 1}\n{"id": 2,}\n')


def test_rows_still_in_a_databases_log_are_not_missed(tmp_path):
    with closing(sqlite3.connect(tmp_path / "f.db")) as database:
        database.executescript("PRAGMA journal_mode=WAL; CREATE TABLE t (id, y); INSERT INTO t VALUES (1, 2);")
        with pytest.raises(BusyError, match="not yet in its file"):
            read(tmp_path / "f.db")
    assert read(tmp_path / "f.db").table.to_pydict() == {"id": ["1"], "y": [2]}
