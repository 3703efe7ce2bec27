"""The indicators of each survey variable: item response, and the bound on the nonresponse bias of its mean."""

import numpy as np
import pandas as pd

from ...engine.snapshot import Inputs
from ..editing.answers import answers


def item_indicators(
    inputs: Inputs, ids: pd.Series, responded: np.ndarray, d: np.ndarray, size: np.ndarray | None, cv: float
) -> pd.DataFrame:
    """Item response is among the respondents to whom the question is known to apply, before any imputation.

    The bound is S_y·cv (Shlomo et al., 2009, equation 6.3), with S_y taken from the answers. With `size`, the
    propensities' `cv` is size-weighted, and the bound is that of a mean estimated by its ratio to size.
    """
    given = answers(inputs)
    unit = pd.Index(ids).get_indexer(given.values["id"])
    weight = d[unit]
    rows = []
    for name, variable in inputs.settings.variables.items():
        if variable.source is not None:
            continue
        asked = given.responded & responded[unit] & given.applies[name].fillna(False).to_numpy(dtype=bool)
        answered = asked & given.values[name].notna().to_numpy()
        figures = dict.fromkeys(["item_response_rate", "weighted_item_response_rate"], np.nan)
        if asked.any():
            figures["item_response_rate"] = answered.sum() / asked.sum()
            figures["weighted_item_response_rate"] = weight[answered].sum() / weight[asked].sum()
        if variable.type == "number":
            scale = np.ones(len(unit)) if size is None else size[unit]
            used = answered & (scale > 0)
            figures |= _bounds(given.values[name].to_numpy(dtype=float)[used], weight[used], scale[used], cv)
        rows += [(indicator, name, value, asked.sum(), answered.sum()) for indicator, value in figures.items()]
    return pd.DataFrame(rows, columns=["indicator", "variable", "value", "units", "respondents"])


def _bounds(y: np.ndarray, weight: np.ndarray, size: np.ndarray, cv: float) -> dict[str, float]:
    if len(y) < 2:
        return {"bias_bound": np.nan, "relative_bias_bound": np.nan}
    mean, mean_size = np.average(y, weights=weight), np.average(size, weights=weight)
    bound = cv * mean_size * np.sqrt(np.average((y / size - mean / mean_size) ** 2, weights=weight * size))
    return {"bias_bound": bound, "relative_bias_bound": bound / abs(mean) if mean else np.nan}
