"""What the indicators stage reads."""

from surveywave.data_contracts.settings.survey import Settings
from surveywave.tasks.stage import Needs, Stage
from surveywave.terms import columns_of


def needs(settings: Settings) -> Needs:
    quality = settings.quality
    own = quality.categories is not None or quality.numbers is not None
    model = quality if own else settings.propensity
    categories, numbers = model.categories or [], model.numbers or []
    return Needs(
        settings=["quality.model", "quality.weight", "quality.errors", "quality.eligibility_rate"],
        tables=["sample", "strata", "sample_frame", "responses", "outcomes", "loads"],
        frame=columns_of(categories, numbers),
        facts=["sample"],
        derived={"categories": categories, "numbers": numbers},
    )


STAGE = Stage("indicators", version=1, after=("responses",), needs=needs)
