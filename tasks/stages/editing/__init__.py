"""The declaration of the editing stage."""

from surveywave.data_contracts.settings.survey import Settings

from ...engine.stage import Needs, Stage
from ..responses import QUESTIONNAIRE, frame_filters

# What `answers` reads; a stage that calls it declares these.
EDITED = ("answers", "answer_marks", "answer_log", "questions")


def needs(settings: Settings) -> Needs:
    return Needs(
        settings=[*QUESTIONNAIRE, "responses.member", "responses.jump"],
        tables=["responses", "manual", "sample_frame"],
        frame=frame_filters(settings),
        earlier={"previous": ["responses"]},
        seed=False,
    )


STAGE = Stage("editing", version=1, after=("responses",), needs=needs, makes=(*EDITED, "jumps"))
