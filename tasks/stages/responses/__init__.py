"""The declaration of the responses stage."""

from functools import partial

from surveywave.data_contracts.settings.survey import Settings

from ...engine.stage import Needs, Stage
from ...files.discovery import Files, Peek
from .periods import waves_in

# The settings that say who is asked what, and how variables are derived.
QUESTIONNAIRE = tuple(
    f"variables.*.{key}" for key in ("type", "applies_to", "source", "breaks", "labels", "recode", "separator", "nets")
)
# The labels that the files came with; `labels.file_labels` reads them. A wave whose files have none stores neither.
LABEL_TABLES = ("frame_labels", "return_labels")


def frame_filters(settings: Settings) -> list[str]:
    """The frame's columns that decide who is asked a question."""
    variables = settings.variables
    return sorted({name for variable in variables.values() for name in variable.applies_to} - set(variables))


def needs(settings: Settings) -> Needs:
    responses = settings.responses
    peek = None
    if responses.period:
        key = f"{STAGE.version} {settings.frequency} {responses.model_dump_json()}"
        peek = Peek(partial(waves_in, responses, settings.frequency), key)
    files = {"returns": Files(responses.files, many=True, all_waves=bool(peek), waves=peek)}
    if responses.manual:
        files["manual"] = Files(responses.manual, required=False, many=True)
    editing = settings.editing
    if editing.reports_for:
        files["links"] = Files(editing.reports_for, required=False)
    compares = bool(editing.thousands or editing.reports_for)  # with last wave's accepted values
    return Needs(
        settings=[
            "responses",
            *QUESTIONNAIRE,
            *(f"variables.*.{key}" for key in ("min", "max", "values", "exclude", "columns")),
            *(f"editing.{key}" for key in ("thousands", "days", "reports_for")),
            *(("variables.*.unit", "sample.size") if compares else ()),
        ],
        tables=["sample", "sample_frame"],
        frame=[*frame_filters(settings), *(["id", settings.sample.size or "id"] if editing.reports_for else [])],
        files=files,
        earlier={"previous": ["responses", "editing"] if compares else ["responses"]},
        seed=False,
    )


STAGE = Stage(
    "responses",
    version=3,
    after=("sample",),
    needs=needs,
    makes=("outcomes", "loads", "manual", "return_files", "return_labels", "decisions", "corrections", "links"),
    exports={"responses": None, "returns": None, "rejected": None},
    collects=True,
)
