"""A stage's warning is a reason for review."""

from collections.abc import Iterator

from ....documents.content import Finding
from ..wave import ReportedWave
from .next_steps import next_step
from .shared import Figures

SECTIONS = {
    "frame": "sample",
    "sample": "sample",
    "responses": "response",
    "editing": "editing",
    "indicators": "representativeness",
    "propensity": "weights",
    "follow-up": "follow_up",
    "weights": "weights",
    "estimates": "estimates",
    "series": "series",
}


def check(wave: ReportedWave, figures: Figures) -> Iterator[Finding]:
    notes = [(stage.name, note) for stage in wave.record.stages for note in stage.notes if note.level != "info"]
    for stage, note in dict.fromkeys(notes):
        yield Finding("Review", note.text, next_step(note), SECTIONS.get(stage, "record"))
    if not notes and wave.done("estimates"):
        yield Finding("Pass", "No stage needed a fallback or gave a warning.")
