"""What editing and open values do to a headline, as far as it may be shown."""

from ...documents import cells
from ...documents.cells import CONFIDENTIAL, Cell
from ..editing.targets import FIGURE
from .disclosure import Total, sensitive
from .figures import ReportedFigure
from .wave import ReportedWave, Row


def effects_on(wave: ReportedWave, figure: ReportedFigure) -> dict[str, Row]:
    """The figure's rows of the table `editing_effects`, by `what`."""
    rows = wave.rows("editing_effects")
    return {row["what"]: row for row in rows if all(row[part] == figure.key[part] for part in FIGURE)}


def shown_effect(wave: ReportedWave, figure: ReportedFigure, row: Row, signed: bool = True) -> Cell:
    """Hidden if few units make it up, since an error of a known kind, such as thousands, gives their values away."""
    parts = Total(1, row.get("contributors", row["units"]), row["largest"], row["second"])
    if figure.estimate == CONFIDENTIAL or sensitive(wave.settings.disclosure, parts):
        return CONFIDENTIAL
    effect = row["effect"] if signed or row["effect"] is None else abs(row["effect"])
    return cells.share(effect, 0 if abs(effect or 0) >= 1 else 1 if abs(effect or 0) >= 0.001 else 2, signed=signed)
