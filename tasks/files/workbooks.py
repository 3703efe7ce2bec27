"""Workbooks: xlsx, xls and ods, read by calamine."""

import io
import zipfile
import zlib
from dataclasses import dataclass, field, replace
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from surveywave.data_contracts.settings.files import FileOptions

from . import limits
from .cells import FileCells, cell_text, has_password, mixed_column, skipped_rows, unreadable
from .header import Wanted, choose_table, named_table
from .labels import Labels
from .sheet_marks import Inspector, Marks, enforce_area
from .top_rows import Header, find_header

ENCRYPTED = "EncryptedPackage".encode("utf-16-le")  # the stream that holds an xlsx file with a password
ZIP_FAILURES = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError, RuntimeError)


@dataclass(frozen=True, slots=True)
class Sheet:
    """The rows that are not empty, with their numbers."""

    rows: list[list[Any]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    shown_as: dict[int, dict[int, str]] = field(default_factory=dict)  # by place in a row, and by line
    skipped: list[list[str]] = field(default_factory=list)


def read_workbook(data: bytes, options: FileOptions, wanted: Wanted) -> FileCells:
    """The sheet that the settings name, else the only visible one that has the columns."""
    sheets = _sheets(data, options, wanted.file)
    headers = {name: _header(sheet, options, wanted) for name, sheet in sheets.items() if sheet.rows}
    if not headers:
        return FileCells([], np.empty(0, np.int64))
    with_rows = [name for name, header in headers.items() if len(sheets[name].rows) > header.end]
    chosen = choose_table(with_rows, {name: header.names for name, header in headers.items()}, wanted)
    header, sheet = headers[chosen], sheets[chosen]
    width, lines = max(len(header.names), len(sheet.rows[0])), sheet.lines[header.end :]
    values = list(zip(*sheet.rows[header.end :], strict=True))
    values += [("",) * len(lines)] * (width - len(values))
    names = header.names + [""] * (width - len(header.names))
    columns = [mixed_column(name, cells) for name, cells in zip(names, values, strict=True)]
    for place, units in sheet.shown_as.items():
        if 0 <= place < width:
            columns[place] = replace(columns[place], shown_as=pa.array(map(units.get, lines), pa.string()))
    for place, title in enumerate(header.titles):
        columns[place] = replace(columns[place], labels=Labels(" ".join(title.split()) or None))
    return FileCells(columns, np.array(lines, np.int64), header.notes, skipped=sheet.skipped)


def _sheets(data: bytes, options: FileOptions, file: str) -> dict[str, Sheet]:
    zipped = data.startswith(b"PK")
    if not zipped and ENCRYPTED in data:
        raise has_password(file)
    try:
        inspector = Inspector(zipfile.ZipFile(io.BytesIO(data))) if zipped else None
        with CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
            sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
            if options.sheet:
                names = [named_table(options.sheet, [sheet.name for sheet in sheets], file)]
            else:
                names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
            return {name: _sheet(book, name, inspector, options, f"{file}, sheet {name}") for name in names}
    except PasswordError:
        raise has_password(file) from None
    except (CalamineError, ElementTree.ParseError, LookupError, OverflowError, *ZIP_FAILURES) as error:
        raise unreadable(file, "a workbook", error) from None
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # how calamine's Rust fails; it cannot be imported
            raise
        raise unreadable(file, "a workbook", ValueError(str(error))) from None


def _header(sheet: Sheet, options: FileOptions, wanted: Wanted) -> Header:
    if options.columns:
        return Header(list(options.columns), 0, 0, [])
    return find_header([_as_text(row) for row in sheet.rows[: limits.TOP_ROWS]], wanted)


def _as_text(row: list[Any]) -> list[str]:
    return [cell_text(cell) or "" for cell in row]


def _sheet(book: CalamineWorkbook, name: str, inspector: Inspector | None, options: FileOptions, where: str) -> Sheet:
    marks = inspector.marks(name, where) if inspector else Marks()
    sheet = book.get_sheet_by_name(name)
    if sheet.end is None and not marks.failed:
        return Sheet()
    corners = [*marks.failed, *([sheet.start, sheet.end] if sheet.start and sheet.end else [])]
    height, width = (max(side) + 1 for side in zip(*corners, strict=True))
    enforce_area(height, width, where)
    grid: list[list[Any]] = sheet.to_python(skip_empty_area=False)
    grid += [[] for _ in range(height - len(grid))]
    for cells in grid:
        cells += [""] * (width - len(cells))
    for (row, column), text in marks.failed.items():
        grid[row][column] = text
    for (first, column), (last, _) in sheet.merged_cell_ranges or ():
        # A label that spans rows belongs to each of them. A number is left in the first, or it would count twice.
        if first < height and column < width and isinstance(label := grid[first][column], str):
            for cells in grid[first + 1 : last + 1]:
                cells[column] = label if cells.count("") < width else ""
    left = min(column for _, column in corners)
    lines = np.array([line for line, cells in enumerate(grid, start=1) if cells.count("") < width], np.int64)
    skipped = skipped_rows(lines, options.skip_rows)
    shown_as: dict[int, dict[int, str]] = {}
    for (row, column), unit in marks.shown_as.items():
        shown_as.setdefault(column - left, {})[row + 1] = unit
    return Sheet(
        [grid[line - 1][left:] for line in lines[~skipped].tolist()],
        lines[~skipped].tolist(),
        shown_as,
        [_as_text(grid[line - 1][left:]) for line in lines[skipped]],
    )
