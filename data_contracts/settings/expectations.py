"""[[expectations]]: the user's own additions to the contracts."""

import re
from typing import Any, Literal

from pydantic import Field, field_validator

from .section import Name, Section

Table = Literal[
    "frame",
    "sample",
    "responses",
    "propensities",
    "follow_up",
    "weights",
    "estimates",
    "changes",
    "edits",
    "indicators",
]
_REFUSED = {"row_condition", "condition_parser", "result_format", "catch_exceptions"}


class UserExpectation(Section):
    table: Table = Field(description="The table to check.")
    expect: Name = Field(description="A great-expectations name, such as `column_values_to_be_between`.")
    column: Name | None = Field(None, description="The column to check.")
    arguments: dict[str, Any] = Field(
        {}, alias="with", description="The expectation's other arguments, such as `min_value`."
    )
    severity: Literal["error", "warning"] = Field("error", description="An error stops the stage.")
    says: Name | None = Field(None, description="The rule in your own words, for messages and the report.")

    @field_validator("expect")
    @classmethod
    def _on_a_table(cls, name: str) -> str:
        name = name.removeprefix("expect_")
        if not re.fullmatch(r"(column|table|compound|multicolumn|select)_[a-z_]+", name) or "other_table" in name:
            raise ValueError(f"{name!r} is no expectation on one table; use a name like column_values_to_be_between")
        return name

    @field_validator("arguments")
    @classmethod
    def _no_code(cls, arguments: dict[str, Any]) -> dict[str, Any]:
        if refused := sorted(arguments.keys() & _REFUSED):
            raise ValueError(f"{refused[0]} is not supported, as settings are never evaluated as code; remove it")
        return arguments

    @property
    def compares_numbers(self) -> bool:
        numeric = any(isinstance(self.arguments.get(key), int | float) for key in ("min_value", "max_value"))
        return numeric and bool(
            re.fullmatch(r"column_(values|mean|median|sum|min|max|stdev)_to_be_between", self.expect)
        )
