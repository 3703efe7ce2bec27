"""The values behind the calibration variables, for the rows of `responses`."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from surveywave.data_contracts.settings.variables import unit_variables
from surveywave.errors import DataError
from surveywave.estimation.arrays.keyed import keyed_uniform
from surveywave.estimation.editing.questionnaire import Question, hot_deck, in_order, of_whole_units, route
from surveywave.notes import Note
from surveywave.terms import columns_of

from ...engine.snapshot import Inputs
from ..editing.answers import answers, no_edits
from ..responses.values import among

REVIEW_ABOVE = 0.05  # the share of imputed values that deserves a look


@dataclass(frozen=True, kw_only=True)
class MarginValues:
    values: pd.DataFrame  # id, and the margins' columns
    counted: np.ndarray  # the rows that have a weight and belong to the population of the totals
    edits: pd.DataFrame
    notes: list[Note]


def frame_values(inputs: Inputs, columns: list[str], weighted: np.ndarray) -> MarginValues:
    keys = inputs.table("responses", inputs.settings.responses.key_columns)
    units = inputs.units(columns)
    if len(keys) > len(units):
        units = units.take(pd.Index(units["id"]).get_indexer(keys["id"])).reset_index(drop=True)
    return MarginValues(
        values=units,
        counted=weighted & ~among(keys["id"], pd.Index(inputs.departed(), dtype="str")).to_numpy(),
        edits=no_edits(tuple(keys)).copy(deep=False),
        notes=[],
    )


def returned_values(inputs: Inputs, columns: list[str], weighted: np.ndarray, fixed: np.ndarray) -> MarginValues:
    """Answers and frame columns, with each gap filled by a hot deck within the variable's `classes`.

    A band or recode is imputed through its source, and a question after its filters, so the answers stay
    consistent. The hot deck is weighted by the design. A variable of the unit is taken from the member who gave it,
    or else drawn once for all members.
    """
    settings = inputs.settings
    given = answers(inputs, settings.weighting.frame_columns(settings))
    counted = weighted & (given.values["outcome"] != "ineligible").to_numpy()
    sample = inputs.table("sample", ["id", "design_weight"])
    weights = sample["design_weight"].to_numpy()[pd.Index(sample["id"]).get_indexer(given.values["id"])]
    routed, keys = route(given.values, given.questions), given.values[inputs.settings.responses.key_columns]
    edits, notes, questions = [no_edits(tuple(keys))], [], list(given.questions)
    unit, rows = pd.factorize(keys["id"])[0], np.arange(len(keys))
    of_units = of_whole_units(sorted(unit_variables(settings)), given.questions, given.values, unit)
    of_units |= set(given.values) - set(settings.variables)
    for name in _to_impute(columns, list(given.questions)):
        values, lead = routed.values[name], rows
        asked = routed.applies[name].fillna(True).to_numpy(dtype=bool) if name in routed.applies else rows >= 0
        if name in of_units and settings.responses.member:
            order = np.lexsort((~asked, values.isna().to_numpy(), unit))
            lead = order[np.searchsorted(unit[order], unit)]
            values, asked = values.take(lead).set_axis(values.index), asked[lead]
            questions = [_put_to_all(q, of_units) if q.name == name else q for q in questions]
            routed = route(routed.values.assign(**{name: values}), questions)
        if not (gaps := counted & asked & values.isna().to_numpy()).any():
            continue
        if pd.api.types.is_numeric_dtype(values) and name in columns and (gaps & fixed).any():
            raise DataError(
                f"the returns, variable {name}",
                f"{(gaps & fixed).sum()} take-alls have no value, so the calibration total cannot be reduced by theirs",
                'give their values in the `manual` file, or set take_all = "reweight" in [weighting]',
                examples=keys["id"][gaps & fixed],
            )
        uniform = keyed_uniform(f"{inputs.seed}:calibration:{name}", given.keys)
        classes = columns_of(settings.variables[name].classes) if name in settings.variables else []
        donor = np.full(len(values), -1)
        for depth in range(len(classes), -1, -1):
            codes = routed.values.groupby(classes[:depth]).ngroup().fillna(-1).to_numpy(dtype=int) if depth else None
            waiting, donors = gaps & (donor < 0), counted & (lead == rows)
            drawn = hot_deck(values, donors=donors, recipients=waiting, uniform=uniform, classes=codes, weights=weights)
            donor[waiting] = drawn[lead][waiting]
        if (donor[gaps] < 0).any():
            raise DataError(
                f"[weighting], {name}", "no respondent has a value", f"check the column {name}, or take it out"
            )
        filled = values.iloc[np.where(gaps, donor, rows)].set_axis(values.index)
        routed = route(routed.values.assign(**{name: filled}), questions)
        edits.append(_edits(keys[gaps], name, filled[gaps]))
        share = gaps.sum() / counted.sum()
        text = (
            f"{name} was missing in {gaps.sum():,} rows ({share:.1%}), and was imputed by a hot deck for calibration."
        )
        notes.append(Note("calibration_imputed", text, "warning" if share > REVIEW_ABOVE else "info"))
    table = pd.concat(edits).sort_values([*keys, "variable"], ignore_index=True)
    return MarginValues(values=routed.values, counted=counted, edits=table, notes=notes)


def _to_impute(columns: list[str], questions: list[Question]) -> list[str]:
    """The margins' columns and all that they depend on, filters first, less those that are derived."""
    needed, ordered = set(columns), in_order(questions)
    for question in reversed(ordered):
        if question.name in needed:
            needed.update(question.depends_on)
    of_frame = sorted(needed - {question.name for question in ordered})
    return [*of_frame, *(question.name for question in ordered if question.name in needed and not question.source)]


def _put_to_all(question: Question, of_units: set[str]) -> Question:
    """A unit's question without the filters that only say which member answers it."""
    return replace(question, applies_to={name: to for name, to in question.applies_to.items() if name in of_units})


def _edits(keys: pd.DataFrame, variable: str, used: pd.Series) -> pd.DataFrame:
    return keys.assign(variable=variable, returned=None, used=used, method="hot_deck").astype("str")
