"""The weights stage: design weights adjusted for nonresponse or a follow-up, then calibrated.

`weights` has a row for each unit or member with a weight. Its columns end with `outcome`, since ineligible units keep
a weight and belong in no figure. `margins` has variable, category, total, achieved, before, gap (relative), units,
and the two largest contributions, `largest` and `second`, by which the report hides a dominated total.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse

from surveywave.data_contracts.suites.follow_up import FollowUpFacts
from surveywave.data_contracts.suites.sample import SampleFacts
from surveywave.data_contracts.suites.weights import WeightsFacts
from surveywave.estimation.arrays.classes import Classes
from surveywave.estimation.arrays.matrices import quotient
from surveywave.estimation.weighting.calibration_step import Margins
from surveywave.estimation.weighting.chain import Chain
from surveywave.estimation.weighting.nonresponse import Response
from surveywave.notes import Note
from surveywave.wording import counted

from ...engine.batches import on_threads
from ...engine.snapshot import Inputs
from ...engine.stage import Result
from ..propensity.response_model import read_response
from ..responses.manual import WEIGHT
from ..responses.values import among
from ..sample.stored_design import design_table, quadratic_form
from .chain import StoredChain
from .composite import Compositing
from .margins import MarginData, margins

PERCENTILES = (1, 25, 50, 75, 99)
BINS = 20
SCALE_FACTOR = 5  # no error of sampling or coverage puts a whole margin this far from its estimate
CENSUS_FACTOR = 1.25  # the same for a census, whose only such error is that of its frame


def compute(inputs: Inputs) -> Result:
    settings = inputs.settings.weighting
    rows = inputs.table("responses", inputs.settings.responses.key_columns)
    chain, stored, known, handed_over = fit_weights(inputs, rows["id"])
    said = set() if "cell" in stored.units else {note for a in chain.adjustments for note in a.all_notes}

    tables: dict[str, Any] = dict(handed_over)
    notes: list[Note] = []
    if known is not None and chain.calibration is not None:
        tables |= {"margins": _margins(chain, known), "calibration_edits": known.edits}
        notes += known.notes
        if settings.outside and not chain.design.fpc.any():
            notes += _census_notes(chain, known)
        elif settings.outside and (chain.design.weights > 1).any():
            notes += _scale_notes(tables["margins"])
    notes += [note for note in chain.notes if note not in said]

    weighted = chain.adjusted[chain.unit] != 0
    unit, keys = chain.unit[weighted], rows[weighted].reset_index(drop=True)
    tables["weights"] = keys.assign(
        design_weight=chain.design.weights[unit],
        nonresponse_factor=chain.adjusted[unit] / chain.design.weights[unit],
        calibration_factor=chain.calibration_factors[weighted],
        weight=chain.weights[weighted],
        outcome=stored.units["outcome"].array.take(unit),
    )
    if settings.replicates:
        replicates = chain.replicates(settings.replicates, inputs.seed, inputs.cluster or on_threads)
        columns = {f"rep_{j + 1}": replicates.weights[:, j][weighted] for j in range(settings.replicates)}
        tables["replicates"] = pa.table(
            {**{name: keys[name] for name in keys}, "weight": chain.weights[weighted], **columns}
        )
        notes += replicates.notes
    facts = _facts(inputs, chain, stored)
    if known.of_sample if known else stored.spec["scheme"] == "respondents":
        facts["sample_scale"] = True
    return Result(tables | stored.tables(), notes, facts)


def fit_weights(
    inputs: Inputs, row_ids: pd.Series
) -> tuple[Chain, StoredChain, MarginData | None, dict[str, pd.DataFrame]]:
    """The chain on the rows of `responses`, its stored form, its known margins, and the next wave's tables."""
    stored = _units(inputs, row_ids)
    chain = _adjusted(inputs, stored)
    if (known := margins(inputs, chain.weights != 0, chain.fixed, chain.weights)) is not None:
        if stored.spec["scheme"] == "respondents" and (expansion := known.expansion(chain.weights)) > 1 + 1e-9:
            stored = StoredChain(stored.units.assign(probability=1 / expansion), stored.spec)
            chain = _adjusted(inputs, stored)
        names = ("z", "totals", "method", "bounds", "labels", "of_units", "trim")
        options = {name: getattr(known, name) for name in names}
        calibration, composite = Margins(**options, same_weight=inputs.settings.weighting.same_weight), None
        if inputs.settings.weighting.composite:
            composite = Compositing.of(inputs, chain, calibration, known)
            calibration, stored.estimated, known = composite.found.margins, composite.found.estimated, composite.known
        stored.add_margins(calibration)
        chain = chain.calibrated(calibration, stored.estimated)
        return chain, stored, known, composite.tables(chain) if composite else {}
    return chain, stored, None, {}


