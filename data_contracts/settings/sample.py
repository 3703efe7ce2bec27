"""[sample]: the design, or a sample that was drawn elsewhere."""

from typing import Literal

from pydantic import Field, PositiveInt

from surveywave.data_contracts.settings.files import FileOptions
from surveywave.data_contracts.settings.section import Categories, Name, Names, Positive
from surveywave.terms import columns_of


class SampleSettings(FileOptions):
    design: Literal["pareto", "exponential", "uniform", "srs", "midzuno", "brewer", "census", "given"] = Field(
        "pareto", description="How the sample is drawn; `given` reads one that was drawn elsewhere."
    )
    size: Name | None = Field(None, description="The frame column that measures a unit's size.")
    missing_size: Literal["median"] | Positive | None = Field(
        None, description="What replaces a blank or zero size: the stratum's `median`, or a number."
    )
    max_weight: float | None = Field(None, ge=1, description="The largest design weight: a floor on probabilities.")
    take_all_above: Positive | None = Field(None, description="Units larger than this are always in the sample.")
    take_all_column: Name | None = Field(None, description="A yes/no frame column that marks such units.")
    strata: Categories = Field([], description="The frame columns whose crossing gives the strata.")
    cluster: Name | None = Field(None, description="The column that names a unit's cluster.")
    n: PositiveInt | dict[str, PositiveInt | Literal["all"]] | None = Field(
        None, description='The sample size: a total, or a table by stratum in which "all" takes every unit.'
    )
    allocation: Literal["size", "proportional", "neyman", "power", "optimal"] | None = Field(
        None, description="How a total is shared among the strata."
    )
    prn: Name | None = Field(None, description="A frame column of permanent random numbers. Default: a keyed hash.")
    waves_in_sample: PositiveInt | None = Field(None, description="Rotates the sample so that a unit stays this long.")
    start: float = Field(0, ge=0, lt=1, description="Subtracted from all random numbers, to avoid another survey.")
    contact: Names = Field([], description="Frame columns that are copied to the sample list.")
    file: Name | None = Field(None, description="The file of a given sample.")
    id: Name | None = Field(None, description="The id column of a given sample.")
    weight: Name | None = Field(None, description="The design weight column of a given sample.")
    probability: Name | None = Field(None, description="The inclusion probability column of a given sample.")
    fpc: bool | Name = Field(True, description="For a given sample: `false`, or a column with the strata's sizes.")

    def frame_numbers(self) -> list[str]:
        """The frame's columns that the draw reads as numbers."""
        return [name for name in (self.size, self.prn) if name]

    def frame_categories(self) -> list[str]:
        """The frame's columns that the draw reads as text."""
        return [*columns_of(self.strata), *(name for name in (self.cluster, self.take_all_column) if name)]

    def file_numbers(self) -> list[str]:
        """The columns of a given sample's file that are numbers."""
        return [name for name in (self.weight, self.probability, self.fpc) if isinstance(name, str)]
