"""The indicators stage: response rates and representativeness. It needs no weights, so it runs during fieldwork.

`indicators` has indicator, variable, category, by, domain, value, se, lower and upper, then: `adjusted`, the
bias-adjusted value of a variable's partial indicator; `units` and `respondents` behind the row; and `rate`, the
weighted response rate beside a representativeness indicator. A value that cannot be computed is null.
The outcomes are those that the weights take, so a return that the two-phase estimate leaves out counts for nothing.

- Overall and with by = "stratum": response_rate (RR4), rr1 to rr6, refusal_rate, contact_rate, unit_nonresponse,
  over_coverage and eligibility_rate. The prefix weighted_ sums d, and size_weighted_ sums d·size, where the
  response rate is named size_coverage. Also directly_observed and take_all_response_rate. All but over_coverage,
  eligibility_rate and directly_observed have errors.
- Overall: r_indicator, r_indicator_unadjusted, q2, q2_unadjusted, and max_bias, the propensities' CV.
- For the model's variables and their categories: partial_unconditional and partial_conditional.
- For the survey's variables: item_response_rate and weighted_item_response_rate, and for numbers bias_bound and
  relative_bias_bound.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from surveywave.data_contracts.suites.follow_up import FollowUpFacts
from surveywave.data_contracts.suites.indicators import IndicatorsFacts
from surveywave.errors import SettingsError
from surveywave.estimation.arrays.classes import classify
from surveywave.estimation.indicators.indicator_design import Layout
from surveywave.estimation.indicators.outcome_rates import (
    OUTCOMES,
    PARTIAL,
    eligible_weight,
    outcome_codes,
    outcome_sums,
    rates_from_sums,
)
from surveywave.estimation.indicators.rate_errors import rates_with_errors
from surveywave.estimation.indicators.representativeness import Representativeness, RunningR, r_indicators
from surveywave.estimation.response.predictors import model_matrix
from surveywave.notes import Note
from surveywave.terms import columns_of

from ...engine.snapshot import Inputs
from ...engine.stage import Result
from ...warehouse.sql import quote
from ..propensity.unit_values import require_frame, unit_values
from .fieldwork import TYPES as FIELDWORK_TYPES
from .fieldwork import fieldwork
from .items import item_indicators
from .phases import counted_outcomes, two_phase_rates
from .respondents import against_margins

TYPES = {
    **dict.fromkeys(["indicator", "variable", "category", "by", "domain"], "str"),
    **dict.fromkeys(["value", "se", "lower", "upper", "adjusted"], "float64"),
    **{"units": "int64", "respondents": "int64", "rate": "float64"},
}
OVERALL = ["r_indicator", "r_indicator_unadjusted", "max_bias", "q2", "q2_unadjusted"]
PARTIALS = (
    "Partial indicators are shown unadjusted; a variable's adjusted value takes off that variable's own sampling "
    "bias, and a category's has no adjustment."
)
CHASED = 10
FEWEST_CHASED = 4  # a smaller group would point to its units
UNITS_PER_COEFFICIENT = 10
FEW_STRATA, MOST_STRATA = 20, 300


@dataclass(frozen=True)
class _Predictors:
    source: str | None
    data: pd.DataFrame
    categories: list[str]
    numbers: list[str]
    notes: tuple[Note, ...] = ()


@dataclass(frozen=True)
class _Model:
    """The indicators' response model, set up for a wave's sample."""

    inputs: Inputs
    sample: pd.DataFrame
    size: np.ndarray | None
    base: np.ndarray  # d, or d·size scaled to the same sum
    predictors: _Predictors
    population: dict[str, Any]
    notes: list[Note]

    @classmethod
    def of(cls, inputs: Inputs) -> Self:
        weighting = inputs.settings.quality.weight
        sample = inputs.table("sample", ["id", "stratum", "size", "design_weight", "take_all", "cluster", "fpc"])
        d = sample["design_weight"].to_numpy()
        size, notes = _sizes(sample, weighting)
        base = d if size is None or weighting == "design" else d * size * (d.sum() / (d @ size))
        predictors = _predictors(inputs, sample, size)
        return cls(inputs, sample, size, base, predictors, _population(inputs, predictors), [*notes, *predictors.notes])

    @property
    def design(self) -> dict[str, Any]:
        sample = self.sample
        clusters = sample["cluster"].fillna(sample["id"]) if sample["cluster"].notna().any() else None
        return {"fpc": sample["fpc"].to_numpy(), "strata": sample["stratum"], "clusters": clusters}

    def weight(self, codes: np.ndarray) -> np.ndarray:
        return eligible_weight(codes, self.base, self.inputs.settings.quality.eligibility_rate)

    def measure(self, codes: np.ndarray) -> Representativeness | None:
        quality, predictors = self.inputs.settings.quality, self.predictors
        responded, weight = codes <= PARTIAL, self.weight(codes)
        counted = responded[weight > 0]
        # With nothing to compare units by, R would be 1 whoever had responded.
        if not counted.any() or not (predictors.source or counted.all()):
            return None
        return r_indicators(
            predictors.data,
            responded,
            weight,
            predictors.categories,
            predictors.numbers,
            model=quality.model,
            errors=quality.errors,
            replicates=quality.replicates,
            min_class=quality.min_class_size,
            ids=self.sample["id"],
            seed=self.inputs.seed,
            **self.design,
            **self.population,
        )

    def running(self) -> RunningR:
        """On all the rows, since units that turned out to be ineligible were still being chased earlier."""
        quality, predictors = self.inputs.settings.quality, self.predictors
        matrix = model_matrix(predictors.data, predictors.categories, predictors.numbers, **self.population)
        return RunningR(matrix, Layout.of(**self.design), quality.model, quality.min_class_size)


def representativeness_of(inputs: Inputs, outcome: pd.Series) -> Representativeness | None:
    """The stage's indicators had the sampled units had these outcomes; None where it would give none."""
    return _Model.of(inputs).measure(outcome_codes(outcome))


