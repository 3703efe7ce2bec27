"""SPSS, Stata and SAS files, read by ReadStat, with their labels and user-missing values."""

import io
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surveywave.data_contracts.settings.files import FileOptions
from surveywave.errors import DataError
from surveywave.notes import Note

from . import limits
from .cells import Column, FileCells, cell_text, map_distinct, mask, name_lines, unreadable
from .encoding import ASSUMED, encoding_of, same_encoding
from .header import Wanted
from .labels import Labels
from .stored_dates import as_dates, date_format
from .text import is_text

PROGRAMS = {"sav": "SPSS", "dta": "Stata", "xport": "SAS", "sas7bdat": "SAS"}
BYTES = "ISO-8859-1"  # every byte is a letter in it, so text read with it can be decoded afterwards


def read_labelled(file: BinaryIO, kind: str, options: FileOptions, wanted: Wanted) -> FileCells:
    """Stata's and SAS's lettered missing values become blanks; SPSS's are marked, since an outcome code may be one."""
    import pyreadstat

    failures = (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, LookupError, OverflowError)

    def read(**arguments: Any) -> Any:
        file.seek(0)
        arguments |= {"user_missing": True} if kind == "sav" else {}
        return getattr(pyreadstat, f"read_{kind}")(file, disable_datetime_conversion=True, **arguments)

    def attempt(**arguments: Any) -> Any:
        try:
            return read(**arguments)
        except failures:
            return None

    try:
        # A transport file does not count its rows, but it is made of whole 80-byte cards.
        if kind == "xport" and file.seek(0, io.SEEK_END) % 80:
            raise ValueError("the last record is incomplete")
        native = attempt(metadataonly=True)
        _, about = native or read(metadataonly=True, encoding=BYTES)
        limits.enforce_table(about.number_rows or 0, about.number_columns, wanted.file)
        own = _own_encoding(file, kind, about) if native else None
        # Programs declare Windows-1252 when they know no better, so only that gives way to the setting.
        trusted = own and not (options.encoding and same_encoding(own, ASSUMED))
        decoded = attempt() if trusted else None
        data, about = decoded or read(encoding=BYTES)
    except failures as error:
        raise unreadable(wanted.file, f"a file of {PROGRAMS[kind]}", error) from None
    columns = [_column(name, data[name], about, kind, wanted.file) for name in data.columns]
    cells = FileCells(columns, np.arange(1, len(data) + 1))
    cells = cells if decoded else _decoded(cells, own, options.encoding, wanted.file)
    if any(column.labels.values for column in columns) and not options.labels:
        text = f"{wanted.file} has value labels; its codes were read, and `labels = true` reads the labels instead."
        cells.notes.append(Note("CODES_READ", text, "info"))
    return cells


def _own_encoding(file: BinaryIO, kind: str, about: Any) -> str | None:
    """The encoding that the file declares. Stata's files are UTF-8 from format 118 on, and older ones say nothing."""
    if kind != "dta":
        return None if kind == "xport" else about.file_encoding
    file.seek(0)
    release = re.search(rb"<release>(\d+)", file.read(40))
    return "utf-8" if release and int(release[1]) >= 118 else None


def _decoded(cells: FileCells, own: str | None, declared: str | None, file: str) -> FileCells:
    """Decode the text that was read as BYTES."""
    texts = [text for column in cells.columns for text in _texts(column) if not text.isascii()]
    if not texts:
        return cells
    usable = (
        declared if declared and "a".encode(declared)[-2:] in (b"a", b"\xbfa") else None
    )  # UTF-16 is for text files
    encoding, notes = encoding_of("\n".join(texts).encode(BYTES, errors="ignore"), usable, file)
    if own and same_encoding(own, ASSUMED) and not same_encoding(own, encoding):
        if same_encoding(encoding, "utf-8") and any("\ufffd" in _decode(text, encoding) for text in texts):
            encoding, notes = ASSUMED, []
        elif not notes:
            said = f"{file} declares {own}, but was read as {encoding}, as the setting `encoding` says. Check its text."
            notes = [Note("ENCODING_ASSUMED", said, "warning")]
    columns = [_with_text(column, lambda text: _decode(text, encoding)) for column in cells.columns]
    failed = any("\ufffd" in _decode(text, encoding) for text in texts)
    return FileCells(columns, cells.lines, notes, undecoded=encoding if failed else None)


