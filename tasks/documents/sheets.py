"""Tables of figures as a workbook to hand out: a sheet of contents and notes, then a named sheet for each table."""

import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from typing import Any

import xlsxwriter

from .cells import NOT_APPLICABLE, SYMBOLS, Cell
from .workbook import NAVY, number_format

DRAFT = "DRAFT: not for publication. Two drafts together can give away a confidential figure. Use a release's copy."
CAUTION = "E"
MEANINGS = {symbol: SYMBOLS[symbol] for symbol in ("x", "F", "..", "...")} | {CAUTION: "use with caution"}
MEASURES = {"estimate": "Estimate", "se": "Standard error", "lower": "95% lower", "upper": "95% upper"}
HEAD_ROW, LONGEST_NAME, WIDEST_STUB = 3, 31, 60
GREY, RED, RULE = "#55616d", "#b3261e", "#c9d1d9"


@dataclass(frozen=True, slots=True)
class Entry:
    estimate: Cell = NOT_APPLICABLE
    se: Cell = NOT_APPLICABLE
    lower: Cell = NOT_APPLICABLE
    upper: Cell = NOT_APPLICABLE
    caution: bool = False
    letters: str = ""

    @property
    def marks(self) -> str:
        return " ".join(filter(None, [CAUTION * self.caution, self.letters]))


@dataclass(frozen=True, slots=True)
class Line:
    label: str
    depth: int
    entries: Sequence[Entry] = ()  # a heading has none
    bold: bool = False


@dataclass(frozen=True, slots=True, kw_only=True)
class Sheet:
    """With no `columns` a line has one entry, shown with its interval. With some, the errors come in a second panel."""

    name: str
    title: str
    unit: str
    across: str  # what the columns are categories of, if the title does not say
    columns: Sequence[str]
    lines: Sequence[Line]
    notes: Sequence[str]


@dataclass(frozen=True, slots=True)
class Book:
    title: str
    period: str
    sheets: Sequence[Sheet]
    notes: Sequence[str]


def to_xlsx(content: Book, draft: bool) -> bytes:
    """Numbers are stored rounded, as they are shown. Text is stored as text, never as a formula."""
    out = io.BytesIO()
    with xlsxwriter.Workbook(out, {"in_memory": True}) as book:
        # A fixed date keeps the bytes the same from run to run.
        book.set_properties({"title": f"{content.title}: {content.period}"[:250], "created": datetime(2000, 1, 1)})
        style = cache(lambda **options: book.add_format({"font_name": "Arial", "font_size": 10, **options}))
        contents = _page(book, "Contents", content.title, content.period, draft, style)
        contents.set_column(0, 0, 7)
        contents.set_column(1, 1, 100)
        contents.write_string(HEAD_ROW, 0, "Tables", style(bold=True, font_color=NAVY))
        for number, table in enumerate(content.sheets, 1):
            name = _sheet_name(number, table.name)
            about = "; ".join(filter(None, [f"{content.title}, {content.period}", table.unit]))
            _write(_page(book, name, f"Table {number}. {table.title}", about, draft, style), table, style)
            link = style(font_color="#14609e", underline=1)
            contents.write_number(HEAD_ROW + number, 0, number, style(align="left"))
            contents.write_url(HEAD_ROW + number, 1, f"internal:'{name}'!A1", link, table.title[:250])
        row = HEAD_ROW + len(content.sheets) + 2
        for heading, entries in (("Symbols", MEANINGS.items()), ("Notes", [("", note) for note in content.notes])):
            contents.write_string(row, 0, heading, style(bold=True, font_color=NAVY))
            for row, (symbol, text) in enumerate(entries, row + 1):  # noqa: B020
                contents.write_string(row, 0, symbol, style())
                contents.write_string(row, 1, text, style(text_wrap=True))
            row += 2
    return out.getvalue()


def _sheet_name(number: int, title: str) -> str:
    """Excel allows 31 characters, and none of these. The number keeps the names apart."""
    name = " ".join([str(number), *re.sub(r"[][:*?/\\'!\x00-\x1f]", " ", title).split()])
    while len(name.encode("utf-16-le")) > 2 * LONGEST_NAME:
        name = name.rpartition(" ")[0] if " " in name[16:] else name[:-1]
    return name.rstrip(" ,")


