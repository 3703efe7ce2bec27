"""A file's number columns as float64, whether it stores them as numbers, as text or as both."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surveywave.data_contracts.settings.files import FileOptions
from surveywave.errors import DataError
from surveywave.notes import Note
from surveywave.wording import counted

from . import currencies
from .cells import NO_TEXT, Column, FileCells, mask, matches, name_lines, whole
from .collection_tools import RESERVED_NUMBER, RESERVED_TEXT
from .missing import without_missing
from .numbers import NO_NUMBER, Decimal, Numerals, decimal_mark, numerals
from .text import as_text, is_number, is_text

PERCENT = "%"


@dataclass(frozen=True, slots=True)
class Amounts:
    values: dict[str, pa.Array] = field(default_factory=dict)
    bad: dict[str, dict[int, str]] = field(default_factory=dict)  # the text of the values that are no numbers
    units: dict[str, frozenset[str]] = field(default_factory=dict)  # the names of a column's currency, or PERCENT
    notes: list[Note] = field(default_factory=list)


def read_amounts(
    columns: Mapping[str, Column], cells: FileCells, options: FileOptions, file: str, no_answer: Sequence[str] = ()
) -> Amounts:
    """`no_answer` lists more words for a blank."""
    stored, texts = {}, {}
    for name, column in columns.items():
        text, stored[name] = column.values, column.numbers
        if is_number(text.type) or pa.types.is_boolean(text.type):
            stored[name] = _as_double(text)
            text = pc.if_else(pc.is_inf(stored[name]), "inf", NO_TEXT)
        elif column.numbers is not None:
            text = pc.if_else(pc.is_finite(column.numbers).fill_null(False), NO_TEXT, text)
        texts[name] = whole(without_missing(text if is_text(text.type) else as_text(text), name, options))
    written = {name: numerals(text, options) for name, text in texts.items()}
    blanks, found = [word.lower() for word in (*NO_NUMBER, *RESERVED_TEXT, *no_answer)], Amounts()
    for name, text in texts.items():
        where, own = f"{file}, column {name}", written[name]
        if (decimal := decimal_mark(own, written.values(), cells.delimiter)) is None:
            raise DataError(
                f"{where}, {name_lines(cells.lines[own.either])}",
                "the mark in these numbers may be a decimal mark or a thousands separator",
                'set decimal = "." or decimal = "," in the section of survey.toml that names this file',
                examples=text.filter(own.either)[:5].to_pylist(),
            )
        numbers, bad, blanked = own.read(decimal.mark), {}, 0
        if numbers.null_count > text.null_count:
            unread = np.flatnonzero(mask(pc.is_valid(text)) & mask(pc.is_null(numbers)))
            words = mask(pc.is_in(pc.utf8_lower(text.take(unread)), pa.array(blanks)))
            bad, blanked = (
                dict(zip(unread[~words].tolist(), text.take(unread[~words]).to_pylist(), strict=True)),
                words.sum(),
            )
        if stored[name] is not None:
            numbers = pc.coalesce(pc.if_else(pc.is_finite(stored[name]), stored[name], None), numbers)
        numbers = whole(without_missing(numbers, name, options))
        if (reserved := numbers.to_numpy(zero_copy_only=False) == RESERVED_NUMBER).any():
            numbers, blanked = pc.if_else(reserved, None, numbers), blanked + reserved.sum()
        units = own.currencies
        if (shown_as := columns[name].shown_as) is not None:
            numbers, shown, others = _in_one_unit(numbers, shown_as)
            units, bad = units | shown, bad | others
        found.values[name] = numbers
        found.bad.update({name: dict(sorted(bad.items()))} if bad else {})
        found.units.update({name: units} if units else {})
        found.notes.extend(_guesses(where, own, text, decimal, units, int(blanked)))
    return found


def _guesses(
    where: str, column: Numerals, text: pa.Array, decimal: Decimal, units: frozenset[str], blanked: int
) -> Iterator[Note]:
    if blanked:
        said = f"read {counted(blanked, 'value')} that mean no number, such as NA or {RESERVED_NUMBER:.0f}, as blank"
        yield Note("NO_NUMBER", f"{where}: {said}.", "info")
    if decimal.basis == "convention":
        said = "as the file is comma-separated, the point in numbers like 1.234 was read as a decimal point"
        yield Note("DECIMAL_ASSUMED", f"{where}: {said}; `decimal` confirms or changes that.", "info")
    elif decimal.basis == "few values":
        said = (
            f"only a few values show that the decimal mark is {decimal.mark!r}; set `decimal` to confirm or change that"
        )
        yield Note("DECIMAL_ASSUMED", f"{where}: {said}.", "warning")
    if column.accounting:
        said = f"{where}: read {counted(column.accounting, 'value')} written like (5) or 5- as negative"
        if matches(text, "^[-−–]").any():
            yield Note("NEGATIVE_ASSUMED", f"{said}, although others start with a minus. Check them.", "warning")
        else:
            yield Note("NEGATIVE_ASSUMED", f"{said}.", "info")
    if PERCENT in units:
        yield Note("PERCENT_CELLS", f"{where}: the cells are shown as percentages, and 25% was read as 0.25.", "info")
    elif units:
        yield Note("CURRENCY_DROPPED", f"{where}: read every amount as one in {min(units).upper()}.", "info")


def _in_one_unit(numbers: pa.Array, shown_as: pa.Array) -> tuple[pa.Array, frozenset[str], dict[int, str]]:
    """Set aside the cells whose format says 25% among plain numbers, or another currency than the column's."""
    values = numbers.to_numpy(zero_copy_only=False)
    counts = ~np.isnan(values) & (values != 0)
    found = {entry["values"]: entry["counts"] for entry in pc.value_counts(shown_as.filter(counts)).to_pylist()}
    if set(found) == {PERCENT}:
        return numbers, frozenset(found), {}
    usual = currencies.usual({unit: count for unit, count in found.items() if unit not in (None, PERCENT)})
    odd = counts & mask(pc.is_valid(shown_as)) & ~mask(pc.is_in(shown_as, pa.array(usual, pa.string())))
    bad = {
        int(row): f"{100 * values[row]:.12g}%" if unit == PERCENT else f"{values[row]:.15g} {unit.upper()}"
        for row, unit in zip(np.flatnonzero(odd), shown_as.filter(odd).to_pylist(), strict=True)
    }
    return pc.if_else(odd, None, numbers), usual, bad


def _as_double(values: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """Through text, a decimal's or a single-precision 0.1 becomes the same double as a CSV file's 0.1."""
    if pa.types.is_decimal(values.type):
        return pc.cast(pc.cast(values, pa.string()), pa.float64())
    exact = pc.cast(values, pa.float64(), safe=False)
    if values.type != pa.float32():
        return exact
    return pc.if_else(pc.equal(pc.floor(exact), exact), exact, pc.cast(pc.cast(values, pa.string()), pa.float64()))
