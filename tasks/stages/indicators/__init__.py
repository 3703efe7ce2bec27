"""The declaration of the indicators stage."""

from surveywave.data_contracts.settings.survey import Settings
from surveywave.terms import columns_of

from ...engine.stage import Needs, Stage
from ..editing import EDITED

MODEL_SETTINGS = ("model", "weight", "errors", "replicates", "min_class_size", "eligibility_rate")


def needs(settings: Settings) -> Needs:
    quality = settings.quality
    source, categories, numbers = quality.predictors(settings)
    size = settings.sample.size if (quality.model, quality.weight) == ("population", "size") else None
    return Needs(
        settings=[
            *(f"quality.{name}" for name in MODEL_SETTINGS),
            "responses.absent",
            "variables.*.type",
            "variables.*.source",
        ],
        tables=["sample", "strata", "sample_frame", "outcomes", "loads", *EDITED],
        frame=[*columns_of(categories, numbers), *([size] if size else [])],
        derived={"source": source, "categories": categories, "numbers": numbers, "size": size},
    )


STAGE = Stage("indicators", version=1, after=("editing",), needs=needs, exports={"indicators": None, "fieldwork": None})
