"""The weights' contract. Negative weights are a warning in the report, and no breach."""

from typing import Any, TypedDict

from ..settings.survey import Settings
from .rule import Rule, Tables, between, has_rows, present, unique

TOLERANCE = 1e-8


class Histogram(TypedDict):
    edges: list[float]
    counts: list[int]


class WeightsFacts(TypedDict, total=False):
    stages: list[dict[str, Any]]  # after each step: stage, n, sum, p1, p25, p50, p75, p99, kish, effective_n
    nonpositive: int
    below_one: int
    floored: int
    fixed: int  # take-alls that keep the weight 1
    fixed_missing: int  # those of them that did not respond
    sample_scale: bool  # no population size fixes the sum of the weights; absent if one does
    two_phase: bool
    alpha: float | None
    follow_up_propensities: bool
    replicates: int | None
    variance_method: str
    df: float
    method: str | None  # of calibration; with None, the next five are absent
    bounds: tuple[float, float] | None
    g_min: float
    g_max: float
    at_bounds: int
    g_histogram: Histogram
    composite_totals: int  # of composite weights: how many of last wave's estimates they reproduce
    summary: str


def rules(settings: Settings, tables: Tables, facts: WeightsFacts) -> list[Rule]:
    import numpy as np
    import pandas as pd

    weights = tables["weights"]
    design, nonresponse, calibration, weight = (
        weights[name].to_numpy() for name in ("design_weight", "nonresponse_factor", "calibration_factor", "weight")
    )
    with np.errstate(all="ignore"):
        start = design * nonresponse
        products = weights.select(["id"]).append_column("gap", [np.nan_to_num(weight / start - calibration, nan=1)])
    found = [
        has_rows("weights"),
        unique("weights", *[name for name in ("id", "member") if name in weights.column_names]),
        present("weights", "weight"),
        between("weights", "weight", "every weight is finite"),
        between("weights", "nonresponse_factor", "every nonresponse factor is positive and finite", 0, above=True),
        between("weights", "gap", "every weight is the product of its factors", -TOLERANCE, TOLERANCE, data=products),
    ]
    if bounds := settings.weighting.bounds:
        says = "every calibration factor lies within the bounds"
        found.append(between("weights", "calibration_factor", says, bounds[0] - TOLERANCE, bounds[1] + TOLERANCE))
    if "margins" in tables:
        says = "the weights reproduce every total"
        found.append(present("margins", "gap", says, label="variable"))
        found.append(between("margins", "gap", says, -TOLERANCE, TOLERANCE, label="variable"))
    if "replicates" in tables:
        names = [name for name in tables["replicates"].column_names if name.startswith("rep_")]
        broken = [int((~np.isfinite(tables["replicates"][name].to_numpy())).sum()) for name in names]
        summary = pd.DataFrame({"replicate": names, "broken": broken})
        found.append(
            between("replicates", "broken", "every replicate weight is finite", 0, 0, data=summary, label="replicate")
        )
    return found
