"""The editing stage: from the returns to the answers that every later stage reads, with a log of what was changed.

Tables
    answers       id, [member], outcome, the variables: the rows of `responses`
    answer_marks  for the same rows: responded, whether each filtered question applies, and the frame's filters
    answer_log    id, [member], variable, returned, used, method, reason
    questions     one JSON text: the questionnaire's logic, with categories spelled as in the answers
    jumps         id, [member], variable, previous, value
"""

from collections.abc import Iterator

from surveywave.data_contracts.suites.editing import EditingFacts
from surveywave.notes import Note
from surveywave.wording import counted

from ...engine.snapshot import Inputs
from ...engine.stage import Result
from ...files.writer import table_bytes
from ..responses import frame_filters
from .answers import Answers, answers_from
from .jumps import jump_notes, jumps

# Above this share of a variable's values, the filter is more likely at fault than the respondents.
USUAL_SET_ASIDE = 0.05


def compute(inputs: Inputs) -> Result:
    settings, previous = inputs.settings, inputs.earlier.get("previous")
    responses, units = inputs.table("responses"), inputs.units(frame_filters(settings))
    given = answers_from(responses, inputs.table("manual"), settings.variables, units)
    far = jumps(given, previous, settings.responses.jump)
    skipped = given.edits.loc[given.edits["method"] == "skipped", "variable"].value_counts().sort_index()
    facts: EditingFacts = {
        "rows": len(responses),
        "skipped": {str(name): int(count) for name, count in skipped.items()},
        "jumps": len(far),
        "summary": f"{counted(len(given.edits), 'value')} changed",
    }
    return Result(
        tables=given.tables() | {"jumps": far},
        notes=[*_skipped_notes(given), *(jump_notes(far, previous.wave, settings.responses.jump) if previous else ())],
        facts=facts,
        files={"jumps.csv": table_bytes(far)} if len(far) else {},
    )


def _skipped_notes(answers: Answers) -> Iterator[Note]:
    skipped = answers.edits[answers.edits["method"] == "skipped"]
    for question in answers.questions:
        name = question.name
        returned = skipped.loc[skipped["variable"] == name, "returned"]
        given = answers.values.loc[answers.responded, name].count()
        if len(returned):
            # Forms often fill a skipped amount with 0.
            usual = returned.ne("0").sum() <= USUAL_SET_ASIDE * (given + len(returned))
            text = f"Set aside {counted(len(returned), 'value')} of {name}, given where the question does not apply."
            yield Note("SKIPPED_ANSWERED", text, "info" if usual else "warning")
