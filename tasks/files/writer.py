"""Tables as the bytes of a file, at full precision. Text that a spreadsheet would take for a formula stays text.

Writing CSV from an Arrow table does not import pandas, which would take half of `export`'s time. Arrow imports it
as soon as a Python value is converted, so the constants here are built from bytes.
"""

import datetime
import io
import json
import math
import struct
from collections.abc import Iterator
from typing import Any, Literal

import pyarrow as pa
import pyarrow.compute as pc

from surveywave.errors import SettingsError

Format = Literal["csv", "xlsx", "parquet", "json"]

FORMULA = r"^('*[=+\-@\t\r])"
NEGATIVE = r"^-\d+(\.\d+)?$"
SHEET_ROWS, SHEET_COLUMNS, CELL_CHARACTERS = 1_048_576, 16_384, 32_767


def table_bytes(table: Any, format: Format = "csv") -> bytes:
    """An Arrow table or a pandas DataFrame as a file. The same table always gives the same bytes."""
    writers = {"csv": _csv, "xlsx": _xlsx, "parquet": _parquet, "json": _json}
    if format not in writers:
        raise SettingsError(f"format {format}", "tables cannot be written in it", f"use {', '.join(writers)}")
    if not isinstance(table, pa.Table):
        table = pa.Table.from_pandas(table, preserve_index=False)
    return writers[format](table.replace_schema_metadata())


def _csv(table: pa.Table) -> bytes:
    comma, newline, nothing = _texts([",", "\n", ""])
    parts = [",".join(_fields(_texts(table.column_names)).to_pylist()).encode() + b"\n"]
    for batch in table.to_batches(max(1, 1_000_000 // max(1, table.num_columns))):
        if batch.num_rows:
            rows = pc.binary_join_element_wise(*map(_fields, batch.columns), comma, null_handling="replace")
            rows = pc.binary_join_element_wise(rows, nothing, newline)
            parts.append(rows.buffers()[2][: pc.sum(pc.binary_length(rows)).as_py()].to_pybytes())
    return b"".join(parts)


def _fields(values: pa.Array) -> pa.Array:
    text = pc.cast(values, pa.string())
    if pa.types.is_floating(values.type):
        return pc.if_else(pc.is_nan(values), _texts([""])[0], text)
    if pa.types.is_primitive(values.type):
        return text
    guarded = pc.replace_substring_regex(text, FORMULA, r"'\1", max_replacements=1)
    text = pc.if_else(pc.match_substring_regex(text, NEGATIVE), text, guarded)
    # Semicolons and tabs are quoted too, for spreadsheets that split at them.
    quoted = pc.replace_substring_regex(pc.replace_substring(text, '"', '""'), r"(?s)^(.+)$", r'"\1"')
    return pc.if_else(pc.match_substring_regex(text, r'[",;\t\r\n]'), quoted, text)


def _texts(values: list[str]) -> pa.Array:
    encoded, offsets = [value.encode() for value in values], [0]
    for value in encoded:
        offsets.append(offsets[-1] + len(value))
    buffers = [None, pa.py_buffer(struct.pack(f"{len(offsets)}i", *offsets)), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(values), buffers)


def _rows(table: pa.Table) -> Iterator[list[Any]]:
    for batch in table.to_batches(10_000):
        for row in zip(*(column.to_pylist() for column in batch.columns), strict=True):
            yield [None if isinstance(value, float) and math.isnan(value) else value for value in row]


def _json(table: pa.Table) -> bytes:
    names = table.column_names
    # JSON has no infinity.
    rows = ([str(value) if value in (math.inf, -math.inf) else value for value in row] for row in _rows(table))
    records = (json.dumps(dict(zip(names, row, strict=True)), ensure_ascii=False, default=str) for row in rows)
    return ("[\n" + ",\n".join(records) + "\n]\n").encode()


def _parquet(table: pa.Table) -> bytes:
    import pyarrow.parquet

    buffer = io.BytesIO()
    pyarrow.parquet.write_table(table.combine_chunks(), buffer)
    return buffer.getvalue()


def _xlsx(table: pa.Table) -> bytes:
    import xlsxwriter

    too_large = SettingsError("format xlsx", "the table is larger than a sheet or a cell holds", "use csv or parquet")
    if table.num_rows >= SHEET_ROWS or table.num_columns > SHEET_COLUMNS:
        raise too_large
    buffer = io.BytesIO()
    # In memory, so that no microdata pass through the temporary folder.
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        book.set_properties({"created": datetime.datetime(2000, 1, 1)})
        sheet, bold = book.add_worksheet(), book.add_format({"bold": True})
        sheet.freeze_panes(1, 0)
        for place, name in enumerate(table.column_names):
            sheet.set_column(place, place, max(12, min(40, len(name) + 2)))
            sheet.write_string(0, place, name, bold)
        for number, row in enumerate(_rows(table), start=1):
            for place, value in enumerate(row):
                if isinstance(value, bool):
                    sheet.write_boolean(number, place, value)
                elif isinstance(value, int | float) and math.isfinite(value):
                    sheet.write_number(number, place, value)
                elif value is not None:
                    if len(str(value)) > CELL_CHARACTERS:
                        raise too_large
                    sheet.write_string(number, place, str(value))
    return buffer.getvalue()
