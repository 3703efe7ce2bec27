"""What a report says, apart from how it looks.

The page, the JSON and the workbook are rendered from one `Document`, and a chart is drawn from the cells of its
table. Figures are suppressed before they become cells, so no format can show what another hides.
"""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from .cells import SYMBOLS, Cell, Tone, text

JSON_FORMAT = 1

Status = Literal["Pass", "Review", "Hold"]
TONES: dict[str, Tone] = {"Hold": "hold", "Review": "review", "Pass": "pass"}  # worst first


@dataclass(frozen=True, slots=True)
class Text:
    """A paragraph. A `lead` states its section's finding, and a `note` is small print."""

    text: str
    style: Literal["body", "lead", "note"] = "body"


@dataclass(frozen=True, slots=True)
class Heading:
    text: str


@dataclass(frozen=True, slots=True)
class Terms:
    """Paragraphs that each have a label, as in a glossary."""

    entries: Sequence[tuple[str, str]]


@dataclass(frozen=True, slots=True)
class Table:
    """Rows of cells, of which the first `stubs` name the row.

    The page may show the `scaled` columns in thousands or millions, and starts a `folded` table closed. The first
    row of a table with a `total` is set in bold.
    """

    key: str
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""
    stubs: int = 1
    scaled: Sequence[str] = ()
    folded: bool = False
    total: bool = False

    def __post_init__(self) -> None:
        if any(len(row) != len(self.columns) for row in self.rows):
            raise ValueError(f"a row of table {self.key} does not have {len(self.columns)} cells")

    def column(self, name: str) -> list[Cell]:
        position = self.columns.index(name)
        return [row[position] for row in self.rows]

    def legend(self) -> str:
        """The meaning of the symbols that occur in the table."""
        used = {cell.value for row in self.rows for cell in row if cell.symbol}
        return "; ".join(f"{symbol} {meaning}" for symbol, meaning in SYMBOLS.items() if symbol in used)


@dataclass(frozen=True, slots=True)
class Chart:
    """Columns of a table as a picture, titled with what it shows.

    `lines` runs along the rows, with one line for each of `series` and the first one's `interval` as a band;
    `dots` and `bars` give each row a line of its own; `columns` is a histogram whose rows are its classes, with
    their limits in `interval`. `marks` are labelled reference values.
    """

    kind: Literal["lines", "dots", "bars", "columns"]
    title: str
    table: Table
    series: Sequence[str]
    interval: tuple[str, str] | None = None
    marks: Sequence[tuple[str, float]] = ()
    from_zero: bool = False


@dataclass(frozen=True, slots=True, kw_only=True)
class Panel:
    """One of the small multiples. Each list has a value for every period, or None where none may be shown."""

    title: str
    note: str
    estimate: Sequence[float | None]
    lower: Sequence[float | None]
    upper: Sequence[float | None]
    adjusted: Mapping[str, Sequence[float | None]]
    breaks: Sequence[int]  # the periods that a break comes before


@dataclass(frozen=True, slots=True, kw_only=True)
class Multiples:
    """One figure over time, as a little chart for each domain. `table` has the last period's figures."""

    title: str
    note: str
    periods: Sequence[str]
    panels: Sequence[Panel]
    adjustments: Sequence[str] = ()  # at most two
    history: int = 0  # how many of the first periods were published before the survey's own waves
    revised: Sequence[int] = ()
    percent: bool = False
    prescaled: bool = False
    table: Table | None = None


@dataclass(frozen=True, slots=True)
class Tile:
    label: str
    value: Cell
    details: Sequence[str] = ()
    change: Sequence[str] = ()  # lines that are set apart from the details


@dataclass(frozen=True, slots=True)
class Tiles:
    """A few figures in large type."""

    key: str
    title: str
    tiles: Sequence[Tile]
    small: bool = False

    @property
    def table(self) -> Table:
        rows = [(Cell(tile.label), tile.value, text("; ".join([*tile.details, *tile.change]))) for tile in self.tiles]
        return Table(self.key, self.title, ("Figure", "Value", "Details"), rows)


@dataclass(frozen=True, slots=True)
class Finding:
    """The outcome of a check, what to do about it, and the key of the section that says more."""

    status: Status
    text: str
    action: str = ""
    section: str = ""


@dataclass(frozen=True, slots=True)
class Banner:
    """A verdict in a word and a sentence, over the findings behind it.

    On a phone the findings would push the figures out of view, so there a `glance` at one comes before them.
    """

    word: str
    tone: Tone
    text: str
    findings: Sequence[Finding] = ()
    glance: Tile | None = None


Block = Text | Heading | Terms | Table | Chart | Multiples | Tiles | Banner


@dataclass(frozen=True, slots=True)
class Section:
    key: str
    title: str
    blocks: Sequence[Block]

    def tables(self) -> Iterator[Table]:
        """Every table, with those behind charts and tiles."""
        for block in self.blocks:
            if isinstance(block, Table):
                yield block
            elif isinstance(block, Chart | Multiples | Tiles) and block.table:
                yield block.table


@dataclass(frozen=True, slots=True)
class Document:
    """A page: `kind` stands over the title, `about` under it, and `links` (label, address) lead to its companions."""

    kind: str
    title: str
    subtitle: str
    sections: Sequence[Section]
    about: Sequence[tuple[str, str]] = ()
    links: Sequence[tuple[str, str]] = ()
    footer: str = ""


def to_json(document: Document, **extra: Any) -> bytes:
    """The document as JSON, with numbers rounded as on the page, shares as fractions, and symbols as text."""
    content = {
        "format": JSON_FORMAT,
        "title": document.title,
        **extra,
        "about": dict(document.about),
        "symbols": SYMBOLS,
        "sections": {
            section.key: {
                "title": section.title,
                "text": [sentence for block in section.blocks for sentence in sentences(block)],
                "tables": {table.key: _table_json(table) for table in section.tables()},
            }
            for section in document.sections
        },
    }
    return json.dumps(content, ensure_ascii=False, allow_nan=False).encode() + b"\n"


def sentences(block: Block) -> list[str]:
    """What a block says in words."""
    match block:
        case Text():
            return [block.text]
        case Terms():
            return [f"{term}: {meaning}" for term, meaning in block.entries]
        case Chart():
            return [f"{block.title}."]
        case Banner():
            findings = [f"{item.status}: {item.text} {item.action}".rstrip() for item in block.findings]
            return [f"{block.word}. {block.text}", *findings]
    return []


def _table_json(table: Table) -> dict[str, Any]:
    names = [re.sub(r"\W+", "_", column.lower()).strip("_") for column in table.columns]
    return {
        "title": table.title,
        "note": table.note,
        "columns": dict(zip(names, table.columns, strict=True)),
        "rows": [{name: cell.rounded for name, cell in zip(names, row, strict=True)} for row in table.rows],
    }
