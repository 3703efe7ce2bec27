"""Each guess of the reader is proved by the file, or said."""

import datetime
import gzip
import io
import re
import struct
import tomllib
import zipfile

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlsxwriter

from support.saved_files import codes, read
from surveywave.data_contracts.settings.files import FileOptions
from surveywave.errors import DataError
from surveywave.tasks.files.labelled import _lengthened
from surveywave.tasks.files.labels import Labels
from surveywave.tasks.files.missing_codes import likely_codes, missing_code_notes
from surveywave.tasks.files.reader import read_table


@pytest.fixture
def file(tmp_path):
    return tmp_path / "returns"


def column(file, values, delimiter=";", **options):
    rows = "".join(f"u{row}{delimiter}{value}\n" for row, value in enumerate(values))
    return read(file, f"id{delimiter}y\n{rows}", bad_numbers="keep", **options)


def ys(loaded):
    return loaded.table["y"].to_pylist()


def warnings(loaded):
    return [note.code for note in loaded.notes if note.level == "warning"]


def only(file, *names, **options):
    return read_table(file, FileOptions(**options), name="f", columns=names)


def rewritten(file, part, change):
    with zipfile.ZipFile(file) as old:
        members = {name: old.read(name) for name in old.namelist()}
    with zipfile.ZipFile(file, "w") as new:
        for name, data in members.items():
            new.writestr(name, change(data) if name.endswith(part) else data)


@pytest.mark.parametrize(
    ("written", "numbers"),
    [
        (["350,-", "1.250,--", "€ 80,–", "12,50", "-40,-"], [350, 1250, 80, 12.5, -40]),
        (["Fr. 1'900.-", "CHF 20.50"], [1900, 20.5]),
        (["450:-", "1 200 kr", "kr. 30,50", "-7 SEK"], [450, 1200, 30.5, -7]),
        (["$.50", "US$ 3", "($4)"], [0.5, 3, -4]),
        (["350,-", "350-"], [350, None]),
        (["350-€", "350,00- EUR"], [None, -350]),
        (["5 tkr", "5 k", "5 m", "5 kg", "(-5)", "5²", "３²"], [None] * 7),
        (["€1", "2 EUR", "3 €", "$4"], [1, 2, 3, None]),
    ],
)
def test_money(file, written, numbers):
    assert ys(column(file, written)) == numbers


def test_brackets_beside_minus_signs_may_mean_something_else(file):
    assert warnings(column(file, ["(5)", "6"])) == []
    assert warnings(column(file, ["(5)", "-6"])) == ["NEGATIVE_ASSUMED"]


def test_one_odd_value_never_sets_the_decimal_mark(file):
    thousands = [f"{number}.{number + 111}" for number in range(1, 30)]
    for odd in ("7.5", "7,5", "1.234.567"):
        with pytest.raises(DataError, match="set decimal"):
            column(file, [*thousands, odd])
    with pytest.raises(DataError, match="set decimal"):
        read(file, "id;y;z\nA;1;7.5\n" + "".join(f"u{y};{y};1\n" for y in thousands), numbers=["y", "z"])
    assert warnings(column(file, [*thousands, "7,5", "8,5"])) == ["DECIMAL_ASSUMED"]
    proved = column(file, [*thousands, "7,5", "8,5", "0,25"])
    assert (ys(proved)[0], proved.notes) == (1112, ())
    assert codes(column(file, thousands, ",")) == ["DECIMAL_ASSUMED"]


@pytest.mark.parametrize(
    "rows",
    [
        ['A,"Corner shop,1', "B,x,2", "", 'C,12",3'],
        ['A,"Corner shop,1', 'C,12",3'],
        ['"A,x,1', 'B,"",2', 'C",x,3'],
        ['A,x,"1', "B,x,2", 'C,x,3"'],
    ],
)
@pytest.mark.parametrize("delimiter", ",\t")
def test_stray_quotation_marks_swallow_no_rows(file, rows, delimiter):
    content = "\n".join(["id,note,y", "Z,x,0", *rows]).replace(",", delimiter)
    with pytest.raises(DataError, match=r"line 3: a quotation mark(?s:.*)quotes = false"):
        read(file, content)
    assert read(file, quotes=False, bad_numbers="keep").table.num_rows == 1 + sum(map(bool, rows))
    assert read(file, quotes=True, bad_numbers="keep").table.num_rows == 2


def test_a_remark_of_several_lines_is_one_value(file):
    assert ys(read(file, 'id,note,y\nA,"Closed in May,\nopen in June\nand July",1\n')) == [1]


