"""The few figures of a wave that outlast its report: later waves' trends and the index are drawn from them.

A summary holds only what its report showed, so a withheld headline is stored as its symbol. Released
summaries are read by later versions: add keys and fields of `Cell`, but never rename one.
"""

from collections.abc import Sequence
from dataclasses import asdict, replace
from itertools import pairwise
from typing import Any

from surveywave.data_contracts.settings.units import same_unit
from surveywave.data_contracts.suites.report import ReportFacts

from ...documents import cells
from ...documents.cells import NOT_AVAILABLE, PRELIMINARY, REVISED, Cell
from ...documents.content import Chart, Table
from .figures import Change, ReportedFigure, headline_title, unit_of
from .wave import ReportedWave, Row

INTERVAL = ("95% lower", "95% upper")


def headline(wave: ReportedWave, figure: ReportedFigure) -> dict[str, Any]:
    shown = {name: asdict(getattr(figure, name)) for name in ("estimate", "lower", "upper")}
    return {"id": figure.id, "title": headline_title(wave, figure.key), "unit": unit_of(wave, figure.key), **shown}


def stored(summary: ReportFacts, headline: Row, part: str = "estimate") -> Cell:
    """A summary's cell for a headline of any wave: in the form that it has there, and none if in another unit."""
    for entry in summary.get("headlines", []):
        if entry["id"] == headline["id"] and same_unit(entry["unit"], headline["unit"]):
            cell, like = Cell(**entry[part]), Cell(**headline["estimate"])
            if cell.symbol or like.symbol or cell.percent == like.percent:
                return cell
            return replace(cell, percent=like.percent, decimals=cell.decimals + (-2 if like.percent else 2))
    return NOT_AVAILABLE


def standing(summary: ReportFacts) -> Cell:
    if summary.get("release"):
        return Cell(f"Release {summary['release']}")
    return REVISED if summary.get("releases") else PRELIMINARY


def change_in_words(figure: ReportedFigure, change: Change) -> tuple[str, str]:
    """A change and its interval: in points for a percentage, and otherwise in per cent where that is defined."""
    if figure.percent:
        return f"{change.change.digits()} points", f"{change.lower.digits()} to {change.upper.digits()}"
    if change.relative.number is None or (change.relative_lower.symbol and not change.lower.symbol):
        return str(change.change), cells.span(change.lower, change.upper)
    return str(change.relative), cells.span(change.relative_lower, change.relative_upper)


def level_chart(summaries: Sequence[ReportFacts], entry: Row, key: str) -> Chart | None:
    """A headline over the waves, or nothing if fewer than two of them show it."""
    rows = [
        (Cell(s["short"]), *(stored(s, entry, part) for part in ("estimate", "lower", "upper")), standing(s))
        for s in summaries
    ]
    known = [row for row in rows if row[1].number is not None]
    if len(known) < 2:
        return None
    before, last = known[-2:]
    finding = f"{entry['title']}: {last[1]} in {last[0]}, against {before[1]} in {before[0]}"
    about = ", ".join(filter(None, [entry["title"], entry["unit"]]))
    columns = ("Wave", "Estimate", *INTERVAL, "Status")
    table = Table(key, f"{about}, with 95% intervals", columns, rows, scaled=columns[1:4])
    return Chart("lines", finding, table, ["Estimate"], INTERVAL)


def response_chart(summaries: Sequence[ReportFacts]) -> Chart | None:
    """Response and representativeness over the waves, saying where the indicators' model changed."""
    measured = [s for s in summaries if s.get("quality", {}).get("response_rate") is not None]
    if len(measured) < 2:
        return None
    names = {"Response rate": "response_rate", "Size coverage": "size_coverage", "R-indicator": "r_indicator"}
    names = {label: name for label, name in names.items() if any(s["quality"].get(name) is not None for s in measured)}
    rows = [
        (Cell(s["short"]), *(cells.share(s.get("quality", {}).get(name)) for name in names.values())) for s in summaries
    ]
    before, last = (f"{cells.share(s['quality']['response_rate'])} in {s['short']}" for s in measured[-2:])
    finding = f"The response rate was {last}, against {before}"
    caption = "Response over the waves" + (", with R as a percentage" if "R-indicator" in names else "")
    if breaks := model_breaks(summaries):
        caption += f". R's model changed in {cells.listed(breaks)}, which breaks its series"
    return Chart("lines", finding, Table("response_trend", caption, ("Wave", *names), rows), list(names))


def model_breaks(summaries: Sequence[ReportFacts]) -> list[str]:
    modelled = [s for s in summaries if s.get("model")]
    return [after["short"] for before, after in pairwise(modelled) if before["model"] != after["model"]]
