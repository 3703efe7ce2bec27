"""Numbers that are far larger or smaller than in the last wave."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from surveywave.notes import Note
from surveywave.wording import counted

from ..responses.values import key_columns


def jumped(values: np.ndarray, last: np.ndarray, factor: float) -> np.ndarray:
    """The numbers that are `factor` times larger or smaller than in the last wave, as after a change of unit."""
    old, new = np.abs(last), np.abs(values)
    return (old > 0) & (new > 0) & ((new >= factor * old) | (old >= factor * new))


def jumps_table(values: pd.DataFrame, last: Mapping[str, np.ndarray], far: Mapping[str, np.ndarray]) -> pd.DataFrame:
    key = key_columns(values)
    found = [values[key][:0].assign(variable="", previous=0.0, value=0.0)]
    for name, rows in ((name, rows) for name, rows in far.items() if rows.any()):
        found.append(
            values.loc[rows, key].assign(variable=name, previous=last[name][rows], value=values.loc[rows, name])
        )
    return pd.concat(found).astype({"variable": "str"}).sort_values([*key, "variable"], ignore_index=True)


def jump_notes(jumps: pd.DataFrame, wave: str, factor: float) -> Iterator[Note]:
    for name, rows in jumps.groupby("variable"):
        text = (
            f"{name} is at least {factor:g} times larger or smaller than in {wave} "
            f"for {counted(len(rows), 'return')}, listed in jumps.csv and review.xlsx. Check the unit of measure."
        )
        yield Note("VALUE_JUMP", text, "warning")
