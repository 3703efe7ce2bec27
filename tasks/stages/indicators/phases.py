"""Response under a follow-up, where only the selected nonrespondents can still count."""

import numpy as np
import pandas as pd

from surveywave.data_contracts.settings.responses import ANSWERED
from surveywave.data_contracts.suites.follow_up import FollowUpFacts
from surveywave.estimation.indicators.outcome_rates import outcome_sums, rates_from_sums

from ...engine.snapshot import Inputs


def counted_outcomes(inputs: Inputs) -> tuple[pd.Series, np.ndarray]:
    """Each unit's outcome as the weights take it, and a mask of the units whose later returns they leave out."""
    outcome, follow_up = inputs.table("outcomes", ["outcome"])["outcome"], inputs.facts(FollowUpFacts)
    if not follow_up.get("drawn") or follow_up["provisional"]:
        return outcome, np.zeros(len(outcome), dtype=bool)
    phases = inputs.table("phases")
    return phases["outcome"], _passed_over(phases)


def two_phase_rates(
    inputs: Inputs, codes: np.ndarray, d: np.ndarray, size: np.ndarray | None
) -> dict[str, float] | None:
    """RR4 as AAPOR has it for a subsample of nonrespondents, by the prefixes of the weighted rates.

    A case that is followed up with probability p counts 1/p times, and the other nonrespondents not at all.
    """
    if not inputs.facts(FollowUpFacts).get("drawn"):
        return None
    phases, cases = inputs.table("phases"), inputs.table("follow_up", ["id", "probability"])
    probability = cases.set_index("id")["probability"].reindex(phases["id"], fill_value=1.0).to_numpy()
    factor = ~_passed_over(phases) / probability
    weights = {"": factor, "weighted_": factor * d} | ({} if size is None else {"size_weighted_": factor * d * size})
    e = inputs.settings.quality.eligibility_rate
    return {way: float(rates_from_sums(outcome_sums(codes, weight), e)["rr4"][0]) for way, weight in weights.items()}


def _passed_over(phases: pd.DataFrame) -> np.ndarray:
    return (~phases["first_outcome"].isin(ANSWERED) & ~phases["selected"]).to_numpy()
