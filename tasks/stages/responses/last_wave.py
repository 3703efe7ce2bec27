"""An earlier wave's accepted numbers, with which this wave's are compared."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from surveywave.data_contracts.settings.responses import RESPONDED
from surveywave.data_contracts.settings.survey import Settings
from surveywave.data_contracts.settings.units import same_unit, units_of

from ...engine.snapshot import Snapshot
from .values import among, key_columns, row_keys, with_manual


def last_accepted(
    earlier: Snapshot | None, keys: pd.Series, names: Iterable[str], settings: Settings
) -> dict[str, np.ndarray]:
    """The edited values on the rows of `keys`, less those that were left open for review.

    A variable that the wave lacks, or had in another unit of measure, is left out.
    """
    if earlier is None or earlier.settings.sample.design == "respondents":  # whose ids name new people in each wave
        return {}
    table = "answers" if earlier.has("answers") else "responses"
    now, then, columns = units_of(settings), units_of(earlier.settings), earlier.columns(table)
    names = [name for name in names if name in columns and same_unit(now.get(name), then.get(name))]
    key = key_columns(pd.DataFrame(columns=columns))
    values = earlier.table(table, [*key, "outcome", *names])
    names, theirs = [name for name in names if values[name].dtype.kind == "f"], row_keys(values[key])
    numbers = values[names]
    if table == "responses":  # an earlier version stored no answers
        responded = values["outcome"].isin(RESPONDED)
        numbers = with_manual(numbers.where(responded, axis=0), theirs, earlier.table("manual"))[0]
    if earlier.has("review"):
        listed = earlier.table("review", [*key, "variable", "state"])
        for name, rows in listed[listed["state"].eq("open") & listed["variable"].isin(names)].groupby("variable"):
            numbers[name] = numbers[name].mask(among(theirs, row_keys(rows)))
    place = pd.Index(theirs).get_indexer(keys)
    return {name: np.append(numbers[name].to_numpy(float), np.nan)[place] for name in names}
