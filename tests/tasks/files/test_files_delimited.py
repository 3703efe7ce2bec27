import gzip

import pytest

from support.saved_files import codes, read
from surveywave.data_contracts.settings.files import FileOptions
from surveywave.errors import DataError
from surveywave.tasks.files import limits
from surveywave.tasks.files.reader import read_table

CLEAN = "id,region,y\n007,Süd,10.5\n7,NA,-20\n12E3,,\n"
TABLE = {"id": ["007", "7", "12E3"], "region": ["Süd", "NA", None], "y": [10.5, -20.0, None]}


@pytest.fixture
def file(tmp_path):
    return tmp_path / "returns [1].csv"


SAVED_AGAIN = {
    "clean": CLEAN,
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "doubled carriage returns": CLEAN.replace("\n", "\r\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 2),
    "no last line end": CLEAN.strip(),
    "Ctrl-Z": CLEAN + "\x1a",
    "UTF-8 with a mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "gzip": gzip.compress(CLEAN.encode()),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title rows": 'Returns, by id; "January\nid\n\n' + CLEAN,
    "capitals and spaces in the header": CLEAN.replace("id,", " ID ,").replace(",y", ",Y\u00a0"),
    "spaces round values": CLEAN.replace(",", " , "),
    "spaces before quotes": CLEAN.replace(",Süd", ', "Süd"'),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "a delimiter after every row but the header": CLEAN.replace("\n", ",\n").replace("y,", "y"),
    "joined files": CLEAN.replace("7,NA", "\ufeffid,region,y\n7,NA"),
    "ids as formulas": CLEAN.replace("007", '="007"'),
    "R's missing number": CLEAN.replace(",,", ",,NA"),
}


@pytest.mark.parametrize("way", SAVED_AGAIN)
def test_ordinary_ways_of_saving_give_the_same_table(file, way):
    assert read(file, SAVED_AGAIN[way]).table.to_pydict() == TABLE


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_only_an_assumed_encoding_is_noted(file, encoding):
    loaded = read(file, "id,region,y\r\nA,Süd,10\r\nB,Nord,20\r\n".encode(encoding))
    assert loaded.table.to_pydict() == {"id": ["A", "B"], "region": ["Süd", "Nord"], "y": [10, 20]}
    assert ["`encoding`" in note.text for note in loaded.notes] == [True] * (encoding == "cp1252")


def test_declared_encoding_is_used_without_a_note(file):
    loaded = read(file, "id,y\nŁódź,1\n".encode("cp1250"), encoding="windows-1250")
    assert (loaded.table["id"].to_pylist(), loaded.notes) == (["Łódź"], ())


@pytest.mark.parametrize("blank", ["\n", " \n"], ids=["regular", "irregular"])
def test_lines_count_titles_blank_lines_and_quoted_breaks(file, blank):
    loaded = read(file, f'Title\n\nid,note,y\nA,"one\ntwo ""2""",1\n{blank}B,,2\n')
    assert loaded.lines.tolist() == [4, 7]
    assert loaded.table["note"].to_pylist() == ['one\ntwo "2"', None]
    assert codes(loaded) == ["TITLE_ROWS"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,y\nA,1\nB,2,3\n", "line 3: 3 fields where the header has 2"),
        ("id,y\nA,1,5\nB,2,5\n", "lines 2 and 3: 3 fields"),
        ("id,y,z\nA,1,x\nB,1,5,\n", "line 3: 4 fields"),
        ("id,z,y\nA,x,1\nB,2", "line 3: 2 fields where the header has 3"),
        ("id,y\nA,1\n# checked\nB,2\n", "line 3: 1 field where"),
        ('id,y,z\nA,1,"open\nB,2,x\n', "line 2: a quotation mark"),
        ('id,y,z\nA,1,"open\nB,2,"x"\nC,3,y\n', "line 2: a quotation mark"),
        ("id,y,y\nA,1,2\n", "columns 2 and 3 have this name"),
        ("A,1\nB,2\n", "no column named 'id' or 'y'(?s:.*)`columns`"),
        (b"id,y\nS\xc3\xbcd,1\nS\xfcd,2\n", "column id, line 3: the text is not UTF-8"),
        (b"id,y\nA,1\n\0\0\0", "line 3: it holds zero bytes"),
        (gzip.compress(CLEAN.encode())[:-9], "damaged or cut short"),
        ("<html><table><tr><td>id", "web page"),
    ],
)
def test_damage_is_refused_with_its_place(file, content, message):
    with pytest.raises(DataError, match=message):
        read(file, content)


