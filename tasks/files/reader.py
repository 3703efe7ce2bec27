"""The one reader of every input file. A column is typed by its role, never by a guess."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surveywave.data_contracts.settings.files import FileOptions
from surveywave.errors import DataError
from surveywave.notes import Note
from surveywave.wording import counted

from . import limits
from .categories import match_categories
from .cells import NO_TEXT, Column, FileCells, map_distinct, mask, name_lines
from .formats import read_cells
from .header import Wanted
from .labels import Labels
from .missing import without_missing
from .numbers import NO_NUMBER, decimal_mark, numerals
from .text import as_text, is_number, is_text


@dataclass(frozen=True, slots=True)
class Loaded:
    """A file's rows in their order, less the empty ones.

    `lines` holds each row's line in the file, or its row number in a format without lines. `bad` maps a column to
    the rows (positions in `table`) whose text was no number, and which are null in `table`. `labels` has what the file
    says of its columns, with their categories as they stand in `table`.
    """

    table: pa.Table
    lines: np.ndarray
    notes: tuple[Note, ...] = ()
    bad: dict[str, dict[int, str]] = field(default_factory=dict)
    labels: dict[str, Labels] = field(default_factory=dict)


def read_table(
    path: Path,
    options: FileOptions,
    *,
    name: str,
    columns: Sequence[str],
    optional: Sequence[str] = (),
    numbers: Sequence[str] = (),
    ids: Sequence[str] = (),
    others: bool = False,
    kept: Mapping[str, Sequence[str]] | None = None,
    bad_numbers: Literal["raise", "keep"] = "raise",
) -> Loaded:
    """Read `columns`, those of `optional` that the file has and, with `others`, all the rest.

    `name` is the file as users know it. Columns in `numbers` become float64 and all others trimmed text, with null
    for a blank. The columns in `ids`, the unit's first, keep codes that the settings or the file declare missing.
    `kept` lists, for a column, the codes or labels that stay as categories although the file declares them missing.
    A file with no rows, even one of 0 bytes, gives an empty table: whether that is a fault is the caller's to say.
    """
    wanted = Wanted(name, columns, optional, options.rename, others)
    cells = read_cells(Path(path), options, wanted)
    if not cells.columns:
        empty = {column: pa.array([], pa.float64() if column in numbers else pa.string()) for column in columns}
        return Loaded(pa.table(empty), np.empty(0, np.int64))
    places = wanted.locate([column.name for column in cells.columns])
    cells = _tidied(cells, name)
    # Spreadsheets leave columns with no name and no values.
    found = {
        column: cells.columns[place]
        for column, place in places.items()
        if cells.columns[place].name.strip() or cells.columns[place].values.null_count < len(cells.lines)
    }
    notes = list(cells.notes)
    for column, source in found.items():
        if column not in ids and (blank := _user_missing(source, (kept or {}).get(column, ()))).any():
            found[column] = replace(source, values=pc.if_else(blank, None, source.values))
            said = f"{name}, column {column}: read {counted(blank.sum(), 'user-missing value')} as blank."
            notes.append(Note("USER_MISSING", said, "info"))
    amounts = {column: found[column] for column in found if column in numbers}
    values, bad = _numbers(amounts, cells, options, name, notes)
    # A file that writes NA for a missing number probably does so for a missing category too.
    suspect = not options.missing and any(note.code == "NO_NUMBER" for note in notes)
    for column in (column for column in found if column not in amounts):
        text = found[column].values if is_text(found[column].values.type) else as_text(found[column].values)
        text = _whole_ids(text) if column in ids else without_missing(text, column, options)
        if suspect and column not in ids and column in (*columns, *optional):
            notes += _missing_word_notes(text, f"{name}, column {column}")
        if options.labels and found[column].labels.values:
            text, labels = _labelled(text, found[column].labels)
            found[column] = replace(found[column], labels=labels)
        values[column] = text
    loaded = Loaded(
        pa.table({column: values[column] for column in found}),
        cells.lines,
        tuple(notes),
        bad,
        {column: source.labels for column, source in found.items() if source.labels},
    )
    if bad and bad_numbers == "raise":
        raise bad_number_error(loaded, name, [column for column in ids if column in found])
    return loaded


def bad_number_error(loaded: Loaded, name: str, ids: Sequence[str] = ()) -> DataError:
    """One error for all the values in `loaded.bad`."""
    cases = [(row, column, text) for column, rows in loaded.bad.items() for row, text in rows.items()]
    rows, columns, texts = map(list, zip(*sorted(cases), strict=True))
    units = loaded.table[ids[0]].take(rows).to_pylist() if ids else [None] * len(rows)
    return DataError(
        f"{name}, column {' and '.join(loaded.bad)}, {name_lines(np.unique(loaded.lines[rows]))}",
        f"{counted(len(rows), 'value')} cannot be read as a number, in the format of the column's other values",
        "correct the file, list a code that means no value in the setting `missing`, or set `decimal` and `thousands`",
        examples=(f"{text!r}" + (f" for {unit}" if unit else "") for text, unit in zip(texts, units, strict=True)),
        rows=pa.table(
            {
                "line": loaded.lines[rows],
                "id": pa.array(units, pa.string()),
                "column": columns,
                "value": texts,
                "problem": pa.repeat("no number", len(rows)),
            }
        ),
    )


def _tidied(cells: FileCells, file: str) -> FileCells:
    """Trim the text, and drop empty rows and the copies of the header that joining files leaves."""
    columns, notes = [], list(cells.notes)
    empty, header = np.ones(len(cells.lines), bool), np.ones(len(cells.lines), bool)
    for column in cells.columns:
        values = column.values
        if pa.types.is_dictionary(values.type):
            values = pc.cast(values, values.type.value_type)
        if is_text(values.type):
            values = as_text(values)
            _enforce_length(values, cells.lines, f"{file}, column {column.name[:60]}")
            if header.any() and column.name.strip():
                header &= mask(pc.equal(values, column.name.strip()))
        else:
            header[:] = False
        if empty.any():
            empty &= mask(pc.is_null(values, nan_is_null=True))
        columns.append(replace(column, values=values))
    header &= any(column.name.strip() for column in columns)
    if header.any():
        notes.append(
            Note("HEADER_REPEATED", f"{file} repeats its header on {name_lines(cells.lines[header])}.", "info")
        )
    keep = ~(empty | header)
    if not keep.all():
        columns = [column.only(keep) for column in columns]
    return FileCells(columns, cells.lines[keep], notes, cells.delimiter)


def _enforce_length(text: pa.Array | pa.ChunkedArray, lines: np.ndarray, where: str) -> None:
    if (pc.max(pc.binary_length(text)).as_py() or 0) > limits.FIELD_CHARACTERS:
        lengths = pc.fill_null(pc.utf8_length(text), 0).to_numpy()
        limits.enforce(
            lengths.max(),
            limits.FIELD_CHARACTERS,
            where=f"{where}, line {lines[lengths.argmax()]}",
            unit="characters in one value",
            fix="shorten the value, or look for a stray quotation mark",
        )


def _whole_ids(text: pa.Array) -> pa.Array:
    """Drop the `.0` that a program gave to every id by holding the column as floats. No two ids can merge."""
    for part in (text[:9], text):
        if not pc.all(pc.match_substring_regex(part, r"^(0|[1-9]\d*)[.,]0$"), min_count=0).as_py():
            return text
    return pc.utf8_slice_codeunits(text, 0, -2)


def _missing_word_notes(text: pa.Array, where: str) -> list[Note]:
    found = [word for word in ("NA", "NULL", "NaN", "nan", "\\N") if pc.any(pc.equal(text, word)).as_py()]
    said = f"{where}: {' and '.join(found)} was read as a category; if it means no value, list it in `missing`."
    return [Note("MISSING_WORD", said, "warning")] if found else []


def _user_missing(column: Column, kept: Sequence[str]) -> np.ndarray:
    if column.user_missing is None:
        return np.zeros(0, bool)
    if not kept:
        return column.user_missing
    text, labels = as_text(column.values), column.labels.values
    codes = pc.unique(text.filter(column.user_missing)).drop_null().to_pylist()
    named = match_categories([*codes, *labels.values()], kept)
    staying = [code for code in codes if code in named or labels.get(code) in named]
    return column.user_missing & ~mask(pc.is_in(text, pa.array(staying, text.type)))


def _labelled(text: pa.Array, labels: Labels) -> tuple[pa.Array, Labels]:
    """The labels in place of their codes."""
    new = labels.values
    own = Labels(labels.title, {label: label for label in new.values()}, tuple(new[code] for code in labels.missing))
    return map_distinct(text, lambda codes: [new.get(code, code) for code in codes]), own


def _numbers(
    columns: dict[str, Column], cells: FileCells, options: FileOptions, file: str, notes: list[Note]
) -> tuple[dict[str, pa.Array], dict[str, dict[int, str]]]:
    """The number columns as float64, and the text of their values that are no numbers."""
    stored, texts = {}, {}
    for name, column in columns.items():
        text, stored[name] = column.values, column.numbers
        if is_number(text.type) or pa.types.is_boolean(text.type):
            stored[name] = _as_double(text)
            text = pc.if_else(pc.is_inf(stored[name]), "inf", NO_TEXT)
        elif column.numbers is not None:
            text = pc.if_else(pc.is_valid(column.numbers), NO_TEXT, text)
        texts[name] = without_missing(text if is_text(text.type) else as_text(text), name, options)
    written = {name: numerals(text, options) for name, text in texts.items()}
    values, bad = {}, {}
    for name, text in texts.items():
        mark = decimal_mark(written[name], written.values(), cells.delimiter)
        if mark is None:
            raise DataError(
                f"{file}, column {name}, {name_lines(cells.lines[written[name].either])}",
                "the mark in these numbers may be a decimal mark or a thousands separator",
                'set decimal = "." or decimal = "," in the section of survey.toml that names this file',
                examples=text.filter(written[name].either)[:5].to_pylist(),
            )
        numbers = written[name].read(mark)
        unread = np.flatnonzero(mask(pc.is_valid(text)) & mask(pc.is_null(numbers)))
        words = mask(pc.is_in(pc.utf8_lower(text.take(unread)), pa.array(NO_NUMBER)))
        if words.any():
            said = f"{file}, column {name}: read {counted(words.sum(), 'value')} such as NA or NULL as blank."
            notes.append(Note("NO_NUMBER", said, "info"))
        if len(unread := unread[~words]):
            bad[name] = dict(zip(unread.tolist(), text.take(unread).to_pylist(), strict=True))
        if stored[name] is not None:
            numbers = pc.coalesce(pc.if_else(pc.is_finite(stored[name]), stored[name], None), numbers)
        values[name] = without_missing(numbers, name, options)
    return values, bad


def _as_double(values: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    # Through text, a decimal's 0.1 becomes the same double as a CSV file's 0.1.
    if pa.types.is_decimal(values.type):
        values = pc.cast(values, pa.string())
    return pc.cast(values, pa.float64(), safe=False)
