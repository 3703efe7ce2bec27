"""What every check is given, and wording that they share."""

from typing import NamedTuple

from ....documents import cells
from ....documents.cells import Cell
from ..figures import ReportedFigure


class Figures(NamedTuple):
    """The wave's figures, as the report shows them."""

    all: list[ReportedFigure]
    headlines: list[ReportedFigure]
    unmatched: list[str]  # entries of `headlines` in [report] that name no figure


def beside(value: float, limit: float) -> Cell:
    """A share with enough decimals to tell it from its limit."""
    decimals = next((n for n in range(1, 6) if round(100 * value, n) != round(100 * limit, n)), 6)
    return cells.share(value, decimals)
