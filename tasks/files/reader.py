"""The one reader of every input file. A column is typed by its role, never by a guess."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surveywave.data_contracts.settings.files import FileOptions
from surveywave.errors import DataError
from surveywave.notes import Note
from surveywave.wording import counted, shortened

from . import limits
from .amounts import read_amounts
from .categories import match_categories
from .cells import NO_TEXT, Column, FileCells, map_distinct, mask, matches, name_lines
from .collection_tools import RESERVED_TEXT, Standing, recognised, standing_of
from .formats import read_cells
from .header import Wanted
from .joined import under_first_header
from .labels import Labels
from .missing import codes_for, without_missing
from .text import as_text, is_ascii, is_text

MISSING_WORDS = ("NA", "NULL", "NaN", "nan", "\\N")
GARBLED = "[ÃÂ][\u0080-\u00bf–—…œŸ]|â€|\ufffd"  # UTF-8 that was once read as Windows-1252, or letters that were lost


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
    units: dict[str, frozenset[str]] = field(default_factory=dict)  # the names of a column's currency, or "%"
    header: Sequence[str] = ()  # all the file's columns, after `rename`
    respelt: dict[str, str] = field(default_factory=dict)  # the file's name for a column that was asked for by another
    skipped: Sequence[str] = ()  # what the rows in `skip_rows` have in the first of the columns asked for
    standing: Standing = field(default_factory=Standing)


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
    header = [column.name for column in cells.columns]
    places, tool = wanted.locate(header), recognised(header)
    used = {column: place for column, place in places.items() if column in columns or column in optional}
    cells = under_first_header(_tidied(cells), wanted)
    # Spreadsheets leave columns with no name and no values.
    found = {
        column: cells.columns[place]
        for column, place in places.items()
        if header[place].strip() or cells.columns[place].values.null_count < len(cells.lines)
    }
    notes = _checked({column: found[column] for column in used}, cells, name)
    for column, source in found.items():
        if column not in ids and (blank := _user_missing(source, (kept or {}).get(column, ()))).any():
            found[column] = replace(source, values=pc.if_else(blank, None, source.values))
            said = f"{name}, column {column}: read {counted(blank.sum(), 'user-missing value')} as blank."
            notes.append(Note("USER_MISSING", said, "info"))
    no_answer = tool.no_answer if tool else ()
    amounts = read_amounts({c: found[c] for c in found if c in numbers}, cells, options, name, no_answer)
    values, notes = dict(amounts.values), notes + amounts.notes
    # A file that writes NA for a missing number probably does so for a missing category too.
    suspect = MISSING_WORDS if not options.missing and any(note.code == "NO_NUMBER" for note in notes) else ()
    for column in (column for column in found if column not in amounts.values):
        where = f"{name}, column {column}"
        text = found[column].values if is_text(found[column].values.type) else as_text(found[column].values)
        text = _without_reserved(text, where, notes) if column in used else text
        text = _whole_ids(text) if column in ids else without_missing(text, column, options)
        if column in used and column not in ids and codes_for(column, options) is None:
            words = [word for word in (*suspect, *no_answer) if word not in (kept or {}).get(column, ())]
            notes += _missing_word_notes(text, words, where)
        if options.labels and found[column].labels.values:
            text, labels = _labelled(text, found[column].labels)
            found[column] = replace(found[column], labels=labels)
        values[column] = text
    given = wanted.renamed(header)
    respelt = {column: given[place] for column, place in used.items() if given[place] != column}
    key = places[columns[0]] if columns else 0
    loaded = Loaded(
        pa.table({column: values[column] for column in found}),
        cells.lines,
        (*notes, *_layout_notes(respelt, len(cells.skipped), name)),
        amounts.bad,
        {column: source.labels for column, source in found.items() if source.labels},
        amounts.units,
        given,
        respelt,
        [row[key].strip() for row in cells.skipped if key < len(row)],
        standing_of(tool, cells.columns, used) if tool else Standing(),
    )
    if loaded.bad and bad_numbers == "raise":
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


def _tidied(cells: FileCells) -> FileCells:
    """Trim the text, and drop the empty rows."""
    columns, empty = [], np.ones(len(cells.lines), bool)
    for column in cells.columns:
        values = column.values
        if pa.types.is_dictionary(values.type):
            values = pc.cast(values, values.type.value_type)
        if is_text(values.type):
            values = as_text(values)
        if empty.any():
            empty &= mask(pc.is_null(values, nan_is_null=True))
        columns.append(replace(column, values=values))
    cells = replace(cells, columns=columns)
    return cells.only(~empty) if empty.any() else cells


def _checked(used: Mapping[str, Column], cells: FileCells, file: str) -> list[Note]:
    """Stop at what is wrong in a column that is used; and the file's notes, as they bear on those columns."""
    notes, plain = [], True
    for name, column in used.items():
        if column.fault:
            raise column.fault
        where, text = f"{file}, column {name}", column.values
        plain &= "".join([column.labels.title or "", *column.labels.values.values()]).isascii()
        if not is_text(text.type):
            continue
        _enforce_length(text, cells.lines, where)
        if is_ascii(text):
            continue
        plain = False
        if cells.undecoded and (lost := matches(text, "\ufffd")).any():
            raise DataError(
                f"{where}, {name_lines(cells.lines[lost])}",
                f"the text is not {cells.undecoded}, in which the file was read",
                "save the whole file in one encoding, and unless that is UTF-8 name it in the setting `encoding`",
            )
        if (garbled := matches(text, GARBLED)).any():
            said = "the text looks garbled by a wrong encoding, so one category may count as two; save it anew"
            notes.append(Note("TEXT_GARBLED", f"{where}, {name_lines(cells.lines[garbled])}: {said}.", "warning"))
    harmless = {"ENCODING_ASSUMED"} if plain else set()
    return [replace(note, level="info") if note.code in harmless else note for note in cells.notes] + notes


def _layout_notes(respelt: Mapping[str, str], skipped: int, file: str) -> Iterator[Note]:
    if pairs := [f"{given!r} as {name}" for name, given in respelt.items() if given.casefold() != name.casefold()]:
        yield Note("NAMES_MATCHED", f"{file}: read the column {shortened(pairs)}.", "info")
    if skipped:
        yield Note("ROWS_SKIPPED", f"{file}: skipped {counted(skipped, 'row')}, as `skip_rows` says.", "info")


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


def _without_reserved(text: pa.Array, where: str, notes: list[Note]) -> pa.Array:
    if not (reserved := mask(pc.is_in(text, pa.array(RESERVED_TEXT, text.type)))).any():
        return text
    codes = " and ".join(sorted(pc.unique(text.filter(reserved)).to_pylist()))
    notes.append(Note("NO_ANSWER", f"{where}: read {codes} as blank, in {counted(reserved.sum(), 'row')}.", "info"))
    return pc.if_else(reserved, NO_TEXT, text)


def _missing_word_notes(text: pa.Array, words: Sequence[str], where: str) -> list[Note]:
    found = [word for word in dict.fromkeys(words) if pc.any(pc.equal(text, word)).as_py()]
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
