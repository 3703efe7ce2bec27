"""The responses stage: from batches of returns to one outcome, and one set of answers, for each sampled unit.

Tables
    responses   id, [member], outcome (the unit's), source, the variables as returned, [member_outcome]
    outcomes    id, outcome: the rows of `sample`
    returns     every accepted row: id, [member], source, line, batch, received, state, outcome, [item], the variables
    loads       id, batch, day, outcome: a row whenever a unit's outcome changes; before its first, a unit is `absent`
    rejected    source, line, id, reason, [member], value, fate ("corrected", "earlier row stands" or null)
    manual      id, [member], variable, value, reason, number, editor; the variable `outcome` is already applied
    decisions   id, [member], variable, decision, value, number, returned, used, reason, editor, holds: only if any
    corrections  id, [member], variable, method, factor: only if [editing] asks for `thousands` or `days`
    links       id, for, share, basis: only if a return is shared
    return_files  source, sha256: the files with respondents
    return_labels  variable, category, label, missing: only if the files have labels
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from surveywave.data_contracts.settings.responses import OUTCOMES, RESPONDED, ResponsesSettings
from surveywave.data_contracts.settings.variables import VariableSettings
from surveywave.data_contracts.suites.responses import ResponsesFacts
from surveywave.errors import Waiting
from surveywave.notes import Note
from surveywave.wording import counted

from ...engine.snapshot import Inputs
from ...engine.stage import Result
from ...files.labels import labels_table
from ...files.missing import refuse_unknown_columns
from ...files.missing_codes import missing_code_notes
from ...files.writer import table_bytes
from . import accounts, batches, frame_filters, outcomes, review
from .choices import source_columns
from .corrections import Corrections, date_columns
from .links import Links, link_notes
from .manual import Manual
from .manual_files import read_manual
from .reading import Batch, Rows, Spellings, read_returns
from .row_numbers import last_rows, taken
from .screening import check_codes, screen
from .tables import history_rows, unit_rows
from .values import among, row_keys


def compute(inputs: Inputs) -> Result:
    settings, variables = inputs.settings.responses, inputs.settings.variables
    asked = {name: variable for name, variable in variables.items() if not variable.source}
    refuse_unknown_columns(
        settings, [*source_columns(asked), *([settings.long.value] if settings.long else [])], settings.files
    )
    sample = inputs.table("sample", ["id", "take_all"])
    ids, member = pd.Index(sample["id"]), ["member"] if settings.member else []
    units = inputs.units(frame_filters(inputs.settings))
    spellings = _spellings(inputs, asked)

    dates = {name: column for name, column in date_columns(inputs.settings.editing).items() if name not in variables}
    returns = inputs.files.get("returns", ())
    rows, files, notes = read_returns(returns, inputs.period, settings, asked | dates, spellings)
    if rows is None:
        raise Waiting(_no_rows(files, inputs.wave, settings))
    about, order_notes = batches.placed_in_order(rows.about, ids, settings)
    check_codes(about, settings)
    manual = read_manual(inputs.files.get("manual", ()), settings, asked, ids, about["member"], spellings)
    rows, links = replace(rows, about=about), Links.read(inputs)
    corrections = Corrections.find(inputs, rows, links)
    rows = replace(rows, about=about.join(screen(rows, settings, variables | dates, units, manual, corrections)))

    about, ordered = _apply(rows, settings)
    rejected = about[about["state"] == "rejected"].assign(fate=batches.fate_of_rejected(about))
    rejected = rejected[["source", "line", "id", "reason", *member, "value", "fate"]].reset_index(drop=True)
    accounts.limit_rejections(rejected, len(about), settings)

    events = outcomes.events(ordered)
    loads = _loads(events, about, ids, manual, links, settings)
    latest = last_rows(loads["unit"].to_numpy(), np.ones(len(loads), bool), len(ids))
    outcome = pd.Series(taken(loads["outcome"], latest), dtype="str").fillna(settings.absent)
    responses = unit_rows(events, rows.values, ids, outcome, settings)
    manual, decisions = manual.settled(responses)
    manual.check_targets(responses, variables, units)
    shares = links.used(responses) if links else pd.DataFrame(columns=["for"], dtype="str")
    own = responses[~among(responses["id"], shares["for"])] if len(shares) else responses
    previous = inputs.earlier.get("previous")
    members = review.member_counts(responses, events, about) if member else {}
    sources = _files_with_respondents(inputs, about)
    undated = about.loc[about["period"].isna() & about["wave"].notna(), "source"].unique()

    notes = [
        *notes,
        *accounts.skipped_units(files, ids),
        *_missing_code_notes(own, rows, manual, settings),
        *order_notes,
        *batches.overruled_by_name(ordered, rows.values, settings),
        *accounts.file_notes(files, inputs.period, "{wave}" in settings.files),
        *_row_notes(about, settings, asked),
        *accounts.rejection_notes(rejected),
        *(review.member_notes(members) if member else ()),
        *(review.absent_file(settings.manual, inputs.wave, "set by hand") if not manual.files else ()),
        *(
            ()
            if inputs.files.get("links")
            else review.absent_file(corrections.settings.reports_for, inputs.wave, "shared")
        ),
        *(link_notes(shares, responses, list(rows.unread)) if len(shares) else ()),
        *review.overtaken_notes(manual.entries, decisions, ordered, rows.values),
        *review.manual_notes(manual.entries, responses, sample.loc[sample["take_all"], "id"]),
        *(() if settings.status else review.empty_returns(own, list(asked))),
        *(review.copied_files(sources[sources["source"].isin(undated)], previous) if previous else ()),
    ]
    days = _days(about)
    totals = outcome.value_counts()
    facts: ResponsesFacts = {
        **accounts.reconcile(about, files),
        "units": len(ids),
        "outcomes": {name: int(totals.get(name, 0)) for name in OUTCOMES},
        "absent": settings.absent,
        "batches": [{"batch": int(batch), "day": None if pd.isna(day) else day} for batch, day in days.items()],
        "last_day": max(days.dropna(), default=None),
        "manual": len(manual.entries),
    }
    if member:
        facts["members"] = members
    tables = {
        "responses": responses,
        "outcomes": pd.DataFrame({"id": ids, "outcome": outcome}),
        "returns": history_rows(ordered, rows.values, settings),
        "loads": loads.assign(id=ids[loads["unit"]], day=days.array.take(days.index.get_indexer(loads["batch"])))[
            ["id", "batch", "day", "outcome"]
        ],
        "rejected": rejected,
        "manual": manual.table(),
        "return_files": sources,
    }
    further = {"decisions": decisions, "links": shares}
    if corrections.settings.thousands or corrections.settings.days:
        used = about["state"].eq("used") & outcome.isin(RESPONDED).to_numpy()[about["unit"]]
        further["corrections"] = corrections.table(rows, used, settings.key_columns)
    tables |= {name: table for name, table in further.items() if len(table)}
    if rows.labels:
        tables["return_labels"] = labels_table(rows.labels)
    listed = {"rejected.csv": table_bytes(rejected)} if len(rejected) else {}
    return Result(tables=tables, notes=notes, facts=facts, files=listed)


def _spellings(inputs: Inputs, asked: Mapping[str, VariableSettings]) -> Spellings:
    """Categories are spelled as in `values`, else as in the frame, the other settings or the last wave."""
    previous = inputs.earlier.get("previous")
    known: dict[str, list[str]] = {}
    for name in (name for name, variable in asked.items() if variable.type == "category"):
        known[name] = asked[name].allowed
        if known[name]:
            continue
        known[name] += [*asked[name].exclude, *asked[name].without_nets(asked[name].nets)]
        if name in inputs.columns("sample_frame") and not asked[name].separator:
            known[name] += _categories(inputs.table("sample_frame", [name])[name])
        for other in inputs.settings.variables.values():
            known[name] += other.applies_to.get(name, ())
            known[name] += [old for group in (other.recode or {}).values() for old in group if other.source == name]
        if previous and name in previous.columns("responses"):
            known[name] += _categories(previous.table("responses", [name])[name])
    return Spellings(known, {name: variable.separator for name, variable in asked.items() if variable.separator})


def _categories(column: pd.Series) -> list[str]:
    return [] if column.dtype.kind == "f" else sorted(column.dropna().unique())


def _no_rows(files: Sequence[Batch], wave: str, settings: ResponsesSettings) -> str:
    names = files[0].name if len(files) == 1 else settings.files.replace("{wave}", wave)
    return f"waiting for returns: there are no rows for {wave} in {names}"


def _files_with_respondents(inputs: Inputs, about: pd.DataFrame) -> pd.DataFrame:
    last = last_rows(about["file"].to_numpy(), about["outcome"].isin(RESPONDED).to_numpy())
    names = set(about["source"].take(last[last >= 0]))
    files = [(file.name, file.sha256) for file in inputs.files["returns"] if file.name in names]
    return pd.DataFrame(files, columns=["source", "sha256"], dtype="str")


def _apply(rows: Rows, settings: ResponsesSettings) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Every row with its state; and the sampled units' rows, less repeats, in the order in which they apply."""
    about = rows.about
    repeated = batches.repeated_rows(rows, settings)
    ordered = batches.in_order_applied(about, (about["unit"] >= 0) & ~repeated)
    used = np.zeros(len(about), bool)
    used[ordered.index] = batches.standing(ordered)
    code = np.select([repeated, about["reason"].notna(), used], [0, 1, 2], 3)
    states = pd.array(["repeated", "rejected", "used", "replaced"], dtype="str")
    return about.assign(state=states.take(code)), ordered.assign(state=states.take(code[ordered.index]))


