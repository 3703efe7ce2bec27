import numpy as np, pandas as pd
from surveywave.tasks import follow_up as F, weights as W
from surveywave.tasks.response_model import *
from surveywave.estimation.chain import build_chain


def draw_follow_up(inputs):
    plan = F.plan_follow_up(inputs)
    return plan and (plan, F._draw(inputs, plan).tables["phases"])


def settle(inputs, plan, phases):
    phases = phases.assign(outcome=inputs.table("outcomes")["outcome"])
    return phases, False, []


def fit_propensities(inputs):
    design = design_of(inputs.table("sample", DESIGN_COLUMNS), inputs.facts("sample")["design"])
    build_chain(
        design,
        **outcome_masks(inputs.table("outcomes")["outcome"]),
        response=read_response(inputs, design),
        take_all=inputs.settings.weighting.take_all,
    )


def fit_weights(inputs):
    stored = W._units(inputs, inputs.table("responses", ["id"])["id"])
    chain = W._adjusted(inputs, stored)
    if (known := W.margins(inputs, chain.weights != 0, chain.fixed)) is not None:
        options = {name: getattr(known, name) for name in ("z", "totals", "method", "bounds", "labels")}
        chain = chain.calibrated(W.Margins(**options, same_weight=inputs.settings.weighting.same_weight))
    return chain, known
