"""What shows only when a wave's files are compared: one sent again, another currency, a name with two meanings."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from surveywave.errors import DataError
from surveywave.notes import Note
from surveywave.wording import counted

from ...files import currencies
from ...files.amounts import PERCENT
from ...files.reader import Loaded

MOST_ALIKE = {"info": 1, "warning": 3, "fallback": 3}  # notes of one kind; more are said once


def same_rows(one: Sequence[pd.DataFrame], other: Sequence[pd.DataFrame]) -> bool:
    """Whether two files' rows, each given as tables side by side, are the same in any order."""
    hashes = [
        pd.util.hash_pandas_object(pd.concat(tables, axis=1, ignore_index=True), index=False).sort_values()
        for tables in (one, other)
    ]
    return np.array_equal(*hashes)


def unit_notes(files: Mapping[str, Loaded]) -> Iterator[Note]:
    """Stop if a variable comes in two currencies, and warn if only some files show it as a percentage."""
    for column in sorted({column for loaded in files.values() for column in loaded.units}):
        units = {name: loaded.units[column] for name, loaded in files.items() if column in loaded.units}
        seen: set[str] = set()
        for name, own in units.items():
            if not currencies.may_be_one(seen := seen | own):
                first = next(iter(units))
                raise DataError(
                    f"{name}, column {column}",
                    f"its amounts are in {_named(own)}, and those of {first} in {_named(units[first])}",
                    "convert them to one currency or unit",
                )
        plain = [
            name
            for name, loaded in files.items()
            if name not in units
            and column in loaded.table.column_names
            and loaded.table[column].null_count < len(loaded.lines)
        ]
        if PERCENT in seen and plain:
            text = (
                f"{column} is in percentage cells in {next(iter(units))}, where 25% is read as 0.25, and in plain "
                f"numbers in {plain[0]}. Write it in the same way in both."
            )
            yield Note("PERCENT_MIXED", text, "warning")


def refuse_borrowed_columns(files: Mapping[str, Loaded]) -> None:
    """`Q1a` may stand for `Q1A`, unless another file shows that these are two columns."""
    for name, loaded in files.items():
        for column, given in loaded.respelt.items():
            if both := next((other for other, own in files.items() if {column, given} <= set(own.header)), None):
                raise DataError(
                    name,
                    f"it has no column named {column!r}; it has {given!r}, but in {both} those are two columns",
                    "add the column, or correct its name",
                )


def said_once(notes: Mapping[str, Sequence[Note]]) -> list[Note]:
    """The files' notes. Batches made from one template all give the same, which is said of the first."""
    kinds: dict[tuple[str, ...], list[Note]] = {}
    for name, own in notes.items():
        for note in own:
            column = re.match(r", column [^:,]*", note.text.removeprefix(name))
            kinds.setdefault((note.code, note.level, column[0] if column else ""), []).append(note)
    said = []
    for first, *others in kinds.values():
        more = replace(first, text=f"{first.text} The same goes for {counted(len(others), 'other file')}.")
        said += [more] if len(others) >= MOST_ALIKE[first.level] else [first, *others]
    return said


def _named(units: frozenset[str]) -> str:
    return " and ".join(sorted(unit.upper() for unit in units))
