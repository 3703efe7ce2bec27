"""[[expectations]]: the user's own additions to the contracts."""

from typing import Any, Literal

from pydantic import Field

from surveywave.data_contracts.settings.section import Name, Section

STAGE_OF_TABLE = {
    "frame": "frame",
    "sample": "sample",
    "responses": "responses",
    "propensities": "propensity",
    "follow_up": "follow-up",
    "weights": "weights",
    "estimates": "estimates",
    "changes": "estimates",
    "edits": "estimates",
    "indicators": "indicators",
}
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


class UserExpectation(Section):
    table: Table = Field(description="The table to check.")
    expect: Name = Field(description="A great-expectations name, such as `column_values_to_be_between`.")
    column: Name | None = Field(None, description="The column to check.")
    arguments: dict[str, Any] = Field(
        {}, alias="with", description="The expectation's other arguments, such as `min_value`."
    )
    severity: Literal["error", "warning"] = Field("error", description="An error stops the stage.")
    says: Name | None = Field(None, description="The rule in your own words, for messages and the report.")