def compute(inputs: Inputs) -> Result:
    if inputs.derived.get("respondents"):
        return _of_respondents(inputs)
    quality, model = inputs.settings.quality, _Model.of(inputs)
    sample, size, predictors, notes = model.sample, model.size, model.predictors, list(model.notes)
    outcome, left_out = counted_outcomes(inputs)
    codes = outcome_codes(outcome)
    responded, weight, d = codes <= PARTIAL, model.weight(codes), sample["design_weight"].to_numpy()
    if found := model.measure(codes):
        notes += _model_notes(found, weight)
    elif not responded.any():
        notes.append(Note("NO_RESPONDENT_YET", "Nobody has responded, so there is no R-indicator yet.", "warning"))

    blank = {"indicator": OVERALL, "units": (weight > 0).sum(), "respondents": responded.sum()}
    bound = found["max_bias"]["value"] if found else np.nan
    layout, item_size = Layout.of(**model.design), size if quality.weight == "size" else None
    parts = [
        *_rate_rows(inputs, sample, layout, codes, size),
        found.table if found else pd.DataFrame(blank),
        item_indicators(inputs, sample["id"], responded, d, item_size, bound, layout),
    ]
    table = pd.concat([part.reindex(columns=list(TYPES)).astype(TYPES) for part in parts], ignore_index=True)
    rates = rates_from_sums(counts := outcome_sums(codes), quality.eligibility_rate)
    facts: IndicatorsFacts = {
        "model": {
            "kind": quality.model,
            "variables": predictors.categories + predictors.numbers,
            "weight": quality.weight,
            "errors": found.errors if found else None,
            "source": predictors.source,
        },
        "outcomes": dict(zip(OUTCOMES, counts[0].astype(int).tolist(), strict=True)),
        "e": float(rates["eligibility_rate"][0]),
        "chase": _chase(found) if found and not inputs.facts(FollowUpFacts).get("drawn") else [],
        "two_phase": two_phase_rates(inputs, codes, d, size),
        "partials": PARTIALS,
        "summary": _summary(rates["rr4"][0], found),
    }
    running = model.running() if found and predictors.source else None
    last_r = found["r_indicator"]["value"] if found else np.nan
    curve = fieldwork(inputs, sample, codes, left_out, model.base, running, last_r)
    return Result({"indicators": table, "fieldwork": curve}, notes, facts)


