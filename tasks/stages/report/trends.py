"""The headlines and their domains over time, from the rows of the suppressed series."""

import json
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from surveywave.data_contracts.suites.series import SeriesFacts
from surveywave.figure_key import KEY
from surveywave.wording import counted

from ...documents import cells
from ...documents.cells import CONFIDENTIAL, UNRELIABLE, Cell
from ...documents.content import Multiples, Panel, Table
from ...engine.snapshot import Snapshot
from .figures import ReportedFigure, domain_title, headline_title, unit_of
from .wave import ReportedWave, Row

ADJUSTED = {
    "none": "Not adjusted",
    "deflated": "At constant prices",
    "seasonal": "Seasonally adjusted",
    "deflated seasonal": "At constant prices, seasonally adjusted",
}
BREAKS = {"reclassified", "linked", "definition_changed", "method_changed", "design_changed"}
PANELS = 100  # of one headline
_SYMBOLS = {"confidential": CONFIDENTIAL, "unreliable": UNRELIABLE}
_FIGURE = KEY[:-2]  # what a headline and its domains have in common

Domain = tuple[str | None, str | None]
Rows = dict[str, dict[str, Row]]  # by adjustment, and then by period


class Trends:
    def __init__(self, wave: ReportedWave) -> None:
        self.wave = wave
        self._read: dict[tuple[Any, ...], dict[Domain, Rows]] = {}
        self._table = wave.inputs.arrow("trends") if wave.done("series") else None
        self.periods: list[str] = []
        if self._table is not None and len(self._table):
            last, first = wave.inputs.period, pc.min(self._table["period"]).as_py()
            while not self.periods or self.periods[0] > first:
                self.periods.insert(0, str(last + -len(self.periods)))

    def domains(self, key: Row) -> dict[Domain, Rows]:
        """The rows of a figure of the whole population, and of the same figure in each domain."""
        figure = tuple(key[part] for part in _FIGURE)
        if figure not in self._read and (table := self._table) is not None:
            found = self._read.setdefault(figure, {})
            for part, value in zip(_FIGURE, figure, strict=True):
                table = table.filter(pc.is_null(table[part]) if value is None else pc.equal(table[part], value))
            for row in table.drop_columns(_FIGURE).to_pylist():
                domain = found.setdefault((row["by"], row["domain"]), {})
                domain.setdefault(row["adjustment"], {})[row["period"]] = row
        return self._read.get(figure, {})

    def latest(self, key: Row) -> dict[str, Row]:
        """This wave's row for each adjustment."""
        rows, wave = self.domains(key).get((key["by"], key["domain"]), {}), self.wave.inputs.wave
        return {name: rows[name][wave] for name in ADJUSTED if wave in rows.get(name, {})}


def index_cell(row: Row, column: str = "index") -> Cell:
    return _SYMBOLS.get(row["status"]) or cells.number(row[column], 1)


def relative_cell(row: Row, prefix: str, error: bool = False) -> Cell:
    """The change on the period before, or with the prefix "year_" on the year before; or its standard error."""
    value, se = row[f"{prefix}relative_change"], row[f"{prefix}relative_se"]
    return _SYMBOLS.get(row["status"]) or cells.supported(se if error else value, se, percent=True, signed=not error)


def multiples(
    wave: ReportedWave, figures: Sequence[ReportedFigure], headlines: Sequence[ReportedFigure], trends: Trends
) -> list[Multiples]:
    charts = []
    for number, headline in enumerate(headlines, 1):
        same = [figure for figure in figures if all(figure.key[part] == headline.key[part] for part in _FIGURE)]
        charts.append(_multiples(wave, headline, same, trends, f"series_{number}"))
    return [chart for chart in charts if chart]


