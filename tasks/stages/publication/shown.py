"""Which of a wave's figures may be shown, and with how many digits."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from surveywave.figure_key import KEY, Key

from ...engine.snapshot import Snapshot

CONFIDENTIAL, UNRELIABLE = "confidential", "unreliable"


def withheld(wave: Snapshot) -> dict[Key, str]:
    """The status of each figure that is not shown. The snapshot holds the stages estimates and publication.

    Without a pattern, nothing is shown by domain of a variable that has a confidential figure.
    """
    if wave.has("published"):
        table = wave.table("published", [*KEY, "status"])
    elif wave.has("estimates"):
        table = wave.table("estimates", [*KEY, "estimate", "grade", "confidential"])
        secret, whole = table[table["confidential"]], table["by"].isna()
        touched = table["variable"].isin([*secret["variable"], *secret["denominator"].dropna()])
        touched |= table["denominator"].isin(secret["variable"])
        hidden = (touched & ~whole) | table["variable"].isin(secret["variable"][secret["by"].isna()])
        table["status"] = statuses(table, hidden.to_numpy())
    else:
        return {}
    table = table[table["status"].notna()]
    return dict(zip(keys_of(table), table["status"], strict=True))


def statuses(figures: pd.DataFrame, hidden: np.ndarray) -> pd.Series:
    """For the rows of `estimates`."""
    unreliable = figures["grade"].eq("F") & figures["estimate"].notna()
    return pd.Series(None, figures.index, "str").mask(unreliable, UNRELIABLE).mask(hidden, CONFIDENTIAL)


def keys_of(table: pd.DataFrame) -> list[Key]:
    columns = (table[name].astype(object).where(table[name].notna(), None).tolist() for name in KEY)
    return [Key(*row) for row in zip(*columns, strict=True)]


def two_digits(errors: Any) -> np.ndarray:
    """Variances add up as totals do, so exact errors would give away those of hidden figures."""
    return to_errors_digit(errors, errors)


def to_errors_digit(values: Iterable[float], errors: Iterable[float]) -> np.ndarray:
    """Each value rounded at the second significant digit of its error; as it is where the error is 0 or missing."""
    pairs = zip(np.asarray(values, float).tolist(), np.asarray(errors, float).tolist(), strict=True)
    return np.array(
        [
            round(value, 1 - int(f"{error:.1e}".partition("e")[2])) if 0 < error < np.inf else value
            for value, error in pairs
        ],
        dtype=float,
    )