def _of_respondents(inputs: Inputs) -> Result:
    overall, facts = against_margins(inputs, OVERALL)
    units = inputs.table("outcomes")
    responded, bound = (
        outcome_codes(units["outcome"]) <= PARTIAL,
        overall.set_index("indicator").reindex(columns=["value"]),
    )
    items = item_indicators(inputs, units["id"], responded, np.ones(len(units)), None, bound["value"]["max_bias"])
    table = pd.concat([part.reindex(columns=list(TYPES)).astype(TYPES) for part in (overall, items)], ignore_index=True)
    curve = pd.DataFrame(columns=list(FIELDWORK_TYPES)).astype(FIELDWORK_TYPES)
    return Result({"indicators": table, "fieldwork": curve}, facts=facts)


def _sizes(sample: pd.DataFrame, weighting: str) -> tuple[np.ndarray | None, list[Note]]:
    size = sample["size"].to_numpy(dtype=float, na_value=np.nan)
    usable = size > 0
    if not usable.any():
        if weighting == "size":
            what = 'weight = "size", but the sample was drawn with no size'
            raise SettingsError("survey.toml, [quality]", what, 'use weight = "design" for this wave')
        return None, []
    if usable.all():
        return size, []
    text = (
        f"{(~usable).sum():,} sampled units have no positive size, and count for nothing in size-weighted indicators."
    )
    return np.where(usable, size, 0.0), [Note("SIZE_MISSING", text, "warning" if weighting == "size" else "info")]


def _predictors(inputs: Inputs, sample: pd.DataFrame, size: np.ndarray | None) -> _Predictors:
    """Those of the settings; else the strata; else the size."""
    categories, numbers = list(inputs.derived["categories"]), list(inputs.derived["numbers"])
    if categories or numbers:
        units = unit_values(inputs, columns_of(categories, numbers))
        return _Predictors(inputs.derived["source"], units, categories, numbers)

    def note(what: str) -> tuple[Note]:
        text = f"No predictors of response are set, so {what}. Name some under [quality]."
        return (Note("INDICATOR_PREDICTORS_DEFAULT", text, "info"),)

    # The bias adjustment falls short in classes of a few units, and many of them would drag R down.
    counts = sample["stratum"].value_counts().sort_index()
    apart = counts if len(counts) <= FEW_STRATA else counts[counts >= UNITS_PER_COEFFICIENT].nlargest(MOST_STRATA)
    if len(counts) > 1 and len(apart):
        data = sample["stratum"].where(sample["stratum"].isin(apart.index), "(small strata)").to_frame()
        pooled = f", with the {len(counts) - len(apart):,} smallest as one" * (len(counts) - len(apart) > 1)
        return _Predictors("strata", data, ["stratum"], [], note(f"the R-indicator compares the strata only{pooled}"))
    if size is not None and np.ptp(size) > 0:
        return _Predictors("size", sample, [], ["log(size)"], note("the R-indicator speaks of size only"))
    return _Predictors(None, sample, [], [], note("representativeness is not measured"))


def _population(inputs: Inputs, predictors: _Predictors) -> dict[str, Any]:
    quality = inputs.settings.quality
    if quality.model != "population":
        return {}
    size = [inputs.derived["size"]] if quality.weight == "size" else []
    names = dict.fromkeys([*columns_of(predictors.categories, predictors.numbers), *size])
    require_frame(inputs, list(names), "quality")
    frame = inputs.query(f"SELECT {', '.join(map(quote, names))} FROM frame ORDER BY id", ["frame"])
    return {"population": frame, "population_weight": frame[size[0]].fillna(0).clip(0).to_numpy() if size else None}


def _model_notes(found: Representativeness, weight: np.ndarray) -> list[Note]:
    notes = [replace(note, text=f"For the indicators: {note.text[0].lower()}{note.text[1:]}") for note in found.notes]
    effective, rank = weight.sum() ** 2 / (weight @ weight), found.fit.rank
    if effective < UNITS_PER_COEFFICIENT * rank:
        text = (
            f"The indicators' model has {rank:,} coefficients for an effective sample of {effective:,.0f} units, "
            'so the R-indicator is rough and may be low. Use fewer predictors or, for businesses, weight = "size".'
        )
        notes.append(Note("INDICATOR_MODEL_THIN", text, "info"))
    return notes


