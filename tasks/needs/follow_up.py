"""What the follow-up stage reads."""

from surveywave.data_contracts.settings.survey import Settings
from surveywave.tasks.stage import Needs, Stage


def needs(settings: Settings) -> Needs:
    if settings.follow_up is None:
        return Needs(settings=["follow_up"], tables=["outcomes"])
    return Needs(
        settings=["follow_up", "variables", "weighting", "propensity", "quality.categories", "quality.numbers"],
        tables=["sample", "strata", "sample_frame", "responses", "outcomes", "manual"],
        frame=settings.frame_columns(),
        facts=["sample"],
    )


STAGE = Stage("follow-up", version=1, after=("responses",), needs=needs)
