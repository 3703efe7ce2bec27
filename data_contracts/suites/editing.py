"""The contract of the editing stage: every row of returns has its row of answers, and every change is logged once."""

from typing import TypedDict

from ..settings.survey import Settings
from .rule import Rule, Tables, present, unique


class EditingFacts(TypedDict):
    rows: int  # of the table `responses`
    skipped: dict[str, int]  # by variable, the values given where the question does not apply
    jumps: int
    summary: str


def rules(settings: Settings, tables: Tables, facts: EditingFacts) -> list[Rule]:
    rows = {"min_value": facts["rows"], "max_value": facts["rows"]}
    found = [Rule("answers", "every row of returns has its answers", "table_row_count_to_be_between", rows)]
    if tables["answer_log"].num_rows:
        key = settings.responses.key_columns
        found += [unique("answer_log", *key, "variable"), present("answer_log", "method")]
    return found