def _rate_rows(
    inputs: Inputs, sample: pd.DataFrame, layout: Layout, codes: np.ndarray, size: np.ndarray | None
) -> list[pd.DataFrame]:
    d, e = sample["design_weight"].to_numpy(), inputs.settings.quality.eligibility_rate
    responded, take_all = codes <= PARTIAL, sample["take_all"].to_numpy(dtype=bool)
    weights = {"": None, "weighted_": d} | ({} if size is None else {"size_weighted_": d * size})
    frame_size = inputs.table("strata").set_index("stratum").get("size_total")
    strata = classify(sample["stratum"])
    parts = []
    for by, groups in ((None, np.zeros_like(codes)), ("stratum", strata.codes))[: 1 + (len(strata.labels) > 1)]:
        values = {}
        for prefix, weight in weights.items():
            rates = rates_with_errors(codes, weight, layout, by_stratum=bool(by), eligibility_rate=e)
            values["size_coverage" if prefix == "size_weighted_" else f"{prefix}response_rate"] = rates["rr4"]
            values |= {prefix + name: rate for name, rate in rates.items()}
        if size is not None and frame_size is not None and (frame_size > 0).all():
            total = frame_size.reindex(strata.labels).to_numpy() if by else frame_size.sum()
            observed = np.minimum(np.bincount(groups, size * responded) / total, 1)
            values["directly_observed"] = np.vstack([observed, np.full((3, len(observed)), np.nan)])
        parts.append(_long(values, by, strata.labels, outcome_sums(codes, None, groups)))
        if take_all.any():
            sums = outcome_sums(codes, 1.0 * take_all, groups)
            rates = rates_with_errors(codes, 1.0 * take_all, layout, by_stratum=bool(by), eligibility_rate=e)
            rows = _long({"take_all_response_rate": rates["rr4"]}, by, strata.labels, sums)
            parts.append(rows[rows["units"] > 0])
    return parts


def _long(values: dict[str, np.ndarray], by: str | None, labels: tuple[str, ...], counts: np.ndarray) -> pd.DataFrame:
    """A row for each rate and group; `units` are those not known to be ineligible."""
    units = counts.sum(axis=1) - counts[:, OUTCOMES.index("ineligible")]
    return pd.DataFrame(
        {
            "indicator": np.repeat(list(values), len(counts)),
            "by": by,
            "domain": list(labels) * len(values) if by else None,
            **dict(zip(("value", "se", "lower", "upper"), np.hstack(list(values.values())), strict=True)),
            "units": np.tile(units, len(values)),
            "respondents": np.tile(counts[:, : PARTIAL + 1].sum(axis=1), len(values)),
        }
    )


def _chase(found: Representativeness) -> list[dict[str, Any]]:
    """The most under-represented categories that still have nonrespondents, worst first.

    `clear` says that the partial's whole interval is below 0, and `shortfall` is about how many more responses
    would bring the category to the overall rate.
    """
    rows = found.table.query("indicator == 'partial_unconditional' and category.notna() and value < 0")
    gap = found["r_indicator"]["rate"] - rows["rate"]
    rows = rows.assign(
        partial=rows["value"],
        clear=rows["upper"] < 0,
        shortfall=np.minimum(np.ceil((gap * rows["units"]).round(9)), rows["units"] - rows["respondents"]).astype(int),
    )
    rows = rows[(rows["shortfall"] > 0) & (rows["units"] >= FEWEST_CHASED)].sort_values("partial", kind="stable")
    columns = ["variable", "category", "units", "respondents", "rate", "partial", "clear", "shortfall"]
    return rows[columns].head(CHASED).to_dict("records")


def _summary(rate: float, found: Representativeness | None) -> str:
    if np.isnan(rate):
        return "No sampled unit is eligible."
    if found is None:
        return f"Response rate {rate:.1%}."
    r = found["r_indicator"]
    return f"Response rate {rate:.1%}, R-indicator {r['value']:.2f} ({r['lower']:.2f} to {r['upper']:.2f})."
