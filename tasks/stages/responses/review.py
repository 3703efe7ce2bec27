"""What deserves a look in the accepted answers: silent members, skipped questions, copied files and sudden jumps."""

from collections.abc import Iterator

import pandas as pd

from surveywave.data_contracts.settings.responses import RESPONDED
from surveywave.notes import Note
from surveywave.wording import counted

from ...engine.snapshot import Snapshot
from .answers import Answers, among, key_columns, row_keys, with_manual

# Above this share of a variable's values, the filter is more likely at fault than the respondents.
USUAL_SET_ASIDE = 0.05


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


def answer_notes(answers: Answers) -> Iterator[Note]:
    skipped = answers.edits[answers.edits["method"] == "skipped"]
    for question in answers.questions:
        name = question.name
        returned = skipped.loc[skipped["variable"] == name, "returned"]
        given = answers.values.loc[answers.responded, name].count()
        if len(returned):
            # Forms often fill a skipped amount with 0.
            usual = returned.ne("0").sum() <= USUAL_SET_ASIDE * (given + len(returned))
            text = f"Set aside {counted(len(returned), 'value')} of {name}, given where the question does not apply."
            yield Note("SKIPPED_ANSWERED", text, "info" if usual else "warning")


def empty_returns(responses: pd.DataFrame, asked: list[str]) -> Iterator[Note]:
    """Without `status`, the rows of refusals and closed businesses would pass for respondents, and be imputed."""
    responded = responses[responses["outcome"].isin(RESPONDED)]
    answered = responded.loc[responded[asked].notna().any(axis=1), "id"]
    if count := responded["id"].nunique() - answered.nunique():
        text = (
            f"With no `status` in [responses], the respondents include {counted(count, 'unit')} with no answer at all. "
            "If such rows are refusals or out of scope, name the column that says so."
        )
        yield Note("RETURNS_EMPTY", text, "warning" if len(asked) > 1 else "info")


def absent_manual(pattern: str, wave: str) -> Iterator[Note]:
    """A wave may need no file of its own; one file for all waves is more likely misnamed."""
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
    """Last wave's file in this wave's folder would pass for a wave in which nothing changed."""
    earlier = previous.table("return_files").set_index("sha256")["source"].to_dict()
    for source, sha256 in zip(files["source"], files["sha256"], strict=True):
        if earlier.get(sha256) == source:
            text = f"{source} also gave the returns of {previous.wave}. Put {{wave}} in `files`, or set `period`."
            yield Note("FILE_FROM_LAST_WAVE", text, "warning")
        elif sha256 in earlier:
            text = f"{source} is the same as {earlier[sha256]} of the last wave. Check that it is this wave's file."
            yield Note("FILE_FROM_LAST_WAVE", text, "warning")


def jumps(answers: Answers, previous: Snapshot | None, factor: float) -> pd.DataFrame:
    """The numbers that are `factor` times larger or smaller than in the last wave, as after a change of unit."""
    key = key_columns(answers.values)
    found = [answers.values[key][:0].assign(variable="", previous=0.0, value=0.0)]
    if previous is not None:
        earlier = previous.table("responses")
        earlier = earlier[earlier["outcome"].isin(RESPONDED)]
        keys = row_keys(earlier[key_columns(earlier)])
        asked = [question.name for question in answers.questions if question.name in earlier]
        names = [name for name in asked if earlier[name].dtype.kind == answers.values[name].dtype.kind == "f"]
        last = with_manual(earlier[names], keys, previous.table("manual"))[0]
        last = last.set_axis(keys).reindex(answers.keys).set_axis(answers.values.index)
        for name in names:
            old, new = last[name].abs(), answers.values[name].abs()
            far = (old > 0) & (new > 0) & ((new >= factor * old) | (old >= factor * new))
            rows = answers.values[far]
            found.append(rows[key].assign(variable=name, previous=last.loc[far, name], value=rows[name]))
    return pd.concat(found).astype({"variable": "str"}).sort_values([*key, "variable"], ignore_index=True)


def jump_notes(jumps: pd.DataFrame, wave: str, factor: float) -> Iterator[Note]:
    for name, rows in jumps.groupby("variable"):
        text = (
            f"{name} is at least {factor:g} times larger or smaller than in {wave} "
            f"for {counted(len(rows), 'return')}, listed in jumps.csv. Check the unit of measure."
        )
        yield Note("VALUE_JUMP", text, "warning")
