"""How response has built up, day by day, beside the last wave's."""

from datetime import date
from typing import Any

from surveywave.tasks.report import cells
from surveywave.tasks.report.cells import Cell, finite
from surveywave.tasks.report.content import Chart, Table
from surveywave.tasks.report.wave import Row, Wave


def curve(wave: Wave) -> dict[str, Any]:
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


def progress(wave: Wave, now: Row) -> str:
    """Where an unreleased wave stands, if the last wave's returns went on for longer."""
    before = _comparable(wave, now)
    if wave.record.releases or not now["points"] or not before:
        return ""
    (step, rate, _), (end, final, _) = now["points"][-1], before[-1]
    if step >= end:
        return ""
    return (
        f"Returns so far reach {now['clock']} {step}, with a response rate of {cells.share(rate)}. "
        f"{wave.previous['period']} stood at {_at(before, step)} by then, and ended at {cells.share(final)} "
        f"on {now['clock']} {end}."
    )


def charts(wave: Wave, summary: Row) -> list[Chart]:
    now = summary["fieldwork"]
    points, clock, before = now["points"], now["clock"], _comparable(wave, now)
    if len(points) < 2 and not (points and len(before) > 1):
        return []
    last, rate, _ = points[-1]
    names = [summary["short"], *([wave.previous["short"]] if before else [])]
    rows = [
        (cells.number(step), *(_at(line, step) if step <= line[-1][0] else cells.NOT_AVAILABLE for line in lines))
        for lines in [[points, before][: len(names)]]
        for step in sorted({point[0] for point in (*points, *before)})
    ]
    finding = f"Response had reached {cells.share(rate)} by {clock} {last}"
    if before:
        finding += f", against {_at(before, last)} in {wave.previous['period']}"
    by = "day, counted from the first return" if clock == "day" else "batch of returns"
    table = Table("fieldwork", f"Cumulative response rate by {by}", (clock.capitalize(), *names), rows)
    least = wave.settings.quality.min_response_rate
    found = [Chart("lines", finding, table, names, marks=[("minimum", least)] if least else [], from_zero=True)]
    rows = [(cells.number(step), cells.number(r, 3)) for step, _, r in points if r is not None]
    if len(rows) > 1 and summary["model"]:
        finding = f"The R-indicator went from {rows[0][1]} to {rows[-1][1]} as returns came in"
        caption = f"R-indicator by {by}. It is high at first because hardly anyone has responded"
        found.append(Chart("lines", finding, Table("fieldwork_r", caption, (clock.capitalize(), "R"), rows), ["R"]))
    return found


def _comparable(wave: Wave, now: Row) -> list[list[Any]]:
    before = wave.previous.get("fieldwork")
    return before["points"] if before and before["clock"] == now["clock"] else []


def _at(points: list[list[Any]], step: int) -> Cell:
    return cells.share(next((rate for at, rate, _ in reversed(points) if at <= step), 0.0))
