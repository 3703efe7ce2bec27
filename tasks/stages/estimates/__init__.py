"""The declaration of the estimates stage."""

from surveywave.data_contracts.settings.survey import Settings
from surveywave.statistic_table import STATISTICS
from surveywave.terms import columns_of, previous_of

from ...engine.stage import Needs, Stage
from ..editing import EDITED
from ..responses import LABEL_TABLES
from ..weights import CHAIN_TABLES

_SHAPE = ("type", "unit", "applies_to", "source", "breaks", "labels", "recode", "separator", "exclude", "nets")
_TREATMENT = ("min", "max", "values", "columns", "impute", "auxiliary", "classes", "winsorise", "of")
_METHOD = {
    "propensity": ("model", "categories", "numbers", "weighted", "classes", "floor", "composite"),
    "weighting": ("method", "categories", "numbers", "count", "bounds", "merge", "per_unit", "same_weight", "take_all"),
}


def frame_columns(settings: Settings) -> list[str]:
    """The frame's columns that figures and imputation name."""
    names = set(settings.editing.filters())
    for figure in settings.estimates:
        names |= {*columns_of(figure.by), *figure.where, figure.denominator or ""}
    for variable in settings.variables.values():
        names |= {*columns_of(variable.classes), variable.auxiliary or ""}
    return sorted(name for name in names - {"", *settings.variables} if not previous_of(name))


def needs(settings: Settings) -> Needs:
    cut = any(figure.by or figure.where for figure in settings.estimates)  # so that units can change class
    # The frames show who has entered or left the population.
    frames = settings.frame is not None and any(STATISTICS[figure.statistic].two_waves for figure in settings.estimates)
    wave = ["estimates", "weights", "sample", *["frame"] * (cut or frames)]
    method = {
        name: getattr(settings, name).model_dump(mode="json", include=set(keys)) for name, keys in _METHOD.items()
    }
    method["weighting"]["totals"] = "file" if settings.weighting.outside else "frame"
    method["weighting"] |= {"trim": list(settings.weighting.trim)} if settings.weighting.trim else {}
    if composite := settings.weighting.composite:
        method["weighting"]["composite"] = composite.model_dump(mode="json")
    treatment = [*(f"variables.*.{key}" for key in (*_SHAPE, *_TREATMENT)), "weighting.per_unit"]
    return Needs(
        settings=[*treatment, "editing.rules", "estimates", "disclosure"],
        tables=[
            "sample",
            "population",
            "sample_frame",
            *EDITED,
            "doubted",
            *CHAIN_TABLES,
            "calibration_edits",
            *LABEL_TABLES,
        ],
        frame=[*frame_columns(settings), *settings.disclosure.frame_columns(), *["id"] * frames],
        facts=["sample", "follow-up", "weights"],
        earlier={"previous": wave, "year_ago": wave},
        derived={"method": method} | ({"frames": True} if frames else {}),
    )


STAGE = Stage(
    "estimates",
    version=2,
    after=("weights",),
    needs=needs,
    makes=("figure_data", "figure_spec", "reclassification", "origin_rows", "origin_spec", "origin_scores"),
    exports={
        "estimates": None,
        "changes": "run an earlier wave first",
        "edits": None,
        "influence": None,
        "differences": "run the wave again",
        # These three are computed when they are read.
        "microdata": None,
        "revisions": None,
        "averages": None,
        "contributions": None,
    },
    released=("*",),
    anchor=True,
    identity=("estimates", ("estimate",)),
    cites={"changes": "base_release"},
)
