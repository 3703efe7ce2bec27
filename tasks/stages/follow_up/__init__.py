"""What the follow-up stage reads."""

from surveywave.data_contracts.settings.survey import Settings

from ...engine.stage import Files, Needs, Stage
from .. import indicators
from ..responses import ANSWER_TABLES


def needs(settings: Settings) -> Needs:
    if settings.follow_up is None:
        # A follow-up that was drawn stays drawn, and goes on counting its answers.
        return Needs(settings=["follow_up"], tables=["outcomes"])
    weighting, measured = settings.weighting, indicators.needs(settings)
    planned = ["follow_up", "variables", "weighting", "responses.member", "sample.strata", "sample.contact"]
    return Needs(
        settings=list(dict.fromkeys([*planned, "disclosure.min_contributors", *measured.settings])),
        tables=list(dict.fromkeys(["sample", "outcomes", *ANSWER_TABLES, *measured.tables])),
        frame=sorted({*settings.frame_columns(), *weighting.frame_columns(settings), *measured.frame}),
        facts=measured.facts,
        files={"totals": Files(weighting.totals, required=False)} if weighting.totals else {},
        earlier={"previous": ["responses"]} if settings.follow_up.anticipate == "previous" else {},
        derived=measured.derived,
    )


STAGE = Stage("follow-up", version=1, after=("responses",), needs=needs)