def _multiples(
    wave: ReportedWave, headline: ReportedFigure, figures: Sequence[ReportedFigure], trends: Trends, key: str
) -> Multiples | None:
    """Nothing if no domain is shown in two periods."""
    domains = trends.domains(headline.key)
    rows = [(figure, domains.get((figure.key["by"], figure.key["domain"]), {})) for figure in figures]
    shown = [(figure, own) for figure, own in rows if len(_known(own.get("none", {}))) > 1]
    if not shown:
        return None
    drawn = shown[:PANELS]
    start = min(min(_known(own["none"])) for _, own in drawn)
    periods = [period for period in trends.periods if period >= start]
    given = [name for name in ADJUSTED if name != "none" and any(_known(own.get(name, {})) for _, own in drawn)]
    adjustments = given[-2:]
    first_wave = min(wave.facts(SeriesFacts)["sources"])
    revised = {entry["wave"] for entry in wave.record.history if (entry["release"] or 0) > 1}
    revised |= {wave.inputs.wave} if wave.record.releases and wave.record.release != 1 else set()
    latest = [(figure, own["none"][wave.inputs.wave]) for figure, own in drawn]
    table = Table(
        key,
        f"{headline_title(wave, headline.key)} in {wave.name()}, not adjusted",
        ("Domain", "Estimate", "Index", "On the period", "On the year"),
        [
            (Cell(domain_title(wave, f.key)), f.estimate, index_cell(r), *(relative_cell(r, p) for p in ("", "year_")))
            for f, r in latest
        ],
        "The file publish/series.csv has every period.",
        scaled=("Estimate",),
    )
    notes = ["Each chart has its own scale, and a gap is a figure that is withheld or missing."]
    notes += [f"Left out for want of two shown periods: {counted(len(rows) - len(shown), 'domain')}."] * (rows != shown)
    notes += [f"These are the first {PANELS} of {len(shown):,} domains."] * (len(shown) > PANELS)
    return Multiples(
        title=", ".join(filter(None, [headline_title(wave, headline.key), unit_of(wave, headline.key)])),
        note=" ".join(notes),
        periods=[wave.name(period, short=True) for period in periods],
        panels=[_panel(wave, figure, own, periods, adjustments) for figure, own in drawn],
        adjustments=[ADJUSTED[name] for name in adjustments],
        history=sum(period < first_wave for period in periods),
        revised=[at for at, period in enumerate(periods) if period in revised],
        percent=headline.percent,
        prescaled=any(figure.estimate.prescaled for figure in figures),
        table=table,
    )


def _known(rows: dict[str, Row]) -> list[str]:
    return [period for period, row in rows.items() if row["estimate"] is not None]


def _panel(wave: ReportedWave, figure: ReportedFigure, rows: Rows, periods: list[str], adjusted: list[str]) -> Panel:
    plain, last = [rows["none"].get(period, {}) for period in periods], rows["none"][wave.inputs.wave]

    def limit(row: Row, sign: int) -> float | None:
        if None in (row.get("estimate"), row.get("se"), row.get("t")):
            return None
        value = row["estimate"] + sign * row["t"] * row["se"]
        return min(max(value, 0), 1) if figure.proportion else value

    index, year = index_cell(last), relative_cell(last, "year_")
    words = [f"Index {index}"] * (index.number is not None) + [f"{year} on the year"] * (year.number is not None)
    return Panel(
        title=domain_title(wave, figure.key),
        note="; ".join(words),
        estimate=[row.get("estimate") for row in plain],
        lower=[limit(row, -1) for row in plain],
        upper=[limit(row, 1) for row in plain],
        adjusted={
            ADJUSTED[name]: [rows.get(name, {}).get(period, {}).get("estimate") for period in periods]
            for name in adjusted
        },
        breaks=[at for at, row in enumerate(plain) if at and BREAKS & set((row.get("flag") or "").split())],
    )


def stored_multiples(charts: Sequence[Multiples]) -> dict[str, pa.Table]:
    """The table `multiples`, from which the index draws the same charts. Its keys are never renamed."""
    text = json.dumps([asdict(replace(chart, table=None)) for chart in charts], ensure_ascii=False)
    return {"multiples": pa.table({"json": [text]})} if charts else {}


def read_multiples(snapshot: Snapshot) -> list[Multiples]:
    charts: list[dict[str, Any]] = json.loads(snapshot.arrow("multiples")["json"][0].as_py())
    return [Multiples(panels=[Panel(**panel) for panel in chart.pop("panels")], **chart) for chart in charts]