def test_each_joined_file_is_read_by_its_own_header(file):
    loaded = read(file, "id,y,z,a\nA,1,10,p\nZ,ID,Y,b\n20,B,2,q\nid,z,y,a\nC,30,3,r\n", numbers=["y", "z"])
    assert loaded.table.to_pydict() == {"id": [*"ABC"], "y": [1, 2, 3], "z": [10, 20, 30], "a": ["p", None, "r"]}
    assert loaded.lines.tolist() == [2, 4, 6]
    with pytest.raises(DataError, match=r"line 3: a second header.*'y'"):
        read(file, "id,y,z\nA,1,10\nid,x,z\nB,2,20\n")
    file.write_text("id,x,z\nA,1,10\nid,y,z\nB,2,20\n")
    with pytest.raises(DataError, match=r"line 3: a second header.*'y'"):
        read_table(file, FileOptions(), name="f", columns=["id"], optional=["y"])


def test_rows_of_data_above_the_header_are_not_passed_over_quietly(file):
    assert warnings(read(file, "A,1\nB,2\nid,y\nU,3\n")) == ["TITLE_ROWS"]
    assert warnings(read(file, "Year:,2026\nid,y\nU,3\n")) == []


@pytest.mark.parametrize(("asked", "given"), [("Q11", "Q1_1"), ("q1_11", "Q11-1"), ("index", "_index")])
def test_another_question_never_stands_in(file, asked, given):
    file.write_text(f"id,{given}\nA,1\n")
    with pytest.raises(DataError, match="no column named"):
        only(file, "id", asked)


def test_a_name_that_is_only_like_the_one_asked_for_is_said(file):
    file.write_text("ID,Q 1-1,q2_a\nA,1,2\n")
    assert [note.text for note in only(file, "id", "q1_1").notes] == ["f: read the column 'Q 1-1' as q1_1."]
    assert read_table(file, FileOptions(), name="f", columns=["id"], optional=["q2a", "q2_a"]).table.num_columns == 2


def test_a_header_of_two_rows(file):
    with xlsxwriter.Workbook(file) as book:
        sheet = book.add_worksheet()
        for cells, text in {"A1:A2": "id", "B1:B2": "town", "C1:E1": "Sales"}.items():
            sheet.merge_range(cells, text)
        sheet.write_row("C2", ["shop", "web", 2025])
        sheet.write_row("A3", ["A", "Ely", 1, 2, 3])
    for _ in ("workbook", "the same as CSV"):
        assert only(file, "id", "town").table.to_pylist() == [{"id": "A", "town": "Ely"}]
        assert [*only(file, "id", "shop", "web", "Sales 2025").table.to_pylist()[0].values()] == ["A", "1", "2", "3"]
        with pytest.raises(DataError, match="no column named 'Sales'"):
            only(file, "id", "Sales")
        file.write_text("id,town,Sales,,\n,,shop,web,2025\nA,Ely,1,2,3\n")


def test_skip_rows(file):
    rows = [["id", "Survey"], [], ["id", "y"], ["", "in\neuros"], ["A", 1], ["B", 2], ["Total", 3], ["Source: tax"]]
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(file)
    for content in (None, 'id,Survey\n\nid,y\n,"in\neuros"\nA,1\nB,2\nTotal,3\nSource: tax\n\n'):
        loaded = read(file, content, skip_rows=[1, 4, -2, -1])
        assert loaded.table.to_pydict() == {"id": ["A", "B"], "y": [1, 2]}
        assert loaded.lines.tolist() == ([6, 7] if content else [5, 6])
        assert codes(loaded) == ["ROWS_SKIPPED"] and "Total" in loaded.skipped


def test_fixed_width(file):
    layout = {"id": [1, 3], "town": [4, 8], "y": [9, 13, 2]}
    table = {"id": ["007", "008", "009"], "y": [12.5, -0.07, 3.5], "town": ["Umeå", "Ely", None]}
    by_letters = "007Umeå 01250\n008Ely     -7\n009       3.5\n"
    for content in (by_letters, by_letters.replace("å ", "å"), "id town y\n" + by_letters):
        loaded = read(file, content, layout=layout)
        assert (loaded.table.to_pydict(), loaded.notes) == (table, ())
    assert warnings(read(file, by_letters + "010Ely\n", layout=layout)) == ["POSITIONS_ASSUMED"]
    assert ys(read(file, "id,y\nA,1250\n", layout=layout)) == [1250]
    with pytest.raises(DataError, match="`layout`"):
        read(file, by_letters)


