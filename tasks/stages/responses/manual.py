"""Values and outcomes that an analyst has set by hand, each with its reason."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from surveywave.data_contracts.settings.files import FileOptions
from surveywave.data_contracts.settings.responses import OUTCOMES, RESPONDED, ResponsesSettings
from surveywave.data_contracts.settings.variables import VariableSettings
from surveywave.errors import DataError
from surveywave.estimation.editing.questionnaire import route
from surveywave.wording import counted

from ...files.cells import name_lines
from ...files.discovery import InputFile
from ...files.ids import KEEP_AS_TEXT, diagnose_ids
from ...files.reader import read_table
from .choices import unlisted
from .reading import Spellings, member_key, outcomes_of, read_amounts, status_codes, unread_text, variables_named
from .values import among, as_written, beside, key_columns, questions_for, row_keys, with_manual


@dataclass(frozen=True, slots=True)
class Manual:
    """`entries` has id, [member], variable, value (text), reason, number and line; `outcome` is a variable here."""

    entries: pd.DataFrame
    source: str = ""

    @property
    def outcomes(self) -> pd.Series:
        """The outcomes set by hand, by id."""
        return self.entries[self.entries["variable"] == "outcome"].set_index("id")["value"]

    @property
    def values(self) -> pd.DataFrame:
        return self.entries[self.entries["variable"] != "outcome"]

    def refuse(self, wrong: pd.Series, what: str, fix: str) -> None:
        """Stop if any of the entries is wrong."""
        rows = self.entries.loc[wrong.index[wrong]].sort_values("line")
        if len(rows):
            raise DataError(
                f"{self.source}, {name_lines(rows['line'].to_numpy())}",
                f"in {counted(len(rows), 'row')}, {what}",
                fix,
                examples=rows["id"].fillna("no id") + " " + rows["variable"].fillna(""),
                rows=rows.drop(columns="number"),
            )

    def check_targets(
        self, responses: pd.DataFrame, variables: Mapping[str, VariableSettings], units: pd.DataFrame
    ) -> None:
        """Stop unless every entry can be honoured. `units` has the sample's ids and the frame's filters."""
        entries = self.entries
        if entries.empty:
            return
        responses = responses[among(responses["id"], entries["id"])]
        responded, keys = responses["outcome"].isin(RESPONDED), row_keys(responses[key_columns(responses)])
        if "member" in entries:
            nobody = responses["member_outcome"].fillna("ineligible").eq("ineligible")
            self.refuse(
                among(entries["id"], responses.loc[responded & nobody, "id"]) & entries["variable"].eq("outcome"),
                "a unit with no eligible members is made a respondent",
                "send rows of returns for its members",
            )
        self.refuse(
            ~among(row_keys(self.values), keys),
            "the unit has no such member",
            "name a member that the unit has returned; a new member comes with a row of returns",
        )
        asked = [name for name, variable in variables.items() if not variable.source]
        given = with_manual(responses[asked].where(responded, axis=0), keys, entries)[0]
        data = beside(responses[["id", "outcome"]].join(given), units)
        aside = route(data, questions_for(variables, data)).set_aside
        lost = pd.concat([keys[:0], *(keys[aside[name]] + name for name in asked)])
        self.refuse(
            among(row_keys(entries) + entries["variable"], lost),
            "the value is for a question that does not apply to the unit",
            "also set the answer that `applies_to` names, or remove the row",
        )


def read_manual(
    files: Sequence[InputFile],
    settings: ResponsesSettings,
    variables: Mapping[str, VariableSettings],
    sample: pd.Index,
    members: pd.Series,
    spellings: Spellings,
) -> Manual:
    key = settings.key_columns
    columns = [*key, "variable", "value", "reason"]
    if not files:
        return Manual(pd.DataFrame(columns=columns, dtype="str").assign(number=0.0, line=0))
    file = files[0]
    rename = {column: role for role, column in settings.roles().items() if role in key}
    options = FileOptions(decimal=settings.decimal, thousands=settings.thousands, rename=rename)
    loaded = read_table(file.path, options, name=file.name, columns=columns)
    entries = loaded.table.to_pandas()[columns].astype("str")
    names = variables_named(entries["variable"], [*filter(None, [settings.status]), "outcome", *variables])
    entries["variable"] = names.mask(names.eq(settings.status) & ~names.isin(variables), "outcome")
    if settings.member:
        returned = pd.Series(members.dropna().unique(), dtype="str")
        spelled = member_key(entries["member"]).map(returned.set_axis(member_key(returned)))
        entries["member"] = spelled.astype("str").fillna(entries["member"])

    is_number = entries["variable"].isin([name for name, variable in variables.items() if variable.type == "number"])
    amounts = read_amounts(file, options, columns, "value")
    entries = entries.assign(number=amounts.table["value"].to_pandas().where(is_number), line=loaded.lines)
    manual = Manual(entries, file.name)
    manual.refuse(
        is_number & unread_text(amounts, "value").notna(),
        "the value is not a number",
        "correct it, or leave it blank to have the value imputed",
    )
    _check(manual, variables, sample)

    value = entries["value"].mask(is_number, as_written(entries["number"]))
    for name in spellings.known:
        ours = entries["variable"].eq(name)
        value = value.mask(ours, spellings.unify(name, value.where(ours)))
        if allowed := variables[name].allowed:
            manual.refuse(
                ours & unlisted(value, variables[name]),
                f"the value is no category of {name}",
                f"use one of {', '.join(allowed)}",
            )
    is_outcome = entries["variable"].eq("outcome")
    value = value.mask(is_outcome, outcomes_of(value, {word: word for word in OUTCOMES} | status_codes(settings)))
    manual.refuse(is_outcome & value.isna(), "the outcome is unknown", f"use one of {', '.join(OUTCOMES)}")
    if settings.member:
        manual.refuse(
            is_outcome & entries["member"].notna(),
            "an outcome is set for one member",
            "leave the member blank to set the unit's outcome, or send a corrected row for the member",
        )
    entries = entries.assign(value=value).sort_values([*key, "variable", "reason"])
    entries = entries.drop_duplicates([*key, "variable", "value"])
    manual.refuse(
        entries.duplicated([*key, "variable"], keep=False), "one answer is given different values", "keep one"
    )
    return Manual(entries.reset_index(drop=True), file.name)


def _check(manual: Manual, variables: Mapping[str, VariableSettings], sample: pd.Index) -> None:
    entries = manual.entries
    outside = ~among(entries["id"], sample)
    for cause in diagnose_ids(entries.loc[outside, "id"], sample).values():
        manual.refuse(outside, f"the unit is not in the sample: {cause}", KEEP_AS_TEXT)
    manual.refuse(outside, "the unit is not in the sample", "correct the id, or remove the row")
    manual.refuse(
        ~entries["variable"].isin([*variables, "outcome"]),
        "the variable is none of those in the returns",
        f"use one of {', '.join([*variables, 'outcome'])}",
    )
    manual.refuse(entries["reason"].isna(), "no reason is given", "say why the value was changed")
