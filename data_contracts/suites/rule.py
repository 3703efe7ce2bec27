"""One line of a contract. Each module beside this one is a stage's suite:

    class FrameFacts(TypedDict, total=False)
    def rules(settings: Settings, tables: Tables, facts: FrameFacts) -> list[Rule]

`settings` holds what the stage declared, and `tables` is its result, as Arrow tables.

Facts are read as `inputs.facts(FrameFacts)`. They are stored as JSON, so a key may be added but never renamed. No key
is required: a stage with no result has none, and a wave from an older version lacks the newer ones. Commands import
these types before they know whether there is work to do, so a suite imports numerical libraries inside its functions.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

Tables = Mapping[str, Any]

# A range check with no upper limit lets infinity through.
LARGEST = 1e300


@dataclass(frozen=True)
class Rule:
    """A great-expectations expectation on a table, and what it means in the survey's terms.

    `expect` is its name without "expect_", so that a suite can be read without importing the library.
    What must hold of a whole group, such as probabilities that add up to n, is checked on a summary: give that
    small table (pandas or Arrow) as `data`. Uniqueness is counted in SQL and long tables go in chunks by themselves.
    """

    table: str
    says: str  # what must be true, with no unit's id or value: "every probability lies in (0, 1]"
    expect: str
    arguments: Mapping[str, Any]
    fix: str = "this is a fault in surveywave; please report it, with this message"
    severity: Literal["error", "warning"] = "error"
    data: Any = None
    label: str = "id"  # the column that names an offending row in the message


def has_rows(table: str, **options: Any) -> Rule:
    return Rule(table, "there is at least one row", "table_row_count_to_be_between", {"min_value": 1}, **options)


def present(table: str, column: str, says: str = "", **options: Any) -> Rule:
    says = says or f"{column} is never missing"
    return Rule(table, says, "column_values_to_not_be_null", {"column": column}, **options)


def unique(table: str, *columns: str, says: str = "", **options: Any) -> Rule:
    says = says or f"no {' and '.join(columns)} is repeated"
    if len(columns) == 1:
        return Rule(table, says, "column_values_to_be_unique", {"column": columns[0]}, **options)
    return Rule(table, says, "compound_columns_to_be_unique", {"column_list": list(columns)}, **options)


def between(
    table: str,
    column: str,
    says: str,
    low: float = -LARGEST,
    high: float = LARGEST,
    above: bool = False,
    **options: Any,
) -> Rule:
    """Finite and within the limits, or strictly `above` the lower one. A missing value passes: add `present`."""
    arguments = {"column": column, "min_value": low, "max_value": high, "strict_min": above}
    return Rule(table, says, "column_values_to_be_between", arguments, **options)


def one_of(table: str, column: str, values: list[Any], says: str = "", **options: Any) -> Rule:
    says = says or f"{column} is one of {', '.join(map(str, values))}"
    return Rule(table, says, "column_values_to_be_in_set", {"column": column, "value_set": values}, **options)
