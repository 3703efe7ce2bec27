"""The propensity stage: each sampled unit's chance of responding, under the survey's response model.

`propensities` has id, responded and propensity; then `role` (modelled, ineligible, unknown or fixed), `group` (the
response group, class or leaf after any merging) and `resolution` (the chance that its eligibility becomes known).
Ineligible units and fixed take-alls have propensity 1, and units of unknown eligibility have none.
"""

from typing import Any

import numpy as np
import pandas as pd

from surveywave.data_contracts.suites.propensity import PropensityFacts
from surveywave.data_contracts.suites.sample import SampleFacts
from surveywave.estimation.response.propensity_diagnostics import balance_table, coefficient_table, fit_diagnostics
from surveywave.estimation.weighting.chain import Chain, build_chain
from surveywave.estimation.weighting.weighting_groups import GroupStep

from ...engine.snapshot import Inputs
from ...engine.stage import Result
from ..sample.stored_design import design_of, design_table
from .response_model import outcome_masks, read_response

GROUPS_LISTED = 200


def fit_propensities(inputs: Inputs) -> Chain:
    design = design_of(design_table(inputs), inputs.facts(SampleFacts)["design"])
    return build_chain(
        design,
        **outcome_masks(inputs.table("outcomes")["outcome"]),
        response=read_response(inputs, design),
        take_all=inputs.settings.weighting.take_all,
    )


def compute(inputs: Inputs) -> Result:
    chain, sample = fit_propensities(inputs), inputs.table("sample", ["id"])
    design = chain.design
    (adjustment,), outcomes = chain.adjustments, chain.outcomes
    *earlier, step = adjustment.steps
    role = np.select(
        [outcomes.fixed, outcomes.ineligible, outcomes.unknown], ["fixed", "ineligible", "unknown"], "modelled"
    )
    group: Any = np.full(len(design), None)
    if isinstance(step, GroupStep):
        group = np.where(step.phase.inside, np.array([*step.names, None], dtype=object)[step.groups.codes], None)
    table = pd.DataFrame(
        {
            "id": sample["id"],
            "responded": outcomes.responded,
            "propensity": np.where(
                (role == "unknown") | ~np.isfinite(step.phase.propensity), np.nan, step.phase.propensity
            ),
            "role": role,
            "group": pd.array(group, dtype="str"),
            "resolution": earlier[0].phase.propensity if earlier else 1.0,
        }
    )
    return Result({"propensities": table}, adjustment.all_notes, _facts(inputs, chain))


def _facts(inputs: Inputs, chain: Chain) -> PropensityFacts:
    settings, (adjustment,) = inputs.settings.propensity, chain.adjustments
    step, fit = adjustment.steps[-1], adjustment.fit
    phase = step.phase
    units, respondents = int(phase.inside.sum()), int(phase.responded.sum())
    facts: PropensityFacts = {
        "summary": f"{settings.model} model; {respondents:,} of its {units:,} units responded.",
        "model": settings.model,
        "weighted": settings.weighted or settings.model == "population",
        "predictors": [*settings.categories, *settings.numbers],
        "units": units,
        "respondents": respondents,
        "floored": int(step.floored.sum()),
    }
    if inputs.facts(SampleFacts)["design"] == "respondents":
        facts["summary"] = "none; nothing is known of those who did not answer"
    if isinstance(step, GroupStep):
        sizes, answers = step.groups.sums(phase.inside), step.groups.sums(phase.responded)
        rates = step.groups.sums(phase.propensity * phase.inside) / np.maximum(sizes, 1)
        table = pd.DataFrame({"group": step.names, "units": sizes, "respondents": answers, "propensity": rates})
        table = table.astype({"units": int, "respondents": int}).nsmallest(GROUPS_LISTED, "propensity").sort_index()
        facts["groups"] = table.to_dict("records")
    if fit is not None:
        design, inside = chain.design, phase.inside
        clusters = design.clusters_among(inside)
        facts["coefficients"] = coefficient_table(fit, clusters).to_dict("records")
        facts["balance"] = balance_table(fit, design.weights[inside], phase.propensity[inside]).to_dict("records")
        facts["diagnostics"] = fit_diagnostics(fit)
    return facts
