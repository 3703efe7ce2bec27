"""The declaration of the series stage."""

import shutil

from surveywave.data_contracts.settings.series import X13_PROGRAMS
from surveywave.data_contracts.settings.survey import Settings

from ...engine.stage import Needs, Stage, Waves
from ...files.discovery import Files
from .. import estimates


def x13_program() -> str | None:
    return next(filter(None, map(shutil.which, X13_PROGRAMS)), None)


def needs(settings: Settings) -> Needs:
    """It rebuilds the figures of this wave and of earlier ones, so it reads most of what the estimates stage does."""
    series, figures = settings.series, estimates.needs(settings)
    files = {"history": series.history, "deflator": series.deflator}
    files["factors"] = None if series.uses_x13 else series.seasonal
    earlier = ["estimates", "weights", "sample", "publication", "series", *["frame"] * bool(series.links)]
    return Needs(
        settings=[*figures.settings, "series"],
        tables=[*figures.tables, *estimates.STAGE.makes, "estimates", "published"],
        frame=figures.frame,
        facts=figures.facts,
        files={role: Files(pattern) for role, pattern in files.items() if pattern},
        earlier={"waves": Waves(earlier)},
        derived={"register": settings.frame is not None, "x13_program": series.uses_x13 and bool(x13_program())},
    )


STAGE = Stage(
    "series",
    version=1,
    after=("publication",),
    needs=needs,
    makes=("series_figures", "series_levels", "series_correlations", "trends", "causes", "drivers"),
    exports={"series": None},  # computed when it is read
)
