"""The owners of sampled units, whose units count as one contributor to anything that is shown."""

import numpy as np
import pandas as pd

from ...engine.snapshot import Snapshot
from ...files.categories import category_key


def owners_in(*waves: Snapshot) -> pd.Series:
    """Each sampled unit's owner by its id, in the column that the last wave names. A later wave's owner prevails."""
    if (column := waves[-1].settings.disclosure.contributor) is None:
        return pd.Series(dtype="str")
    found = []
    for wave in waves:
        if wave.has("frame") and column in wave.columns("frame"):
            found.append(wave.units([column]).set_index("id", drop=False)[column])
        elif column in wave.columns("sample_frame"):
            found.append(wave.table("sample_frame", ["id", column]).set_index("id", drop=False)[column])
    owners = pd.concat([spelt_alike(each.dropna()) for each in found]) if found else pd.Series(dtype="str")
    return owners[~owners.index.duplicated(keep="last")]


def contributor_numbers(ids: np.ndarray | pd.Series, owners: pd.Series) -> np.ndarray:
    """A number from 0 for the contributor behind each id. A unit with no owner is its own."""
    unit, distinct = pd.factorize(np.asarray(ids, dtype=object))
    if owners.empty:
        return unit
    owner = pd.factorize(owners.reindex(distinct))[0][unit]
    return pd.factorize(np.where(owner >= 0, len(distinct) + owner, unit))[0]


def spelt_alike(values: pd.Series) -> pd.Series:
    return values.map({value: category_key(value) for value in values.dropna().unique()})
