"""The weights meet their calibration totals."""

from collections.abc import Iterator

from surveywave.wording import counted

from ....documents import cells
from ....documents.content import Finding
from ..wave import ReportedWave
from .shared import Figures

# Far above the solver's tolerance, and far below a gap that could matter.
MARGIN_TOLERANCE = 1e-6


def check(wave: ReportedWave, figures: Figures) -> Iterator[Finding]:
    margins = wave.rows("margins")
    missed = [row for row in margins if row["gap"] is None or not abs(row["gap"]) <= MARGIN_TOLERANCE]
    if missed:
        names = cells.listed(list(dict.fromkeys(row["variable"] for row in missed)))
        text = f"The weights miss {len(missed):,} of {counted(len(margins), 'calibration total')}, of {names}."
        yield Finding("Hold", text, "Widen the bounds or merge categories.", "weights")
    elif margins:
        yield Finding("Pass", f"The weights meet {counted(len(margins), 'calibration total')} and miss none.")
