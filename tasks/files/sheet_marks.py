"""What calamine does not tell of an xlsx or ods sheet: its failed formulas, and the units that its formats show."""

import io
import posixpath
import re
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, lru_cache
from xml.etree import ElementTree

from . import currencies, limits

UNCALCULATED = "#UNCALCULATED!"
_ELEMENT = re.compile(rb"<(?:\w+:)?(row|c)(?=[\s>/])(?: r=\"([A-Z]{0,3})(\d+)\")?([^>]*)>")
_CELL_END = re.compile(rb"</(?:\w+:)?c>")
_ATTRIBUTE = re.compile(rb"""\b(\w+)\s*=\s*["']([^"']*)["']""")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_VALUE = re.compile(rb"<(?:\w+:)?(?:v|is)(?:\s[^>]*)?(?:/>|>([^<]*))")
_PERCENT_FORMATS = {"9": "%", "10": "%"}  # built into Excel
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"

Place = tuple[int, int]  # row and column, from 0


@dataclass(frozen=True, slots=True)
class Marks:
    failed: dict[Place, str] = field(default_factory=dict)  # the error that the cell shows
    shown_as: dict[Place, str] = field(default_factory=dict)  # "%", or the name of a currency


class Inspector:
    """Looks into the XML of a workbook. Its limits are checked here, before calamine allocates a sheet."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive, self.members = archive, set(archive.namelist())
        self.parts: dict[str, str] = {}
        self.open_document: dict[str, Marks] = {}
        if "xl/workbook.xml" in self.members:
            book = archive.read("xl/workbook.xml")
            self.parts = _sheet_parts(book, archive.read("xl/_rels/workbook.xml.rels"))
            self.units = _style_units(archive.read("xl/styles.xml")) if "xl/styles.xml" in self.members else {}
            self.awaits_calculation = bool(re.search(rb'fullCalcOnLoad="(1|true)"', book))
        elif "content.xml" in self.members:
            self.open_document = _open_document_marks(archive.read("content.xml"))

    def marks(self, sheet: str, where: str) -> Marks:
        if (part := self.parts.get(sheet)) not in self.members:
            return self.open_document.get(sheet, Marks())
        return _excel_marks(self.archive.read(str(part)), self.units, self.awaits_calculation, where)


def enforce_area(height: int, width: int, where: str) -> None:
    limits.enforce_columns(width, where)
    fix = "delete stray cells far from the table, or save the sheet as CSV"
    limits.enforce(height * width, limits.SHEET_CELLS, where=where, unit="cells up to its last one", fix=fix)


def _sheet_parts(book: bytes, relations: bytes) -> dict[str, str]:
    links = ElementTree.fromstring(relations)
    targets = {link.get("Id"): posixpath.join("/xl", link.get("Target", "")).lstrip("/") for link in links}
    return {
        sheet.attrib["name"]: targets[value]
        for sheet in ElementTree.fromstring(book).findall(".//{*}sheet")
        for key, value in sheet.attrib.items()
        if key.endswith("}id")
    }


def _style_units(xml: bytes) -> dict[bytes, str]:
    """The unit that each style shows, by the style's number."""
    styles = ElementTree.fromstring(xml)
    formats: dict[str, str | None] = dict(_PERCENT_FORMATS)
    for own in styles.findall("{*}numFmts/{*}numFmt"):
        formats[own.get("numFmtId", "")] = _unit_of(own.get("formatCode", ""))
    units = (formats.get(style.get("numFmtId", "")) for style in styles.findall("{*}cellXfs/{*}xf"))
    return {str(number).encode(): unit for number, unit in enumerate(units) if unit}


