"""The tables as they are handed out: a sheet for each figure's domains, and one for each crossing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from surveywave.figure_key import Key
from surveywave.statistic_table import STATISTICS

from ...documents import cells
from ...documents.sheets import Book, Entry, Line, Sheet
from ...documents.titles import Wording, capital, is_share, part_title, period_name, series_title, unit_of
from ...engine.snapshot import Inputs
from .letters import Letters
from .outline import Outline, Path
from .shown import CONFIDENTIAL, UNRELIABLE

ACROSS = 24  # columns; more categories than this are given as rows
SYMBOLS = {CONFIDENTIAL: cells.CONFIDENTIAL, UNRELIABLE: cells.UNRELIABLE}
NOTES = (
    "Figures are rounded at the second digit of their standard errors, so they may not add up to their totals.",
    "The standard error measures sampling error. The 95% interval is about two standard errors on either side.",
    "A figure is marked confidential if it rests on too few contributors, or if others could be worked out from it.",
)


@dataclass(frozen=True, slots=True)
class _Figure:
    key: Key
    path: Path
    estimate: float
    se: float
    lower: float
    upper: float
    status: str | None
    grade: str | None
    listed: bool = False  # its category ends its path, and so has a row, not a column


def workbook(
    inputs: Inputs, wording: Wording, table: pd.DataFrame, keys: Sequence[Key], parts: Sequence[Mapping[str, str]]
) -> Book:
    """`table` is `published` with the figures' grades, and `parts` has each one's category of each column."""
    series: dict[Key, list[_Figure]] = {}
    rows = table[["estimate", "se", "lower", "upper", "status", "grade"]].itertuples(index=False, name=None)
    for key, domain, row in zip(keys, parts, rows, strict=True):
        figure = _Figure(key, tuple(domain.items()), *row)
        series.setdefault(key.block._replace(by=None), []).append(figure)
    outline, sheets = Outline(inputs, wording, parts), []
    letters = Letters(inputs, dict(zip(keys, table["estimate"], strict=True)))
    for figures in series.values():
        categories = {figure.key.category for figure in figures} - {None}
        if len(categories) > ACROSS or (categories and not any(figure.path for figure in figures)):
            figures = [replace(f, path=(*f.path, (f.key.variable, f.key.category or "")), listed=True) for f in figures]
        across = _across(figures)
        down = [figure for figure in figures if figure.key.by not in across]
        sheets.append(_sheet(down, None, wording, outline, letters))
        for column in dict.fromkeys(across.values()):
            inner = [figure for figure in figures if across.get(figure.key.by) == column]
            above = {above for figure in inner for above in outline.lineage(figure.path[:-1])}
            margins = [f for f in figures if (f.path[:-1] if f.path and f.path[-1][0] == column else f.path) in above]
            sheets.append(_sheet(list(dict.fromkeys([*margins, *inner])), column, wording, outline, letters))
    return Book(inputs.settings.name, period_name(inputs.period), sheets, NOTES)


def _across(figures: Sequence[_Figure]) -> dict[str | None, str]:
    """The crossings whose last part goes across the page, with that part. A hierarchy stays in the rows."""
    paths: dict[str | None, list[Path]] = {}
    for figure in figures:
        if len(figure.path) > 1 and not (figure.key.category or figure.key.q):
            paths.setdefault(figure.key.by, []).append(figure.path)
    return {
        by: found[0][-1][0]
        for by, found in paths.items()
        if (width := len({path[-1] for path in found})) <= ACROSS and len(found) >= 1.5 * width
    }


def _sheet(
    figures: Sequence[_Figure], across: str | None, wording: Wording, outline: Outline, letters: Letters
) -> Sheet:
    key = figures[0].key._asdict()
    whole = next((figure.estimate for figure in figures if not figure.path), None)
    percent = STATISTICS[key["statistic"]].percent or is_share(wording, key, whole)
    placed: dict[Path, dict[object, _Figure]] = {}
    heads: dict[object, str] = {}
    for figure in figures:
        path, column = figure.path, None if figure.listed else figure.key.category or figure.key.q
        if across and path and path[-1][0] == across:
            path, column = path[:-1], path[-1][1]
        placed.setdefault(path, {})[column] = figure
        if column not in heads:
            own = wording.category(across, str(column)) if across else part_title(figure.key._asdict(), wording)
            heads[column] = "All" if column is None else capital(own) if figure.key.q else own
    if named := across or (key["variable"] if key["category"] else None):
        heads = dict(sorted(heads.items(), key=lambda pair: outline.rank(named, pair[0])))

    rows = outline.rows(list(placed))
    domains = [next(iter(placed[row.path].values())).key for row in rows if row.path in placed]
    lettered = {} if across or figures[0].listed else letters.of(domains)
    lines = []
    for row in rows:
        found = placed.get(row.path) if row.path is not None else None
        if found is None:
            lines.append(Line(row.label, row.depth))
            continue
        some = next(iter(found.values())).key
        entries = [
            _entry(found[column], percent, letters.below(found[column].key, lettered)) if column in found else Entry()
            for column in heads
        ]
        letter = lettered.get((some.by, some.domain))
        lines.append(Line(row.label + (f" ({letter})" if letter else ""), row.depth, entries, bold=not row.path))
    columns = dict.fromkeys(
        name for figure in figures for name, _ in figure.path if name not in (across, key["variable"])
    )
    by = cells.listed([wording.label(name) for name in (*columns, *filter(None, [across]))], most=5)
    return Sheet(
        name=series_title(wording, key) + (f" by {wording.label(across)}" if across else ""),
        title=series_title(wording, key) + (f", by {by}" if by else ""),
        unit="per cent" if percent else unit_of(wording, key),
        across=wording.label(across) if across else "",
        columns=list(heads.values()) if list(heads) != [None] else [],
        lines=lines,
        notes=[Letters.NOTE] if any(entry.letters for line in lines for entry in line.entries) else [],
    )


def _entry(figure: _Figure, percent: bool, letters: str) -> Entry:
    if figure.status in SYMBOLS:
        symbol = SYMBOLS[figure.status]
        return Entry(symbol, symbol, symbol, symbol)
    numbers = figure.estimate, figure.se, figure.lower, figure.upper
    estimate, se, lower, upper = (cells.supported(value, figure.se, percent=percent) for value in numbers)
    return Entry(estimate, se, lower, upper, figure.grade == "E", letters)
