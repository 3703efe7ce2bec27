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
from ...documents.titles import breakdown as breakdown
from ...documents.titles import domain_title as domain_title
from ...documents.titles import is_share, part_title, series_title, unit_of
from ...documents.titles import title as title
from ...engine.snapshot import Snapshot
from ..publication import shown
from .wave import ReportedWave, Row

HEADLINES = 4
MULTIPLE = re.compile(r"thousand|[mb]illion|000|\b(k|m|bn)\b", re.IGNORECASE)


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


def hidden_in(wave: Snapshot) -> set[tuple[Any, ...]]:
    """The keys of the figures that are confidential, or are hidden to protect those."""
    return {key for key, status in shown.withheld(wave).items() if status == shown.CONFIDENTIAL}


def published(wave: ReportedWave) -> list[ReportedFigure]:
    changes: dict[tuple[Any, ...], list[Row]] = {}
    bases = {base.wave: hidden_in(base) for base in wave.inputs.earlier.values()}
    for row in sorted(wave.rows("changes"), key=lambda row: row["base_wave"], reverse=True):
        named = tuple(key_of(row).values())
        # With this wave's figure, a change would give the earlier one away.
        secret = row["confidential"] or row["base_wave"] not in bases or named in bases[row["base_wave"]]
        changes.setdefault(named, []).append({**row, "confidential": secret})
    hidden, keyed = hidden_in(wave.inputs), [(key_of(row), row) for row in wave.rows("estimates")]
    keyed = [(key, {**row, "confidential": tuple(key.values()) in hidden}) for key, row in keyed]
    shares = {_series(key) for key, row in keyed if not key["by"] and is_share(wave, key, row["estimate"])}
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


def headline_title(wave: ReportedWave, key: Row) -> str:
    """A title that can stand in a sentence. The share that said yes goes by the name of its series alone."""
    series, part = series_title(wave, key), part_title(key, wave)
    return (
        series if (STATISTICS[key["statistic"]].percent and part.lower() == "yes") or not part else f"{series} ({part})"
    )


def _series(key: Row) -> tuple[Any, ...]:
    return tuple(key[part] for part in ("name", "statistic", "variable", "denominator"))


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
    given = [
        _withheld(change, CONFIDENTIAL if change["confidential"] else estimate)
        if change["confidential"] or estimate.symbol
        else _change(change, percent)
        for change in changes
    ]
    counts = cells.number(row["respondents"]), cells.number(row["df"])
    # A third digit of the CV would be one of the error.
    cv = cells.share(row["cv"], 1 if (finite(row["cv"]) or 0) < 0.0995 else 0)
    return ReportedFigure(key, estimate, se, cv, lower, upper, *counts, grade, flags, given, percent)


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
        absolute, shares = ([_off_zero(cell) for cell in group] for group in (absolute, shares))
    else:
        absolute, shares = ([group[0], *(_off_zero(cell, 2) for cell in group[1:])] for group in (absolute, shares))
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


def _off_zero(cell: Cell, most: int = 12) -> Cell:
    """With the fewest more decimals, up to `most`, that show which side of 0 it is on."""
    finer = (replace(cell, decimals=cell.decimals + more) for more in range(most + 1))
    return next((one for one in finer if one.rounded), cell)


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


def _text(value: Any) -> str | None:
    return value if isinstance(value, str) and value else None
