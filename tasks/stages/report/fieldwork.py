"""How response has built up, day by day, beside the last wave's."""

from datetime import date
from typing import Any

from surveywave.data_contracts.suites.report import ReportFacts

from ...documents import cells
from ...documents.cells import NOT_AVAILABLE, Cell, finite
from ...documents.content import Chart, Table
from .wave import ReportedWave, Row

CLOCKS = {"day": "day, counted from the first return", "batch": "batch of returns"}
# Fieldwork counts as still open only while response is more than this below the last wave's final rate.
STILL_OPEN = 0.05


def curve(wave: ReportedWave) -> dict[str, Any]:
    """`points` are [step, response rate, R]. The `clock` counts days from the first return, or batches if undated."""
    rows = wave.rows("fieldwork")
    dates = [row["day"] for row in rows]
    if rows and all(dates) and len(set(dates)) == len(dates):
        start = date.fromisoformat(min(dates))
        clock, steps = "day", [(date.fromisoformat(day) - start).days + 1 for day in dates]
    else:
        clock, steps = "batch", [row["batch"] for row in rows]
    points = [
        [step, rate, finite(row["r_indicator"])]
        for step, row in zip(steps, rows, strict=True)
        if (rate := finite(row["response_rate"])) is not None
    ]
    return {"clock": clock, "points": points}


def progress(wave: ReportedWave, now: Row) -> str:
    """Where an unreleased wave stands, if the last wave's returns went on for longer and came to more."""
    before = _comparable(wave, now)
    if wave.record.releases or not now["points"] or not before:
        return ""
    (step, rate, _), (end, final, _) = now["points"][-1], before[-1]
    if step >= end or rate > final - STILL_OPEN:
        return ""
    return (
        f"Returns so far reach {now['clock']} {step}, with a response rate of {cells.share(rate)}. "
        f"{wave.previous['period']} stood at {_at(before, step)} by then, and ended at {cells.share(final)} "
        f"on {now['clock']} {end}."
    )


def response_chart(wave: ReportedWave, summary: ReportFacts) -> Chart | None:
    now = summary["fieldwork"]
    points, clock, before = now["points"], now["clock"], _comparable(wave, now)
    if not points or max(len(points), len(before)) < 2:
        return None
    lines = {summary["short"]: points} | ({wave.previous["short"]: before} if before else {})
    rows = [
        (cells.number(step), *(_at(line, step) if step <= line[-1][0] else NOT_AVAILABLE for line in lines.values()))
        for step in sorted({point[0] for point in (*points, *before)})
    ]
    last, rate, _ = points[-1]
    finding = f"Response reached {cells.share(rate)} by {clock} {last}"
    if before:
        finding += f", against {_at(before, last)} in {wave.previous['short']}"
    table = Table("fieldwork", f"Cumulative response rate by {CLOCKS[clock]}", (clock.capitalize(), *lines), rows)
    least = wave.settings.quality.min_response_rate
    return Chart("lines", finding, table, list(lines), marks=[("minimum", least)] if least else [], from_zero=True)


def r_chart(summary: ReportFacts) -> Chart | None:
    clock = summary["fieldwork"]["clock"]
    rows = [(cells.number(step), cells.number(r, 2)) for step, _, r in summary["fieldwork"]["points"] if r is not None]
    if len(rows) < 2:
        return None
    finding = f"As returns came in, R went from {rows[0][1]} to {rows[-1][1]}"
    table = Table("fieldwork_r", f"R-indicator by {CLOCKS[clock]}", (clock.capitalize(), "R"), rows)
    return Chart("lines", finding, table, ["R"], marks=[("fully representative", 1.0)])


def _comparable(wave: ReportedWave, now: Row) -> list[list[Any]]:
    before = wave.previous.get("fieldwork")
    return before["points"] if before and before["clock"] == now["clock"] else []


def _at(points: list[list[Any]], step: int) -> Cell:
    return cells.share(next((rate for at, rate, _ in reversed(points) if at <= step), 0.0))
