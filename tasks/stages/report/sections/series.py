"""Series: the headlines' indices, what made up their changes, and each domain over time."""

from collections.abc import Sequence

from surveywave.data_contracts.suites.series import SeriesFacts
from surveywave.data_contracts.waves import is_wave
from surveywave.estimation.series.contributions import CAUSES

from ....documents import cells
from ....documents.cells import CONFIDENTIAL, NOT_APPLICABLE, Cell
from ....documents.content import Block, Multiples, Section, Table, Text
from ..figures import ReportedFigure, headline_title, key_of, unit_of
from ..trends import ADJUSTED, Trends, index_cell, relative_cell
from ..wave import ReportedWave

TITLE = "Series"
CAUSE_TITLES = ("Values", "Weights", "Entered", "Left", "Reclassified")


def section(wave: ReportedWave, headlines: list[ReportedFigure], trends: Trends, charts: list[Multiples]) -> Section:
    if not wave.done("series"):
        return Section("series", TITLE, [wave.absent("series")])
    notes = [note for note in wave.stages["estimates"].notes if note.code == "RECLASSIFIED"]
    said: list[Block] = [Text(note.text.replace("`", ""), "note") for note in (*notes, *wave.stages["series"].notes)]
    if len(trends.periods) < 2 or not headlines:
        return Section("series", TITLE, [Text("Not applicable: a series needs a headline in two periods."), *said])
    blocks: list[Block | None] = [_lead(wave, headlines[0], trends), _indices(wave, headlines, trends), *said]
    return Section("series", TITLE, [block for block in (*blocks, _causes(wave, headlines), *charts) if block])


def base_words(wave: ReportedWave) -> str:
    """ "2025 = 100", or nothing while there is no index."""
    base = wave.facts(SeriesFacts).get("base")
    return f"{wave.name(base) if is_wave(base, wave.settings.frequency) else base} = 100" if base else ""


def _lead(wave: ReportedWave, figure: ReportedFigure, trends: Trends) -> Text:
    rows = trends.latest(figure.key)
    adjustment = next((name for name in reversed(rows) if index_cell(rows[name]).number is not None), None)
    if adjustment is None:
        return Text(f"{headline_title(wave, figure.key)} has no index that can be shown for this wave.", "lead")
    row, how = rows[adjustment], f", {ADJUSTED[adjustment].lower()}" * (adjustment != "none")
    text = f"{headline_title(wave, figure.key)}{how}: the index is {index_cell(row)} ({base_words(wave)})"
    year = relative_cell(row, "year_")
    return Text(f"{text}." if year.number is None else f"{text}, {year} on the year.", "lead")


def _indices(wave: ReportedWave, headlines: Sequence[ReportedFigure], trends: Trends) -> Table:
    rows = [
        (
            Cell(headline_title(wave, figure.key)),
            Cell(ADJUSTED[adjustment]),
            index_cell(row),
            index_cell(row, "index_se"),
            *(relative_cell(row, prefix, error) for prefix in ("", "year_") for error in (False, True)),
        )
        for figure in headlines
        for adjustment, row in trends.latest(figure.key).items()
    ]
    columns = ("Figure", "Adjustment", "Index", "Index SE", "On the period", "Period SE", "On the year", "Year SE")
    note = "Changes are relative, also for a share. Prices and seasonal factors are taken as known."
    return Table("indices", ", ".join(filter(None, ["Indices and changes", base_words(wave)])), columns, rows, note, 2)


def _causes(wave: ReportedWave, headlines: Sequence[ReportedFigure]) -> Table | None:
    """Only for a change that is shown, since the causes add up to it."""
    found = {(row["base_wave"], *key_of(row).values(), row["cause"]): row for row in wave.rows("causes")}
    rows = []
    for figure in headlines:
        unit = "points" if figure.percent else unit_of(wave, figure.key)
        name = Cell(", ".join(filter(None, [headline_title(wave, figure.key), unit])))
        for change in figure.changes:
            parts = [found.get((change.base_wave, *figure.key.values(), cause)) for cause in CAUSES]
            if change.change.number is None or None in parts:
                continue
            scale, decimals = 100 if figure.percent else 1, change.change.decimals
            sums = [
                CONFIDENTIAL
                if part["confidential"]
                else cells.number(scale * part["contribution"], decimals, signed=True)
                if part["units"]
                else NOT_APPLICABLE
                for part in filter(None, parts)
            ]
            whole = cells.number(scale * change.change.number, decimals, signed=True)
            rows.append((name, Cell(wave.name(change.base_wave, short=True)), whole, *sums))
    note = (
        "Units that answered in both waves add the change in their values and in their weights. The others entered or "
        "left, mostly by rotation and nonresponse, which the weights offset. A cause of too few units is hidden."
    )
    columns = ("Figure", "From", "Change", *CAUSE_TITLES)
    return Table("causes", "What made up the changes", columns, rows, note, 2) if rows else None
