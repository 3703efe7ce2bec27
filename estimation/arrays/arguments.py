"""Arguments of the public functions as arrays, refused where numpy would read them as something else."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from surveywave.errors import DataError, SettingsError


def column(values: Any, name: str, length: int, dtype: Any = None) -> np.ndarray:
    """One value for each of `length` units, by position."""
    array = np.asarray(values, dtype=dtype)
    if array.shape != (length,):
        raise DataError(name, f"has the shape {array.shape}, for {length:,} units", "give one value for each unit")
    return array


def amounts(values: Any, name: str, length: int, most: float = np.inf) -> np.ndarray:
    """Finite numbers from 0 to `most`; a single one serves for all units."""
    array = column(np.full(length, values) if np.ndim(values) == 0 else values, name, length, float)
    if bad := np.count_nonzero(~(np.isfinite(array) & (array >= 0) & (array <= most))):
        allowed = "of 0 or more" if most == np.inf else f"from 0 to {most:g}"
        raise DataError(name, f"is missing or out of range for {bad:,} units", f"give each a number {allowed}")
    return array


def mask(values: Any, name: str, length: int) -> np.ndarray:
    """Booleans, or 0 and 1. To numpy, NaN, 2 and "no" would all be true."""
    array = column(values, name, length)
    if array.dtype != bool and (bad := np.count_nonzero(~pd.Series(array, dtype=object).isin([0, 1]))):
        raise DataError(name, f"is neither true nor false for {bad:,} units", "give booleans, or 0 and 1")
    return array.astype(bool, copy=False)


def check_choice(value: object, name: str, choices: Collection[object]) -> None:
    if value not in choices:
        raise SettingsError(name, f"{value!r} is unknown", f"use one of {', '.join(map(str, choices))}")
