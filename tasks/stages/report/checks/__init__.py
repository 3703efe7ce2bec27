"""The checks behind the verdict, which is the worst of them. A check that cannot be made never passes.

A subject's checks are one module of this package, named in `SUBJECTS`, with

    def check(wave: ReportedWave, figures: Figures) -> Iterator[Finding]

It is called for every report, so it must allow for stages that have not run. A finding that does not pass names the
cause in its text and the next step in its action.
"""

from importlib import import_module

from ....documents.content import TONES, Finding
from ..wave import ReportedWave
from .shared import Figures

# Findings of equal weight are listed in this order.
SUBJECTS = (
    "stages",
    "bases",
    "margins",
    "editing",
    "headlines",
    "breaks",
    "response",
    "respondents",
    "warnings",
)


def findings(wave: ReportedWave, figures: Figures) -> list[Finding]:
    """Every check's outcome, worst first."""
    found = [finding for name in SUBJECTS for finding in import_module(f".{name}", __name__).check(wave, figures)]
    return sorted(found, key=lambda finding: list(TONES).index(finding.status))
