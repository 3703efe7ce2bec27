"""CSV and its relatives.

Arrow parses a regular file. It forgives an open quote by swallowing the rows that follow, so the quoting is proved
first; a file that is irregular in any way goes to the slower tokeniser here, which reads it or names the line.
"""

import codecs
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
from .cells import Column, FileCells, mask, name_lines
from .encoding import as_array
from .fixed_width import read_aligned, read_by_layout
from .header import Wanted
from .labels import Labels
from .top_rows import Header, find_header

DELIMITERS = ",;\t|"
HEAD_BYTES = 2**21
ROWS_A_CHUNK = 100_000


class Record(NamedTuple):
    line: int
    start: int
    end: int
    fields: list[str]
    open_quote: bool


class Top(NamedTuple):
    """A file's first rows that are not empty, as one delimiter splits them."""

    delimiter: str
    rows: list[Record]
    skipped: list[Record]
    header: Header


def read_delimited(data: bytes, options: FileOptions, wanted: Wanted) -> FileCells:
    """Read UTF-8 whose lines end in line feeds. Text that no delimiter explains is read by its positions."""
    body, last_rows = _without_last_rows(data, options.skip_rows)
    head, quotes = body[:HEAD_BYTES].decode(errors="ignore"), options.quotes is not False
    hint = re.match(r'"?sep=([^\n"])"?[,;\t| ]*\n', head, re.IGNORECASE)
    start = hint.end() if hint else 0
    candidates = options.delimiter or (hint[1] if hint else [mark for mark in DELIMITERS if mark in head] or ",")
    tops = [top for mark in candidates if (top := _top(head, mark, start, options, wanted))]
    if not tops:
        return FileCells([], np.empty(0, np.int64))
    delimiter, rows, skipped, header = max(tops, key=lambda top: _fit(top, options, wanted))
    names = [name or "" for name in _unguarded(pa.array(header.names, pa.string())).to_pylist()]
    if options.layout and (len(names) < 2 or wanted.score(names)[0] < len(wanted.required) or options.columns):
        return read_by_layout(data, options.layout, options, wanted)
    limits.enforce_columns(len(names), wanted.file)
    if wanted.key_place(names) is None and wanted.required and (aligned := read_aligned(data, options, wanted)):
        return aligned
    wanted.locate(names)
    start = rows[header.end - 1].end if header.end else start
    offset, line = len(head[:start].encode()), head.count("\n", 0, start) + 1
    for record in (record for record in reversed(skipped) if record.start >= start):
        first, last = (len(head[:place].encode()) for place in (record.start, record.end))
        body = body[:first] + b"\n" * body.count(b"\n", first, last) + body[last:]
    notes, file = list(header.notes), wanted.file
    parsed = _parse_regular(body, offset, line, delimiter, len(names), quotes)
    values, lines = parsed or _parse_irregular(body[offset:].decode(), line, delimiter, names, quotes, file, notes)
    if options.quotes is None and b'"' in body and body.count(b"\n", offset) + (body[-1:] != b"\n") > len(lines):
        _refuse_swallowed_rows(values, lines, delimiter, file)
    if b"'" in body or (b'"' in body and b'="' in body):
        values = [*map(_unguarded, values)]
    titles = [Labels(" ".join(title.split()) or None) for title in header.titles] or [Labels()] * len(names)
    columns = [Column(name, text, labels=title) for name, text, title in zip(names, values, titles, strict=False)]
    left_out = [record.fields for record in skipped]
    left_out += [record.fields for row in last_rows for record in _records(row, delimiter, 0, 1, quotes)]
    return FileCells(columns, lines, notes, delimiter if len(names) > 1 else None, left_out)


def _without_last_rows(data: bytes, skip: Sequence[int]) -> tuple[bytes, list[str]]:
    """Empty the lines that `skip_rows` counts from the end."""
    left_out, end = [], len(data)
    for row in range(-1, min(skip, default=0) - 1, -1):
        end = len(data[:end].rstrip(b" \n" + DELIMITERS.encode()))
        first, last = data.rfind(b"\n", 0, end) + 1, data.find(b"\n", end) % (len(data) + 1)
        if row in skip and end:
            left_out.append(data[first:last].decode())
            data = data[:first] + data[last:]
        end = first
    return data, left_out


