"""The user's own expectations, from [[expectations]] in survey.toml."""

from collections.abc import Sequence

import pyarrow as pa

from surveywave.errors import SettingsError

from ..settings.expectations import UserExpectation
from .rule import Rule, Tables


def own_rules(expectations: Sequence[UserExpectation], tables: Tables) -> list[Rule]:
    """A table that the wave does not have, such as the changes of a first wave, has nothing to check."""
    return [_rule(own, tables[own.table]) for own in expectations if own.table in tables]


def _rule(own: UserExpectation, table: pa.Table) -> Rule:
    arguments = dict(own.arguments)
    if own.column:
        if own.column not in table.column_names:
            raise SettingsError(
                "survey.toml, expectations",
                f"the table {own.table} has no column {own.column!r}",
                f"use one of {', '.join(table.column_names[:30])}",
            )
        arguments["column"] = own.column
        if "value_set" in arguments and pa.types.is_large_string(table[own.column].type):
            arguments["value_set"] = [str(value) for value in arguments["value_set"]]
    # A set of values may hold ids, and this sentence goes into the report.
    limits = [f"{key} {value}" for key, value in own.arguments.items() if isinstance(value, int | float)]
    words = " ".join([own.expect.replace("_", " "), *([f"({', '.join(limits)})"] if limits else [])])
    says = own.says or f"we expect {words}{f' in {own.column}' if own.column else ''}"
    return Rule(own.table, says, own.expect, arguments, "correct the data, or the expectation", own.severity)
