"""Every stage ran, and its contract held."""

from collections.abc import Iterator

from ....documents.content import Finding
from ..wave import ReportedWave, sentence
from .shared import Figures


def check(wave: ReportedWave, figures: Figures) -> Iterator[Finding]:
    for stage in wave.record.stages:
        if failure := stage.failure:
            text = f"The {stage.name} stage failed: {failure.what.rstrip('.')}. Where: {failure.where}."
            yield Finding("Hold", text, sentence(failure.fix), "record")
    if wave.failed:
        return
    if pending := next((stage for stage in wave.record.stages if stage.state != "done"), None):
        if pending.name == "responses" and pending.state == "waiting":
            text, action = "No returns have been loaded, so response and precision cannot be checked.", "Add returns"
        else:
            why = f" ({'; '.join(pending.reasons)})" if pending.reasons else ""
            text, action = f"The {pending.name} stage is {pending.state}{why}.", "Supply what it needs"
        action = f"{action} and run the wave again." if pending.state == "waiting" else "Run the wave to its end."
        yield Finding("Review", text, action, "record")
        return
    checks = [check for stage in wave.record.stages for check in stage.checks]
    if all(check.passed for check in checks):
        yield Finding("Pass", f"Every stage ran, and all {len(checks):,} contract rules held.")
