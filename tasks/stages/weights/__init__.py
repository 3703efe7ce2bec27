"""The declaration of the weights stage."""

from surveywave.data_contracts.settings.survey import Settings
from surveywave.terms import columns_of

from ...engine.stage import Needs, Stage, Waves
from ...files.discovery import Files
from ..editing import EDITED
from ..propensity import predictor_needs

# What `load_chain` reads; a stage that calls it declares these.
CHAIN_TABLES = ("chain_units", "chain_matrices", "chain_spec", "chain_scores")
_OF_MARGINS = ("type", "source", "applies_to", "values", "classes", "of")  # read where margins may be on answers


def margin_settings(settings: Settings) -> list[str]:
    """What `margins` reads of the settings."""
    weighting = settings.weighting
    on_returns = [f"variables.*.{key}" for key in _OF_MARGINS] if weighting.outside or weighting.composite else []
    return ["weighting", "responses.member", *on_returns]


def needs(settings: Settings) -> Needs:
    weighting, propensity = settings.weighting, settings.propensity
    own = Needs(
        settings=["propensity", "follow_up.alpha", "follow_up.propensities", *margin_settings(settings)],
        tables=["sample", "population", "quadratic_form", "outcomes", "phases", "responses", "sample_frame", *EDITED],
        frame=weighting.frame_columns(settings),
        facts=["sample", "follow-up"],
        files={"totals": Files(weighting.totals)} if weighting.totals else {},
        earlier={"composite": Waves(["weights"], last=1)} if weighting.composite else {},
        derived={"respondents": True} if settings.sample.design == "respondents" else {},
    )
    return predictor_needs(own, settings, columns_of(propensity.categories, propensity.numbers))


STAGE = Stage(
    "weights",
    version=2,
    after=("propensity", "follow-up"),
    needs=needs,
    makes=(*CHAIN_TABLES, "calibration_edits", "composite_answers", "composite_shares", "composite_scores"),
    exports={
        "weights": None,
        "replicates": "set `replicates = 200` under [weighting], and run the wave",
        "margins": "set a calibration under [weighting], and run the wave",
    },
)
