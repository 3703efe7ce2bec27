"""The indicators of each survey variable: item response, and the bound on the nonresponse bias of its mean."""

import numpy as np
import pandas as pd

from surveywave.estimation.indicators.indicator_design import Layout
from surveywave.estimation.indicators.outcome_rates import COMPLETE, INELIGIBLE, REFUSAL
from surveywave.estimation.indicators.rate_errors import rates_with_errors

from ...engine.snapshot import Inputs
from ..editing.answers import answers


def item_indicators(
    inputs: Inputs,
    ids: pd.Series,
    responded: np.ndarray,
    d: np.ndarray,
    size: np.ndarray | None,
    cv: float,
    layout: Layout | None = None,
) -> pd.DataFrame:
    """Item response is among the respondents to whom the question is known to apply, before any imputation.

    The bound is S_y·cv (Shlomo et al., 2009, equation 6.3), with S_y taken from the answers. With `size`, the
    propensities' `cv` is size-weighted, and the bound is that of a mean estimated by its ratio to size.
    """
    given = answers(inputs)
    unit = pd.Index(ids).get_indexer(given.values["id"])
    weight, layout = d[unit], (layout or Layout.of(np.ones(len(ids)))).take(unit)
    rows = []
    for name, variable in inputs.settings.variables.items():
        if variable.source is not None:
            continue
        asked = given.responded & responded[unit] & given.applies[name].fillna(False).to_numpy(dtype=bool)
        answered = asked & given.values[name].notna().to_numpy()
        codes = np.select([answered, asked], [COMPLETE, REFUSAL], INELIGIBLE)
        figures = {
            f"{prefix}item_response_rate": tuple(rates_with_errors(codes, counting, layout)["rr6"][:, 0])
            for prefix, counting in (("", None), ("weighted_", weight))
        }
        if variable.type == "number":
            scale = np.ones(len(unit)) if size is None else size[unit]
            used = answered & (scale > 0)
            bounds = _bounds(given.values[name].to_numpy(dtype=float)[used], weight[used], scale[used], cv)
            figures |= {indicator: (bound, np.nan, np.nan, np.nan) for indicator, bound in bounds.items()}
        rows += [(indicator, name, *found, asked.sum(), answered.sum()) for indicator, found in figures.items()]
    return pd.DataFrame(
        rows, columns=["indicator", "variable", "value", "se", "lower", "upper", "units", "respondents"]
    )


def _bounds(y: np.ndarray, weight: np.ndarray, size: np.ndarray, cv: float) -> dict[str, float]:
    if len(y) < 2:
        return {"bias_bound": np.nan, "relative_bias_bound": np.nan}
    mean, mean_size = np.average(y, weights=weight), np.average(size, weights=weight)
    bound = cv * mean_size * np.sqrt(np.average((y / size - mean / mean_size) ** 2, weights=weight * size))
    return {"bias_bound": bound, "relative_bias_bound": bound / abs(mean) if mean else np.nan}
