"""The indicators of a survey of respondents only. It has no response rate, but can be held against its margins."""

from typing import Any

import numpy as np
import pandas as pd

from surveywave.data_contracts.settings.responses import RESPONDED
from surveywave.data_contracts.suites.indicators import IndicatorsFacts
from surveywave.errors import SettingsError, SurveyError
from surveywave.estimation.arrays.classes import Groups
from surveywave.estimation.indicators.population_based import Spread, propensity_spread
from surveywave.estimation.weighting.calibration import calibrate

from ...engine.snapshot import Inputs
from ..weights.margins import margins


def against_margins(inputs: Inputs, overall: list[str]) -> tuple[pd.DataFrame, IndicatorsFacts]:
    """Rows for the `overall` indicators: the propensities' CV, and R where the number invited is known."""
    rows = inputs.table("responses", ["id", "outcome"])
    responded = rows["outcome"].isin(RESPONDED).to_numpy()
    count, invited = rows["id"][responded].nunique(), inputs.derived["invited"]
    if invited and invited < rows["id"].nunique():
        what = f"it is the number who were invited, but the returns have {rows['id'].nunique():,} ids"
        raise SettingsError("survey.toml, sample.n", what, "correct it, or remove it")
    spread = _spread(inputs, responded, rows["id"])
    found: dict[str, dict[str, Any]] = {name: {} for name in overall if not name.startswith("q2")}
    summary = "Respondents only, so no response rate."
    if spread:
        found["max_bias"] = {"value": spread.value, "se": spread.se, "lower": spread.lower, "upper": spread.upper}
    if spread and invited:
        twice = 2 * count / invited
        limits = {"lower": 1 - twice * spread.upper, "upper": 1 - twice * spread.lower}
        found["r_indicator"] = {"value": 1 - twice * spread.value, "se": twice * spread.se, **limits}
        found["r_indicator_unadjusted"] = {"value": 1 - twice * spread.unadjusted}
        summary += f" Population-based R-indicator {1 - twice * spread.value:.2f}."
    table = pd.DataFrame(
        [{"indicator": name, "units": invited or count, "respondents": count} | found[name] for name in found]
    )
    facts: IndicatorsFacts = {
        "model": {
            "kind": "population",
            "variables": [term.text for term in inputs.settings.weighting.margins() if term.columns] if spread else [],
            "weight": "design",
            "errors": "linearised" if spread else None,
            "source": "weighting" if spread else None,
        },
        "summary": summary,
    }
    return table, facts


def _spread(inputs: Inputs, responded: np.ndarray, ids: pd.Series) -> Spread | None:
    """None also where the margins cannot be met, which the weights stage reports."""
    weighting = inputs.settings.weighting
    if not responded.any() or (weighting.totals and not inputs.files["totals"]):
        return None
    try:
        if (known := margins(inputs, responded)) is None:
            return None
        # Members respond together, so it is the units that are compared.
        z = Groups(np.where(responded, pd.factorize(ids.where(responded))[0], -1)).members() @ known.z
        start = np.full(z.shape[0], known.expansion(1.0 * responded))
        return propensity_spread(z, calibrate(start, z, known.totals, method="raking").weights)
    except SurveyError:
        return None
