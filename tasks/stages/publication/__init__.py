"""The declaration of the publication stage."""

from surveywave.data_contracts.settings.survey import Settings

from ...engine.stage import Needs, Stage
from ...files.discovery import Files
from ..estimates import STAGE as ESTIMATES
from ..estimates import frame_columns
from ..responses import LABEL_TABLES
from ..weights import CHAIN_TABLES

_NOT_DRAWN = ("census", "given", "respondents")


def needs(settings: Settings) -> Needs:
    return Needs(
        settings=[
            "name",
            "estimates",
            "disclosure",
            "labels",
            "editing.rules",
            "variables.*.label",
            "variables.*.unit",
        ],
        tables=["estimates", "differences", *ESTIMATES.makes, "sample_frame", *CHAIN_TABLES, *LABEL_TABLES],
        frame=[*frame_columns(settings), *settings.disclosure.frame_columns()],
        files={name: Files(path, required=False) for name, path in settings.labels.items() if isinstance(path, str)},
        earlier={"previous": ["publication"]},
        releases=["estimates", "publication"],
        derived={"seed_from_name": settings.seed is None and settings.sample.design not in _NOT_DRAWN},
    )


STAGE = Stage(
    "publication",
    version=1,
    after=("estimates",),
    needs=needs,
    makes=("hidden_totals", "labels"),
    exports=dict.fromkeys(("published", "suppression"), "it is from before there was suppression; run the wave again"),
    remembers=True,
)
