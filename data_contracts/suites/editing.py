"""The contract of the editing stage: every row of returns has its row of answers, and every change is logged once."""

from typing import TypedDict

from ..settings.survey import Settings
from .rule import Rule, Tables, present, unique


class RuleFacts(TypedDict):
    """Rows of returns, by how they stand with a rule."""

    check: str
    checked: int
    failed: int  # by any amount
    mended: int
    beyond: int  # still fail, by more than the tolerance


class EditingFacts(TypedDict, total=False):
    rows: int  # of the table `responses`
    skipped: dict[str, int]  # by variable, the values given where the question does not apply
    jumps: int
    changed: int  # values
    methods: dict[str, int]  # the values that each method of `answer_log` touched
    rules: list[RuleFacts]
    open: int  # values
    open_units: int
    summary: str


def rules(settings: Settings, tables: Tables, facts: EditingFacts) -> list[Rule]:
    rows = {"min_value": facts["rows"], "max_value": facts["rows"]}
    found = [Rule("answers", "every row of returns has its answers", "table_row_count_to_be_between", rows)]
    if tables["answer_log"].num_rows:
        key = settings.responses.key_columns
        found += [unique("answer_log", *key, "variable"), present("answer_log", "method")]
    if tables["review"].num_rows:
        found.append(unique("review", *settings.responses.key_columns, "variable"))
    return found