def _page(book: Any, name: str, title: str, about: str, draft: bool, style: Any) -> Any:
    sheet = book.add_worksheet(name)
    sheet.hide_gridlines(2)
    sheet.set_paper(9)  # A4
    sheet.fit_to_pages(1, 0)
    sheet.write_string(0, 0, title, style(bold=True, font_size=13, font_color=NAVY))
    sheet.write_string(1, 0, about, style(font_color=GREY))
    if draft:
        sheet.write_string(2, 0, DRAFT, style(bold=True, font_color=RED))
    return sheet


def _write(sheet: Any, table: Sheet, style: Any) -> None:
    entries = [entry for line in table.lines for entry in line.entries]
    marks = max(len(entry.marks) for entry in entries)
    if table.columns:
        panels = {
            heading: [(name, place, measure) for place, name in enumerate(table.columns)]
            for heading, measure in (("Estimates", "estimate"), ("Standard errors", "se"))
        }
    else:
        panels = {"": [(name, 0, measure) for measure, name in MEASURES.items()]}
    # Each estimate has a narrow column beside it for its marks, if the table has any.
    fields = next(iter(panels.values()))
    starts = [1 + n * (1 + bool(marks)) if table.columns else 1 + n + bool(marks and n) for n in range(len(fields))]
    width = max(starts) + bool(marks and table.columns)
    stub = max(len(line.label) + 2 * line.depth for line in table.lines)
    longest = max(len(entry.upper.digits()) for entry in entries)
    sheet.set_column(0, 0, min(WIDEST_STUB, max(24, stub + 3)))
    sheet.set_column(1, width, min(marks, 24) + 2)
    for column, (name, _, _) in zip(starts, fields, strict=True):
        sheet.set_column(column, column, max(longest + 4, min(len(name), 18) + 3, 10))

    row = HEAD_ROW
    for heading, fields in panels.items():
        head = {"bold": True, "font_color": "white", "bg_color": NAVY, "valign": "bottom", "text_wrap": True}
        sheet.write_row(row, 0, [""] * (width + 1), style(**head))
        sheet.write_string(row, 0, heading + (f", by {table.across}" if table.across else ""), style(**head))
        for column, (name, _, _) in zip(starts, fields, strict=True):
            sheet.write_string(row, column, name, style(**head, align="right"))
        for row, line in enumerate(table.lines, row + 1):  # noqa: B020
            bold = line.bold or not line.entries
            sheet.write_string(row, 0, line.label, style(bold=bold, indent=min(line.depth, 15), align="left"))
            for column, (_, place, measure) in zip(starts, fields if line.entries else (), strict=False):
                cell = getattr(line.entries[place], measure)
                if isinstance(cell.value, str):
                    sheet.write_string(row, column, cell.value, style(bold=bold, align="right"))
                else:
                    sheet.write_number(row, column, cell.rounded, style(bold=bold, num_format=number_format(cell)))
                if measure == "estimate" and (text := line.entries[place].marks):
                    sheet.write_string(row, column + 1, text, style(font_color=GREY, font_size=9))
        sheet.write_row(row + 1, 0, [""] * (width + 1), style(top=1, top_color=RULE))
        row += 2
    used = {cell.value for entry in entries for cell in (entry.estimate, entry.se) if cell.symbol}
    used |= {CAUTION for entry in entries if entry.caution}
    legend = "; ".join(f"{symbol} {meaning}" for symbol, meaning in MEANINGS.items() if symbol in used)
    for number, note in enumerate(filter(None, [legend, *table.notes])):
        small = style(font_color=GREY, font_size=9, text_wrap=True, valign="top")
        sheet.merge_range(row + number, 0, row + number, width, "", small)
        sheet.write_string(row + number, 0, note, small)
        sheet.set_row(row + number, 13 * (1 + len(note) // 70))
    sheet.freeze_panes(HEAD_ROW + 1, 1)
    sheet.repeat_rows(HEAD_ROW)
    if width > 6:
        sheet.set_landscape()
