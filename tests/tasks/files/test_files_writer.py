import csv
import io
import json
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

from support.saved_files import read
from surveywave.errors import SettingsError
from surveywave.tasks.files.writer import table_bytes

TEXTS = ["007", "-5", "12E3", "=1+1", "+46 8 123", "@x", "-2+3", "'=1", "'tis", 'a,"b"\nc;', "NA", "Süd", '="007"']
TABLE = pa.table({"id": TEXTS, "y": [-1.5, 1.125, 1e-9, 1e22, None, *range(8)], "=name": [None, *TEXTS[1:]]})


@pytest.mark.parametrize("format", ["csv", "xlsx", "parquet", "json"])
def test_a_table_survives_the_round_trip(tmp_path, format):
    data = table_bytes(TABLE, format)
    assert read(tmp_path / f"f.{format}", data).table.equals(TABLE)
    assert table_bytes(TABLE, format) == data


@pytest.mark.parametrize("format", ["csv", "parquet", "json"])
def test_numbers_keep_every_bit(tmp_path, format):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"id": "A", "y": rng.normal(size=500) * 10.0 ** rng.integers(-20, 20, 500)})
    assert read(tmp_path / f"f.{format}", table_bytes(data, format)).table["y"].to_pylist() == data["y"].tolist()


def test_no_csv_field_is_a_formula():
    fields = [field for row in csv.reader(io.StringIO(table_bytes(TABLE).decode())) for field in row]
    assert [field for field in fields if field.startswith(("=", "+", "-", "@"))] == ["-1.5", "-5", "-5"]


def test_no_xlsx_cell_is_a_formula():
    sheet = openpyxl.load_workbook(io.BytesIO(table_bytes(TABLE, "xlsx"))).active
    assert [(cell.value, cell.data_type) for cell in sheet["A"][1:]] == [(text, "s") for text in TEXTS]
    assert sheet["B2"].value == -1.5


def test_missing_values_and_other_types():
    data = pd.DataFrame({"a": [np.nan, np.inf], "b": [True, False], "c": None, "d": pd.Categorical(["=x", None])})
    assert table_bytes(data) == b"a,b,c,d\n,true,,'=x\ninf,false,,\n"
    assert table_bytes(data[:0]) == b"a,b,c,d\n"
    assert [row["a"] for row in json.loads(table_bytes(data, "json"))] == [None, "inf"]


def test_what_a_format_cannot_hold_is_refused():
    with pytest.raises(SettingsError, match="use csv or parquet"):
        table_bytes(pa.table({"a": pa.nulls(2**20)}), "xlsx")
    with pytest.raises(SettingsError, match="use csv, xlsx"):
        table_bytes(TABLE, "doc")


def test_writing_csv_does_not_import_pandas():
    script = """
import sys, pyarrow.ipc
from surveywave.tasks.files.writer import table_bytes
data = table_bytes(pyarrow.ipc.open_stream(sys.stdin.buffer.read()).read_all())
print(len(data), "pandas" in sys.modules)
"""
    stream = io.BytesIO()
    with pa.ipc.new_stream(stream, TABLE.schema) as writer:
        writer.write(TABLE)
    done = subprocess.run([sys.executable, "-c", script], input=stream.getvalue(), capture_output=True, check=True)
    assert done.stdout.split() == [str(len(table_bytes(TABLE))).encode(), b"False"]
