"""Which rows are rejected, and why. A reason holds no id or value, so that the report can count them."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import pyarrow as pa

from surveywave.data_contracts.settings.responses import RESPONDED, ResponsesSettings
from surveywave.data_contracts.settings.variables import VariableSettings
from surveywave.errors import DataError
from surveywave.estimation.editing.questionnaire import route
from surveywave.wording import counted

from ...files.cells import name_lines
from ...files.ids import diagnose_ids, in_scientific_notation
from .choices import unlisted
from .corrections import Corrections, Fault
from .manual import Manual
from .reading import Rows, status_codes
from .row_numbers import taken
from .values import among, as_written, questions_for, row_keys

NOT_SAMPLED = "the unit is not in the sample"
DAMAGED_ID = "the id matches no sampled unit"


def place_of(rows: pd.DataFrame, column: str | None = None) -> str:
    """Where rows are, for a message: the lines of the file that has most, and how many more files there are."""
    sources = rows["source"].value_counts(sort=False).sort_values(ascending=False, kind="stable").index
    lines = name_lines(np.sort(rows.loc[rows["source"] == sources[0], "line"].to_numpy()))
    more = f" (and {counted(len(sources) - 1, 'other file')})" if len(sources) > 1 else ""
    return f"{sources[0]}, " + (f"column {column}, " if column else "") + lines + more


def check_codes(about: pd.DataFrame, settings: ResponsesSettings) -> None:
    """Stop at a status code that has no meaning: any guess would move the response rate and every weight."""
    unknown = about[about["outcome"].isna() & (about["unit"] >= 0)]
    if len(unknown):
        allowed = [code if code == word else f"{code!r} ({word})" for code, word in status_codes(settings).items()]
        shown = unknown.fillna({"status": ""}).drop_duplicates("status")
        raise DataError(
            place_of(unknown, settings.status),
            f"the outcome code is unknown or blank in {counted(len(unknown), 'row')}; "
            f"the codes allowed are {', '.join(allowed)}",
            "correct the file, or add the code to `codes` in [responses]",
            examples=(f"{code!r} for {unit}" for code, unit in zip(shown["status"], shown["id"], strict=True)),
            rows=unknown[["source", "line", "id", "status"]],
        )


def screen(
    rows: Rows,
    settings: ResponsesSettings,
    variables: Mapping[str, VariableSettings],
    units: pd.DataFrame,
    manual: Manual,
    corrections: Corrections,
) -> pd.DataFrame:
    """Each row's first fault: `reason` (null for none), the `value` at fault, and whether the row is `placed`.

    A placed row says which unit, member and moment it is about. `units` has the sample's ids and frame filters.
    """
    about = rows.about
    fault, shown = np.full(len(about), -1), np.full(len(about), -1)
    reasons: list[str] = []
    values: list[str] = []

    def record(faults: Iterator[Fault]) -> None:
        for wrong, why, column in faults:
            if len(new := np.flatnonzero(wrong.to_numpy(bool) & (fault < 0))):
                fault[new] = len(reasons)
                reasons.append(why)
                if column is not None:
                    shown[new] = len(values) + np.arange(len(new))
                    values.extend(as_written(column.take(new)))

    record(_misplaced(about, settings, units["id"]))
    placed = fault < 0
    record(_bad_values(rows, settings, variables, units, manual, corrections))
    reason, value = (taken(pd.Series(texts, dtype="str"), at) for texts, at in ((reasons, fault), (values, shown)))
    return pd.DataFrame({"reason": reason, "value": value, "placed": placed}, about.index)


def _misplaced(about: pd.DataFrame, settings: ResponsesSettings, sample: pd.Series) -> Iterator[Fault]:
    for reason in about["discarded"].dropna().unique():
        yield about["discarded"].eq(reason), reason, None
    yield about["id"].isna(), "the row has no id", None
    yield about["wave"].isna(), f"{settings.period} names no wave", about["period"]
    outside = about["unit"] < 0
    causes = diagnose_ids(about.loc[outside, "id"].dropna().unique(), sample)
    for cause in sorted(set(causes.values())):
        yield (
            among(about["id"], pd.Index([text for text in causes if causes[text] == cause])),
            f"{DAMAGED_ID}: {cause}",
            None,
        )
    yield outside, NOT_SAMPLED, None
    if settings.member:
        yield about["member"].isna() & about["outcome"].isin(RESPONDED), f"{settings.member} is blank", None
        members = pd.Index(about["member"].dropna().unique())
        damaged = among(about["member"], members[in_scientific_notation(pa.array(members, pa.string()))])
        yield damaged, f"{settings.member} has probably lost digits in a spreadsheet", None
    yield about["item"].eq(""), "the row has a value but no item", None
    yield about["time"].isna(), f"{settings.received} is blank or not a date", about["received"]


def _bad_values(
    rows: Rows,
    settings: ResponsesSettings,
    variables: Mapping[str, VariableSettings],
    units: pd.DataFrame,
    manual: Manual,
    corrections: Corrections,
) -> Iterator[Fault]:
    """Only a value that would be used can be bad: not a nonrespondent's, a skipped question's or an overridden one."""
    about = rows.about
    counts = about["outcome"].isin(RESPONDED) | (about["member"].notna() & about["outcome"].ne("ineligible"))
    counts |= about["id"].isin(manual.outcomes.index[manual.outcomes.isin(RESPONDED)])
    keys = row_keys(about[settings.key_columns]) if len(manual.entries) else about["id"]
    values, overridden = manual.over(rows.values, keys)
    data = values.join(units.drop(columns="id").reindex(about["unit"]).set_axis(about.index))
    applies = route(data, questions_for(variables, data)).applies
    for wrong, why, column in corrections.faults:
        yield counts & wrong, why, column
    for name in values:
        variable, column = variables[name], values[name]
        used = counts & applies[name].fillna(True).astype(bool) & ~overridden[name]
        if variable.type == "number":
            yield used & rows.unread[name].notna(), f"{name} is not a number", rows.unread[name]
            corrected = corrections.applied(name, column)
            if variable.min is not None:
                yield used & (corrected < variable.min), f"{name} is below the minimum of {variable.min:.15g}", column
            if variable.max is not None:
                yield used & (corrected > variable.max), f"{name} is above the maximum of {variable.max:.15g}", column
        elif variable.columns:
            yield used & unlisted(column, variable), f"a column of {name} is neither yes nor no", column
        elif variable.values:
            yield used & unlisted(column, variable), f"{name} is none of its `values`", column