def _loads(
    events: pd.DataFrame,
    about: pd.DataFrame,
    ids: pd.Index,
    manual: Manual,
    links: Links | None,
    settings: ResponsesSettings,
) -> pd.DataFrame:
    """unit, batch and outcome at each change. A manual outcome takes effect with the last batch."""
    history = events[["unit", "batch"]].assign(outcome=outcomes.unit_outcomes(events)).dropna()
    parts = [history]
    if settings.absent == "ineligible":
        # A unit that sent an unusable return is not out of scope.
        unusable = about[(about["unit"] >= 0) & ~about["unit"].isin(history["unit"])]
        parts.append(unusable.groupby("unit", as_index=False)["batch"].min().assign(outcome="other"))
    by_hand = {"unit": ids.get_indexer(manual.outcomes.index), "outcome": manual.outcomes.array}
    parts.append(pd.DataFrame(by_hand).assign(batch=about["batch"].max()))
    if links:
        parts.append(links.covered(pd.concat(parts), ids))
    return outcomes.changes(pd.concat(parts).sort_values("unit", kind="stable")).reset_index(drop=True)


def _days(about: pd.DataFrame) -> pd.Series:
    """Each batch's day."""
    batch = about["batch"].to_numpy()
    batches_seen, dated = np.flatnonzero(np.bincount(batch)), last_rows(batch, about["day"].notna().to_numpy())
    return pd.Series(taken(about["day"], dated[batches_seen]), batches_seen)


