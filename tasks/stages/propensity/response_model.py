"""The design, the outcomes and the response model of a wave, as the propensity and weights stages both read them."""

from typing import Any

import pandas as pd

from surveywave.data_contracts.settings.responses import RESPONDED
from surveywave.estimation.arrays.classes import MISSING, classify, crossed_labels
from surveywave.estimation.response.predictors import model_matrix
from surveywave.estimation.sampling.design import Design
from surveywave.estimation.weighting.nonresponse import Response
from surveywave.terms import columns_of

from ...engine.snapshot import Inputs
from ...warehouse.sql import quote
from .unit_values import in_frame, require_frame, unit_values

RESPONSE_OPTIONS = ("model", "weighted", "classes", "floor", "min_class_size", "variance_type", "composite")


def outcome_masks(outcome: pd.Series) -> dict[str, Any]:
    """The arguments of `build_chain`. A partial return is a response, whose missing items are imputed."""
    return {
        "responded": outcome.isin(RESPONDED).to_numpy(),
        "ineligible": (outcome == "ineligible").to_numpy(),
        "unknown": (outcome == "unknown").to_numpy(),
    }


def read_response(inputs: Inputs, design: Design) -> Response:
    settings = inputs.settings.propensity
    options = {name: getattr(settings, name) for name in RESPONSE_OPTIONS}
    if settings.model == "uniform":
        return Response(**options)
    columns = columns_of(settings.categories, settings.numbers)
    units = unit_values(inputs, columns)
    if settings.model == "groups":
        from_frame = design.is_order_sample and not settings.weighted and all(in_frame(inputs, c) for c in columns)
        groups = classify(*(units[name] for name in columns))
        return Response(**options, groups=groups, group_totals=_group_totals(inputs, columns) if from_frame else None)
    population = None
    if settings.model == "population" and columns:
        require_frame(inputs, columns, "propensity")
        population = inputs.table("frame", ["id", *columns])
        fixed = design.fixed(inputs.settings.weighting.take_all)
        population = population[~population["id"].isin(design.keys[fixed])]
    elif settings.model == "population":
        population = units
    predictors = model_matrix(units, settings.categories, settings.numbers, population=population)
    return Response(**options, predictors=predictors)


def _group_totals(inputs: Inputs, columns: list[str]) -> dict[tuple[str, str], float]:
    """Σλ over the frame's units in each stratum and group, take-alls aside."""
    cell = ", ".join(f"coalesce(f.{quote(name)}, '{MISSING}')" for name in columns)
    totals = inputs.query(
        f"SELECT p.stratum, [{cell}] AS cell, sum(p.probability) AS total FROM population p "
        "LEFT JOIN frame f ON p.id = f.id WHERE p.probability < 1 GROUP BY 1, 2 ORDER BY 1, 2",
        ["population", "frame"],
    )
    groups = crossed_labels([*map(tuple, totals["cell"])])
    return dict(zip(zip(totals["stratum"], groups, strict=True), totals["total"], strict=True))
