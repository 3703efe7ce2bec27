"""A document as a formatted workbook: a sheet of contents and text, then a sheet for each table."""

import io
import re
from datetime import datetime
from functools import cache
from typing import Any

import xlsxwriter

from .cells import Cell
from .content import Document, Table, sentences

NAVY = "#12365a"
HEAD_ROW = 3
WIDEST = 70  # characters
FILLS = {"pass": "#e3f2e8", "review": "#fff1cf", "hold": "#fbe4e1"}


def to_xlsx(document: Document) -> bytes:
    """Numbers are stored as numbers, rounded as on the page. Text is stored as text, never as a formula."""
    out = io.BytesIO()
    with xlsxwriter.Workbook(out, {"in_memory": True}) as book:
        # A fixed date keeps the bytes the same from run to run.
        book.set_properties({"title": f"{document.title}: {document.subtitle}"[:250], "created": datetime(2000, 1, 1)})
        style = cache(lambda **options: book.add_format({"font_name": "Arial", "font_size": 10, **options}))
        contents = book.add_worksheet("Contents")
        contents.hide_gridlines(2)
        contents.set_column(0, 0, 120)
        contents.fit_to_pages(1, 0)
        contents.write_string(0, 0, document.title, style(bold=True, font_size=16, font_color=NAVY))
        contents.write_string(1, 0, f"{document.kind}, {document.subtitle}", style(font_size=12))
        contents.write_string(2, 0, "; ".join(f"{label}: {value}" for label, value in document.about), style())
        row, taken = 3, {"contents", "history"}  # Excel reserves the second
        for number, section in enumerate(document.sections, 1):
            contents.write_string(row + 1, 0, f"{number}. {section.title}", style(bold=True, font_color=NAVY, bottom=1))
            row += 2
            for sentence in (sentence for block in section.blocks for sentence in sentences(block)):
                contents.write_string(row, 0, sentence, style(text_wrap=True, valign="top"))
                row += 1
            for table in section.tables():
                name = _sheet_name(table.key, taken)
                _write(book.add_worksheet(name), table, style)
                link = style(font_color="#14609e", underline=1)
                contents.write_url(row, 0, f"internal:'{name}'!A1", link, f"Table: {table.title}"[:250])
                row += 1
    return out.getvalue()


def _sheet_name(key: str, taken: set[str]) -> str:
    name = stem = re.sub(r"[\W_]+", " ", key).strip().capitalize()[:26] or "Table"
    copy = 1
    while name.lower() in taken:
        copy += 1
        name = f"{stem} {copy}"
    taken.add(name.lower())
    return name


def _write(sheet: Any, table: Table, style: Any) -> None:
    sheet.hide_gridlines(2)
    sheet.write_string(0, 0, table.title, style(bold=True, font_size=13, font_color=NAVY))
    if note := " ".join(filter(None, [table.note, table.legend()])):
        sheet.write_string(1, 0, note, style(font_color="#55616d", font_size=9))
    for column, name in enumerate(table.columns):
        cells = table.column(name)
        numeric = column >= table.stubs and any(cell.symbol or cell.number is not None for cell in cells)
        align = "right" if numeric else "left"
        head = style(bold=True, font_color="white", bg_color=NAVY, text_wrap=True, align=align, valign="bottom")
        sheet.write_string(HEAD_ROW, column, name, head)
        longest = max([len(cell.digits()) for cell in cells[:200]], default=0)
        sheet.set_column(column, column, min(WIDEST, max(longest, min(len(name), 16)) + 3))
        for row, cell in enumerate(cells):
            options = {"align": align, "valign": "top", "bold": table.total and row == 0}
            if cell.tone:
                options["bg_color"] = FILLS[cell.tone]
            if isinstance(cell.value, str):
                sheet.write_string(HEAD_ROW + 1 + row, column, cell.value, style(text_wrap=True, **options))
            else:
                sheet.write_number(
                    HEAD_ROW + 1 + row, column, cell.rounded, style(num_format=number_format(cell), **options)
                )
    sheet.freeze_panes(HEAD_ROW + 1, table.stubs)
    sheet.repeat_rows(HEAD_ROW)
    sheet.set_landscape()
    sheet.set_paper(9)  # A4
    sheet.fit_to_pages(1, 0)


def number_format(cell: Cell) -> str:
    digits = "#,##0" + ("." + "0" * cell.decimals if cell.decimals > 0 else "") + "%" * cell.percent
    return f"+{digits};-{digits};{digits}" if cell.signed else digits
