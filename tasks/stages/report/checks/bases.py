"""The earlier waves that the changes start from are themselves fit to publish."""

from collections.abc import Iterator

from ....documents.content import Finding
from ..wave import ReportedWave
from .shared import Figures


def check(wave: ReportedWave, figures: Figures) -> Iterator[Finding]:
    for base in wave.record.bases if wave.done("estimates") else ():
        name, span = wave.name(base.wave), f"{base.wave}..{wave.inputs.wave}"
        if base.standing == "revising":
            yield Finding("Pass", f"The changes start from the revision of {name}, to be released with this wave.")
            continue
        cause, action = {
            "out of date": (
                f"figures of {name} that are out of date",
                f"Bring both waves up to date with `surveywave run {span}`.",
            ),
            "on hold": (
                f"{name}, which is on Hold",
                f"Mend what the report of {name} names, and then run `surveywave run {span}`.",
            ),
            "revised": (
                f"the release of {name}, but that wave has a revision that is not released",
                f"Release it and run this wave again, or revise both with `surveywave run {span}`.",
            ),
        }[base.standing]
        yield Finding("Review", f"The changes start from {cause}.", action, "estimates")
