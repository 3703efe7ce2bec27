"""The declaration of the indicators stage."""

from dataclasses import replace

from surveywave.data_contracts.settings.survey import Settings
from surveywave.terms import columns_of

from ...engine.stage import Needs, Stage
from ...files.discovery import Files
from ..editing import EDITED
from ..propensity import predictor_needs
from ..weights import margin_settings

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
    if settings.sample.design == "respondents":
        totals = settings.weighting.totals
        return Needs(
            settings=["variables.*.type", "variables.*.source", *margin_settings(settings)],
            tables=["sample", "sample_frame", "outcomes", "responses", *EDITED],
            files={"totals": Files(totals, required=False)} if totals else {},
            derived={"respondents": True, "invited": settings.sample.n},
        )
    model = model_needs(settings)
    return replace(model, tables=[*model.tables, "phases", "follow_up"], facts=[*model.facts, "follow-up"])


STAGE = Stage(
    "indicators", version=2, after=("follow-up",), needs=needs, exports={"indicators": None, "fieldwork": None}
)
