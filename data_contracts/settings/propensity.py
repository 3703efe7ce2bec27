"""[propensity]: the response model behind the weights."""

from typing import Literal

from pydantic import Field

from surveywave.data_contracts.settings.section import Categories, Numbers, Section

Model = Literal["uniform", "groups", "logit", "probit", "linear", "reciprocal", "population", "tree"]


class PropensitySettings(Section):
    model: Model = Field("uniform", description="The response model.")
    categories: Categories = Field([], description="Frame columns that predict response as categories.")
    numbers: Numbers = Field([], description="Frame columns that predict response as numbers.")
    weighted: bool = Field(False, description="Fits the model with the design weights.")
    classes: int | None = Field(None, ge=2, description="Replaces propensities by the rates of this many classes.")
    floor: float | None = Field(None, gt=0, lt=1, description="The least propensity that a weight may rest on.")
    min_class_size: int = Field(50, ge=2, description="The fewest units in a leaf of the tree.")
    variance_type: Literal[1, 2] = Field(1, description="Rosén and Lundqvist's variance type, for uniform and groups.")
