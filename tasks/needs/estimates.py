"""What the estimates stage reads."""

from surveywave.data_contracts.settings.survey import Settings
from surveywave.tasks.stage import Needs, Stage


def needs(settings: Settings) -> Needs:
    wave = ["estimates", "weights", "follow-up", "responses", "sample"]
    return Needs(
        settings=["variables", "estimates", "disclosure", "responses.member"],
        tables=["sample", "sample_frame", "responses", "manual", "weights", "calibration_edits"],
        frame=settings.frame_columns(),
        facts=["sample", "follow-up", "weights"],
        earlier={"previous": wave, "year_ago": wave},
    )


STAGE = Stage("estimates", version=1, after=("weights",), needs=needs)
