"""Files that were joined end to end, each with its own header."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surveywave.errors import DataError
from surveywave.notes import Note

from .cells import Column, FileCells, mask, name_lines
from .header import Wanted, header_key
from .text import is_text


def under_first_header(cells: FileCells, wanted: Wanted) -> FileCells:
    """Drop the later headers, and put the values below each in the columns that it names."""
    headers = _later_headers(cells.columns, wanted)
    if not headers:
        return cells
    names = [column.name for column in cells.columns]
    parts, reordered = [(0, list[int | None](range(len(names))))], []
    for row, header in headers.items():
        places = _places(names, header, wanted, f"{wanted.file}, line {cells.lines[row]}")
        reordered += [row] * (places != parts[0][1])
        parts.append((row, places))
    columns = cells.columns
    if reordered:
        ends = [*headers, len(cells.lines)]
        spans = [(start, end, places) for (start, places), end in zip(parts, ends, strict=True)]
        columns = [_gathered(cells.columns, place, spans) for place in range(len(names))]
    keep = np.ones(len(cells.lines), bool)
    keep[list(headers)] = False
    said = f"{wanted.file} repeats its header on {name_lines(cells.lines[~keep])}"
    said += "; the rows below each were read in its order of columns." if reordered else "."
    return replace(cells, columns=columns, notes=[*cells.notes, Note("HEADER_REPEATED", said, "info")]).only(keep)


def _later_headers(columns: list[Column], wanted: Wanted) -> dict[int, list[str]]:
    """The rows that name the id column, and in which most cells are names of columns."""
    names = [column.name.strip() for column in columns]
    if not any(names) or not all(is_text(column.values.type) for column in columns):
        return {}
    key = wanted.key_place(names)
    key = names.index(next(filter(None, names))) if key is None else key
    spellings = [*names, *wanted.required, *wanted.rename]
    spellings += [change(name) for name in spellings for change in (str.lower, str.upper, str.title)]
    possible = mask(pc.is_in(columns[key].values, pa.array(spellings, columns[key].values.type)))
    for column in columns:
        possible |= mask(pc.equal(column.values, pa.scalar(names[key], column.values.type)))
    rows = np.flatnonzero(possible)
    if not len(rows):
        return {}
    keys = [header_key(name) for name in wanted.renamed(names)]
    found = {}
    for row, *cells in zip(rows, *(column.values.take(rows).to_pylist() for column in columns), strict=True):
        header = [cell or "" for cell in cells]
        own = [header_key(name) for name in wanted.renamed(header) if name]
        named = len(set(own) & set(keys))
        if keys[key] in own and (
            2 * named > len(set(own)) or (header[key] == names[key] and 2 * named == len(own) == len(keys))
        ):
            found[int(row)] = header
    return found


def _places(first: list[str], later: list[str], wanted: Wanted, where: str) -> list[int | None]:
    """Where each column of the first header is in a later one."""
    ours, theirs = (wanted.renamed(names) for names in (first, later))
    keys, later_keys = ([header_key(name) for name in names] for names in (ours, theirs))
    if keys == later_keys and (ours == theirs or sorted(ours) != sorted(theirs)):
        return list(range(len(first)))
    places = [
        theirs.index(name) if theirs.count(name) == 1 else later_keys.index(key) if later_keys.count(key) == 1 else None
        for name, key in zip(ours, keys, strict=True)
    ]
    used = replace(wanted, others=False).locate(first)
    lost = [name for name, place in used.items() if places[place] is None]
    if lost := lost or [name for name in theirs if wanted.asks(name) and header_key(name) not in keys]:
        raise DataError(
            where,
            f"a second header starts here, and only one of the two has the column {lost[0]!r}",
            "put each table in a file of its own",
        )
    return places


def _gathered(columns: list[Column], place: int, spans: list[tuple[int, int, list[int | None]]]) -> Column:
    def gather(part: str, kind: pa.DataType) -> pa.Array:
        pieces: list[pa.Array] = []
        for start, end, places in spans:
            source = None if (other := places[place]) is None else getattr(columns[other], part)
            piece = pa.nulls(end - start, kind) if source is None else source[start:end].cast(kind)
            pieces += piece.chunks if isinstance(piece, pa.ChunkedArray) else [piece]
        return pa.concat_arrays(pieces)

    return replace(
        columns[place],
        values=gather("values", pa.string()),
        numbers=gather("numbers", pa.float64()),
        shown_as=gather("shown_as", pa.string()),
    )
