"""The declaration of the indicators stage."""

from dataclasses import replace

from surveywave.data_contracts.settings.survey import Settings
from surveywave.terms import columns_of

from ...engine.stage import Needs, Stage
from ..editing import EDITED
from ..propensity import predictor_needs

MODEL_SETTINGS = ("model", "weight", "errors", "replicates", "min_class_size", "eligibility_rate")


def model_needs(settings: Settings) -> Needs:
    """What the indicators read of a set of outcomes. The follow-up, which comes first, measures its own with these."""
    quality = settings.quality
    source, categories, numbers = quality.predictors(settings)
    size = settings.sample.size if (quality.model, quality.weight) == ("population", "size") else None
    own = Needs(
        settings=[
            *(f"quality.{name}" for name in MODEL_SETTINGS),
            "responses.absent",
            "variables.*.type",
            "variables.*.source",
        ],
        tables=["sample", "strata", "sample_frame", "outcomes", "loads", *EDITED],
        frame=[size] if size else [],
        derived={"source": source, "categories": categories, "numbers": numbers, "size": size},
    )
    return predictor_needs(own, settings, columns_of(categories, numbers))


def needs(settings: Settings) -> Needs:
    model = model_needs(settings)
    return replace(model, tables=[*model.tables, "phases", "follow_up"], facts=[*model.facts, "follow-up"])


STAGE = Stage(
    "indicators", version=2, after=("follow-up",), needs=needs, exports={"indicators": None, "fieldwork": None}
)
