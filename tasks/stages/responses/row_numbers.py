"""Rows of returns told apart by whole numbers, which is many times quicker than by their columns or their text."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...files.cells import whole


def key_numbers(rows: pd.DataFrame, columns: Sequence[str]) -> np.ndarray:
    """A number from 0 for each combination of these numeric columns, at most a few times the number of rows."""
    key, count = np.zeros(len(rows), np.int64), 1
    for name in columns:
        column = rows[name].to_numpy()
        if (column == column[:1]).all():
            continue
        column = pd.factorize(column)[0] if column.dtype.kind == "f" else column
        size = int(column.max() - column.min()) + 1
        key, count = key * size + (column - column.min()), count * size
        if count > 8 * len(rows):
            key, distinct = pd.factorize(key)
            count = len(distinct)
    return key


def sharing(rows: pd.DataFrame, columns: Sequence[str], among: np.ndarray, least: int = 2) -> np.ndarray:
    """Which of the rows marked in `among` are one of at least so many of them that agree in these columns."""
    for count in (1, len(columns)):  # the first column leaves few rows for the others
        place = np.flatnonzero(among)
        key = key_numbers(
            pd.DataFrame({name: rows[name].to_numpy()[place] for name in columns[:count]}), columns[:count]
        )
        among = np.zeros(len(rows), bool)
        among[place] = np.bincount(key)[key] >= least
    return among


def last_rows(key: np.ndarray, among: np.ndarray, count: int = 0) -> np.ndarray:
    """For each key, the position of its last row of those marked in `among`, or -1."""
    last = np.full(max(count, key.max(initial=-1) + 1), -1)
    np.maximum.at(last, key[among], np.flatnonzero(among))
    return last


def taken(column: pd.Series, places: np.ndarray) -> pd.api.extensions.ExtensionArray | np.ndarray:
    """The values at these positions, and a blank for -1."""
    if column.dtype != "str":
        return pd.api.extensions.take(column.to_numpy(), places, allow_fill=True)
    text, blank = pa.array(column), places < 0
    if text.null_count == len(text):
        return column.dtype.__from_arrow__(pa.nulls(len(places), text.type))
    return column.dtype.__from_arrow__(text.take(pa.array(places, mask=blank if blank.any() else None)))


def places_in(ids: pd.Series, sample: pd.Index) -> np.ndarray:
    """`sample.get_indexer(ids)`, for which pandas would turn every id into a Python string."""
    found = pc.index_in(pa.array(ids, pa.large_string()), whole(pa.array(sample, pa.large_string())), skip_nulls=True)
    return found.fill_null(-1).to_numpy().astype(np.int64)
