"""Workbooks: xlsx, xls and ods, read by calamine."""

import posixpath
import re
import zipfile
import zlib
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from surveywave.data_contracts.settings.files import FileOptions
from surveywave.errors import DataError

from . import limits
from .cells import FileCells, cell_text, mixed_column, unreadable
from .header import Wanted, choose_table, named_table, title_notes

UNCALCULATED = "#UNCALCULATED!"
FILLED_CELL = re.compile(rb'<(?:\w+:)?c\b[^>]*?\br="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>')
FAILED_CELL = re.compile(
    rb'<c r="([A-Z]{1,3})(\d+)"(?:'
    rb'[^>]*\bt="e"[^>]*>(?:<f\b[^>]*/>|<f\b[^>]*>[^<]*</f>)?<v>([^<]*)</v>'
    rb'|(?![^>]*\bt="str")[^>]*>(?:<f\b[^>]*/>|<f\b[^>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>)'
)

Rows = list[tuple[int, list[Any]]]


def read_workbook(path: Path, options: FileOptions, wanted: Wanted, *, zipped: bool) -> FileCells:
    """The sheet that the settings name, else the only visible one that has the columns."""
    try:
        parts = _sheet_parts(path, wanted.file) if zipped else {}
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
            if options.sheet:
                names = [named_table(options.sheet, [sheet.name for sheet in sheets], wanted.file)]
            else:
                names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
            tables = {name: _rows(book, name, path, parts.get(name), wanted.file) for name in names}
    except PasswordError:
        raise DataError(wanted.file, "the workbook has a password", "save a copy without one") from None
    except (CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError, KeyError, RuntimeError) as error:
        raise unreadable(wanted.file, "a workbook", error) from None
    headers = {name: _header(rows, options, wanted) for name, rows in tables.items() if rows}
    if not headers:
        return FileCells([], np.empty(0, np.int64))
    with_rows = {name: header for name, (header, start) in headers.items() if len(tables[name]) > start}
    sheet = choose_table(with_rows, {name: header for name, (header, _) in headers.items()}, wanted)
    (names, start), rows = headers[sheet], tables[sheet]
    width = max(len(names), len(rows[0][1]))
    values = list(zip(*(row for _, row in rows[start:]), strict=True))
    values += [("",) * len(rows[start:])] * (width - len(values))
    names += [""] * (width - len(names))
    return FileCells(
        [mixed_column(name, cells) for name, cells in zip(names, values, strict=True)],
        np.array([line for line, _ in rows[start:]], np.int64),
        title_notes(wanted.file, max(0, start - 1)),
    )


def _header(rows: Rows, options: FileOptions, wanted: Wanted) -> tuple[list[str], int]:
    """The columns' names, and the position of the first row below them."""
    if options.columns:
        return list(options.columns), 0
    top = [[cell_text(cell) or "" for cell in row] for _, row in islice(rows, limits.TITLE_ROWS + 1)]
    position = wanted.header_row(top)
    return top[position], position + 1


def _rows(book: CalamineWorkbook, name: str, path: Path, part: str | None, file: str) -> Rows:
    """The sheet's rows that are not empty, with their numbers."""
    where, failed = f"{file}, sheet {name}", {}
    if part:
        with zipfile.ZipFile(path) as archive:
            failed = _inspect(archive.read(part), where)
    sheet = book.get_sheet_by_name(name)
    if sheet.end is None and not failed:
        return []
    corners = [*failed, *([sheet.start, sheet.end] if sheet.start and sheet.end else [])]
    height, width = (max(side) + 1 for side in zip(*corners, strict=True))
    _enforce_area(height, width, where)
    grid: list[list[Any]] = sheet.to_python(skip_empty_area=False)
    grid += [[] for _ in range(height - len(grid))]
    for cells in grid:
        cells += [""] * (width - len(cells))
    for (row, column), text in failed.items():
        grid[row][column] = text
    for (first, column), (last, _) in sheet.merged_cell_ranges or ():
        # A label that spans rows belongs to each of them. A number is left in the first, or it would count twice.
        if first < height and column < width and isinstance(label := grid[first][column], str):
            for cells in grid[first + 1 : last + 1]:
                cells[column] = label if cells.count("") < width else ""
    left = min(column for _, column in corners)
    return [(line, cells[left:]) for line, cells in enumerate(grid, start=1) if cells.count("") < width]


def _sheet_parts(path: Path, file: str) -> dict[str, str]:
    """Where in an xlsx archive each sheet is. Other kinds of workbook give nothing."""
    with zipfile.ZipFile(path) as archive:
        limits.enforce_unpacked(sum(member.file_size for member in archive.infolist()), file)
        members = set(archive.namelist())
        if not members & {"[Content_Types].xml", "content.xml"}:
            raise DataError(file, "it is a zip archive, not a workbook", "unpack it, or pack the file with gzip")
        if "xl/workbook.xml" not in members:
            return {}
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).findall(".//{*}sheet")
    targets = {link.get("Id"): posixpath.join("/xl", link.get("Target", "")).lstrip("/") for link in links}
    parts = {
        sheet.attrib["name"]: targets[value]
        for sheet in sheets
        for key, value in sheet.attrib.items()
        if key.endswith("}id")
    }
    return {name: part for name, part in parts.items() if part in members}


def _inspect(xml: bytes, where: str) -> dict[tuple[int, int], str]:
    """Check a sheet's extent before calamine allocates it, and find the failed formulas that it reads as blanks."""
    letters, height = set(), 0
    for cell in FILLED_CELL.finditer(xml):
        letters.add(cell[1])
        height = max(height, int(cell[2]))
    _enforce_area(height, max(map(_column_number, letters), default=0), where)
    if b't="e"' not in xml and b"<f" not in xml:
        return {}
    return {
        (int(row) - 1, _column_number(column) - 1): error.decode(errors="replace") or UNCALCULATED
        for column, row, error in FAILED_CELL.findall(xml)
    }


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters)))


def _enforce_area(height: int, width: int, where: str) -> None:
    limits.enforce_columns(width, where)
    fix = "delete stray cells far from the table, or save the sheet as CSV"
    limits.enforce(height * width, limits.SHEET_CELLS, where=where, unit="cells up to its last one", fix=fix)
