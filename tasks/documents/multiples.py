"""Small multiples: one little chart over time for each domain, as inline SVG.

A page may hold hundreds, so they are written directly, at a hundredth of what a figure of matplotlib costs.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby, product

from markupsafe import Markup, escape

from .cells import Cell
from .charts import BLUE, FONT, GREEN, GREY, GRID, INK, LETTER, ORANGE
from .content import Multiples, Panel

WIDTH, HEIGHT = 220, 124
TOP, BOTTOM, RIGHT = 10, 22, 6
SHORT_SERIES = 16  # periods; each has a dot
_LINES = (f'stroke="{ORANGE}" stroke-dasharray="4 2"', f'stroke="{GREEN}" stroke-dasharray="1.5 2"')
_BREAK = f'stroke="{INK}" stroke-width="1" stroke-dasharray="3 3"'
_REVISED = f'r="3.2" fill="#fff" stroke="{INK}" stroke-width="1.2"'
_BAND = f'fill="{BLUE}" fill-opacity=".18"'
_HISTORY = 'fill="#eef1f4"'
_MULTIPLES = {0: "", 3: "k", 6: "m", 9: "bn", 12: "tn"}

Values = Sequence[float | None]


def panel_svg(block: Multiples, panel: Panel) -> Markup:
    lines = [panel.adjusted.get(name, ()) for name in block.adjustments]
    known = [value for row in (panel.estimate, panel.lower, panel.upper, *lines) for value in row if value is not None]
    room = 0.08 * (max(known) - min(known))
    room = room if room > 1e-9 * abs(known[0]) else 0.05 * abs(known[0]) or 1.0
    low, high = min(known) - room, max(known) + room
    ticks, labels = _ticks(low, high, block)
    left, count = 8 + LETTER * (max(map(len, labels)) + block.percent), len(block.periods)
    step, floor = (WIDTH - RIGHT - left - 8) / max(count - 1, 1), HEIGHT - BOTTOM

    def x(at: float) -> str:
        return f"{left + 4 + at * step:.1f}"

    def y(value: float) -> str:
        return f"{floor - (value - low) / (high - low) * (floor - TOP):.1f}"

    def points(values: Values, run: Sequence[int]) -> str:
        return " ".join(f"{x(at)},{y(values[at] or 0)}" for at in run)

    parts = []
    if block.history:
        width = 4 + (block.history - 0.5) * step
        parts.append(f'<rect x="{left:.1f}" y="{TOP}" width="{width:.1f}" height="{floor - TOP}" {_HISTORY}/>')
    for tick, label in zip(ticks, labels, strict=True):
        parts.append(f'<path d="M{left:.1f},{y(tick)}H{WIDTH - RIGHT}" stroke="{GRID}" stroke-width=".8"/>')
        parts.append(f'<text x="{left - 5:.1f}" y="{y(tick)}" dy="4" text-anchor="end">{label}</text>')
    for at, anchor, period in ((left, "start", block.periods[0]), (WIDTH - RIGHT, "end", block.periods[-1])):
        parts.append(f'<text x="{at:.1f}" y="{HEIGHT - 5}" text-anchor="{anchor}">{escape(period)}</text>')
    for run in _runs(panel.lower):
        outline = f"{points(panel.lower, run)} {points(panel.upper, run[::-1])}"
        alone = f' stroke="{BLUE}" stroke-opacity=".4" stroke-width="2"' * (len(run) == 1)
        parts.append(f'<polygon points="{outline}" {_BAND}{alone}/>')
    parts += [f'<path d="M{x(at - 0.5)},{TOP - 4}V{floor}" {_BREAK}/>' for at in panel.breaks]
    for values, stroke in ((panel.estimate, f'stroke="{BLUE}"'), *zip(lines, _LINES, strict=False)):
        for run in _runs(values):
            parts.append(f'<polyline points="{points(values, run)}" fill="none" stroke-width="1.6" {stroke}/>')
    for run in _runs(panel.estimate):
        for at in run:
            place = f'cx="{x(at)}" cy="{y(panel.estimate[at] or 0)}"'
            if at in block.revised:
                parts.append(f"<circle {place} {_REVISED}/>")
            elif count <= SHORT_SERIES or at == run[-1]:
                parts.append(f'<circle {place} r="2.2" fill="{BLUE}"/>')
    return _svg(WIDTH, HEIGHT, "".join(parts))


def legend(block: Multiples) -> list[tuple[Markup, str]]:
    """A sample and a label for each kind of mark that the panels use."""
    line = '<path d="M0,7H24" stroke-width="1.6" {}/>'
    entries = [(f'<rect width="24" height="14" {_BAND}/>' + line.format(f'stroke="{BLUE}"'), "Estimate, 95% interval")]
    entries += [(line.format(stroke), name) for name, stroke in zip(block.adjustments, _LINES, strict=False)]
    if any(panel.breaks for panel in block.panels):
        entries.append((f'<path d="M12,0V14" {_BREAK}/>', "Break"))
    if block.revised:
        entries.append((f'<circle cx="12" cy="7" {_REVISED}/>', "Wave revised since its first release"))
    if block.history:
        entries.append((f'<rect width="24" height="14" stroke="{GRID}" {_HISTORY}/>', "Published before"))
    return [(_svg(24, 14, sample), label) for sample, label in entries]


def _svg(width: int, height: int, body: str) -> Markup:
    return Markup(
        f'<svg viewBox="0 0 {width} {height}" aria-hidden="true" font-size="{FONT}" fill="{GREY}">{body}</svg>'
    )


def _runs(values: Values) -> Iterator[list[int]]:
    """The positions of each stretch without a gap."""
    for known, run in groupby(range(len(values)), lambda at: values[at] is not None):
        if known:
            yield list(run)


def _ticks(low: float, high: float, block: Multiples) -> tuple[list[float], list[str]]:
    """Two to four round values between the limits, and their labels."""
    least = math.floor(math.log10((high - low) / 4))
    for power, size in product(range(least, least + 2), (1, 2, 5)):
        step = size * 10.0**power
        ticks = [number * step for number in range(math.ceil(low / step), math.floor(high / step) + 1)]
        if len(ticks) <= 4:
            break
    if block.percent:
        return ticks, [str(Cell(tick, -power - 2, percent=True)) for tick in ticks]
    largest = max(abs(ticks[0]), abs(ticks[-1]))
    scale = 0 if block.prescaled or largest < 1e4 else min(int(math.log10(largest)) // 3 * 3, max(_MULTIPLES))
    return ticks, [Cell(tick, -power).digits(scale) + _MULTIPLES[scale] if tick else "0" for tick in ticks]
