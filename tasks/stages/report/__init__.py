"""The declaration of the report stage."""

from surveywave.data_contracts.settings.survey import Settings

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
    charted = [wave for wave in state.waves for one in state.results(wave, ["report"]).values() if one.tables]
    charts = read_multiples(state.snapshot(charted[-1])) if charted else []
    return render(state.settings.base.name, reports, releases, charts)


STAGE = Stage(
    "report", version=2, after=(), needs=needs, makes=("multiples",), released=("*",), closing=True, index=_index
)
