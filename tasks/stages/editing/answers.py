"""The answers that weights and figures start from, as the editing stage stores them and later stages read them."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from surveywave.data_contracts.settings.responses import RESPONDED
from surveywave.data_contracts.settings.variables import VariableSettings
from surveywave.estimation.editing.questionnaire import Question, Routed, route

from ...engine.snapshot import Snapshot
from ..responses import frame_filters
from ..responses.values import as_written, beside, key_columns, questions_for, row_keys, with_manual

_QUESTION = ("name", "applies_to", "source", "breaks", "labels", "recode", "separator")  # its stored keys
_YES, _UNKNOWN = 1, -1  # whether a question applies, as stored; 0 is no


@dataclass(frozen=True, slots=True, kw_only=True)
class Answers:
    """Everything but `edits` has the rows of the table `responses`."""

    # id, [member], the unit's outcome, the variables, and frame columns. A skipped question is null, and so is
    # every answer of a unit that did not respond, manual values aside.
    values: pd.DataFrame
    applies: pd.DataFrame  # nullable booleans, a column for each variable; null where its filter is unanswered
    responded: np.ndarray  # the row's unit responded
    keys: pd.Series  # text that identifies the row in any wave
    questions: Sequence[Question]  # to route `values` again after imputing
    edits: pd.DataFrame  # id, [member], variable, returned, used (both text), method, reason, editor

    @property
    def filters(self) -> list[str]:
        """The frame's columns that decide who is asked a question."""
        named = {name for question in self.questions for name in question.applies_to}
        return sorted(named - {"id", "outcome", *(question.name for question in self.questions)})

    def tables(self) -> dict[str, pd.DataFrame]:
        """The columns of `answer_marks` are numbered, since the frame's names could clash with any others."""
        marks: dict[str, np.ndarray | pd.Series] = {"responded": self.responded}
        for number, question in enumerate(self.questions):
            if question.depends_on:
                marks[f"applies_{number}"] = self.applies[question.name].to_numpy(np.int64, na_value=_UNKNOWN)
        marks |= {f"filter_{number}": self.values[name] for number, name in enumerate(self.filters)}
        own = {*key_columns(self.values), "outcome", *(question.name for question in self.questions)}
        spec = [{key: getattr(question, key) for key in _QUESTION} for question in self.questions]
        return {
            "answers": pd.DataFrame({name: self.values[name] for name in self.values if name in own}, copy=False),
            "answer_marks": pd.DataFrame(marks, copy=False),
            "answer_log": self.edits,
            "questions": pd.DataFrame({"json": [json.dumps(spec)]}),
        }


def answers(snapshot: Snapshot, frame_columns: Sequence[str] = ()) -> Answers:
    """A wave's answers, beside those of `frame_columns` that are no variable's name."""
    given = _stored(snapshot) if snapshot.has("answers") else _before_editing(snapshot)
    values = given.values
    if names := [name for name in frame_columns if name not in values]:
        values = beside(values, snapshot.units(names))
    derived = [name for name in given.values if any(q.name == name and q.source for q in given.questions)]
    of_frame = sorted({*names, *given.filters} - set(key_columns(values)))
    asked = [name for name in values if name not in (*of_frame, *derived)]
    ordered = pd.DataFrame({name: values[name] for name in (*asked, *of_frame, *derived)}, copy=False)
    return replace(given, values=ordered)


def _stored(snapshot: Snapshot) -> Answers:
    values, marks = snapshot.table("answers"), snapshot.table("answer_marks")
    spec = json.loads(snapshot.table("questions")["json"].iloc[0])
    questions = [Question(**{key: entry[key] for key in _QUESTION if key in entry}) for entry in spec]
    applies = {}
    for number, question in enumerate(questions):
        code = marks[f"applies_{number}"].to_numpy() if question.depends_on else np.full(len(values), _YES)
        applies[question.name] = pd.arrays.BooleanArray(code == _YES, code == _UNKNOWN)
    given = Answers(
        values=values,
        applies=pd.DataFrame(applies, values.index),
        responded=marks["responded"].to_numpy(bool),
        keys=row_keys(values[key_columns(values)]),
        questions=questions,
        edits=snapshot.table("answer_log"),
    )
    filters = {name: marks[f"filter_{number}"] for number, name in enumerate(given.filters) if name not in values}
    return replace(given, values=values.assign(**filters)) if filters else given


def _before_editing(snapshot: Snapshot) -> Answers:
    """A wave that an earlier version of surveywave stored has no table of answers, but all that they are made from."""
    settings = snapshot.settings
    units = snapshot.units(frame_filters(settings))
    return answers_from(snapshot.table("responses"), snapshot.table("manual"), settings.variables, units)


def answers_from(
    responses: pd.DataFrame, manual: pd.DataFrame, variables: Mapping[str, VariableSettings], units: pd.DataFrame
) -> Answers:
    """The returns after manual values and the questionnaire's logic. `units` holds id and frame columns."""
    key = key_columns(responses)
    keyed = responses[key]
    keys = row_keys(keyed)
    responded = responses["outcome"].isin(RESPONDED).to_numpy()
    returned = {name: responses[name] for name, variable in variables.items() if not variable.source}
    rows = np.where(responded, np.arange(len(responded)), -1)
    counted = {name: values.array.take(rows, allow_fill=True) for name, values in returned.items()}
    given, overridden = with_manual(pd.DataFrame(counted, responses.index, copy=False), keys, manual)
    columns = {name: responses[name] for name in (*key, "outcome")} | dict(given.items())
    data = beside(pd.DataFrame(columns, copy=False), units)
    questions = questions_for(variables, data)
    routed = route(data, questions)
    return Answers(
        values=routed.values,
        applies=routed.applies,
        responded=responded,
        keys=keys,
        questions=questions,
        edits=_log(keyed, returned, routed, overridden, manual),
    )


def _log(
    key: pd.DataFrame, returned: Mapping[str, pd.Series], routed: Routed, overridden: pd.DataFrame, manual: pd.DataFrame
) -> pd.DataFrame:
    changed = [
        (name, method, rows)
        for name in returned
        for by_hand in [overridden[name].to_numpy()]
        for method, rows in (("manual", by_hand), ("skipped", routed.set_aside[name].to_numpy() & ~by_hand))
    ]
    parts = [
        key[rows].assign(
            variable=name,
            returned=as_written(returned[name][rows]),
            used=as_written(routed.values.loc[rows, name]),
            method=method,
        )
        for name, method, rows in changed
        if rows.any()
    ]
    if not parts:
        return no_edits(tuple(key), "reason", "editor").copy(deep=False)
    identity = [*key, "variable"]
    reasons = manual.reindex(columns=[*identity, "reason", "editor"]).assign(method="manual").astype("str")
    log = pd.concat(parts).astype("str").merge(reasons, on=[*identity, "method"], how="left")
    return log.sort_values(identity, ignore_index=True)


@cache
def no_edits(key: tuple[str, ...], *more: str) -> pd.DataFrame:
    return pd.DataFrame(columns=[*key, "variable", "returned", "used", "method", *more], dtype="str")