def _decode(text: str, encoding: str) -> str:
    # ReadStat passes Stata's long strings on as they are, so they may be decoded already.
    return text if max(text, default="") > "\xff" else text.encode(BYTES).decode(encoding, errors="replace")


def _texts(column: Column) -> list[str]:
    values = pc.unique(column.values).drop_null().to_pylist() if is_text(column.values.type) else []
    return [column.name, column.labels.title or "", *column.labels.values.values(), *values]


def _with_text(column: Column, change: Callable[[str], str]) -> Column:
    labels, values = column.labels, column.values
    return replace(
        column,
        name=change(column.name),
        values=map_distinct(values, lambda texts: [*map(change, texts)]) if is_text(values.type) else values,
        labels=Labels(
            labels.title and change(labels.title),
            {change(code): change(label) for code, label in labels.values.items()},
            tuple(map(change, labels.missing)),
        ),
    )


def _column(name: str, data: Any, about: Any, kind: str, file: str) -> Column:
    stored = about.readstat_variable_types[name]
    values = pa.array(data, pa.string() if stored == "string" else None, from_pandas=True)
    missing, fault = np.zeros(len(values), bool), None
    for span in about.missing_ranges.get(name, ()) if values.null_count < len(values) else ():
        missing |= mask(pc.and_(pc.greater_equal(values, span["lo"]), pc.less_equal(values, span["hi"])))
    if stored != "string" and (form := date_format(kind, about.original_variable_types.get(name))):
        values, wrong = as_dates(values.cast(pa.float64()).to_numpy(zero_copy_only=False), kind, form)
        if (wrong := wrong & ~missing).any():
            where = f"{file}, column {name}, {name_lines(np.flatnonzero(wrong) + 1)}"
            fault = DataError(
                where, "the date is not in the years 1 to 9999", "correct it, or give the column a number format"
            )
    elif stored == "float" and pa.types.is_floating(values.type):
        values = pc.cast(values, pa.float32())  # Stata's default type, too narrow for a long id
    elif PROGRAMS[kind] == "SAS" and pa.types.is_floating(values.type) and 2 < about.variable_storage_width[name] < 8:
        values = pa.array(_lengthened(data.to_numpy(float), about.variable_storage_width[name]), from_pandas=True)
    return Column(
        name, values, labels=_labels(about, name), user_missing=missing if missing.any() else None, fault=fault
    )


def _lengthened(numbers: np.ndarray, width: int) -> np.ndarray:
    """SAS stores a short number by cutting off its last bytes. This is the shortest decimal that was cut so."""
    result, size = numbers.copy(), np.abs(numbers)
    open_ = np.isfinite(numbers) & (numbers != np.floor(numbers))
    for decimals in range(1, 14):
        rounded = np.round(size, decimals)
        found = open_ & (rounded >= size) & (rounded - size <= size * 2.0 ** (12 - 8 * width))
        result[found], open_ = np.copysign(rounded, numbers)[found], open_ & ~found
    return result


def _labels(about: Any, name: str) -> Labels:
    given, spans = about.variable_value_labels.get(name, {}), about.missing_ranges.get(name, ())
    # Stata also labels its lettered missing values, which are blanks here.
    of_text = about.readstat_variable_types[name] == "string"
    codes = sorted(code for code in given if given[code].strip() and isinstance(code, str) == of_text)
    text = {code: str(cell_text(code)).strip(" ") for code in codes}
    return Labels(
        re.sub(r"[ \t\r\n]+", " ", about.column_names_to_labels.get(name) or "").strip(" ") or None,
        {text[code]: given[code].strip(" \t\r\n") for code in codes},
        tuple(text[code] for code in codes if any(span["lo"] <= code <= span["hi"] for span in spans)),
    )
