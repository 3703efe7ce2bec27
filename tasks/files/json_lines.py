"""JSON Lines, one object a row; a JSON array of objects is read too."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from surveywave.errors import DataError

from . import limits
from .cells import FileCells, mixed_column
from .header import Wanted, header_key


class Pairs(list[tuple[str, Any]]):
    """An object's members. A dict would silently keep only the last of two with one name."""


def read_json(data: bytes, wanted: Wanted) -> FileCells:
    columns: dict[str, dict[int, Any]] = {}
    spellings: dict[str, str] = {}
    names: dict[str, str] = {}
    lines: list[int] = []
    faults: dict[str, DataError] = {}
    for row, (line, record) in enumerate(_records(data.decode(), wanted.file)):
        for key, value in _flattened(record):
            if key not in names:
                names[key] = spellings.setdefault(header_key(key), key)
                limits.enforce_table(row, len(names), wanted.file)
            name = key if row in columns.get(names[key], ()) else names[key]
            if row in columns.setdefault(name, {}):
                twice = DataError(f"{wanted.file}, line {line}", f"the field {key!r} comes twice", "keep one of them")
                faults.setdefault(name, twice)
            columns[name][row] = value
        lines.append(line)
    limits.enforce_table(len(lines), len(columns), wanted.file)
    rows = range(len(lines))
    read = [
        replace(mixed_column(name, [*map(cells.get, rows)]), fault=faults.get(name)) for name, cells in columns.items()
    ]
    return FileCells(read, np.array(lines, np.int64))


def _records(text: str, file: str) -> Iterator[tuple[int, Pairs]]:
    """Each object with its line, or with its place in an array."""
    decoder, position, line = json.JSONDecoder(object_pairs_hook=Pairs, strict=False), 0, 1
    while position < len(text):
        if text[position].isspace():
            line += text[position] == "\n"
            position += 1
            continue
        try:
            value, end = decoder.raw_decode(text, position)
            records = list(enumerate(value, start=1)) if type(value) is list else [(line, value)]
            if not all(isinstance(record, Pairs) for _, record in records):
                raise ValueError
        except (ValueError, RecursionError) as error:
            where = f"{file}, line {getattr(error, 'lineno', line)}"
            raise DataError(where, "this is no JSON object", "write one whole object on each line") from None
        yield from records
        line += text.count("\n", position, end)
        position = end


def _flattened(record: Pairs) -> Iterator[tuple[str, Any]]:
    """A nested object's members are named `outer.inner`."""
    waiting = record[::-1]
    while waiting:
        key, value = waiting.pop()
        if isinstance(value, Pairs):
            waiting += [(f"{key}.{inner}", member) for inner, member in reversed(value)]
        else:
            value = json.dumps(value, ensure_ascii=False) if isinstance(value, list) else value
            yield _whole_characters(key), _whole_characters(value) if isinstance(value, str) else value


def _whole_characters(text: str) -> str:
    """A web form that shortens a text can cut an emoji in half, which no encoding can hold."""
    return text if text.isascii() else re.sub("[\ud800-\udfff]", "\ufffd", text)
