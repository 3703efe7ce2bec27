"""What is known of every sampled unit, nonrespondents too: the frame, call records, and last wave's answers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from surveywave.data_contracts.settings.responses import ANSWERED
from surveywave.errors import DataError, SettingsError
from surveywave.estimation.editing.questionnaire import band, recode
from surveywave.terms import previous_of

from ...engine.snapshot import Inputs
from ..editing.answers import answers
from ..responses.values import among, key_columns, questions_for, row_keys, with_manual

NEW, NO_ANSWER = "(new)", "(no answer)"
# Above this share of nonrespondents without a call record, the column tells who responded, and not why.
MOST_UNRECORDED = 0.5


def unit_values(inputs: Inputs, columns: Sequence[str]) -> pd.DataFrame:
    """The id and `columns`, for the rows of `sample`. The stage declares them with `predictor_needs`."""
    of_frame = [name for name in columns if in_frame(inputs, name)]
    units = inputs.units(of_frame)
    ids = pd.Index(units["id"])
    if recorded := [name for name in columns if name not in of_frame and not previous_of(name)]:
        units = units.assign(**_call_records(inputs, recorded, ids))
    if earlier := [name for name in columns if previous_of(name)]:
        units = units.assign(**_last_answers(inputs, earlier, ids))
    return units


def in_frame(inputs: Inputs, name: str) -> bool:
    """A name that both the frame and the returns have is the frame's."""
    return not previous_of(name) and name in inputs.columns("frame")


def require_frame(inputs: Inputs, columns: Sequence[str], section: str) -> None:
    if others := [name for name in columns if not in_frame(inputs, name)]:
        raise SettingsError(
            f"survey.toml, [{section}]",
            f'model = "population" takes its means from the frame, which has no {others[0]}',
            'use model = "logit", or leave that predictor out',
        )


def _call_records(inputs: Inputs, names: Sequence[str], ids: pd.Index) -> dict[str, pd.Series]:
    """Variables as returned, whatever the unit's outcome."""
    variables, responses = inputs.settings.variables, inputs.table("responses")
    asked = [name for name, variable in variables.items() if not variable.source]
    values = with_manual(responses[asked], row_keys(responses[key_columns(responses)]), inputs.table("manual"))[0]
    unfiltered = {name: variable.model_copy(update={"applies_to": {}}) for name, variable in variables.items()}
    questions = {question.name: question for question in questions_for(unfiltered, values)}

    def column(name: str) -> pd.Series:
        question = questions[name]
        if question.source is None:
            return values[name]
        source = column(question.source)
        return band(source, question.breaks, question.labels) if question.breaks else recode(source, question.recode)

    silent = ~_of_units(responses["outcome"], responses["id"], ids).isin(ANSWERED)
    found = {name: _of_units(column(name), responses["id"], ids) for name in names}
    for name, recorded in found.items():
        if (unrecorded := int((silent & recorded.isna()).sum())) > MOST_UNRECORDED * silent.sum():
            raise DataError(
                f"the returns, variable {name}",
                f"it predicts response, but {unrecorded:,} of the {silent.sum():,} nonrespondents have no value of it",
                "give the nonrespondents rows with their call records; an answer that only respondents have "
                "belongs under [weighting] instead",
            )
    return found


def _last_answers(inputs: Inputs, names: Sequence[str], ids: pd.Index) -> dict[str, pd.Series]:
    """A category tells new units from those that gave no answer, since they respond very differently."""
    last = inputs.earlier.get("previous")
    given = answers(last).values if last else pd.DataFrame({"id": pd.array([], dtype="str")})
    unanswered = np.where(among(ids.to_series(), given["id"]), NO_ANSWER, NEW)
    found = {}
    for name in names:
        variable = previous_of(name) or ""
        number = inputs.settings.variables[variable].type == "number"
        values = pd.Series(np.nan, range(len(ids)), dtype=float if number else "str")
        if variable in given and (given[variable].dtype.kind == "f") == number:
            values = _of_units(given[variable], given["id"], ids)
        found[name] = values if number else values.mask(values.isna(), unanswered)
    return found


def _of_units(values: pd.Series, row_ids: pd.Series, ids: pd.Index) -> pd.Series:
    """Each unit's value: where it has members, that of the first who has one."""
    known = values.notna()
    first = known & ~row_ids.where(known).duplicated()
    place = pd.Index(row_ids[first]).get_indexer(ids)
    return pd.Series(values[first].array.take(place, allow_fill=True))
