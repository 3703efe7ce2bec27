"""What the studies share: their runs in batches, the printed figures, and the page that compares the two."""

from collections.abc import Sequence
from importlib.resources import files

import pandas as pd

from ...documents.cells import Cell, number
from ...documents.content import Document, Section, Terms

NORMAL_95 = 1.96  # as in the papers; the pipeline's own intervals use Student's t


def printed_figures(name: str, keys: Sequence[str]) -> pd.DataFrame:
    """A paper's figures, indexed by the text in `keys`. The file's first lines credit the source."""
    with (files(__package__) / "templates" / f"{name}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file, comment="#", dtype=dict.fromkeys(keys, str)).set_index(list(keys))


def differences(*entries: tuple[str, str]) -> Section:
    return Section("differences", "Differences and their reasons", [Terms(entries)])


def comparison(authors: str, title: str, runs: int, sections: Sequence[Section]) -> Document:
    return Document("Simulation study", authors, title, sections, about=[("Runs", f"{runs:,}")])


def beside(ours: float, printed: float, decimals: int) -> Cell:
    """Our figure with the printed one in brackets, or alone where none is printed."""
    first, second = number(ours, decimals), number(printed, decimals)
    return first if second.symbol else Cell(f"{first} ({second})")
