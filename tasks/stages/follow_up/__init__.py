"""The declaration of the follow-up stage."""

from collections.abc import Mapping
from typing import Any

from surveywave.data_contracts.settings.survey import Settings

from ...engine.stage import Due, Needs, Stage
from ...files.discovery import Files
from .. import indicators
from ..editing import EDITED


def needs(settings: Settings) -> Needs:
    if settings.follow_up is None:
        # A follow-up that was drawn stays drawn, and goes on counting its answers.
        return Needs(settings=["follow_up"], tables=["outcomes"])
    weighting, measured = settings.weighting, indicators.model_needs(settings)
    planned = ["follow_up", "variables", "weighting", "responses.member", "sample.strata", "sample.contact"]
    return Needs(
        settings=list(dict.fromkeys([*planned, "disclosure.min_contributors", *measured.settings])),
        tables=list(dict.fromkeys(["sample", "outcomes", "responses", *EDITED, *measured.tables])),
        frame=sorted({*settings.frame_columns(), *weighting.frame_columns(settings), *measured.frame}),
        facts=measured.facts,
        files={"totals": Files(weighting.totals, required=False)} if weighting.totals else {},
        earlier=measured.earlier
        or ({"previous": ["responses"]} if settings.follow_up.anticipate == "previous" else {}),
        derived=measured.derived,
    )


def _due(settings: Settings, facts: Mapping[str, Any], day: int) -> Due | None:
    if settings.follow_up is None or settings.follow_up.day is None or facts.get("drawn"):
        return None
    return Due("follow_up", "the day of the follow-up has passed") if day >= settings.follow_up.day else None


STAGE = Stage(
    "follow-up",
    version=2,
    after=("editing",),
    needs=needs,
    makes=("phases",),
    exports={"follow_up": "draw one with `surveywave follow-up {wave}`"},
    frozen=True,
    identity=("follow_up", ("id", "probability")),
    requests={"follow_up": None, "close": None},
    due=_due,
)