def _unit_of(code: str) -> str | None:
    """A per cent sign in quotes is only text: the number is not scaled. `[$€-407]` is a currency, `[$-407]` none."""
    if "%" in re.sub(r'"[^"]*"|[\\_*].|\[[^]]*]', "", code):
        return "%"
    shown = re.sub(r'[_*].|\[[^]]*]|["\\]', "", re.sub(r"\[\$([^]-]*)[^]]*]", r" \1 ", code))
    found = re.search(rf"(?<![^\W\d])({currencies.pattern_of()})(?![^\W\d])", shown)
    return currencies.name_of(found[1]) if found else None


def _excel_marks(xml: bytes, units: Mapping[bytes, str], awaits_calculation: bool, where: str) -> Marks:
    marks, has_formulas = Marks(), bool(_FORMULA.search(xml))
    zeros, calculated = [], False
    row = column = height = width = 0
    for element in _ELEMENT.finditer(xml):
        tag, letters, digits, rest = element.groups()
        attributes = _attributes(rest)
        if digits is None and (given := re.fullmatch(rb"([A-Z]{0,3})(\d+)", attributes.get(b"r", b""))):
            letters, digits = given.groups()
        if tag == b"row":
            row, column = int(digits[:12]) if digits else row + 1, 0
            continue
        row, column = (int(digits[:12]), _column_number(letters)) if letters else (row, column + 1)
        if rest.endswith(b"/"):
            continue
        height, width = max(height, row), max(width, column)
        place, kind = (max(row, 1) - 1, column - 1), attributes.get(b"t")
        if unit := units.get(attributes.get(b"s", b"0")):
            marks.shown_as[place] = unit
        if not has_formulas and kind != b"e":
            continue
        if not (end := _CELL_END.search(xml, element.end())):
            break
        value = _VALUE.search(xml, element.end(), end.start())
        if kind == b"e":
            marks.failed[place] = ((value and value[1]) or b"").decode(errors="replace") or UNCALCULATED
        elif _FORMULA.search(xml, element.end(), end.start()):
            if not value or not (value[1] or kind in (b"str", b"inlineStr")):
                marks.failed[place] = UNCALCULATED
            elif value[1] == b"0":
                zeros.append(place)
            else:
                calculated = True
    enforce_area(height, width, where)
    # A library that cannot calculate stores 0 for every formula, and asks the spreadsheet to calculate on opening.
    if awaits_calculation and not calculated:
        marks.failed.update(dict.fromkeys(zeros, UNCALCULATED))
    return marks


@lru_cache(1024)
def _attributes(text: bytes) -> dict[bytes, bytes]:
    return dict(_ATTRIBUTE.findall(text))


@cache
def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters)))


def _open_document_marks(xml: bytes) -> dict[str, Marks]:
    if not re.search(rb'value-type="(percentage|currency|error)"', xml):
        return {}
    sheets, marks, row = {}, Marks(), 0
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag == f"{_TABLE}table":
            sheets[element.get(f"{_TABLE}name", "")], marks, row = marks, Marks(), 0
        elif element.tag == f"{_TABLE}table-row":
            rows, column = range(row, row + int(element.get(f"{_TABLE}number-rows-repeated", 1))), 0
            for cell in element:
                columns = range(column, column + int(cell.get(f"{_TABLE}number-columns-repeated", 1)))
                _mark_cell(cell, rows, columns, marks)
                column = columns.stop
            row = rows.stop
            element.clear()
    return sheets


def _mark_cell(cell: ElementTree.Element, rows: range, columns: range, marks: Marks) -> None:
    kinds = {value for key, value in cell.items() if key.endswith("}value-type")}
    currency = next((value.lower() for key, value in cell.items() if key.endswith("}currency")), None)
    if "error" in kinds:
        shown = "".join(cell.itertext())
        target, mark = marks.failed, shown if shown.startswith(("#", "Err")) else UNCALCULATED
    elif "percentage" in kinds or currency:
        target, mark = marks.shown_as, currency or "%"
    else:
        return
    if rows.stop * columns.stop > limits.SHEET_CELLS:
        raise ValueError("a cell is repeated beyond the size of a sheet")
    target.update({(row, column): mark for row in rows for column in columns})
