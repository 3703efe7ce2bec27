"""Values, outcomes and decisions that an editor has set by hand, each with its reason."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from surveywave.data_contracts.settings.responses import RESPONDED
from surveywave.data_contracts.settings.variables import VariableSettings
from surveywave.errors import DataError
from surveywave.estimation.editing.questionnaire import route
from surveywave.wording import counted

from ...files.cells import name_lines
from .values import among, beside, key_columns, questions_for, row_keys, with_manual

WEIGHT = "(weight)"
DECISIONS = ("confirm", "correct", "impute")
SAME = 1e-8  # a spreadsheet saves about ten digits of a number as text


def decision_named(word: str) -> str | None:
    """`Confirm` and `confirmed` are both confirm."""
    word = word.strip().casefold()
    return next((name for name in DECISIONS if word in (name, f"{name.removesuffix('e')}ed")), None)


def same_numbers(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.isclose(one, other, rtol=SAME, atol=0, equal_nan=True)


@dataclass(frozen=True, slots=True)
class Manual:
    """The rows of the manual files. `outcome` and `(weight)` are variables here.

    `entries` has id, [member], variable, value (text), reason, number, editor, file and line. A file with a `decision`
    column adds that, and the numbers `returned` and `used` that its editor saw. An entry is `bound` if it holds only
    for that returned value.
    """

    entries: pd.DataFrame
    files: Sequence[str] = ()

    @property
    def key(self) -> list[str]:
        return [name for name in ("id", "member") if name in self.entries]

    @property
    def outcomes(self) -> pd.Series:
        """The outcomes set by hand, by id."""
        return self.entries[self.entries["variable"] == "outcome"].drop_duplicates("id").set_index("id")["value"]

    @property
    def values(self) -> pd.DataFrame:
        return self.entries[~self.entries["variable"].isin(["outcome", WEIGHT])]

    def refuse(self, wrong: pd.Series, what: str, fix: str) -> None:
        """Stop if any of the entries is wrong."""
        rows = self.entries.loc[wrong.index[wrong]].sort_values(["file", "line"])
        if len(rows):
            places = [f"{file}, {name_lines(lines.to_numpy())}" for file, lines in rows.groupby("file")["line"]]
            raise DataError(
                " and ".join(places[:3]) + (" and other files" if len(places) > 3 else ""),
                f"in {counted(len(rows), 'row')}, {what}",
                fix,
                examples=(rows["id"].fillna("no id") + " " + rows["variable"].fillna("")).unique(),
                rows=rows[["file", "line", *self.key, "variable", "decision", "value", "reason"]],
            )

    def agreed(self, chosen: pd.Series) -> pd.DataFrame:
        """The chosen entries without repeats. Stop if they disagree."""
        identity, entries = [*self.key, "variable"], self.entries[chosen]
        entries = entries.sort_values([*identity, "decision", "reason", "editor"])
        confirms = entries["decision"].eq("confirm")
        said = entries[[*identity, "value"]].assign(confirms=confirms)
        clash = said[~said.duplicated()].duplicated(identity, keep=False)
        self.refuse(clash, "one answer is given different values or decisions", "keep one")
        # A value that editing has changed since it was confirmed may be confirmed again.
        return entries[~said.assign(used=entries["used"].where(confirms)).duplicated()]

    def over(self, values: pd.DataFrame, keys: pd.Series) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Rows of returns with the manual values in their place, and which values an editor has replaced."""
        entries = self.entries
        laid, overridden = with_manual(values, keys, self.agreed(~entries["bound"]) if len(entries) else entries)
        for name, bound in entries[entries["bound"] & entries["decision"].ne("confirm")].groupby("variable"):
            rows = pd.DataFrame({"key": keys, "now": values[name]})[among(keys, row_keys(bound))].reset_index(
                names="row"
            )
            pairs = rows.merge(bound.assign(key=row_keys(bound)), on="key")
            overridden.loc[pairs.loc[same_numbers(pairs["now"], pairs["returned"]), "row"], name] = True
        return laid, overridden

    def settled(self, responses: pd.DataFrame) -> tuple[Self, pd.DataFrame]:
        """The entries that replace something now, and the table `decisions`."""
        entries, holds = self.entries, ~self.entries["bound"]
        keys = pd.Index(row_keys(responses[key_columns(responses)]))
        for name, bound in entries[entries["bound"]].groupby("variable"):
            place = keys.get_indexer(row_keys(bound))
            holds[bound.index] = (place >= 0) & same_numbers(responses[name].to_numpy()[place], bound["returned"])
        standing = self.agreed(holds) if len(entries) else entries
        columns = [*self.key, "variable", "decision", "value", "number", "returned", "used", "reason", "editor"]
        lapsed = entries.loc[~holds, columns].drop_duplicates().sort_values(columns)
        decisions = [standing.loc[standing["decision"].notna(), columns].assign(holds=True), lapsed.assign(holds=False)]
        replacing = standing[standing["decision"].ne("confirm")]
        return replace(self, entries=replacing.reset_index(drop=True)), pd.concat(decisions, ignore_index=True)

    def table(self) -> pd.DataFrame:
        return self.entries[[*self.key, "variable", "value", "reason", "number", "editor"]]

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
