"""What every check is given, and wording that they share."""

from typing import NamedTuple

from surveywave.data_contracts.suites.follow_up import FollowUpFacts

from ....documents import cells
from ....documents.cells import Cell
from ..figures import ReportedFigure
from ..wave import ReportedWave


class Figures(NamedTuple):
    """The wave's figures, as the report shows them."""

    all: list[ReportedFigure]
    headlines: list[ReportedFigure]
    unmatched: list[str]  # entries of `headlines` in [report] that name no figure


def beside(value: float, limit: float) -> Cell:
    """A share with enough decimals to tell it from its limit."""
    decimals = next((n for n in range(1, 6) if round(100 * value, n) != round(100 * limit, n)), 6)
    return cells.share(value, decimals)


def more_returns(wave: ReportedWave, advice: str) -> str:
    """The advice on collecting returns, unless a follow-up has settled whose returns count."""
    if not wave.followed_up:
        return advice
    if any(cell["answers"] < cell["selected"] for cell in wave.facts(FollowUpFacts)["cells"]):
        return "Chase the cases in follow-up.csv, since other returns no longer count, or publish with a caution."
    return "Every case of the follow-up has answered and other returns no longer count, so publish with a caution."
