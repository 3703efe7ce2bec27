"""Where no sample fixes the ids, a file that numbers its people afresh would pass for corrections of the one before."""

from collections.abc import Iterator

from surveywave.data_contracts.suites.responses import ResponsesFacts
from surveywave.wording import counted

from ....documents.content import Finding
from ..replaced import CORRECTED, replaced_by_kind
from ..sections.respondents import applies
from ..wave import ReportedWave
from .shared import Figures

USUALLY_CORRECTED = 0.05  # of the rows used


def check(wave: ReportedWave, figures: Figures) -> Iterator[Finding]:
    counts = wave.facts(ResponsesFacts).get("reconciliation")
    if not (counts and counts["replaced"] and applies(wave)):
        return
    if (corrected := replaced_by_kind(wave).get(CORRECTED, 0)) > USUALLY_CORRECTED * counts["used"]:
        text = f"{counted(corrected, 'row')} gave way to later rows with the same id and other answers."
        action = "If these are different people, give each an id of their own; if not, remove the outdated file."
        yield Finding("Review", text, action, "response")
