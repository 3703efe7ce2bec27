"""What deserves a look in the accepted returns: silent members, empty rows, manual values and copied files."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from surveywave.data_contracts.settings.responses import RESPONDED
from surveywave.notes import Note
from surveywave.wording import counted

from ...engine.snapshot import Snapshot
from .manual import WEIGHT
from .row_numbers import key_numbers, last_rows
from .values import among, row_keys


def member_counts(responses: pd.DataFrame, events: pd.DataFrame, about: pd.DataFrame) -> dict[str, int]:
    """The members of responding units by what became of them, and those that a row for the whole unit replaced."""
    responded = responses["outcome"].isin(RESPONDED).to_numpy()
    # `responses` is in the order of the units. The place -1, of the rows of no sampled unit, is marked in neither.
    starts = responses["id"].ne(responses["id"].shift()).to_numpy()
    responding, bare = (np.append(marks[starts], False) for marks in (responded, responses["member"].isna().to_numpy()))
    among_members = responding[events["unit"]] & (events["person"] >= 0).to_numpy()
    last = last_rows(key_numbers(events, ["unit", "person"]), among_members)
    last = last[last >= 0]
    rejected = int(events["reason"].notna().to_numpy()[last].sum())
    unplaced = about["state"].eq("rejected") & about["member"].isna() & responding[about["unit"]]
    emptied = about["state"].eq("replaced") & bare[about["unit"]]
    return {
        "members": int(responded.sum()),
        "not_answering": int((responded & ~responses["member_outcome"].isin(RESPONDED)).sum()) - rejected,
        "rejected": rejected,
        "ineligible": int(events["outcome"].eq("ineligible").to_numpy()[last].sum()),
        "unplaced": int(unplaced.sum()),
        "units_overruled": about.loc[emptied & about["outcome"].isin(RESPONDED), "unit"].nunique(),
    }


def member_notes(counts: dict[str, int]) -> Iterator[Note]:
    kept = "Each stays in its unit, and the answers that it lacks count as missing."
    if count := counts["not_answering"]:
        yield Note("MEMBERS_SILENT", f"In responding units, {counted(count, 'member')} did not answer. {kept}", "info")
    if count := counts["rejected"]:
        yield Note("MEMBERS_REJECTED", f"Rejected the row of {counted(count, 'member')}. {kept}", "warning")
    if count := counts["ineligible"]:
        yield Note("MEMBERS_INELIGIBLE", f"Left {counted(count, 'ineligible member')} out of responding units.", "info")
    if count := counts["unplaced"]:
        text = f"Rejected {counted(count, 'row')} with no member; such a row's unit may be short of a member."
        yield Note("MEMBERS_UNPLACED", text, "warning")
    if count := counts["units_overruled"]:
        text = f"In {counted(count, 'unit')}, a later row for the whole unit replaced its members' answers."
        yield Note("MEMBERS_OVERRULED", text, "warning")


def empty_returns(responses: pd.DataFrame, asked: list[str]) -> Iterator[Note]:
    """Warn of rows with no answers when there is no `status`: they count as respondents, and are imputed."""
    responded = responses[responses["outcome"].isin(RESPONDED)]
    answered = responded.loc[responded[asked].notna().any(axis=1), "id"]
    if count := responded["id"].nunique() - answered.nunique():
        text = (
            f"With no `status` in [responses], the respondents include {counted(count, 'unit')} with no answer at all. "
            "If such rows are refusals or out of scope, name the column that says so."
        )
        yield Note("RETURNS_EMPTY", text, "warning" if len(asked) > 1 else "info")


def absent_file(pattern: str | None, wave: str, done: str) -> Iterator[Note]:
    """Note a missing optional file: a warning if its path has no `{wave}`, since it is then probably misnamed."""
    if pattern:
        text = f"There is no file {pattern.replace('{wave}', wave)}, so nothing is {done}."
        yield Note("MANUAL_ABSENT", text, "info" if "{wave}" in pattern or "*" in pattern else "warning")


def overtaken_notes(
    entries: pd.DataFrame, decisions: pd.DataFrame, ordered: pd.DataFrame, values: pd.DataFrame
) -> Iterator[Note]:
    """Of values that a unit has corrected after all. `ordered` has the rows of returns in the order that they apply."""
    identity = [name for name in ("id", "member", "variable") if name in decisions]
    if count := int((~decisions.drop_duplicates(identity)["holds"]).sum()):
        text = f"Set aside {counted(count, 'decision')} on a value that a later return has replaced."
        yield Note("DECISIONS_LAPSED", text, "info")
    accepted, count = ordered[ordered["reason"].isna() & among(ordered["id"], entries["id"])], 0
    for name, fixed in entries[~entries["bound"] & entries["variable"].isin(values.columns)].groupby("variable"):
        given = values.loc[accepted.index, name].groupby(row_keys(accepted[identity[:-1]]))
        latest = given.last()[given.nunique() > 1].reindex(row_keys(fixed))
        ours = fixed["number" if values[name].dtype.kind == "f" else "value"].set_axis(latest.index)
        count += int((latest.notna() & latest.ne(ours)).sum())
    if count:
        text = (
            f"For {counted(count, 'manual value')}, the unit has sent a correction that differs. The manual value "
            "stands. Compare it with the table returns, and remove its row or give it the unit's latest value."
        )
        yield Note("MANUAL_OVERTAKEN", text, "warning")


def manual_notes(entries: pd.DataFrame, responses: pd.DataFrame, take_alls: pd.Series) -> Iterator[Note]:
    values = entries[entries["variable"] != "outcome"]
    if len(entries):
        weights = int(values["variable"].eq(WEIGHT).sum())
        counts = counted(len(values) - weights, "value") + (f", {counted(weights, 'weight')}" if weights else "")
        yield Note(
            "MANUAL_VALUES", f"Set {counts} and {counted(len(entries) - len(values), 'outcome')} by hand.", "info"
        )
    if values.empty:
        return
    ids, outcome = values["id"], responses["outcome"]
    idle = ~among(ids, responses.loc[outcome.isin(RESPONDED), "id"]) & ~among(ids, take_alls)
    idle |= among(ids, responses.loc[outcome.eq("ineligible"), "id"])
    if idle.any():
        text = (
            f"Could not use {counted(idle.sum(), 'manual value')} for units that are ineligible or did not respond. "
            "To count such a unit, add a manual row with the variable outcome and the value partial."
        )
        yield Note("MANUAL_UNUSED", text, "warning")


def copied_files(files: pd.DataFrame, previous: Snapshot) -> Iterator[Note]:
    """Warn of a file that the last wave read too, since it would look like a wave with no change."""
    earlier = previous.table("return_files").set_index("sha256")["source"].to_dict()
    for source, sha256 in zip(files["source"], files["sha256"], strict=True):
        if earlier.get(sha256) == source:
            text = f"{source} also gave the returns of {previous.wave}. Put {{wave}} in `files`, or set `period`."
            yield Note("FILE_FROM_LAST_WAVE", text, "warning")
        elif sha256 in earlier:
            text = f"{source} is the same as {earlier[sha256]} of the last wave. Check that it is this wave's file."
            yield Note("FILE_FROM_LAST_WAVE", text, "warning")
