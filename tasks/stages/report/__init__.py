"""The declaration of the report stage."""

from collections.abc import Iterator

from surveywave.data_contracts.settings.survey import Settings
from surveywave.data_contracts.suites.report import ReportFacts

from ...engine.snapshot import Snapshot
from ...engine.stage import Needs, Stage
from ...engine.state import SurveyState


def needs(settings: Settings) -> Needs:
    """The report may also read every table and fact of the wave, and the record of the run."""
    return Needs(
        settings=[name for name in Settings.model_fields if name not in ("schedule", "simulate")],
        earlier=dict.fromkeys(["previous", "year_ago"], ("estimates", "publication")),  # for what they hide
    )


def _index(state: SurveyState) -> bytes:
    from .index import render
    from .trends import read_multiples

    catalog = state.catalog
    reports = [result.facts for wave in state.waves for result in state.results(wave, ["report"]).values()]
    releases = [catalog.results[one.results["report"]].facts for wave in state.waves for one in catalog.releases(wave)]
    charted = next((one for one in _standing(state) if one.has("multiples")), None)
    return render(state.settings.base.name, reports, releases, read_multiples(charted) if charted else [])


def _standing(state: SurveyState) -> Iterator[Snapshot]:
    """The waves, latest first. A release stands while its revision is on Hold or has no charts."""
    for wave in reversed(state.waves):
        current, releases = state.snapshot(wave), state.catalog.releases(wave)
        if not (releases and current.facts(ReportFacts).get("verdict") == "Hold"):
            yield current
        yield from (state.view(wave, edition) for edition in releases[-1:])


STAGE = Stage(
    "report", version=2, after=(), needs=needs, makes=("multiples",), released=("*",), closing=True, index=_index
)
