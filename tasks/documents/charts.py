"""Charts as inline SVG, drawn at a phone's width so that their text stays legible at every size.

Series differ in dash and marker as well as in colour, and the colours (after Okabe and Ito, darkened to a contrast of
3:1 on white) stay apart for colour-blind readers.
"""

import io
import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .cells import SCALES, Cell
from .content import Chart

WIDTH = 380  # points, as are all lengths here
FONT = 12
LETTER = 6.4  # a generous mean width at that size
ROW = 20
LONGEST_LABEL = 25
SHORT_SERIES = 16
BLUE, ORANGE, GREEN, GREY, GRID, INK = "#14609e", "#c9560c", "#00785a", "#55616d", "#dde2e7", "#1a242e"
STROKES = ((BLUE, "-", "o"), (ORANGE, (0, (3, 1.5)), "s"), (GREEN, (0, (1, 1.2)), "^"), (GREY, "-.", "D"))
STYLE = {
    "svg.fonttype": "none",
    "text.parse_math": False,
    "text.color": GREY,
    "font.size": FONT,
    "font.family": "DejaVu Sans",
}


def svg(chart: Chart) -> str:
    """The chart as an `<svg>` element; the same chart always gives the same text."""
    # The user's matplotlibrc is set aside, and the salt keeps ids apart between the charts of a page.
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    with matplotlib.rc_context({**defaults, **STYLE, "svg.hashsalt": chart.table.key}), warnings.catch_warnings():
        # The browser sets the text, so a glyph that matplotlib's own font lacks does no harm.
        warnings.filterwarnings("ignore", message="Glyph|Matplotlib currently does not support")
        axes = {"lines": _lines, "dots": _rows, "bars": _rows, "columns": _columns}[chart.kind](chart)
        out = io.StringIO()
        assert isinstance(axes.figure, Figure)
        axes.figure.savefig(
            out, format="svg", transparent=True, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    head, _, body = out.getvalue().partition("<svg")[2].partition(">")
    body = re.sub(r'<style.*?</style>|(?<=<g) id="[^"]*"', "", body, flags=re.DOTALL)
    body = re.sub(r"<path [^>]*>|<use [^>]*>", lambda tag: re.sub(r"(\.\d\d)\d+", r"\1", tag[0]), body)
    box = head.partition('viewBox="')[2].partition('"')[0]
    return f'<svg viewBox="{box}" aria-hidden="true">' + re.sub(r"\s+", " ", body).strip()


def _lines(chart: Chart) -> Axes:
    series = [_values(chart, name) for name in chart.series]
    band = [_values(chart, name) for name in chart.interval or ()]
    ticks, labels = _ticks(chart, [*series, *band], chart.from_zero)
    names = [row[0] for row in chart.table.rows]
    numeric = all(name.number is not None for name in names)
    x = np.array([name.number for name in names]) if numeric else np.arange(len(names))
    legend = _legend_places(chart.series) if len(series) > 1 else []
    top = 14 + (legend[-1][1] + ROW if legend else 0)
    axes = _canvas(max(150, 185 - top), 13 + LETTER * max(map(len, labels)), top, 26, 14)
    margin = 0.06 * (x[-1] - x[0]) or 0.5
    axes.set(xlim=(x[0] - margin, x[-1] + margin), ylim=(ticks[0], ticks[-1]))
    _grid(axes, ticks, labels, vertical=False)
    for at, name in _steps(x, names, numeric):
        _label(axes, name, (at, ticks[0]), 0, -17, "center")
    if band:
        axes.fill_between(x, band[0], band[1], color=BLUE, alpha=0.16, linewidth=0)
        marked = _marked(band[0])
        axes.vlines(x[marked], band[0][marked], band[1][marked], color=BLUE, alpha=0.45, linewidth=1)
    for number, (values, (colour, dash, marker)) in enumerate(zip(series, STROKES, strict=False)):
        stroke: dict[str, Any] = {
            "color": colour,
            "linestyle": dash,
            "linewidth": 2,
            "marker": marker,
            "markersize": 4.5,
        }
        axes.plot(x, values, markevery=_marked(values).tolist(), clip_on=False, zorder=5 - number / 10, **stroke)
        if legend:
            left, down = legend[number]
            y = axes.figure.bbox.height - down - 8
            place: dict[str, Any] = {"transform": axes.figure.dpi_scale_trans, "clip_on": False}
            axes.plot(np.array([2, 12, 22]) / 72 + left / 72, [y / 72] * 3, markevery=[1], **place, **stroke)
            axes.text((left + 28) / 72, (y - 4) / 72, _shortened(chart.series[number]), color=INK, **place)
    for name, value in chart.marks:
        axes.axhline(value, color=INK, linewidth=0.8, linestyle=(0, (4, 3)))
        _label(axes, name, (x[0] - margin, value), 2, 4, "left")
    return axes


def _marked(values: np.ndarray) -> np.ndarray:
    """Every point of a short series; of a long one, only those where the line ends."""
    known = np.isfinite(values)
    return known & (~np.append(known[1:], False) | (len(values) <= SHORT_SERIES))


def _steps(x: np.ndarray, names: list[Cell], numeric: bool) -> list[tuple[float, str]]:
    """As many labels as fit along a line chart: round numbers in a long run of them, or else ending with the last."""
    room = max(2, min(8, int(300 // (LETTER * max(len(str(name)) for name in names) + 14))))
    if numeric and len(x) > room:
        ticks = MaxNLocator(room, steps=[1, 2, 5, 10], integer=not names[0].decimals).tick_values(x[0], x[-1])
        return [(at, str(replace(names[0], value=float(at)))) for at in ticks if x[0] <= at <= x[-1]]
    return [(x[at], str(names[at])) for at in range(len(x) - 1, -1, -math.ceil(len(x) / room))]


def _rows(chart: Chart) -> Axes:
    values = _values(chart, chart.series[0])
    band = [_values(chart, name) for name in chart.interval or ()]
    ticks, labels = _ticks(chart, [values, *band], chart.from_zero or chart.kind == "bars", bins=4)
    names = [_shortened(": ".join(map(str, row[: chart.table.stubs]))) for row in chart.table.rows]
    y = np.arange(len(names))
    top = 18 if any(name for name, _ in chart.marks) else 4
    axes = _canvas(
        max(ROW * len(names) + 6, min(36 * len(names), 171)), 12 + LETTER * max(map(len, names)), top, 24, 20
    )
    axes.set(xlim=(ticks[0], ticks[-1]), ylim=(len(names) - 0.4, -0.6))
    _grid(axes, ticks, labels, vertical=True)
    for position, name in enumerate(names):
        _label(axes, name, (ticks[0], position), -8, -4, "right", INK)
    for name, value in chart.marks:
        axes.axvline(value, color=INK, linewidth=0.9)
        _label(axes, name, (value, -0.6), 0, 5, "center")
    if chart.kind == "bars":
        colours = [ORANGE if value < 0 else BLUE for value in values]
        axes.hlines(y, 0, np.nan_to_num(values), colors=colours, linewidth=12, zorder=3)
        axes.axvline(0, color=INK, linewidth=0.9, zorder=4)
        if band:
            axes.hlines(y, *band, color=INK, linewidth=1, zorder=4)
        return axes
    # A dot is hollow while its interval holds the reference value.
    hollow = np.zeros(len(y), bool)
    if band:
        axes.hlines(y, *band, color=BLUE, linewidth=1.8, zorder=3)
        if chart.marks:
            hollow = (band[0] <= chart.marks[0][1]) & (chart.marks[0][1] <= band[1])
    for chosen, face in ((hollow, "white"), (~hollow, BLUE)):
        axes.plot(values[chosen], y[chosen], "o", color=BLUE, mfc=face, mew=1.6, ms=7, zorder=4, clip_on=False)
    return axes


def _columns(chart: Chart) -> Axes:
    assert chart.interval, "a histogram needs its classes' limits"
    counts = _values(chart, chart.series[0])
    lower, upper = (_values(chart, name) for name in chart.interval)
    ticks, labels = _ticks(chart, [counts], from_zero=True, marks=False)
    across, names = _ticks(chart, [lower, upper], from_zero=False, like=chart.interval[0], bins=6)
    axes = _canvas(160, 13 + LETTER * max(map(len, labels)), 20, 26, 18)
    axes.set(xlim=(across[0], across[-1]), ylim=(ticks[0], ticks[-1]))
    _grid(axes, ticks, labels, vertical=False)
    _grid(axes, across, names, vertical=True)
    axes.bar(lower, np.nan_to_num(counts), upper - lower, align="edge", color=BLUE, ec="white", lw=0.8, zorder=3)
    for name, value in chart.marks:
        axes.axvline(value, color=INK, linewidth=0.9, linestyle=(0, (4, 3)), zorder=4, clip_on=False)
        _label(axes, name, (value, ticks[-1]), 0, 6, "left" if value < np.mean(across) else "right")
    return axes


def _values(chart: Chart, column: str) -> np.ndarray:
    return np.array([cell.number for cell in chart.table.column(column)], dtype=float)


def _ticks(
    chart: Chart, series: list[np.ndarray], from_zero: bool, *, bins: int = 5, marks: bool = True, like: str = ""
) -> tuple[np.ndarray, list[str]]:
    """Round values that span the series, and their labels in the series' unit."""
    values = np.concatenate([*series, [value for _, value in chart.marks if marks], [0.0] * from_zero])
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
    if high - low <= 1e-9 * abs(high):
        room = 0.05 * abs(high) or 1.0
        low, high = low if from_zero else low - room, high + room
    ticks = np.asarray(MaxNLocator(bins, steps=[1, 2, 5, 10]).tick_values(low, high))
    cells = chart.table.column(like or chart.series[0])
    percent, prescaled = any(cell.percent for cell in cells), any(cell.prescaled for cell in cells)
    step = (ticks[1] - ticks[0]) * (100 if percent else 1)
    decimals = -math.floor(math.log10(step) + 1e-9)
    largest = np.abs(ticks).max()
    scale = min(int(math.log10(largest)) // 3 * 3, max(SCALES)) if largest >= 1e6 and not (percent or prescaled) else 0
    unit = "%" if percent else {0: "", 6: "m", 9: "bn", 12: "tn"}[scale]
    return ticks, [
        Cell(float(tick), decimals, percent).digits(scale) + unit if tick or percent else "0" for tick in ticks
    ]


def _canvas(height: float, left: float, top: float, bottom: float, right: float) -> Axes:
    """A plotting area of a given height inside margins. Its axes stay off: matplotlib's own ticks are slow."""
    whole = height + top + bottom
    figure = Figure(figsize=(WIDTH / 72, whole / 72), dpi=72)
    axes = figure.add_axes((left / WIDTH, bottom / whole, 1 - (left + right) / WIDTH, height / whole))
    axes.set_axis_off()
    return axes


def _grid(axes: Axes, ticks: np.ndarray, labels: list[str], *, vertical: bool) -> None:
    limits = axes.get_ylim() if vertical else axes.get_xlim()
    (axes.vlines if vertical else axes.hlines)(ticks, *limits, color=GRID, linewidth=0.8, clip_on=False, zorder=0)
    if not vertical:
        for tick, label in zip(ticks, labels, strict=True):
            _label(axes, label, (limits[0], tick), -6, -4, "right")
        return
    # Where labels would touch, some are left out, though never that of zero.
    step = math.ceil((LETTER * max(map(len, labels)) + 8) * (len(ticks) - 1) / axes.bbox.width)
    for at in range(int(np.abs(ticks).argmin()) % step, len(ticks), step):
        _label(axes, labels[at], (ticks[at], limits[0]), 0, -16, "center")


def _label(axes: Axes, text: str, at: tuple[float, float], dx: float, dy: float, align: str, ink: str = GREY) -> None:
    x, y = axes.transData.transform(at)
    axes.figure.text((x + dx) / 72, (y + dy) / 72, text, ha=align, color=ink, transform=axes.figure.dpi_scale_trans)


def _legend_places(names: Sequence[str]) -> list[tuple[float, float]]:
    """Distances from the left and from the top, starting a new line where an entry would not fit."""
    places, left, down = [], 0.0, 0.0
    for name in names:
        width = 42 + 0.9 * LETTER * len(_shortened(name))
        if left + width > WIDTH:
            left, down = 0.0, down + ROW
        places.append((left, down))
        left += width
    return places


def _shortened(label: str) -> str:
    """Long labels lose their middle, since crossed domains differ at the end."""
    label = " ".join(label.split())
    half = LONGEST_LABEL // 2
    return label if len(label) <= LONGEST_LABEL else f"{label[:half]}…{label[-half:]}"
