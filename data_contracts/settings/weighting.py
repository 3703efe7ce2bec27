"""[weighting]: calibration, take-alls and replicate weights."""

from typing import Literal

from pydantic import Field

from surveywave.data_contracts.settings.files import FileOptions
from surveywave.data_contracts.settings.section import Categories, Labels, Name, Numbers


class WeightingSettings(FileOptions):
    method: Literal["ratio", "linear", "raking", "logit"] | None = Field(None, description="The calibration method.")
    categories: Categories = Field([], description="Margins whose counts the weights reproduce.")
    numbers: Numbers = Field([], description="Numbers whose totals the weights reproduce.")
    bounds: tuple[float, float] | None = Field(None, description="The least and greatest calibration factor.")
    merge: dict[str, dict[str, Labels]] = Field({}, description="For a margin, the categories merged into another.")
    totals: Name | None = Field(None, description="A file with variable, category and total. Default: the frame's.")
    same_weight: bool = Field(False, description="Gives all members of a unit one weight.")
    take_all: Literal["fixed", "reweight"] | None = Field(
        None, description="`fixed` keeps take-alls at weight 1 and imputes missing ones; the default but for a census."
    )
    replicates: int = Field(0, ge=0, le=2000, description="The number of replicate weights.")
