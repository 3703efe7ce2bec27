"""What the estimates stage says about its tests between domains."""

from surveywave.estimation.figures.differences import MOST_DOMAINS, compared
from surveywave.estimation.figures.estimates import Estimates
from surveywave.notes import Note
from surveywave.wording import shortened


def uncompared_notes(estimates: Estimates) -> list[Note]:
    blocks = (statistic.block for statistic in estimates.statistics)
    if not (wide := list(dict.fromkeys(block.by or "" for block in blocks if len(compared(block)) > MOST_DOMAINS))):
        return []
    text = f"The domains of {shortened(wide)} are not tested against each other, as there are over {MOST_DOMAINS}."
    return [Note("domains_uncompared", text, "info")]
