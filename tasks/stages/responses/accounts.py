"""What became of every row: the reconciliation, the limit on rejections, and the notes about them."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from surveywave.data_contracts.settings.responses import ResponsesSettings
from surveywave.data_contracts.suites.responses import ResponsesFacts
from surveywave.data_contracts.waves import Period
from surveywave.errors import DataError
from surveywave.notes import Note
from surveywave.wording import counted

from ...files.collection_tools import DISCARDED
from ...files.ids import KEEP_AS_TEXT
from .reading import Batch
from .screening import DAMAGED_ID, place_of
from .values import among

STATES = {
    "used": "used",
    "replaced": "replaced",
    "rejected": "rejected",
    "repeated": "repeated",
    "other_wave": "for other waves",
}
REASONS_SHOWN = 5


def reconcile(about: pd.DataFrame, batches: Sequence[Batch]) -> ResponsesFacts:
    """The facts `files`, `reconciliation`, `rejected`, `other_waves` and `summary`.

    `rows` comes from the reader and the states from the rules, so that their agreement is a real check.
    """
    counts = about.groupby(["source", "state"]).size().to_dict()
    files = []
    for batch in batches:
        states = {state: int(counts.get((batch.name, state), 0)) for state in STATES}
        states["other_wave"] = sum(batch.other_waves.values())
        states["repeated"] += batch.rows - states["other_wave"] if batch.same_as else 0
        files.append({"name": batch.name, "rows": batch.rows, **states, "same_as": batch.same_as})
    total = {key: sum(file[key] for file in files) for key in ("rows", *STATES)}  # type: ignore[misc]
    shown = [state for place, state in enumerate(STATES) if place < 3 or total[state]]
    parts = " + ".join(f"{total[state]:,} {STATES[state]}" for state in shown)
    return {
        "files": files,
        "reconciliation": total,
        "rejected": _by_reason(about[about["state"] == "rejected"]),
        "other_waves": _other_waves(batches),
        "summary": f"{counted(total['rows'], 'row')} in {counted(len(files), 'file')} = {parts}",
    }


def limit_rejections(rejected: pd.DataFrame, rows: int, settings: ResponsesSettings) -> None:
    """Stop if too many of the wave's rows are rejected.

    One that a later row has corrected no longer counts, nor one that the tool that collected it had discarded.
    """
    left = rejected[rejected["fate"].ne("corrected") & ~rejected["reason"].isin(DISCARDED)]
    if len(left) / rows <= settings.max_rejected:
        return
    source = left["source"].value_counts().sort_index().idxmax()
    reason = next(iter(_by_reason(left[left["source"] == source])))
    most = left[left["source"].eq(source) & left["reason"].eq(reason)]
    others = f". In all: {_reasons(left)}" if len(most) < len(left) else ""
    if reason.startswith(DAMAGED_ID):
        fix = KEEP_AS_TEXT
    elif re.search("is (not a number|below the|above the)", reason):
        fix = "correct the rows, here or in a later file; list a code that means no answer in `missing`"
    else:
        fix = "correct the rows, here or in a later file"
    raise DataError(
        place_of(most),
        f"{len(left):,} of {counted(rows, 'row')} rejected ({len(left) / rows:.1%}), more than the "
        f"{settings.max_rejected * 100:g}% allowed; {len(most):,} of them in this file because {reason}{others}",
        f"{fix}, or raise `max_rejected` in [responses]",
        examples=most["id"].dropna().unique(),
        rows=left,
    )


def skipped_units(batches: Sequence[Batch], sample: pd.Index) -> Iterator[Note]:
    """One `skip_rows` serves all the files, and some may not have the rows that it is meant for."""
    for batch in batches:
        if batch.skipped and (count := int(among(pd.Series(batch.skipped, dtype="str"), sample).sum())):
            text = (
                f"In {batch.name}, `skip_rows` passed over {counted(count, 'row')} of a sampled unit. "
                "Give every file the same rows to skip, or remove those rows and the setting."
            )
            yield Note("SKIPPED_UNITS", text, "warning")


def rejection_notes(rejected: pd.DataFrame) -> Iterator[Note]:
    if len(rejected):
        text = f"Rejected {counted(len(rejected), 'row')}, listed in rejected.csv: {_reasons(rejected)}."
        yield Note("ROWS_REJECTED", text, "info")
    if len(damaged := rejected[rejected["reason"].str.startswith(DAMAGED_ID)]):
        text = f"Returns were rejected for their ids, and their units may count as nonresponse: {_reasons(damaged)}."
        yield Note("IDS_DAMAGED", f"{text} Correct the ids, or {KEEP_AS_TEXT}.", "warning")
    if stale := int(rejected["fate"].eq("earlier row stands").sum()):
        text = f"Rejected {counted(stale, 'correction')}; in each case the earlier row still stands."
        yield Note("CORRECTION_REJECTED", text, "warning")


def file_notes(batches: Sequence[Batch], period: Period, own_folder: bool) -> Iterator[Note]:
    for batch in batches:
        if batch.same_as:
            yield Note("FILE_REPEATED", f"{batch.name} is the same as {batch.same_as}, and counts once.", "info")
        elif not batch.rows:
            yield Note("FILE_EMPTY", f"{batch.name} has no rows.", "info")
        elif batch.foreign:
            yield Note("ROWS_FROM_OTHER_WAVE", f"Took {counted(batch.rows, 'row')} from {batch.name}.", "info")
    for wave, count in _other_waves(batches).items() if own_folder else ():
        # Late returns are routine. A period in the future, or over a year old, is more likely a slip.
        late = period.year_ago <= Period.parse(wave, period.frequency) < period
        text = f"Left {counted(count, 'row')} in this wave's files to wave {wave}."
        yield Note("ROWS_FOR_OTHER_WAVE", text if late else f"{text} Check that period.", "info" if late else "warning")


def _other_waves(batches: Sequence[Batch]) -> dict[str, int]:
    return dict(sorted(sum((Counter(batch.other_waves) for batch in batches), Counter[str]()).items()))


def _by_reason(rejected: pd.DataFrame) -> Mapping[str, int]:
    counts = rejected["reason"].value_counts()
    return {reason: int(count) for reason, count in sorted(counts.items(), key=lambda item: (-item[1], item[0]))}


def _reasons(rejected: pd.DataFrame) -> str:
    reasons = [f"{reason} ({count:,})" for reason, count in _by_reason(rejected).items()]
    more = [counted(len(reasons) - REASONS_SHOWN, "other reason")] if len(reasons) > REASONS_SHOWN else []
    return "; ".join([*reasons[:REASONS_SHOWN], *more])
