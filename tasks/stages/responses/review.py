"""What deserves a look in the accepted returns: silent members, empty rows, manual values and copied files."""

from collections.abc import Iterator

import pandas as pd

from surveywave.data_contracts.settings.responses import RESPONDED
from surveywave.notes import Note
from surveywave.wording import counted

from ...engine.snapshot import Snapshot
from .values import among


def member_counts(responses: pd.DataFrame, events: pd.DataFrame, about: pd.DataFrame) -> dict[str, int]:
    """The members of responding units by what became of them, and those that a row for the whole unit replaced."""
    members = responses[responses["outcome"].isin(RESPONDED)]
    last = events[among(events["id"], members["id"]) & (events["person"] >= 0)].drop_duplicates(
        ["unit", "person"], keep="last"
    )
    rejected = int(last["reason"].notna().sum())
    unplaced = about["state"].eq("rejected") & about["member"].isna() & among(about["id"], members["id"])
    emptied = among(about["id"], responses.loc[responses["member"].isna(), "id"]) & about["state"].eq("replaced")
    return {
        "members": len(members),
        "not_answering": int((~members["member_outcome"].isin(RESPONDED)).sum()) - rejected,
        "rejected": rejected,
        "ineligible": int(last["outcome"].eq("ineligible").sum()),
        "unplaced": int(unplaced.sum()),
        "units_overruled": about.loc[emptied & about["outcome"].isin(RESPONDED), "id"].nunique(),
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


def absent_manual(pattern: str, wave: str) -> Iterator[Note]:
    """Note a missing manual file: a warning if its path has no `{wave}`, since it is then probably misnamed."""
    text = f"There is no file {pattern.replace('{wave}', wave)}, so nothing is set by hand."
    yield Note("MANUAL_ABSENT", text, "info" if "{wave}" in pattern else "warning")


def manual_notes(entries: pd.DataFrame, responses: pd.DataFrame, take_alls: pd.Series) -> Iterator[Note]:
    values = entries[entries["variable"] != "outcome"]
    if len(entries):
        text = f"Set {counted(len(values), 'value')} and {counted(len(entries) - len(values), 'outcome')} by hand."
        yield Note("MANUAL_VALUES", text, "info")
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
