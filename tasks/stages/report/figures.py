"""Estimates and changes as they may be published. No section reads those two tables but through this module."""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from surveywave.figure_key import KEY
from surveywave.statistic_table import STATISTICS

from ...documents import cells
from ...documents.cells import CONFIDENTIAL, NOT_APPLICABLE, NOT_AVAILABLE, UNRELIABLE, Cell, finite
from .wave import ReportedWave, Row, capital

HEADLINES = 4
MULTIPLE = re.compile(r"thousand|[mb]illion|000|\b(k|m|bn)\b", re.IGNORECASE)
NAMED_A_SHARE = re.compile(r"(?<!per )\bshare\b|\bpercent|\bproportion\b", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Change:
    base_wave: str
    change: Cell  # of a percentage, in points
    se: Cell
    lower: Cell
    upper: Cell
    relative: Cell
    relative_lower: Cell
    relative_upper: Cell
    correlation: Cell
    significant: bool | None
    flags: list[str]


@dataclass(frozen=True, slots=True)
class ReportedFigure:
    """One row of the estimates. A withheld figure has its symbol wherever a number would give it away."""

    key: dict[str, Any]
    estimate: Cell
    se: Cell
    cv: Cell
    lower: Cell
    upper: Cell
    respondents: Cell
    df: Cell
    grade: Cell
    flags: list[str]
    changes: list[Change]  # the nearest earlier wave first
    percent: bool = False  # a proportion, or a ratio that is a share

    @property
    def id(self) -> str:
        return json.dumps(list(self.key.values()), ensure_ascii=False)

    @property
    def series(self) -> tuple[Any, ...]:
        """What the figures of one table have in common."""
        return _series(self.key)

    @property
    def proportion(self) -> bool:
        return STATISTICS[self.key["statistic"]].percent


def key_of(row: Row) -> dict[str, Any]:
    return {part: finite(row[part]) if part == "q" else _text(row[part]) for part in KEY}


def published(wave: ReportedWave) -> list[ReportedFigure]:
    changes: dict[tuple[Any, ...], list[Row]] = {}
    for row in sorted(wave.rows("changes"), key=lambda row: row["base_wave"], reverse=True):
        changes.setdefault(tuple(key_of(row).values()), []).append(row)
    keyed = [(key_of(row), row) for row in wave.rows("estimates")]
    shares = {_series(key) for key, row in keyed if not key["by"] and _is_share(wave, key, row["estimate"])}
    figures = [_figure(key, row, changes.get(tuple(key.values()), []), _series(key) in shares) for key, row in keyed]
    return [_prescaled(figure) if MULTIPLE.search(unit_of(wave, figure.key)) else figure for figure in figures]


def headlines(wave: ReportedWave, figures: list[ReportedFigure]) -> tuple[list[ReportedFigure], list[str]]:
    """The figures that the verdict rests on, and the entries of `[report] headlines` that match none."""
    whole = [figure for figure in figures if not figure.key["by"]]
    before = {headline["id"] for headline in wave.previous.get("headlines", [])}
    if not wave.settings.report.headlines:
        return _one_each(whole, before)[:HEADLINES], []
    chosen, unmatched = {}, []
    for entry in wave.settings.report.headlines:
        found = _one_each([f for f in whole if entry == f.key["name"]], before)
        found = found or _one_each([f for f in whole if entry == f.key["variable"]], before)
        found = found or [
            f for f in whole if entry in (f"{f.key[part]}:{f.key['category']}" for part in ("name", "variable"))
        ]
        chosen.update({figure.id: figure for figure in found})
        if not found:
            unmatched.append(entry)
    return list(chosen.values()), unmatched


def series_title(wave: ReportedWave, key: Row) -> str:
    """What a table of figures is about: "Total sales"."""
    name, described = key["name"], _described(wave, key)
    named = {(e.statistic, e.variable, e.denominator): e for e in wave.settings.estimates if name and e.name == name}
    if named:
        entry = named.get((key["statistic"], key["variable"], key["denominator"]))
        where = [f"{column} = {' or '.join(listed)}" for column, listed in (entry.where if entry else {}).items()]
        alone = len({kind[:2] for kind in named}) == 1
        return (name if alone else f"{name} ({_lower(described)})") + (f", where {', '.join(where)}" if where else "")
    # A figure with `where` and no name of its own goes by its restriction.
    return f"{described}, where {name}" if name else described


def _described(wave: ReportedWave, key: Row) -> str:
    variable, template = wave.label(key["variable"]), STATISTICS[key["statistic"]].title
    # A label such as "Total sales" already names its statistic.
    if template == "{variable}" or (not key["denominator"] and variable.lower().startswith(key["statistic"])):
        return capital(variable)
    denominator = _lower(wave.label(key["denominator"])) if key["denominator"] else ""
    return template.format(variable=_lower(variable), denominator=denominator)


def part_title(key: Row) -> str:
    """What tells a figure from the others of its series and domain: a category or a quantile."""
    if key["q"] is not None:
        return "median" if key["q"] == 0.5 else f"percentile {100 * key['q']:g}"
    return key["category"] or ""


def title(wave: ReportedWave, key: Row) -> str:
    return ": ".join(filter(None, [series_title(wave, key), part_title(key)]))


def headline_title(wave: ReportedWave, key: Row) -> str:
    """A title that can stand in a sentence. The share that said yes goes by the name of its series alone."""
    series, part = series_title(wave, key), part_title(key)
    return (
        series if (STATISTICS[key["statistic"]].percent and part.lower() == "yes") or not part else f"{series} ({part})"
    )


def domain_title(wave: ReportedWave, key: Row) -> str:
    return f"{breakdown(wave, key['by'])}: {key['domain'] or '(missing)'}" if key["by"] else "All"


def breakdown(wave: ReportedWave, by: str) -> str:
    return " × ".join(wave.label(name) for name in by.split(":"))


def unit_of(wave: ReportedWave, key: Row) -> str:
    variable = wave.settings.variables.get(key["variable"])
    measured = STATISTICS[key["statistic"]].in_units and not key["category"]
    return (variable.unit or "") if variable and measured else ""


def _series(key: Row) -> tuple[Any, ...]:
    return tuple(key[part] for part in ("name", "statistic", "variable", "denominator"))


def _is_share(wave: ReportedWave, key: Row, whole: float | None) -> bool:
    """A ratio that lies between 0 and 1 for the population, and whose two parts have one unit or whose name says so."""
    if not key["denominator"] or whole is None or not 0 <= whole <= 1:
        return False
    parts = (wave.settings.variables.get(key[part]) for part in ("variable", "denominator"))
    above, below = (variable.unit if variable else None for variable in parts)
    return above == below if above and below else bool(NAMED_A_SHARE.search(key["name"] or ""))


def _figure(key: dict[str, Any], row: Row, changes: list[Row], share: bool) -> ReportedFigure:
    percent = share or STATISTICS[key["statistic"]].percent
    flags = (row["flag"] or "").split()
    if row["confidential"]:
        hidden = [_withheld(change, CONFIDENTIAL) for change in changes]
        x = CONFIDENTIAL
        return ReportedFigure(key, x, x, x, x, x, x, x, x, [], hidden, percent)
    estimate, se, lower, upper = (
        cells.supported(row[name], row["se"], percent=percent) for name in ("estimate", "se", "lower", "upper")
    )
    grade = Cell(row["grade"]) if row["grade"] else NOT_AVAILABLE
    if row["grade"] == "F" and estimate.number is not None:
        estimate = se = lower = upper = UNRELIABLE
    shown = [
        _withheld(change, CONFIDENTIAL if change["confidential"] else estimate)
        if change["confidential"] or estimate.symbol
        else _change(change, percent)
        for change in changes
    ]
    counts = cells.number(row["respondents"]), cells.number(row["df"])
    return ReportedFigure(
        key, estimate, se, cells.share(row["cv"]), lower, upper, *counts, grade, flags, shown, percent
    )


def _prescaled(figure: ReportedFigure) -> ReportedFigure:
    def marked(of: ReportedFigure | Change, level: str) -> dict[str, Any]:
        found = {name: getattr(of, name) for name in (level, "se", "lower", "upper")}
        return {name: replace(cell, prescaled=True) for name, cell in found.items() if not cell.symbol}

    changes = [replace(change, **marked(change, "change")) for change in figure.changes]
    return replace(figure, changes=changes, **marked(figure, "estimate"))


def _withheld(row: Row, symbol: Cell) -> Change:
    return Change(row["base_wave"], symbol, symbol, symbol, symbol, symbol, symbol, symbol, symbol, None, [])


def _change(row: Row, percent: bool) -> Change:
    error, lower, upper = finite(row["se"]), finite(row["lower"]), finite(row["upper"])
    relative, relative_se = finite(row["relative_change"]), finite(row["relative_se"])
    limits = row["relative_lower"], row["relative_upper"]
    absolute = [cells.supported(value, error, percent=percent, signed=True) for value in (row["change"], lower, upper)]
    shares = [cells.supported(value, relative_se, percent=True, signed=True) for value in (relative, *limits)]
    if relative is None and absolute[0].number is not None:
        shares = [NOT_APPLICABLE] * 3
    if row["significant"]:
        absolute, shares = ([_off_zero(cell) for cell in shown] for shown in (absolute, shares))
    return Change(
        base_wave=row["base_wave"],
        change=absolute[0],
        se=cells.supported(error, error, percent=percent),
        lower=absolute[1],
        upper=absolute[2],
        relative=shares[0],
        relative_lower=shares[1],
        relative_upper=shares[2],
        correlation=cells.number(row["correlation"], 2),
        significant=row["significant"],
        flags=(row["flag"] or "").split(),
    )


def _off_zero(cell: Cell) -> Cell:
    """With as many more decimals as it takes for a significant change, or its limit, not to read as 0."""
    while cell.number and not cell.rounded and cell.decimals < 12:
        cell = replace(cell, decimals=cell.decimals + 1)
    return cell


def _one_each(figures: Iterable[ReportedFigure], before: set[str]) -> list[ReportedFigure]:
    """One figure of each series: the last wave's choice, or else "yes", the median or the largest category."""
    series: dict[tuple[Any, ...], list[ReportedFigure]] = {}
    for figure in figures:
        series.setdefault(figure.series, []).append(figure)
    return [
        max(
            group,
            key=lambda f: (f.id in before, part_title(f.key).lower() in ("yes", "median"), f.estimate.number or 0),
        )
        for group in series.values()
    ]


def _lower(label: str) -> str:
    """A label inside a sentence; an abbreviation such as VAT keeps its capitals."""
    return label[:1].lower() + label[1:] if label[1:2].islower() else label


def _text(value: Any) -> str | None:
    return value if isinstance(value, str) and value else None
