"""Estimates and changes (SIMS A1)."""

from collections import Counter
from collections.abc import Sequence

from surveywave.data_contracts.suites.report import ReportFacts
from surveywave.wording import counted

from ....documents import cells
from ....documents.cells import CONFIDENTIAL, NOT_AVAILABLE, Cell
from ....documents.content import Block, Chart, Heading, Section, Table, Text
from ....documents.titles import domain_name
from ..figures import (
    Change,
    ReportedFigure,
    breakdown,
    domain_title,
    headline_title,
    part_title,
    series_title,
    title,
    unit_of,
)
from ..summary import INTERVAL, level_chart
from ..wave import ReportedWave

GRADES = {
    "A": "excellent",
    "B": "very good",
    "C": "good",
    "D": "acceptable",
    "E": "use with caution",
    "F": "too unreliable to publish",
}
DOTS = 16  # domains in a chart
TRENDS = 4  # the first of them stands with the verdict


def section(
    wave: ReportedWave, figures: list[ReportedFigure], headlines: list[ReportedFigure], summary: ReportFacts
) -> Section:
    if not figures:
        return Section("estimates", "Estimates and changes", [wave.absent("estimates")])
    blocks: list[Block] = [Text(_overview(figures), "lead")]
    if any(figure.estimate == CONFIDENTIAL for figure in figures):
        caution = (
            "A figure marked x is confidential, or is hidden so that no confidential one can be worked out from the "
            "totals. The published tables hide the same figures."
            if wave.done("publication")
            else "The publication stage has not chosen what to hide, so a variable with a confidential figure is "
            "shown for no domain."
        )
        blocks.append(Text(caution))
    trends = [
        level_chart([*wave.earlier, summary], entry, f"trend_{number}")
        for number, entry in enumerate(summary["headlines"][1:TRENDS], 2)
    ]
    domains = next(filter(None, (_domain_chart(wave, figures, headline) for headline in headlines)), None)
    blocks += [chart for chart in (domains, *trends) if chart]
    blocks += [_whole(wave, figures), _grades(wave, figures), Heading("All figures, by domain")]
    if not any(figure.changes for figure in figures):
        blocks.append(Text("Changes are not applicable: no earlier wave has these figures."))
    series: dict[tuple[object, ...], list[ReportedFigure]] = {}
    for figure in figures:
        series.setdefault(figure.series, []).append(figure)
    for number, group in enumerate(series.values(), 1):
        blocks.append(_levels(wave, group, f"estimates_{number}", folded=number > 1))
        for base in sorted({change.base_wave for figure in group for change in figure.changes}, reverse=True):
            blocks.append(_changes(wave, group, base, f"changes_{number}_{base}"))
    return Section("estimates", "Estimates and changes", blocks)


def _overview(figures: list[ReportedFigure]) -> str:
    shown = Counter(str(figure.estimate) if figure.estimate.symbol else "shown" for figure in figures)
    caution = sum(figure.grade.value == "E" for figure in figures)
    kinds = [
        (shown["shown"] - caution, "can be used as they are"),
        (caution, "should be used with caution"),
        (shown["F"], "cannot be published for lack of precision"),
        (shown["x"], "must be withheld as confidential"),
        (shown[".."], "could not be estimated"),
    ]
    if kinds[0][0] == len(figures):
        return f"The wave has {counted(len(figures), 'figure')}, with none withheld or marked for caution."
    return f"Of {counted(len(figures), 'figure')}, {cells.listed([f'{n:,} {words}' for n, words in kinds if n])}."


def _whole(wave: ReportedWave, figures: list[ReportedFigure]) -> Table:
    rows = []
    for figure in figures:
        if not figure.key["by"]:
            name = ", ".join(filter(None, [title(wave, figure.key), unit_of(wave, figure.key)]))
            rows.append((Cell(name), figure.estimate, figure.lower, figure.upper, figure.cv, figure.grade))
    return Table("population", "The whole population", ("Figure", "Estimate", *INTERVAL, "CV", "Grade"), rows)


def _grades(wave: ReportedWave, figures: list[ReportedFigure]) -> Table:
    limits = [f"{100 * limit:g}%" for limit in wave.settings.disclosure.cv_bands]
    bands = [*(f"under {limit}" for limit in limits), f"{limits[-1]} or more"]
    found = Counter(figure.grade.value for figure in figures)
    rows = [
        (Cell(f"{grade}, {meaning}"), Cell(band), cells.number(found[grade]))
        for (grade, meaning), band in zip(GRADES.items(), bands, strict=True)
    ]
    note = "Proportions are also graded by their interval, and withheld by the NCHS standards (Parker et al. 2017)."
    note = note if any(figure.proportion for figure in figures) else ""
    return Table("grades", "Figures by grade", ("Grade", "CV", "Figures"), rows, note)


def _stubs(wave: ReportedWave, group: Sequence[ReportedFigure]) -> tuple[list[str], list[list[Cell]]]:
    """The columns that name the rows of a series, and their cells."""
    parted = any(part_title(figure.key) for figure in group)
    columns = ["Domain", *["Quantile" if group[0].key["q"] is not None else "Category"] * parted]
    return columns, [
        [Cell(domain_title(wave, figure.key)), *[cells.text(part_title(figure.key, wave))] * parted] for figure in group
    ]


