"""No headline's change is the work of units that changed class, unless a link chains the series over the break."""

from collections.abc import Iterator

from ....documents.content import Finding
from ..figures import headline_title
from ..wave import ReportedWave
from .shared import Figures


def check(wave: ReportedWave, figures: Figures) -> Iterator[Finding]:
    links = wave.settings.series.links
    for figure in figures.headlines:
        for change in (change for change in figure.changes if "reclassified" in change.flags):
            name, base = headline_title(wave, figure.key), wave.name(change.base_wave)
            text = f"Units that changed class move the change of “{name}” on {base} by more than its standard error."
            if any(change.base_wave < link <= wave.inputs.wave for link in links):
                yield Finding("Pass", f"{text} The series is chained over that break, so publish the change from it.")
            else:
                advice = "Name the wave of the new classes in `links` in [series], or publish with a caution."
                yield Finding("Review", text, advice, "series")