def _units(inputs: Inputs, row_ids: pd.Series) -> StoredChain:
    """The design and the outcomes that count: those of the two phases, once a follow-up has enough answers."""
    units = design_table(inputs)
    units["rows"] = np.bincount(pd.factorize(row_ids)[0])
    spec: dict[str, Any] = {
        "scheme": inputs.facts(SampleFacts)["design"],
        "take_all": inputs.settings.weighting.take_all,
    }
    follow_up = inputs.facts(FollowUpFacts)
    if follow_up and follow_up["drawn"] and not follow_up["provisional"]:
        columns = ["outcome", "first_outcome", "cell"]
        units[columns] = inputs.table("phases", columns)
        spec["alpha"] = inputs.settings.follow_up.alpha if inputs.settings.follow_up else 0.0
        if inputs.settings.follow_up and inputs.settings.follow_up.propensities:
            units["selected"] = inputs.table("phases", ["selected"])["selected"] & units["cell"].notna()
    else:
        units["outcome"] = inputs.table("outcomes", ["outcome"])["outcome"]
    edits = inputs.table("answer_log", ["id", "variable"])
    if len(alone := edits.loc[edits["variable"] == WEIGHT, "id"]):
        units["alone"] = among(units["id"], alone)
    stored = StoredChain(units, spec)
    if (form := quadratic_form(inputs)) is not None:
        stored.add_form(form)
    return stored


def _adjusted(inputs: Inputs, stored: StoredChain) -> Chain:
    """The chain up to calibration. A tree is stored as its leaves, so that it is grown only here."""
    if stored.spec.get("alpha") == 0 and "selected" not in stored.units:
        return stored.build()
    response = read_response(inputs, stored.design)
    chain = stored.build(response)
    stored.add_response(_with_leaves(response, chain))
    return chain


def _with_leaves(response: Response, chain: Chain) -> Response:
    first = chain.adjustments[0]
    if first.fit is None or first.fit.leaves is None:
        return response
    codes = np.zeros(len(chain.design), dtype=np.int64)
    codes[first.steps[-1].phase.inside] = first.fit.leaves.codes
    return replace(response, predictors=None, groups=Classes(codes, first.fit.leaves.labels))


def _margins(chain: Chain, known: MarginData) -> pd.DataFrame:
    z, totals, start = known.z, np.asarray(known.totals), chain.adjusted[chain.unit]
    achieved, largest = chain.weights @ z, _two_largest(sparse.csc_array(z))
    table = pd.DataFrame(list(known.labels or ()), columns=["variable", "category"], dtype="str")
    return table.assign(
        total=totals,
        achieved=achieved,
        before=start @ z,
        gap=quotient(achieved - totals, np.maximum(np.abs(totals), np.abs(chain.weights) @ abs(z))),
        units=(1 * (start != 0)) @ (z != 0),
        largest=largest[:, 0],
        second=largest[:, 1],
    )


def _scale_notes(margins: pd.DataFrame) -> list[Note]:
    """Warn of totals far from what the weights gave, as in another unit: calibration would meet them silently."""
    sums = margins[["total", "before"]].abs().groupby(margins["variable"], sort=False).sum()
    far = sums.index[sums.max(axis=1) > SCALE_FACTOR * sums.min(axis=1)]
    text = (
        f"The totals of {', '.join(far)} are over {SCALE_FACTOR} times larger or smaller than the sample's own "
        "estimate. Check that they have its unit of measure, and are not in thousands or percentages."
    )
    return [Note("totals_scale", text, "warning")] if len(far) else []