def _levels(wave: ReportedWave, group: list[ReportedFigure], key: str, *, folded: bool) -> Table:
    stubs, names = _stubs(wave, group)
    flagged = any(figure.flags for figure in group)
    rows = [
        (
            *name,
            *(f.estimate, f.se, f.lower, f.upper, f.cv, f.respondents, f.df, f.grade),
            *[_flags(f.flags)] * flagged,
        )
        for name, f in zip(names, group, strict=True)
    ]
    columns = (*stubs, "Estimate", "SE", *INTERVAL, "CV", "Respondents", "df", "Grade", *["Flags"] * flagged)
    caption = ", ".join(filter(None, [series_title(wave, group[0].key), unit_of(wave, group[0].key)]))
    scaled = ("Estimate", "SE", *INTERVAL)
    return Table(key, caption, columns, rows, stubs=len(stubs), scaled=scaled, folded=folded, total=len(stubs) == 1)


def _changes(wave: ReportedWave, group: list[ReportedFigure], base: str, key: str) -> Table:
    pairs = [(figure, change) for figure in group for change in figure.changes if change.base_wave == base]
    stubs, names = _stubs(wave, [figure for figure, _ in pairs])
    flagged = any(change.flags for _, change in pairs)
    relative = ("Relative change", "Relative lower", "Relative upper")
    rows = [
        (
            *name,
            *(c.change, c.se, c.lower, c.upper, c.relative, c.relative_lower, c.relative_upper, c.correlation),
            _excludes_zero(c),
            *[_flags(c.flags)] * flagged,
        )
        for name, (_, c) in zip(names, pairs, strict=True)
    ]
    columns = (*stubs, "Change", "SE", *INTERVAL, *relative, "Correlation", "Significant", *["Flags"] * flagged)
    note = "Significant: the 95% interval of the change excludes zero. Correlation: between the two waves' estimates."
    if group[0].percent:
        note = f"Changes are in percentage points. {note}"
    caption = f"{series_title(wave, group[0].key)}: change from {wave.name(base)}"
    scaled = ("Change", "SE", *INTERVAL)
    return Table(
        key,
        caption,
        columns,
        rows,
        note,
        len(stubs),
        scaled,
        folded=True,
        total=not pairs[0][0].key["by"] and len(stubs) == 1,
    )


def _flags(flags: list[str]) -> Cell:
    return cells.text(", ".join(flags).replace("_", " "))


def _excludes_zero(change: Change) -> Cell:
    if change.significant is None:
        return change.change if change.change.symbol else NOT_AVAILABLE
    return Cell("yes" if change.significant else "no")


def _domain_chart(wave: ReportedWave, figures: list[ReportedFigure], headline: ReportedFigure) -> Chart | None:
    """The headline's changes in its first breakdown of some size, or its levels where there is no earlier wave."""
    same = [f for f in figures if f.series == headline.series and part_title(f.key) == part_title(headline.key)]
    sizes = Counter(figure.key["by"] for figure in same if figure.key["by"])
    by = next((by for by, domains in sizes.items() if domains > 2), next(iter(sizes), None))
    group = [figure for figure in same if by and figure.key["by"] == by]
    what, over = headline_title(wave, headline.key), breakdown(wave, by or "")
    base = headline.changes[0].base_wave if headline.changes else None
    changes = [(f, c) for f in group for c in f.changes if c.base_wave == base and c.change.number is not None]
    if changes:
        absolute = headline.percent or any(
            c.relative.symbol or c.relative_lower.symbol > c.lower.symbol for _, c in changes
        )
        rows = [
            (cells.text(domain_name(wave, f.key)), c.change, c.lower, c.upper)
            if absolute
            else (cells.text(domain_name(wave, f.key)), c.relative, c.relative_lower, c.relative_upper)
            for f, c in changes
        ]
        moved = [f"“{domain_name(wave, f.key)}”" for f, c in changes if c.significant]
        where = cells.listed(moved) if 0 < len(moved) < 3 else f"{len(moved) or 'none'} of {len(changes):,} domains"
        finding = f"{what}: a significant change for {where}"
        points = " in points" if headline.percent else ""
        caption = f"Change{points} from {wave.name(base)} by {over}, with 95% intervals; filled dots are significant"
    else:
        rows = [
            (cells.text(domain_name(wave, f.key)), f.estimate, f.lower, f.upper) for f in group if not f.estimate.symbol
        ]
        caption = f"{what} by {over}, with 95% intervals"
    if len(rows) < 2:
        return None
    rows.sort(key=lambda row: -(row[1].number or 0))
    if not changes:
        finding = f"{what}: the highest estimate is {rows[0][1]}, for {rows[0][0]}"
    if len(rows) > DOTS:
        rows = rows[: DOTS // 2] + rows[-DOTS // 2 :]
        caption += f". The {DOTS // 2} highest and {DOTS // 2} lowest"
    name = "Change" if changes else "Estimate"
    table = Table("domains", caption, ("Domain", name, *INTERVAL), rows, scaled=(name, *INTERVAL))
    return Chart("dots", finding, table, [name], INTERVAL, [("", 0.0)] if changes else [], from_zero=not changes)
