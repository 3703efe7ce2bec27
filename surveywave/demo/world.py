"""What a demo's population must be able to do."""

from typing import Protocol

import numpy as np
import pandas as pd

from surveywave.data_contracts.waves import Period

WAVES = ("2026-01", "2026-02", "2026-03")
SEED = 2026
BATCH_DAYS = (4, 8, 12, 16, 20)


class World(Protocol):
    settings: str  # the name of its survey.toml in templates/

    def files(self, wave: str) -> dict[str, pd.DataFrame]:
        """The frame, and whatever else is there before the draw."""

    def returns(self, wave: str, sampled: pd.Series) -> pd.DataFrame:
        """The rows that come in from these units, each with its `day` of fieldwork."""

    def truth(self, wave: str) -> dict[tuple[str, str | None], float]:
        """True values by the figure's name and domain."""


def generator(wave: str, purpose: int) -> np.random.Generator:
    # Counted from 1, since numpy drops trailing zeros from a seed and would repeat the population's own stream.
    return np.random.default_rng([SEED, WAVES.index(wave) + 1, purpose])


def batches(wave: str, rows: pd.DataFrame, last: str | None = None) -> dict[str, pd.DataFrame]:
    """The rows as the files that the field office sends every few days, or all in the one named `last`."""
    start = pd.Timestamp(Period.parse(wave, "monthly").start)
    dated = rows.sort_values("day", kind="stable")
    dated["submitted"] = (start + pd.to_timedelta(dated["day"] - 1, unit="D")).dt.strftime("%Y-%m-%d")
    number = np.searchsorted(BATCH_DAYS, dated.pop("day")) + 1
    parts = [(last, dated)] if last else [(f"batch-{batch}", part) for batch, part in dated.groupby(number)]
    return {f"responses/{wave}/{name}.csv": part for name, part in parts}
