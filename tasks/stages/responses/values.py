"""The rows of returns as values: their keys, the manual values laid over them, and the questions that they answer."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from surveywave.data_contracts.settings.variables import VariableSettings
from surveywave.estimation.editing.choices import options_of
from surveywave.estimation.editing.questionnaire import Question, band_labels

from ...files.categories import match_categories


def key_columns(responses: pd.DataFrame) -> list[str]:
    return ["id", "member"] if list(responses.columns[:3]) == ["id", "member", "outcome"] else ["id"]


def row_keys(table: pd.DataFrame) -> pd.Series:
    """The id, followed by the member where the table has members."""
    return table["id"] + "\x1f" + table["member"].fillna("") if "member" in table else table["id"]


def among(text: pd.Series, others: pd.Series | pd.Index) -> pd.Series:
    """`text.isin(others)`, which pandas does in a Python loop over `others`."""
    if text.empty or others.empty:
        return pd.Series(False, text.index)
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
        if variable and (separator := variable.separator):
            return [option for answer in data[name].dropna().unique() for option in options_of(answer, separator)]
        if variable is None or not variable.source:
            return [] if data[name].dtype.kind == "f" else list(data[name].dropna().unique())
        if variable.breaks:
            return variable.labels or band_labels(variable.breaks)
        return [*(variable.recode or {}), *categories(variable.source)]

    def spelled(name: str, listed: Sequence[str]) -> list[str]:
        listed = variables[name].without_nets(listed) if name in variables else listed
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
            separator=variable.separator,
        )
        for name, variable in variables.items()
    ]


def as_written(values: pd.Series) -> pd.Series:
    """Numbers or categories as text, at full precision."""
    if values.dtype.kind != "f":
        return values.astype("str")
    return values.astype("str").str.removesuffix(".0")


def beside(rows: pd.DataFrame, units: pd.DataFrame) -> pd.DataFrame:
    """The rows with their units' columns after their own. Both tables have `id`."""
    if not units["id"].equals(rows["id"]):
        units = units.set_index("id").reindex(rows["id"]).set_axis(rows.index)
    return pd.DataFrame(dict(rows.items()) | {name: units[name] for name in units if name not in rows}, copy=False)