def _unguarded(text: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """Undo what keeps a spreadsheet from interpreting CSV: the apostrophe in `'=1+1`, and the formula `="007"`."""
    if not pc.any(pc.or_(pc.starts_with(text, "'"), pc.starts_with(text, '="'))).as_py():
        return text
    text = pc.replace_substring_regex(text, r'^="([^"]*)"$', r"\1")
    return pc.replace_substring_regex(text, r"(?s)^'('*[=+\-@\t\n].*)$", r"\1")


def _top(head: str, delimiter: str, start: int, options: FileOptions, wanted: Wanted) -> Top | None:
    rows: list[Record] = []
    skipped: list[Record] = []
    for number, record in enumerate(_records(head, delimiter, start, 1, options.quotes is not False), start=1):
        if len(rows) >= limits.TOP_ROWS and number > max(options.skip_rows, default=0):
            break
        if any(map(str.strip, record.fields)):
            (skipped if number in options.skip_rows else rows).append(record)
    if not rows:
        return None
    if options.columns:
        return Top(delimiter, rows, skipped, Header(list(options.columns), 0, 0, []))
    return Top(delimiter, rows, skipped, find_header([record.fields for record in rows[: limits.TOP_ROWS]], wanted))


def _fit(top: Top, options: FileOptions, wanted: Wanted) -> tuple[object, ...]:
    """How well a delimiter explains the first rows: by the columns it finds, then by rows as wide as the header."""
    width = len(top.header.names)
    regular = sum(len(record.fields) == width and not record.open_quote for record in top.rows[top.header.start :])
    return (regular,) if options.columns else (wanted.score(top.header.names), width > 1, regular, width)


def _refuse_swallowed_rows(columns: Sequence[pa.ChunkedArray], lines: np.ndarray, delimiter: str, file: str) -> None:
    """Two stray quotation marks make a valid value of all the rows between them. Its lines are as wide as rows."""
    found, width = [], len(columns)
    for place, column in enumerate(columns):
        rows = np.flatnonzero(mask(pc.match_substring(column, "\n")))
        for row, value in zip(rows, column.take(rows).to_pylist(), strict=True):
            first, *between, last = (line.count(delimiter) for line in value.split("\n"))
            if first >= width - 1 - place and last >= place and first + last <= width + 1 and _are_rows(between, width):
                found.append((lines[row], len(between) + 1))
                break
    if found:
        line, more = min(found)
        raise DataError(
            f"{file}, line {line}",
            f"a quotation mark opens a value that takes in the next {counted(more, 'line')}, which could be rows",
            "remove the stray marks, or set quotes = false to read all marks as text; if the value really has "
            "several lines, set quotes = true",
        )


def _are_rows(delimiters: Sequence[int], width: int) -> bool:
    """Whether most of the lines with so many delimiters are as wide as a row. Empty lines have none."""
    filled = [count for count in delimiters if count]
    return 2 * sum(count >= width - 1 for count in filled) >= len(filled)


def _records(text: str, delimiter: str, position: int, line: int, quotes: bool) -> Iterator[Record]:
    """Split text into records. A quote opens a field only at its start, spaces aside."""
    stop, pad = re.escape(delimiter), "" if delimiter == " " else " *"
    field = re.compile(rf'(?:{pad}"((?:[^"]++|"")*+)"{pad}|([^{stop}\n]*+))({stop}|\n|\Z)')
    while position < len(text):
        end = text.find("\n", position)
        end = len(text) if end < 0 else end
        if '"' not in (plain := text[position:end]) or not quotes:
            record = Record(line, position, end + 1, plain.split(delimiter), False)
        else:
            fields, open_quote = [], False
            for match in field.finditer(text, position):
                quoted, bare, after = match.groups()
                fields.append(bare if quoted is None else quoted.replace('""', '"'))
                open_quote |= quoted is None and bare.lstrip().startswith('"') and bare.count('"') % 2 == 1
                if after != delimiter:
                    break
            record = Record(line, position, match.end(), fields, open_quote)
        yield record
        line += text.count("\n", position, record.end)
        position = record.end


def _parse_regular(
    data: bytes, offset: int, line: int, delimiter: str, width: int, quotes: bool
) -> tuple[list[pa.ChunkedArray], np.ndarray] | None:
    body, quoted = memoryview(data)[offset:], quotes and data.find(b'"', offset) >= 0
    if not delimiter.isascii() or data.startswith(codecs.BOM_UTF8, offset):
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
            pyarrow.csv.ReadOptions(column_names=names, block_size=2**22, use_threads=len(body) > 2**23),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter, quote_char=quotes and '"', newlines_in_values=quoted, ignore_empty_lines=False
            ),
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
    text: str, line: int, delimiter: str, names: Sequence[str], quotes: bool, file: str, notes: list[Note]
) -> tuple[list[pa.ChunkedArray], np.ndarray]:
    width = len(names)
    chunks: list[list[pa.Array]] = [[] for _ in names]
    lines, widths, reaches = [], [], []
    records = _records(text, delimiter, 0, line, quotes)
    while batch := list(islice(records, max(1, min(ROWS_A_CHUNK, 2_000_000 // width)))):
        rows = []
        for line, _, _, fields, open_quote in batch:
            if open_quote:
                raise DataError(
                    f"{file}, line {line}",
                    "a quotation mark opens a value and is not closed at its end",
                    "close or remove it, or set quotes = false to read all marks as text; inside a quoted value, a "
                    'quotation mark is written twice, as ""',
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
            else "add the missing fields, list a line that is no row in `skip_rows`, or fetch a file cut short again",
        )
    if not clipped:
        return []
    text = f"{file} has {counted(short.sum(), 'row')} shorter than the header; their last columns were read as blank."
    return [Note("SHORT_ROWS", text, "warning")]
