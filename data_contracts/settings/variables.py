"""[variables]: the columns of the returns, and the variables derived from them."""

from typing import Any, Literal

from pydantic import Field, model_validator

from surveywave.data_contracts.settings.section import Categories, Labels, Name, Section


class Variable(Section):
    type: Literal["number", "category"] = Field(description="How the column is read. A derived one is a category.")
    label: Name | None = Field(None, description="The name shown in the report.")
    unit: Name | None = Field(None, description="The unit of measure shown in the report.")
    min: float | None = Field(None, description="A row with a smaller value is rejected.")
    max: float | None = Field(None, description="A row with a larger value is rejected.")
    values: Labels | None = Field(None, description="The categories allowed; a row with another is rejected.")
    applies_to: dict[str, Labels] = Field({}, description="The answers that lead to this question.")
    impute: list[Literal["previous", "ratio", "mean", "hot_deck", "missing"]] | None = Field(
        None, description="How a missing answer is filled, tried in this order."
    )
    classes: Categories = Field([], description="The columns whose crossing gives the imputation classes.")
    winsorise: float | None = Field(None, description="The cut-off of one-sided winsorisation.")
    source: Name | None = Field(None, alias="from", description="The variable that this one is derived from.")
    breaks: list[float] | None = Field(None, description="The limits of bands; each belongs to the band above it.")
    labels: Labels | None = Field(None, description="The bands' names, one more than the breaks.")
    recode: dict[str, Labels] | None = Field(None, description="The source's categories that make each new one.")

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, value: Any) -> Any:
        if isinstance(value, str):
            return {"type": value}
        if isinstance(value, dict) and ("from" in value or "source" in value):
            return {"type": "category", **value}
        return value