def test_columns_aligned_below_their_names_need_no_layout(file):
    loaded = read(file, "Shops\nid   town name      y\n007  St Ives    12,50\n008                 7\n009  Ely\n")
    assert loaded.table.to_pydict() == {
        "id": ["007", "008", "009"],
        "y": [12.5, 7, None],
        "town name": ["St Ives", None, "Ely"],
    }
    with pytest.raises(DataError, match="`layout`"):
        read(file, "id       y\n007  1 200\n")


def test_percentages_among_plain_numbers_are_no_numbers(tmp_path):
    def saved(formats):
        with xlsxwriter.Workbook(tmp_path / "f.xlsx") as book:
            sheet = book.add_worksheet()
            sheet.write_column("A1", ["id", *"ABC"])
            sheet.write("B1", "y")
            for row, (value, shown) in enumerate(zip([0.4, 40, 0], formats, strict=True), start=1):
                sheet.write(row, 1, value, book.add_format({"num_format": shown}))
        return read(tmp_path / "f.xlsx", bad_numbers="keep")

    for percent in (9, "0.0%", "[Red]0 %"):
        loaded = saved([percent, "0", percent])
        assert (ys(loaded), loaded.bad) == ([None, 40, 0], {"y": {0: "40%"}})
    assert ys(saved(['0"%"', "0", "0"])) == ys(saved([9, 9, 9])) == [0.4, 40, 0]
    assert saved(["[$€-407]0", '0 "EUR"', "[$-409]General"]).units == {"y": {"€", "eur"}}
    assert ys(saved(["[$€-407]0", "[$¥-411]0", "0"])) == [None, None, 0]
    pd.DataFrame({"id": [*"ABC"], "y": [0.4, 40, 5]}).to_excel(tmp_path / "f.ods", index=False, engine="odf")
    error = b'office:value="5" xmlns:c="urn:c" c:value-type="error"'
    rewritten(tmp_path / "f.ods", "content.xml", lambda xml: xml.replace(b'"float"', b'"percentage"', 1))
    rewritten(tmp_path / "f.ods", "content.xml", lambda xml: re.sub(rb'office:value="5(\.0)?"', error, xml))
    assert [*read(tmp_path / "f.ods", bad_numbers="keep").bad["y"]] == [0, 2]


