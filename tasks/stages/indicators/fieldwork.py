"""Response and representativeness as they stood through the fieldwork."""

from contextlib import suppress

import numpy as np
import pandas as pd

from surveywave.data_contracts.settings.responses import ANSWERED
from surveywave.errors import SurveyError
from surveywave.estimation.indicators.outcome_rates import (
    NONCONTACT,
    PARTIAL,
    UNKNOWN,
    eligible_weight,
    outcome_codes,
    outcome_sums,
    rates_from_sums,
)
from surveywave.estimation.indicators.representativeness import RunningR

from ...engine.snapshot import Inputs

POINTS = 40
FEWEST_POINTS = 10
WORK = 600_000  # units x points; a larger sample or model gets fewer points
TYPES = {"batch": "int64", "day": "str", "respondents": "int64"} | dict.fromkeys(
    ["response_rate", "weighted_response_rate", "r_indicator"], "float64"
)


def fieldwork(
    inputs: Inputs,
    sample: pd.DataFrame,
    final: np.ndarray,
    left_out: np.ndarray,
    base: np.ndarray,
    running: RunningR | None,
    last_r: float,
) -> pd.DataFrame:
    """A row for each day, or for each batch if some returns have no date; evenly thinned, and ending with today's.

    `final` holds the units' outcome codes now, and `base` their weights in the indicators' model. Answers from
    the units that are `left_out` do not count.
    """
    loads = inputs.table("loads", ["id", "batch", "day", "outcome"])
    loads = loads[~(loads["id"].isin(sample["id"][left_out]) & loads["outcome"].isin(ANSWERED))]
    if loads.empty:
        return pd.DataFrame(columns=list(TYPES)).astype(TYPES)
    clock = "day" if loads["day"].notna().all() else "batch"
    loads = loads.sort_values([clock, "batch"], kind="stable", ignore_index=True)
    unit, outcome = pd.Index(sample["id"]).get_indexer(loads["id"]), outcome_codes(loads["outcome"])
    ends = np.flatnonzero(loads[clock] != loads[clock].shift(-1)) + 1
    width = len(running.matrix.columns) if running else 0
    points = int(np.clip(WORK // (len(sample) + width**3 // 2000), FEWEST_POINTS, POINTS))
    ends = ends[np.unique(np.linspace(len(ends) - 1, 0, points).round().astype(int))]
    batches, days = loads["batch"].cummax(), loads["day"].ffill()

    codes = final.copy()
    codes[unit] = UNKNOWN if inputs.settings.responses.absent == "unknown" else NONCONTACT
    e, d = inputs.settings.quality.eligibility_rate, sample["design_weight"].to_numpy()
    rows = []
    for start, end in zip([0, *ends[:-1]], ends, strict=True):
        latest = start + np.flatnonzero(~pd.Index(unit[start:end]).duplicated(keep="last"))
        codes[unit[latest]] = outcome[latest]
        r = np.nan
        if end == ends[-1]:
            codes, r = final, last_r
        elif running:
            with suppress(SurveyError, np.linalg.LinAlgError):  # a model that cannot be fitted yet leaves a gap
                r = running.at(codes <= PARTIAL, eligible_weight(codes, base, e))
        rates = [rates_from_sums(outcome_sums(codes, weight), e)["rr4"][0] for weight in (None, d)]
        rows.append((batches[end - 1], days[end - 1], (codes <= PARTIAL).sum(), *rates, r))
    return pd.DataFrame(rows, columns=list(TYPES)).astype(TYPES)
