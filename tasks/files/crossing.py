"""The labels of crossed categories, for whole columns."""

from collections.abc import Sequence

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from surveywave.estimation.arrays.classes import crossed_labels


def joined(parts: Sequence[pa.Array]) -> pa.Array:
    """Each row's categories as `crossed_labels` writes them; null where any of them is."""
    labels = pc.binary_join_element_wise(*parts, pa.scalar(":", parts[0].type))
    # Two cells can come out alike only if two of the columns have colons.
    if sum(bool(pc.any(pc.match_substring(pc.unique(part), ":")).as_py()) for part in parts) < 2:
        return labels
    keys = pc.binary_join_element_wise(*parts, pa.scalar("\0", parts[0].type))
    distinct = pc.unique(keys).drop_null()
    own = crossed_labels([tuple(key.split("\0")) for key in distinct.to_pylist()])
    return pa.array(own, labels.type).take(pc.index_in(keys, distinct))


def joined_series(parts: Sequence[pd.Series]) -> pd.Series:
    if len(parts) == 1:
        return parts[0]
    return pd.Series(joined([pa.array(part, pa.large_string()) for part in parts]), parts[0].index, dtype="str")
