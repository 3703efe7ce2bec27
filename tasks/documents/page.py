"""A document as one HTML file, with no script and no request."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import groupby
from pathlib import Path

import jinja2
from markupsafe import Markup, escape

from surveywave.wording import counted

from .cells import SCALES, SYMBOLS, Cell
from .charts import svg
from .content import Block, Chart, Document, Table, Terms
from .multiples import legend, panel_svg

OPEN_ROWS = 20  # a longer table starts closed
PRINTED_ROWS = 70  # a longer one is printed only if the reader has opened it
PAGE_ROWS = 1000  # the rest of a longer one is left to the workbook and the JSON
PROSE = 40  # characters; a longer text gets a wide column


@dataclass(frozen=True, slots=True)
class Layout:
    """A table as the page shows it."""

    heads: list[tuple[str, str, bool]]  # label, unit, whether it holds numbers
    rows: list[Markup]
    notes: list[str]
    narrow: bool


def to_html(document: Document) -> bytes:
    return _environment().get_template("page.html").render(document=document, glossed=_glossary(document)).encode()


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(
        svg=lambda chart: Markup(svg(chart)),
        panel_svg=panel_svg,
        legend=legend,
        layout=_layout,
        runs=_runs,
        described=_described,
        anchor=_anchor,
        counted=counted,
        symbols=SYMBOLS,
        open_rows=OPEN_ROWS,
        printed_rows=PRINTED_ROWS,
    )
    return environment


def _runs(blocks: Sequence[Block]) -> list[tuple[str, list[Block]]]:
    """Neighbouring blocks of one kind, so that charts can stand side by side."""
    return [(kind.__name__, list(run)) for kind, run in groupby(blocks, type)]


def _anchor(term: str) -> str:
    return "term-" + re.sub(r"\W+", "-", term.lower())


def _glossary(document: Document) -> Callable[[str], Markup]:
    """Marks up a message: terms link to the document's glossary, and names in backticks are code."""
    blocks = [block for section in document.sections if section.key == "glossary" for block in section.blocks]
    terms = [term for block in blocks if isinstance(block, Terms) for term, _ in block.entries]
    words = "|".join(re.escape(term) if term.isupper() else f"(?i:{re.escape(term)})" for term in terms) or "(?!)"
    # A term that is part of the name of a file, a column or a section of the settings is none.
    pattern = re.compile(rf"`([^`]+)`|(?<![\w/\[-])({words})s?(?![\w/-]|\.\w)")

    def marked(found: re.Match[str]) -> str:
        return f"<code>{found[1]}</code>" if found[1] else f'<a class="term" href="#{_anchor(found[2])}">{found[0]}</a>'

    return lambda message: Markup(pattern.sub(marked, str(escape(message))))


def _described(chart: Chart) -> str:
    """A chart in words, for a screen reader."""
    kind = {"lines": "Line chart", "dots": "Dot chart", "bars": "Bar chart", "columns": "Histogram"}[chart.kind]
    cells = [cell for name in chart.series for cell in chart.table.column(name) if cell.number is not None]
    cells.sort(key=lambda cell: cell.value)
    extent = f" Values run from {cells[0]} to {cells[-1]}." if cells else ""
    return f"{kind}. {chart.table.title}.{extent} The figures are in the table that follows."


def _layout(table: Table) -> Layout:
    rows = table.rows[:PAGE_ROWS]
    scale = _scale([cell for name in table.scaled for cell in table.column(name)])
    heads, columns = [], []
    for position, name in enumerate(table.columns):
        cells = [row[position] for row in rows]
        numbers = [cell for cell in cells if cell.number is not None]
        numeric = position >= table.stubs and (bool(numbers) or all(cell.symbol for cell in cells))
        power = scale if name in table.scaled else 0
        percent = bool(numbers) and all(cell.percent for cell in numbers)
        heads.append((name, "%" if percent else f"{SCALES[power]}s" if power else "", numeric))
        texts = [cell.digits(power) + ("%" if cell.percent and not percent else "") for cell in cells]
        if numeric:
            texts = _aligned(cells, texts)
        stub = position < table.stubs
        columns.append([_cell(cell, shown, stub, numeric) for cell, shown in zip(cells, texts, strict=True)])
    notes = [table.note, table.legend()]
    if len(rows) < len(table.rows):
        notes.insert(0, f"These are the first {len(rows):,} of {len(table.rows):,} rows; the workbook has them all.")
    narrow = len(heads) <= 4 and all(len(str(cell.value)) <= PROSE for row in rows for cell in row)
    lines = [Markup("".join(row)) for row in zip(*columns, strict=True)]
    return Layout(heads, lines, [note for note in notes if note], narrow)


def _scale(cells: list[Cell]) -> int:
    """The largest power of 1,000 in which no cell needs more than one decimal."""
    decimals = [0 if cell.percent or cell.prescaled else cell.decimals for cell in cells if cell.number]
    return min(max(0, (1 - max(decimals)) // 3 * 3), max(SCALES)) if decimals else 0


def _aligned(cells: list[Cell], texts: list[str]) -> list[str]:
    """Pad with spaces as wide as a point and a digit, so that a column's decimal points line up."""
    places = [len(shown.partition(".")[2]) for shown in texts]
    most = max((n for n, cell in zip(places, cells, strict=True) if cell.number is not None), default=0)
    if not most or any(shown.endswith("%") for shown in texts):
        return texts
    return [
        shown if cell.number is None else shown + "\u2008" * (n == 0) + "\u2007" * (most - n)
        for cell, shown, n in zip(cells, texts, places, strict=True)
    ]


def _cell(cell: Cell, shown: str, stub: bool, numeric: bool) -> str:
    # Built here and not in the template, which would take seconds over the cells of 500 domains.
    content = str(escape(shown))
    if cell.symbol:
        content = f'<abbr title="{SYMBOLS[shown]}">{content}</abbr>'
    if cell.tone:
        content = f'<span class="tag {cell.tone}">{content}</span>'
    if cell.link:
        content = f'<a href="{escape(cell.link)}">{content}</a>'
    if stub:
        return f'<th scope="row">{content}</th>'
    return (
        f"<td>{content}</td>" if numeric else f'<td class="{"prose" if len(shown) > PROSE else "word"}">{content}</td>'
    )