def _missing_code_notes(
    responses: pd.DataFrame, rows: Rows, manual: Manual, settings: ResponsesSettings
) -> Iterator[Note]:
    """Of the respondents' numbers as they will be used, so that a correction ends the warning."""
    keys = row_keys(responses[settings.key_columns]) if len(manual.entries) else responses["id"]
    _, overridden = manual.over(responses[list(rows.values)], keys)
    responded = responses["outcome"].isin(RESPONDED).to_numpy()
    numbers = {name: responses[name].to_numpy()[responded & ~overridden[name].to_numpy()] for name in rows.unread}
    return missing_code_notes(numbers, rows.labels, settings, "the returns", "responses")


def _row_notes(about: pd.DataFrame, settings: ResponsesSettings, asked: Mapping[str, VariableSettings]) -> list[Note]:
    notes = []
    if settings.period and (count := int((about["period"].isna() & about["wave"].notna()).sum())):
        text = f"{settings.period} is blank in {counted(count, 'row')}; each belongs to the wave of its folder."
        notes.append(Note("PERIOD_BLANK", text, "info"))
    if settings.long:
        if count := int((about["item"].notna() & ~about["item"].isin([*asked, ""])).sum()):
            text = f"The item is not in [variables] in {counted(count, 'row')}; such a row gives only an outcome."
            notes.append(Note("ITEMS_UNKNOWN", text, "info"))
        if unseen := sorted(set(asked) - set(about["item"].unique())):
            notes.append(Note("ITEMS_ABSENT", f"No row has the item {' or '.join(unseen)}.", "warning"))
    return notes
