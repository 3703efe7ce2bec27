"""The table `contributions`: each change of a total, split among units. It is computed when it is read."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from surveywave.errors import SettingsError
from surveywave.figure_key import KEY
from surveywave.statistic_table import statistics_where

from ..engine.snapshot import Snapshot
from ..engine.state import SurveyState
from ..stages.estimates.inputs import EstimatedWave
from ..stages.series.causes import contributions_table


def contributions(state: SurveyState, snapshot: Snapshot, warn: Callable[[str], None]) -> pd.DataFrame:
    changes = snapshot.table("changes")
    if changes.empty:
        what = "there is no table contributions, as there is no change"
        raise SettingsError(f"wave {snapshot.wave}", what, "run an earlier wave first")
    bases = [_base(state, snapshot.wave, rows) for _, rows in changes.groupby("base_wave", sort=False)]
    table = contributions_table([EstimatedWave.rebuild(base) for base in bases], EstimatedWave.rebuild(snapshot))
    moved = changes[changes["statistic"].isin(statistics_where(adds_up=True))]
    moved = moved[moved["change"].abs() > 1e-9 * moved["base"].abs()]
    split = moved.merge(table[["base_wave", *KEY]].drop_duplicates(), how="left", indicator=True)
    if len(lacking := split.loc[split["_merge"] == "left_only", "variable"].unique()):
        warn(f"Some changes of {', '.join(lacking)} have no contributions, as they are no plain weighted sums.")
    return table


def _base(state: SurveyState, wave: str, changes: pd.DataFrame) -> Snapshot:
    """The results of the earlier wave that these changes start from, which it may have revised since."""
    base = changes["base_wave"].iloc[0]
    for edition in reversed([edition for _, edition in sorted(state.catalog.editions.get(base, {}).items())]):
        snapshot = state.view(base, edition)
        both = changes[[*KEY, "base"]].dropna(subset="base").merge(snapshot.table("estimates", [*KEY, "estimate"]))
        if np.array_equal(both["base"], both["estimate"]):
            return snapshot
    what = f"its changes start from figures of {base} that were never released, and have been replaced"
    raise SettingsError(f"wave {wave}", what, f"run `surveywave run {wave}`, and export its current results")