def test_blanks_left_off_every_row_are_read_with_a_warning(file):
    loaded = read(file, "id,y,note\nA,1\nB,2,late\nC,3\n")
    assert loaded.table["note"].to_pylist() == [None, "late", None]
    assert codes(loaded) == ["SHORT_ROWS"]


def test_quotation_marks_inside_a_value_are_text(file):
    loaded = read(file, 'id,name,y\nA,5" nails,1\nB,"Best" shop,2\n')
    assert loaded.table["name"].to_pylist() == ['5" nails', '"Best" shop']


@pytest.mark.parametrize("content", ["", "\n\n", "\ufeff", "id,y", "id;y\r\n;\r\n"])
def test_no_rows_is_an_empty_table(file, content):
    assert read(file, content).table.to_pydict() == {"id": [], "y": []}


def test_a_missing_column_gets_a_suggestion_and_the_report_no_values(file):
    with pytest.raises(DataError, match="nearest is 'turnovr'") as caught:
        read(file, "id,turnovr,secret\nA,1,2\n", numbers=["turnover"])
    assert "secret" not in caught.value.what + caught.value.fix + caught.value.where


def test_declared_columns_renaming_and_missing_codes(file):
    loaded = read(
        file, "-9;-9,0;n.a.\nB;2;x\n", columns=["Unit", "y", "z"], rename={"unit": "id"}, missing=[-9, "N.A."]
    )
    assert loaded.table.to_pydict() == {"id": ["-9", "B"], "y": [None, 2], "z": [None, "x"]}
    assert read(file, "id,y,z\nA,9,9\n", missing={"Z": 9}).table.to_pydict() == {"id": ["A"], "y": [9], "z": [None]}


def test_ids_lose_a_decimal_zero_only_if_all_have_one(file):
    assert read(file, "id,y\n7.0,1\n,1\n10.0,1\n").table["id"].to_pylist() == ["7", None, "10"]
    assert read(file, "id,y\n7.0,1\n7,1\n").table["id"].to_pylist() == ["7.0", "7"]


def test_na_is_a_category_with_a_warning_where_it_also_stands_for_a_number(file):
    def notes(content, **options):
        file.write_text(content)
        return codes(read_table(file, FileOptions(**options), name="f", columns=["land", "y"], numbers=["y"]))

    assert notes("land,y\nNA,1\n") == []
    assert notes("land,y\nNA,1\nSE,NA\n") == ["NO_NUMBER", "MISSING_WORD"]
    assert notes("land,y\nNA,1\nSE,NA\n", missing={"y": "NA"}) == []


def test_neither_a_title_nor_a_value_is_taken_for_the_header(file):
    file.write_text("School,all,\n,school,kind,town\n0,A,school,X\n1,B,college,Y\n")
    assert read_table(file, FileOptions(), name="f", columns=["school"]).table["school"].to_pylist() == ["A", "B"]


def test_only_the_columns_asked_for_are_returned(file):
    file.write_text("Size Class,extra,id\ns,1,A\n")
    loaded = read_table(file, FileOptions(), name="f", columns=["id"], optional=["size_class", "absent"])
    assert loaded.table.to_pydict() == {"id": ["A"], "size_class": ["s"]}


def test_other_columns_get_names_that_sql_can_tell_apart(file):
    assert read(file, ",id,y,a,A,a\n0,x,1,2,3,4\n").table.column_names == ["id", "y", "column 1", "a", "A (2)", "a (3)"]


def test_limits(file, monkeypatch):
    with pytest.raises(DataError, match="limit of 10,000 columns"):
        read(file, "id,y" + ",x" * 10_000)
    with pytest.raises(DataError, match="column y, line 3: it has more than the limit of 100,000 characters"):
        read(file, "id,z,y\nA,1,\nB,1," + "x" * 100_001)
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 10_000)
    with pytest.raises(DataError, match="limit of 10,000 bytes when unpacked"):
        read(file, gzip.compress(b"id,y\n" + b"A,1\n" * 10_000))
    monkeypatch.setattr(limits, "FILE_BYTES", 10)
    with pytest.raises(DataError, match="limit of 10 bytes"):
        read(file, CLEAN)
