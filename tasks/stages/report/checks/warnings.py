"""A stage's warning is a reason for review."""

from collections.abc import Iterator

from ....documents.content import Finding
from ..wave import ReportedWave
from .shared import Figures

SECTIONS = {
    "frame": "sample",
    "sample": "sample",
    "responses": "response",
    "editing": "response",
    "indicators": "representativeness",
    "propensity": "weights",
    "follow-up": "follow_up",
    "weights": "weights",
    "estimates": "estimates",
}


def check(wave: ReportedWave, figures: Figures) -> Iterator[Finding]:
    notes = [(stage.name, note) for stage in wave.record.stages for note in stage.notes if note.level != "info"]
    for stage, text in dict.fromkeys((stage, note.text) for stage, note in notes):
        advised = ". " in text or "; " in text  # a note's second part says what to do
        yield Finding(
            "Review", text, "" if advised else "Accept this or remove its cause.", SECTIONS.get(stage, "record")
        )
    if not notes and wave.done("estimates"):
        yield Finding("Pass", "No stage needed a fallback or gave a warning.")