def _census_notes(chain: Chain, known: MarginData) -> list[Note]:
    """A census has no sampling error, and is weighted to a larger population only if it is none."""
    if not known.of_sample and 1 / CENSUS_FACTOR <= known.expansion(chain.adjusted[chain.unit]) <= CENSUS_FACTOR:
        return []
    text = (
        "The sample is declared to be the whole population, so its standard errors have no sampling error in them, "
        "but the margins describe a population of another size. If these are only some of its members, set "
        'design = "respondents" in [sample] and remove any [frame].'
    )
    return [Note("census_weighted_up", text, "warning")]


def _two_largest(z: sparse.csc_array) -> np.ndarray:
    largest = np.zeros((z.shape[1], 2))
    for column, values in enumerate(np.split(np.abs(z.data), z.indptr[1:-1])):
        largest[column] = -np.partition(np.append(-values, [0, 0]), 1)[:2]
    return largest


def _facts(inputs: Inputs, chain: Chain, stored: StoredChain) -> WeightsFacts:
    weighted = chain.adjusted[chain.unit] != 0
    weights = chain.weights[weighted]
    stages = [
        _distribution("design", chain.design.weights[chain.unit][weighted]),
        _distribution("nonresponse", chain.adjusted[chain.unit][weighted]),
    ]
    outcomes = chain.outcomes
    facts: WeightsFacts = {
        "stages": stages,
        "method": None,
        "nonpositive": int((weights <= 0).sum()),
        "below_one": int((weights < 1 - 1e-9).sum()),
        "floored": sum(int(step.floored.sum()) for a in chain.adjustments for step in a.steps),
        "fixed": int(outcomes.fixed.sum()),
        "fixed_missing": int((outcomes.fixed & ~outcomes.responded & ~outcomes.ineligible).sum()),
        "two_phase": "cell" in stored.units,
        "alpha": stored.spec.get("alpha"),
        "follow_up_propensities": "selected" in stored.units,
        "replicates": inputs.settings.weighting.replicates,
        "variance_method": "linearisation" if chain.linearisable else "replicates",
        "df": chain.df,
        "summary": f"{len(weights):,} weights",
    }
    if chain.calibration is not None:
        known, g = chain.calibration.margins, chain.calibration_factors[weighted & ~chain.fixed]
        g = g if len(g) else np.ones(1)
        lower, upper = known.bounds or (-np.inf, np.inf)
        counts, edges = np.histogram(g, BINS, (g.min(), g.max()) if np.ptp(g) > 1e-6 else (g[0] - 0.05, g[0] + 0.05))
        stages.append(_distribution("calibrated", weights))
        facts |= {
            "method": known.method,
            "bounds": known.bounds,
            "g_min": float(g.min()),
            "g_max": float(g.max()),
            "at_bounds": int(((g <= lower) | (g >= upper)).sum()),
            "g_histogram": {"edges": edges.tolist(), "counts": counts.tolist()},
            "summary": f"{len(weights):,} weights, calibrated to {counted(len(known.totals), 'total')}",
        }
    if chain.estimated is not None:
        facts["composite_totals"] = len(chain.estimated.columns)
        facts["summary"] += f", {facts['composite_totals']:,} of them from last wave"
    return facts | {"summary": f"{facts['summary']}; Kish deff {stages[-1]['kish']:.2f}."}


def _distribution(stage: str, weights: np.ndarray) -> dict[str, Any]:
    kish = float(quotient(len(weights) * weights @ weights, weights.sum() ** 2, np.nan))
    percentiles = {
        f"p{q}": float(value) for q, value in zip(PERCENTILES, np.percentile(weights, PERCENTILES), strict=True)
    }
    counts = {"stage": stage, "n": len(weights), "sum": float(weights.sum())}
    return {**counts, **percentiles, "kish": kish, "effective_n": len(weights) / kish}
