"""What every format is read into, before its columns are typed by their roles."""

import datetime
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surveywave.errors import DataError
from surveywave.notes import Note

from .labels import Labels

NO_TEXT = pa.scalar(None, pa.string())


@dataclass(frozen=True, slots=True)
class Column:
    """One column of a file, in the type that the format gave it.

    A workbook's column may mix text and numbers. `values` then holds every cell as text and `numbers` those that
    were numbers, which no decimal setting may reinterpret. `user_missing` marks the rows whose value the file itself
    declares to be missing. `shown_as` has the unit that a cell's format shows: "%" or a currency. `fault` stops the
    file only if the column is used.
    """

    name: str
    values: pa.Array | pa.ChunkedArray
    numbers: pa.Array | None = None
    labels: Labels = field(default_factory=Labels)
    user_missing: np.ndarray | None = None
    shown_as: pa.Array | None = None
    fault: DataError | None = None

    def only(self, rows: np.ndarray) -> "Column":
        return replace(
            self,
            values=self.values.filter(rows),
            numbers=None if self.numbers is None else self.numbers.filter(rows),
            user_missing=None if self.user_missing is None else self.user_missing[rows],
            shown_as=None if self.shown_as is None else self.shown_as.filter(rows),
        )


@dataclass(frozen=True, slots=True)
class FileCells:
    """The rows below a file's header. `delimiter` is known only for delimited text with several columns."""

    columns: list[Column]
    lines: np.ndarray
    notes: list[Note] = field(default_factory=list)
    delimiter: str | None = None
    skipped: Sequence[Sequence[str]] = ()  # the rows in `skip_rows`
    undecoded: str | None = None  # the encoding, if some bytes are none of it; U+FFFD stands in their place

    def only(self, rows: np.ndarray) -> "FileCells":
        return replace(self, columns=[column.only(rows) for column in self.columns], lines=self.lines[rows])


def mixed_column(name: str, cells: Sequence[Any]) -> Column:
    """A column from a format in which every cell has its own type."""
    text = pa.array([cell if type(cell) is str else cell_text(cell) for cell in cells], pa.string())
    numbers = [float(cell) if type(cell) in (int, float) and abs(cell) < 1e308 else None for cell in cells]
    return Column(name, text, pa.array(numbers, pa.float64()) if numbers.count(None) < len(numbers) else None)


def cell_text(cell: Any) -> str | None:
    if isinstance(cell, float):
        return None if math.isnan(cell) else number_text(cell)
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    return None if cell is None else str(cell)


def unreadable(file: str, kind: str, error: Exception) -> DataError:
    """A library's message may quote the file, so it goes with the examples."""
    return DataError(
        file,
        f"it starts like {kind}, but is damaged or cut short",
        "copy or export it again",
        examples=[str(error) or type(error).__name__],
    )


def has_password(file: str) -> DataError:
    return DataError(file, "it is encrypted, or has a password", "save a copy without one")


def skipped_rows(numbers: np.ndarray, skip: Sequence[int]) -> np.ndarray:
    """Which of the rows with these numbers `skip_rows` lists. There, -1 is the last of them."""
    return np.isin(numbers, skip) | np.isin(np.arange(-len(numbers), 0), skip)


def whole(values: pa.Array | pa.ChunkedArray) -> pa.Array:
    if not isinstance(values, pa.ChunkedArray):
        return values
    return values.chunk(0) if values.num_chunks == 1 else values.combine_chunks()


def number_text(number: float) -> str:
    """A stored number as an id or code: 7.0 is `7`. One too large to have kept its digits keeps its exponent."""
    if float(number).is_integer() and abs(number) < 2**53:
        return str(int(number))
    return np.format_float_scientific(number, trim="-") if abs(number) >= 2**53 else repr(float(number))


def matches(text: pa.Array | pa.ChunkedArray, pattern: str) -> np.ndarray:
    """Which values hold the regular expression; a null does not."""
    return mask(pc.match_substring_regex(text, pattern))


def mask(flags: pa.Array | pa.ChunkedArray) -> np.ndarray:
    filled = pc.fill_null(flags, False) if flags.null_count else flags
    return np.require(filled.to_numpy(zero_copy_only=False), bool, "W")


def map_distinct(text: pa.Array | pa.ChunkedArray, change: Callable[[list[str]], Sequence[str | None]]) -> pa.Array:
    """Apply `change` to the list of distinct values, and spread its answers over the rows."""
    distinct = pc.unique(text).drop_null()
    return pa.array(change(distinct.to_pylist()), pa.string()).take(pc.index_in(text, distinct))


def name_lines(lines: Sequence[int] | np.ndarray) -> str:
    """`line 4`, `lines 4 and 9`, or the first five and a count of the rest."""
    shown = [str(line) for line in lines[:5]]
    if len(lines) == 1:
        return f"line {shown[0]}"
    last = f"{len(lines) - 5:,} more" if len(lines) > 5 else shown.pop()
    return f"lines {', '.join(shown)} and {last}"
