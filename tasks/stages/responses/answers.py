"""The answers that weights and estimates start from: the returns after manual values and the questionnaire's logic.

A stage that calls `answers` declares ANSWER_SETTINGS, ANSWER_TABLES and `frame_filters` of `tasks.needs.responses`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from surveywave.data_contracts.settings.responses import RESPONDED
from surveywave.data_contracts.settings.variables import VariableSettings
from surveywave.estimation.editing.questionnaire import Question, Routed, band_labels, route

from ...engine.snapshot import Snapshot
from ...files.categories import match_categories
from . import frame_filters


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
    edits: pd.DataFrame  # id, [member], variable, returned, used (both text), method: "manual" or "skipped"


def answers(snapshot: Snapshot, frame_columns: Sequence[str] = ()) -> Answers:
    """A wave's answers, beside those of `frame_columns` that are no variable's name."""
    responses = snapshot.table("responses")
    names = [name for name in [*frame_columns, *frame_filters(snapshot.settings)] if name not in ("id", "outcome")]
    names = [name for name in dict.fromkeys(names) if name not in snapshot.settings.variables]
    units = snapshot.units(names) if names else None
    return answers_from(responses, snapshot.table("manual"), snapshot.settings.variables, units)


def answers_from(
    responses: pd.DataFrame, manual: pd.DataFrame, variables: Mapping[str, VariableSettings], units: pd.DataFrame | None
) -> Answers:
    """The same from tables; `units` holds id and frame columns."""
    key = key_columns(responses)
    keyed = responses[key]
    keys = row_keys(keyed)
    responded = responses["outcome"].isin(RESPONDED).to_numpy()
    returned = {name: responses[name] for name, variable in variables.items() if not variable.source}
    rows = np.where(responded, np.arange(len(responded)), -1)
    counted = {name: values.array.take(rows, allow_fill=True) for name, values in returned.items()}
    given, overridden = with_manual(pd.DataFrame(counted, responses.index, copy=False), keys, manual)
    columns = {name: responses[name] for name in (*key, "outcome")} | dict(given.items())
    if units is not None:
        if not units["id"].equals(responses["id"]):
            units = units.set_index("id").reindex(responses["id"]).set_axis(responses.index)
        columns |= {name: values for name, values in units.items() if name not in columns}
    data = pd.DataFrame(columns, copy=False)
    questions = questions_for(variables, data)
    routed = route(data, questions)
    return Answers(
        values=routed.values,
        applies=routed.applies,
        responded=responded,
        keys=keys,
        questions=questions,
        edits=_edits(keyed, returned, routed, overridden),
    )


def key_columns(responses: pd.DataFrame) -> list[str]:
    return ["id", "member"] if list(responses.columns[:3]) == ["id", "member", "outcome"] else ["id"]


def row_keys(table: pd.DataFrame) -> pd.Series:
    """The id, followed by the member where the table has members."""
    return table["id"] + "\x1f" + table["member"].fillna("") if "member" in table else table["id"]


def among(text: pd.Series, others: pd.Series | pd.Index) -> pd.Series:
    """`text.isin(others)`, which pandas does in a Python loop over `others`."""
    found = pc.is_in(pa.array(text, pa.large_string()), pa.array(others, pa.large_string()), skip_nulls=True)
    return pd.Series(np.asarray(found), text.index)


def with_manual(values: pd.DataFrame, keys: pd.Series, manual: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The values with the manual ones in their place, and which those are."""
    values = values.copy(deep=False)
    overridden = pd.DataFrame(False, index=values.index, columns=values.columns)
    if manual.empty:
        return values, overridden
    for name, entries in manual[manual["variable"].isin(values.columns)].groupby("variable"):
        place = pd.Index(row_keys(entries)).get_indexer(keys)
        new = entries["number" if values[name].dtype.kind == "f" else "value"].array.take(place, allow_fill=True)
        values[name] = values[name].mask(place >= 0, pd.Series(new, index=values.index))
        overridden[name] = place >= 0
    return values, overridden


def questions_for(variables: Mapping[str, VariableSettings], data: pd.DataFrame) -> list[Question]:
    """The variables as questions, with each category that the settings name spelled as in `data`."""

    def categories(name: str) -> list[str]:
        variable = variables.get(name)
        if variable is None or not variable.source:
            return [] if data[name].dtype.kind == "f" else list(data[name].dropna().unique())
        if variable.breaks:
            return variable.labels or band_labels(variable.breaks)
        return [*(variable.recode or {}), *categories(variable.source)]

    def spelled(name: str, listed: Sequence[str]) -> list[str]:
        matched = match_categories(listed, categories(name))
        return [matched.get(category, category) for category in listed]

    return [
        Question(
            name=name,
            applies_to={column: spelled(column, listed) for column, listed in variable.applies_to.items()},
            source=variable.source,
            breaks=variable.breaks or (),
            labels=variable.labels or (),
            recode={group: spelled(variable.source or name, old) for group, old in (variable.recode or {}).items()},
        )
        for name, variable in variables.items()
    ]


def as_written(values: pd.Series) -> pd.Series:
    """Numbers or categories as text, at full precision."""
    if values.dtype.kind != "f":
        return values.astype("str")
    return values.astype("str").str.removesuffix(".0")


def _edits(
    key: pd.DataFrame, returned: Mapping[str, pd.Series], routed: Routed, overridden: pd.DataFrame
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
        return no_edits(tuple(key)).copy(deep=False)
    return pd.concat(parts).astype("str").sort_values([*key, "variable"], ignore_index=True)


@cache
def no_edits(key: tuple[str, ...]) -> pd.DataFrame:
    return pd.DataFrame(columns=[*key, "variable", "returned", "used", "method"], dtype="str")
