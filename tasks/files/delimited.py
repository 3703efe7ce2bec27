"""CSV and its relatives.

Arrow parses a regular file. It forgives an open quote by swallowing the rows that follow, so the quoting is proved
first; a file that is irregular in any way goes to the slower tokeniser here, which reads it or names the line.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from surveywave.data_contracts.settings.files import FileOptions
from surveywave.errors import DataError
from surveywave.notes import Note
from surveywave.wording import counted

from . import limits
from .cells import Column, FileCells, name_lines
from .encoding import as_array
from .header import Wanted, title_notes

DELIMITERS = ",;\t|"
HEAD_BYTES = 2**21
ROWS_A_CHUNK = 100_000


class Record(NamedTuple):
    line: int
    end: int
    fields: list[str]
    open_quote: bool


def read_delimited(data: bytes, options: FileOptions, wanted: Wanted) -> FileCells:
    """Read UTF-8 whose lines end in line feeds."""
    notes: list[Note] = []
    head = data[:HEAD_BYTES].decode(errors="ignore")
    hint = re.match(r'"?sep=([^\n"])"?[,;\t| ]*\n', head, re.IGNORECASE)
    start = hint.end() if hint else 0
    candidates = options.delimiter or (hint[1] if hint else DELIMITERS)
    tops = {delimiter: _top(head, delimiter, start) for delimiter in candidates}
    tops = {delimiter: top for delimiter, top in tops.items() if top}
    if not tops:
        return FileCells([], np.empty(0, np.int64))
    delimiter = max(tops, key=lambda delimiter: _fit(tops[delimiter], options, wanted))
    if options.columns:
        names = list(options.columns)
    else:
        row = wanted.header_row([record.fields for record in tops[delimiter]])
        header = tops[delimiter][row]
        names, start = _unguarded(pa.array(header.fields)).to_pylist(), header.end
        notes += title_notes(wanted.file, row)
    limits.enforce_columns(len(names), wanted.file)
    wanted.locate(names)
    offset, line = len(head[:start].encode()), head.count("\n", 0, start) + 1
    parsed = _parse_regular(data, offset, line, delimiter, len(names))
    values, lines = parsed or _parse_irregular(data[offset:].decode(), line, delimiter, names, wanted.file, notes)
    columns = [Column(name, _unguarded(column)) for name, column in zip(names, values, strict=True)]
    return FileCells(columns, lines, notes, delimiter if len(names) > 1 else None)


def _unguarded(text: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """Undo what keeps a spreadsheet from interpreting CSV: the apostrophe in `'=1+1`, and the formula `="007"`."""
    if not pc.any(pc.or_(pc.starts_with(text, "'"), pc.starts_with(text, '="'))).as_py():
        return text
    text = pc.replace_substring_regex(text, r'^="([^"]*)"$', r"\1")
    return pc.replace_substring_regex(text, r"(?s)^'('*[=+\-@\t\n].*)$", r"\1")


def _top(head: str, delimiter: str, start: int) -> list[Record]:
    filled = (record for record in _records(head, delimiter, start, 1) if any(map(str.strip, record.fields)))
    return list(islice(filled, limits.TITLE_ROWS + 1))


def _fit(top: list[Record], options: FileOptions, wanted: Wanted) -> tuple[object, ...]:
    """How well a delimiter explains the first rows: by the columns it finds, then by rows as wide as the header."""
    if options.columns:
        return (sum(len(record.fields) == len(options.columns) for record in top),)
    row = wanted.header_row([record.fields for record in top])
    width = len(top[row].fields)
    regular = sum(len(record.fields) == width and not record.open_quote for record in top[row:])
    return wanted.score(top[row].fields), width > 1, regular, width


def _records(text: str, delimiter: str, position: int, line: int) -> Iterator[Record]:
    """Split text into records. A quote opens a field only at its start, spaces aside."""
    stop, pad = re.escape(delimiter), "" if delimiter == " " else " *"
    field = re.compile(rf'(?:{pad}"((?:[^"]++|"")*+)"{pad}|([^{stop}\n]*+))({stop}|\n|\Z)')
    while position < len(text):
        end = text.find("\n", position)
        end = len(text) if end < 0 else end
        if '"' not in (plain := text[position:end]):
            record = Record(line, end + 1, plain.split(delimiter), False)
        else:
            fields, open_quote = [], False
            for match in field.finditer(text, position):
                quoted, bare, after = match.groups()
                fields.append(bare if quoted is None else quoted.replace('""', '"'))
                open_quote |= quoted is None and bare.lstrip().startswith('"') and bare.count('"') % 2 == 1
                if after != delimiter:
                    break
            record = Record(line, match.end(), fields, open_quote)
        yield record
        line += text.count("\n", position, record.end)
        position = record.end


def _parse_regular(
    data: bytes, offset: int, line: int, delimiter: str, width: int
) -> tuple[list[pa.ChunkedArray], np.ndarray] | None:
    body, quoted = memoryview(data)[offset:], data.find(b'"', offset) >= 0
    if not delimiter.isascii():
        return None
    if quoted:
        stop = rf"\x{ord(delimiter):02x}"
        field = rf'(?:"(?:[^"]|"")*"| *(?:[^" {stop}\n][^{stop}\n]*)?)'
        regular = pc.match_substring_regex(as_array(body, pa.large_binary()), rf"\A{field}(?:[{stop}\n]{field})*\z")
        if not regular[0].as_py():
            return None
    names = [str(place) for place in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            pyarrow.csv.ReadOptions(column_names=names, block_size=2**22),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=quoted, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    lines = np.arange(line, line + table.num_rows)
    if quoted and data.count(b"\n", offset) + (not data.endswith(b"\n")) > table.num_rows:
        breaks = sum(pc.count_substring(column, "\n").to_numpy() for column in table.columns)
        lines += np.cumsum(breaks) - breaks
    return table.columns, lines


def _parse_irregular(
    text: str, line: int, delimiter: str, names: Sequence[str], file: str, notes: list[Note]
) -> tuple[list[pa.ChunkedArray], np.ndarray]:
    width = len(names)
    chunks: list[list[pa.Array]] = [[] for _ in names]
    lines, widths, reaches = [], [], []
    records = _records(text, delimiter, 0, line)
    while batch := list(islice(records, max(1, min(ROWS_A_CHUNK, 2_000_000 // width)))):
        rows = []
        for line, _, fields, open_quote in batch:
            if open_quote:
                raise DataError(
                    f"{file}, line {line}",
                    "a quotation mark opens a value and is not closed at its end",
                    'close or remove it; a quotation mark inside a quoted value is written twice, as ""',
                )
            reach = len(fields)
            while reach and not fields[reach - 1].strip():
                reach -= 1
            if reach:
                lines.append(line)
                widths.append(len(fields))
                reaches.append(reach)
                rows.append(fields[:width] + [""] * (width - len(fields)))
        for chunk, values in zip(chunks, zip(*rows, strict=True), strict=False):
            chunk.append(pa.array(values, pa.string()))
    notes += _check_widths(np.array(lines), np.array(widths), np.array(reaches), names, file)
    return [pa.chunked_array(chunk, pa.string()) for chunk in chunks], np.array(lines, np.int64)


def _check_widths(
    lines: np.ndarray, widths: np.ndarray, reaches: np.ndarray, names: Sequence[str], file: str
) -> list[Note]:
    """Refuse ragged rows, whose values may sit under the wrong names. `reaches` counts up to each last filled field.

    Two habits of exporting programs are let through: a delimiter at the end of every row, and empty fields left
    off the end of every row that has them.
    """
    named = max((place + 1 for place, name in enumerate(names) if name.strip()), default=0)
    long = reaches > len(names)
    if len(set(widths.tolist())) > 1:
        long |= widths > len(names)
    short = widths < named
    clipped = short.sum() > 1 and (widths == reaches).all() and (widths[short] > 1).any()
    if long.any() or (short.any() and not clipped):
        wrong = long if long.any() else short
        raise DataError(
            f"{file}, {name_lines(lines[wrong])}",
            f"{counted(widths[wrong][0], 'field')} where the header has {len(names)}",
            "put quotation marks around a value that holds the delimiter, or check the setting `delimiter`"
            if long.any()
            else "add the missing fields, remove a line that is no row of the table, or fetch a file cut short again",
        )
    if not clipped:
        return []
    text = f"{file} has {counted(short.sum(), 'row')} shorter than the header; their last columns were read as blank."
    return [Note("SHORT_ROWS", text, "warning")]
