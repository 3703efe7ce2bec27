"""What the responses stage reads."""

from surveywave.data_contracts.settings.survey import Settings
from surveywave.tasks.stage import Files, Needs, Stage


def needs(settings: Settings) -> Needs:
    responses = settings.responses
    files = {"returns": Files(responses.files, many=True, all_waves=responses.period is not None)}
    if responses.manual:
        files["manual"] = Files(responses.manual, required=False)
    keys = ("type", "min", "max", "values", "applies_to", "source", "recode")
    return Needs(
        settings=["responses", *(f"variables.*.{key}" for key in keys)],
        tables=["sample"],
        files=files,
        earlier={"previous": ["responses"]},
        seed=False,
    )


STAGE = Stage("responses", version=1, after=("sample",), needs=needs)
