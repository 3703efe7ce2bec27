"""What a follow-up has changed so far, as facts for the report."""

from typing import Any

import numpy as np
import pandas as pd

from surveywave.data_contracts.settings.follow_up import FollowUpSettings
from surveywave.data_contracts.settings.responses import ANSWERED, RESPONDED
from surveywave.data_contracts.suites.follow_up import FollowUpFacts
from surveywave.errors import SurveyError
from surveywave.estimation.indicators.outcome_rates import outcome_codes, outcome_sums, rates_from_sums
from surveywave.estimation.planning.follow_up_contrast import contrast

from ...engine.snapshot import Inputs
from ..editing.answers import answers
from ..indicators.compute import representativeness_of
from .targets import name_targets


def before_and_after(inputs: Inputs, before: pd.Series, after: pd.Series) -> FollowUpFacts:
    """The response rate (RR4) and the R-indicator under each set of outcomes, as the indicators stage has them."""
    facts = FollowUpFacts()
    facts["response_rate_before"], facts["r_indicator_before"], facts["r_indicator_before_se"] = _under(inputs, before)
    facts["response_rate_after"], facts["r_indicator_after"], facts["r_indicator_after_se"] = _under(inputs, after)
    return facts


def _under(inputs: Inputs, outcome: pd.Series) -> tuple[float, float | None, float | None]:
    rate = float(
        rates_from_sums(outcome_sums(outcome_codes(outcome)), inputs.settings.quality.eligibility_rate)["rr4"][0]
    )
    try:
        found = representativeness_of(inputs, outcome)
    except SurveyError:
        # The indicators stage reports what is wrong with its model, and that must not hold up the weights.
        found = None
    if found is None:
        return rate, None, None
    return rate, float(found["r_indicator"]["value"]), float(found["r_indicator"]["se"])


def differences(inputs: Inputs, plan: FollowUpSettings, phases: pd.DataFrame) -> list[dict[str, Any]]:
    """Each target variable's mean among first respondents and among the converted, who stand for their cells.

    A number is also compared for each unit of size, which sets aside that small units answer less often. Take-alls
    are left out, as are groups too small to publish.
    """
    sample = inputs.table("sample", ["id", "size", "design_weight", "take_all", "cluster"])
    given = answers(inputs)
    named = name_targets(inputs, plan.model_copy(update={"by": [], "category": [], "statistic": "mean"}), given, sample)
    targets, unit = named.targets, pd.Index(sample["id"]).get_indexer(given.values["id"])
    assert targets.size is not None and targets.applies is not None
    answered = phases["outcome"].isin(ANSWERED)
    factor = 1 / answered.groupby(phases["cell"]).transform("mean").where(answered).fillna(1)
    weights = (sample["design_weight"] * factor).to_numpy()[unit]
    counted = (phases["outcome"].isin(RESPONDED) & (~sample["take_all"] | sample["take_all"].all())).to_numpy()[unit]
    second, cluster = phases["selected"].to_numpy()[unit], pd.factorize(sample["cluster"].fillna(sample["id"]))[0][unit]
    least, rows = max(inputs.settings.disclosure.min_contributors, 2), []
    for column, (variable, category) in enumerate(named.figures):
        y, size = targets.values[:, column], targets.size[:, column]
        used = counted & targets.applies[:, column] & ~np.isnan(y)
        contributors = [len(np.unique(unit[used & phase])) for phase in (second, ~second)]
        if min(contributors) < least:
            continue
        measures = {"mean": np.ones(len(y))} | ({"per unit of size": size} if np.ptp(size) > 0 else {})
        for measure, x in measures.items():
            found = contrast(y[used], x[used], weights[used], second[used], cluster[used])
            rows.append(
                {
                    "variable": variable,
                    "category": category,
                    "measure": measure if category is None else "proportion",
                    "first": found.first,
                    "followed_up": found.followed_up,
                    "difference": found.followed_up - found.first,
                    "se": found.se,
                    "relative": found.followed_up / found.first - 1 if found.first else None,
                    "significant": found.significant,
                    "respondents": contributors[0],
                }
            )
    return rows
