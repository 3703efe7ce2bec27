"""What commands share: their options, and printing in which text from files stays text."""

import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

SurveyFolder = Annotated[Path, typer.Option("--survey", metavar="DIR", help="The folder that holds survey.toml.")]
Wave = Annotated[str, typer.Argument(metavar="WAVE", help="A wave, such as 2026-01.", show_default=False)]
AnyWave = Annotated[str | None, typer.Argument(metavar="[WAVE]", help="Default: every wave that is due.")]
HERE = Path()

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def plain(text: object, style: str = "") -> Text:
    return Text(_CONTROL.sub(lambda found: ascii(found[0])[1:-1], str(text)), style)


def say(*parts: str | Text, error: bool = False) -> None:
    line = Text.assemble(*(part if isinstance(part, Text) else plain(part) for part in parts))
    Console(stderr=error, soft_wrap=True).print(line)


def show_table(columns: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> None:
    """The first `text_columns` are aligned left, and the rest right."""
    table = Table(box=None, pad_edge=False, header_style="bold")
    for position, column in enumerate(columns):
        table.add_column(plain(column), justify="left" if position < text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(plain, row))
    Console(width=None if sys.stdout.isatty() else 200).print(table)


def shown(path: Path) -> str:
    """A path as short as it can be typed from here."""
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
