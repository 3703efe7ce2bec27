"""The declaration of the propensity stage."""

from surveywave.data_contracts.settings.survey import Settings
from surveywave.terms import columns_of

from ...engine.stage import Needs, Stage


def needs(settings: Settings) -> Needs:
    return Needs(
        settings=["propensity", "weighting.take_all"],
        tables=["sample", "population", "sample_frame", "outcomes"],
        frame=columns_of(settings.propensity.categories, settings.propensity.numbers),
        facts=["sample"],
        seed=False,
    )


STAGE = Stage("propensity", version=1, after=("responses",), needs=needs, exports={"propensities": None})
