"""Revisions (SIMS A6): what has changed since this wave's releases, and how much earlier waves were revised."""

from statistics import fmean

from surveywave.data_contracts.suites.report import ReportFacts
from surveywave.wording import counted

from ....documents import cells
from ....documents.cells import CONFIDENTIAL, Cell, finite
from ....documents.content import Block, Section, Table, Text
from ...estimates.revisions import revisions
from ..figures import ReportedFigure, domain_title, hidden_in, key_of, title
from ..summary import stored
from ..wave import ReportedWave, Row

WINDOW = 36  # waves


def section(wave: ReportedWave, figures: list[ReportedFigure], summary: ReportFacts) -> Section:
    return Section("revisions", "Revisions", [*_since_release(wave, figures), *_history(wave, summary)])


def _since_release(wave: ReportedWave, figures: list[ReportedFigure]) -> list[Block]:
    record = wave.record
    before = [
        release.number for release in record.releases if record.release is None or release.number < record.release
    ]
    if not before:
        state = "is this wave's first release" if record.release else "wave has not been released"
        return [Text(f"Not applicable: this {state}, so nothing has been revised.")]
    if not figures or not wave.done("estimates"):
        return [wave.absent("estimates")]
    latest = max(before)
    current = {tuple(figure.key.values()): figure for figure in figures}
    release = wave.inputs.releases[latest - 1]
    hidden, compared = hidden_in(wave.inputs) | hidden_in(release), revisions(wave.inputs, [release]).to_dict("records")
    compared = [{**row, "confidential": tuple(key_of(row).values()) in hidden} for row in compared]
    changed = [row for row in compared if isinstance(row["cause"], str) and not row["confidential"]]
    if not changed:
        return [Text(f"No figure {'that is shown ' if hidden else ''}differs from release {latest}.", "lead")]
    rows = []
    # Every hidden figure is listed, so as not to tell which of them moved.
    for row in (row for row in compared if isinstance(row["cause"], str) or row["confidential"]):
        key = key_of(row)
        rows.append(
            (Cell(title(wave, key)), Cell(domain_title(wave, key)), *_cells(row, current.get(tuple(key.values()))))
        )
    causes = list(dict.fromkeys(row["cause"] for row in changed))
    count = counted(len(compared) - len(hidden), "figure") + " shown in both" * bool(hidden)
    lead = f"Of {count}, {len(changed):,} moved after release {latest}."
    columns = ("Figure", "Domain", f"Release {latest}", "Now", "Revision", "Relative revision")
    return [
        Text(f"{lead} What has changed: {'; '.join(causes)}.", "lead"),
        Table("revisions", f"Figures revised since release {latest}", columns, rows, stubs=2),
    ]


def _cells(row: Row, figure: ReportedFigure | None) -> list[Cell]:
    if row["confidential"]:
        return [CONFIDENTIAL] * 4
    if figure is None:
        return [cells.NOT_AVAILABLE] * 4
    if figure.estimate.symbol:
        return [figure.estimate] * 4
    then, revision = finite(row["estimate"]), finite(row["revision"])
    error, percent = figure.se.number, figure.percent
    return [
        cells.supported(then, error, percent=percent),
        figure.estimate,
        cells.supported(revision, error, percent=percent, signed=True),
        cells.share(revision / abs(then), 2, signed=True) if then and revision is not None else cells.NOT_AVAILABLE,
    ]


def _history(wave: ReportedWave, summary: ReportFacts) -> list[Block]:
    released = [entry for entry in wave.record.history[-WINDOW:] if entry["release"] and entry["first"]]
    if not any(entry["release"] > 1 for entry in released):
        return []
    rows = []
    for headline in summary["headlines"] or wave.previous.get("headlines", []):
        pairs = [(stored(e["first"], headline), stored(e["facts"], headline)) for e in released]
        known = [(a.number, b.number) for a, b in pairs if a.number is not None and b.number is not None]
        if known:
            revisions = [later - first for first, later in known]
            absolute, percent = fmean(map(abs, revisions)), headline["estimate"]["percent"]
            rows.append(
                (
                    Cell(headline["title"]),
                    cells.number(len(known)),
                    cells.supported(fmean(revisions), absolute, percent=percent, signed=True),
                    cells.supported(absolute, absolute, percent=percent),
                    cells.share(absolute / level, 2)
                    if (level := fmean(abs(b) for _, b in known))
                    else cells.NOT_APPLICABLE,
                )
            )
    window = f"{wave.name(released[0]['wave'])} to {wave.name(released[-1]['wave'])}"
    note = (
        "A revision is a wave's latest release less its first, so 0 for a wave released once. The relative figure "
        "is the sum of absolute revisions over the sum of the latest levels."
    )
    columns = ("Figure", "Waves", "Mean revision", "Mean absolute revision", "Relative mean absolute revision")
    return [Table("revision_history", f"Revisions of earlier waves, {window}", columns, rows, note)] if rows else []
