"""What the report stage reads."""

from surveywave.data_contracts.settings.survey import Settings

from ...engine.stage import Needs, Stage


def needs(settings: Settings) -> Needs:
    """The report may also read every table and fact of the wave, and the record of the run."""
    return Needs(settings=[name for name in Settings.model_fields if name not in ("schedule", "simulate")])


STAGE = Stage("report", version=1, after=(), needs=needs)
