"""The values behind the calibration variables, for the rows of `responses`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from surveywave.errors import DataError
from surveywave.estimation.keyed import keyed_uniform
from surveywave.estimation.questionnaire import Question, hot_deck, in_order, route
from surveywave.notes import Note
from surveywave.tasks.answers import among, answers, no_edits
from surveywave.tasks.snapshot import Inputs
from surveywave.terms import columns_of

REVIEW_ABOVE = 0.05  # the share of imputed values that deserves a look


@dataclass(frozen=True, kw_only=True)
class MarginValues:
    values: pd.DataFrame  # id, and the margins' columns
    counted: np.ndarray  # the rows that have a weight and belong to the population of the totals
    edits: pd.DataFrame
    notes: list[Note]


def frame_values(inputs: Inputs, columns: list[str], weighted: np.ndarray) -> MarginValues:
    keys = inputs.table("responses", _keys(inputs))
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
    consistent. The hot deck is weighted by the design.
    """
    settings = inputs.settings
    given = answers(inputs, settings.weighting.frame_columns(settings))
    counted = weighted & (given.values["outcome"] != "ineligible").to_numpy()
    sample = inputs.table("sample", ["id", "design_weight"])
    weights = sample["design_weight"].to_numpy()[pd.Index(sample["id"]).get_indexer(given.values["id"])]
    routed, keys = route(given.values, given.questions), given.values[_keys(inputs)]
    edits, notes = [no_edits(tuple(keys))], []
    for name in _to_impute(columns, list(given.questions)):
        values = routed.values[name]
        asked = routed.applies[name].fillna(True).to_numpy(dtype=bool) if name in routed.applies else True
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
            waiting = gaps & (donor < 0)
            drawn = hot_deck(
                values, donors=counted, recipients=waiting, uniform=uniform, classes=codes, weights=weights
            )
            donor[waiting] = drawn[waiting]
        if (donor[gaps] < 0).any():
            raise DataError(
                f"[weighting], {name}", "no respondent has a value", f"check the column {name}, or take it out"
            )
        filled = values.iloc[np.where(gaps, donor, np.arange(len(values)))].set_axis(values.index)
        routed = route(routed.values.assign(**{name: filled}), given.questions)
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


def _keys(inputs: Inputs) -> list[str]:
    return [name for name in ("id", "member") if name == "id" or inputs.settings.responses.member]


def _edits(keys: pd.DataFrame, variable: str, used: pd.Series) -> pd.DataFrame:
    return keys.assign(variable=variable, returned=None, used=used, method="hot_deck").astype("str")