@pytest.mark.parametrize(
    "change",
    [
        lambda xml: re.sub(rb"<(/?)(?=\w)", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x="),
        lambda xml: re.sub(rb'<c (r="\w+") (t="\w+")', rb"<c \2 \1", xml),
        lambda xml: re.sub(rb'<c r="\w+"', b"<c", xml),
        lambda xml: re.sub(rb'<c r="B3">(<f>[^<]*</f>).*?</c>', rb'<c r="B3" t="str">\1</c>', xml),
    ],
    ids=["prefix", "order of attributes", "no addresses", "no value"],
)
def test_failed_formulas_however_the_xml_is_written(tmp_path, change):
    book = openpyxl.Workbook()
    for row in [["id", "y"], ["A", "#REF!"], ["B", "=1+1"], ["C", 3]]:
        book.active.append(row)
    book.save(tmp_path / "f.xlsx")
    rewritten(tmp_path / "f.xlsx", "sheet1.xml", change)
    assert read(tmp_path / "f.xlsx", bad_numbers="keep").bad == {"y": {0: "#REF!", 1: "#UNCALCULATED!"}}


def test_the_zero_that_a_library_stores_for_a_formula_is_no_answer(file):
    for results, numbers in [((0, 0), [None, None]), ((0, 2), [0, 2])]:
        with xlsxwriter.Workbook(file) as book:
            sheet = book.add_worksheet()
            sheet.write_row("A1", ["id", "y"])
            for row, result in enumerate(results, start=1):
                sheet.write(row, 0, f"u{row}")
                sheet.write_formula(row, 1, f"={row - 1}*2", None, result)
        assert ys(read(file, bad_numbers="keep")) == numbers


def test_single_precision_is_read_as_it_was_typed(file):
    numbers = [0.1, 99.9, 1234.56, 2.0**30 + 128]
    data = pd.DataFrame({"id": [*"ABCD"], "y": np.array(numbers, np.float32)})
    for save in (lambda: data.to_stata(file, write_index=False), lambda: data.to_parquet(file)):
        save()
        assert ys(read(file)) == numbers
        assert ys(read(file, missing=[99.9]))[1] is None
    cut = [struct.unpack(">d", struct.pack(">d", y)[:4] + bytes(4))[0] for y in (0.7, -99.9, 123.45, 1024)]
    assert _lengthened(np.array(cut), 4).tolist() == [0.7, -99.9, 123.45, 1024]


DAY, SINCE_1582 = 24_152, 137_775  # 15 February 2026, in days from 1960; and the days from 14 October 1582 to 1960


@pytest.mark.parametrize(
    ("writer", "formats"),
    [
        (
            pyreadstat.write_dta,
            {"%tm": (793, "2026-02"), "%tq": (265, "2026-Q2"), "%td": (DAY, "2026-02-15"), "%tw": (3433, "2026-01-08")}
            | {"%tc": (DAY * 86_400e3 + 61e3, "2026-02-15 00:01:01"), "%th": (133, "2026-H2"), "%ty": (2026, "2026")},
        ),
        (
            pyreadstat.write_xport,
            {"MONYY7.": (DAY, "2026-02"), "YYMMN6.": (DAY, "2026-02"), "YYQ6.": (DAY, "2026-Q1")}
            | {"YYMMDD10.": (DAY, "2026-02-15"), "DATETIME20.": (DAY * 86_400 + 3600, "2026-02-15 01:00:00")},
        ),
        (
            pyreadstat.write_sav,
            {"MOYR8": ((DAY + SINCE_1582) * 86_400, "2026-02"), "EDATE10": ((DAY + SINCE_1582) * 86_400, "2026-02-15")}
            | {"TIME8": (3725, "01:02:05")},
        ),
    ],
)
def test_stored_dates(file, writer, formats):
    assert datetime.date(1960, 1, 1) + datetime.timedelta(DAY) == datetime.date(2026, 2, 15)
    names = {f"d{place}": form for place, form in enumerate(formats)}
    writer(pd.DataFrame({name: [float(formats[form][0])] for name, form in names.items()}), file, variable_format=names)
    assert [*only(file, *names).table.to_pylist()[0].values()] == [text for _, text in formats.values()]


def test_an_unused_column_never_stops_a_file(file):
    data = pd.DataFrame({"id": ["A", "B"], "y": [1, 2], "born": [1.3e10, 7e12]})
    pyreadstat.write_sav(data, file, variable_format={"born": "DATETIME20"})
    assert ys(read(file)) == [1, 2]
    with pytest.raises(DataError, match="column born, line 2: the date is not in the years"):
        only(file, "id", "born")
    assert ys(read(file, "id,y,note\nÅ,1,".encode() + b"cut \xc3\nB,2," + b"x" * 200_000)) == [1, 2]
    assert warnings(read(file, "id,y,note\nA,1,Umeå\n".encode("cp1252"))) == []


def test_one_setting_of_encoding_garbles_no_file_that_shows_its_own(file):
    data = pd.DataFrame({"id": ["Växjö"], "y": [1.0]})
    for writer in (pyreadstat.write_sav, pyreadstat.write_dta, pyreadstat.write_xport):
        writer(data, file, column_labels=["Ort", "Löner"])
        loaded = read(file, encoding="latin-1")
        assert (loaded.table["id"][0].as_py(), loaded.labels["y"].title, warnings(loaded)) == ("Växjö", "Löner", [])
    assert read(file, "id,y\nVäxjö,1\n", encoding="cp1252").table["id"][0].as_py() == "Växjö"
    assert warnings(read(file, "id,y\nVÃ¤xjÃ¶,1\n")) == ["TEXT_GARBLED"]
    pyreadstat.write_xport(data.assign(id="Vaxjo"), file)
    loaded = read(file, file.read_bytes().replace(b"Vaxjo", "Växjö".encode("cp1252")))
    assert (loaded.table["id"][0].as_py(), warnings(loaded)) == ("Växjö", ["ENCODING_ASSUMED"])
    assert read(file, encoding="cp1251").table["id"][0].as_py() == "Vдxjц"


def zipped(**members):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(f"{name}.csv", content)
    return data.getvalue()


def test_what_cannot_be_read_is_called_by_its_name(file):
    locked = bytearray(zipped(a="id,y\nA,1\n"))
    locked[locked.index(b"PK\x01\x02") + 8] |= 1
    office = b"\xd0\xcf\x11\xe0" + bytes(600) + "EncryptedPackage".encode("utf-16-le")
    for content in (bytes(locked), office, b"\x1c" + bytes(7) + b"ENCRYPTEDSAV"):
        with pytest.raises(DataError, match="has a password"):
            read(file, content)
    with pytest.raises(DataError, match="it is a file of R"):
        read(file, gzip.compress(b"RDX3\nX\n\0\0"))


def test_a_schema_may_be_named_like_its_file(tmp_path):
    with duckdb.connect(tmp_path / "shops.duckdb") as database:
        database.execute("CREATE SCHEMA shops; CREATE TABLE shops.shops.t AS SELECT 'A' AS id, 1 AS y")
    assert ys(read(tmp_path / "shops.duckdb")) == [1]


def test_the_table_in_an_archive(file):
    file.write_bytes(zipped(main="id,y\nA,1\n", comments='id,note\nA,"open\n', readme="Exported today"))
    assert read_table(file, FileOptions(), name="f", columns=["id"], optional=["y"]).table.num_rows == 1
    with pytest.raises(DataError, match=r"any of 'north.csv', 'south.csv'(?s:.*)`sheet`"):
        read(file, zipped(north="id,y\nA,1\n", south="id,y\nB,2\n"))
    assert ys(read(file, sheet="south.csv")) == [2]
    with pytest.raises(DataError, match=r"south\.csv, line 2"):
        read(file, zipped(north="id,y\nA,1\n", south="id,y\nB,2,3\n"))


AMOUNTS = [120, 340, 95, 1800, 15, 0, 660]


@pytest.mark.parametrize(
    ("values", "labels", "found"),
    [
        ([*AMOUNTS, 999998, 999999, 999999], {}, {"999998": 1, "999999": 2}),
        ([*AMOUNTS, -9999, -40], {}, {"-9999": 1}),
        ([*AMOUNTS, 9998, 99999], {}, {"9998": 1, "99999": 1}),
        ([*AMOUNTS, 5e6, 999999, 999999, 999999], {}, {"999999": 3}),
        ([*AMOUNTS, -1, -1, -9], {}, {"-9": 1, "-1": 2}),
        ([1, 2, 3, 4, 5, 99, 98], {}, {"98": 1, "99": 1}),
        ([1.5, 2, 3, 4, 5, 999.9], {}, {"999.9": 1}),
        ([*AMOUNTS, 123], {"123": "Verweigert", "0": "None"}, {"123": 1}),
        ([1, 2, 3, 9], {"1": "Bra", "2": "Medel", "3": "Dålig", "9": "Vet ej"}, {"9": 1}),
        ([*AMOUNTS, 999, 99, 88], {}, {}),
        ([34, 51, 99, 18, 72, 66, 77, 88], {}, {}),
        ([-2, -1, -1, 0, 1, 2, 1, 0, 2], {}, {}),
        ([0, 3, 4, 9, 10], {"0": "Not at all", "10": "Fully"}, {}),
        ([20, 50, 84, 85], {"85": "85 or more"}, {}),
    ],
)
def test_what_looks_like_a_missing_code(values, labels, found):
    assert likely_codes(np.array([*values, np.nan], float), labels) == found


def test_ordinary_amounts_seldom_look_like_codes():
    rng = np.random.default_rng(1)
    samples = [np.rint(rng.lognormal(rng.uniform(0, 12), rng.uniform(0.3, 2), 200)) for _ in range(1000)]
    samples += [np.rint(rng.normal(0, 10 ** rng.uniform(0, 4), 200)) for _ in range(1000)]
    assert sum(bool(likely_codes(values, {})) for values in samples) <= 10


@pytest.mark.parametrize("missing", [[], ["n.a."], {"other col": ["n.a.", 7], "Y": [-1]}])
def test_the_setting_to_paste_keeps_the_old_codes_and_blanks_the_new(file, missing):
    values, options = [*AMOUNTS, 999998], FileOptions(missing=missing)
    labels = {"y": Labels(None, {"999998": "Refused"})}
    (note,) = missing_code_notes({"y": np.array(values, float)}, labels, options, "the returns", "responses")
    assert "y is 999998 (Refused) in 1 row" in note.text and note.level == "warning"
    pasted = tomllib.loads(re.search(r"set (missing = .*?) in \[responses\]", note.text)[1])
    assert ys(column(file, values, **pasted)) == [*AMOUNTS, None]
    assert not missing or "n.a." in str(pasted)
    assert not [*missing_code_notes({"y": np.array(values, float)}, {}, FileOptions(missing={"y": []}), "", "")]
