"""[sample]: the design, or a sample that was drawn elsewhere."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from surveywave.terms import columns_of

from .files import FileOptions
from .section import LARGEST, Categories, Count, Name, Names, Positive, Rate, Section

BY_SIZE = ("pareto", "exponential", "uniform")
ORDERED = (*BY_SIZE, "srs")
SIZE_FIRST = ("midzuno", "brewer")
_DRAWN = (*ORDERED, *SIZE_FIRST)
MOST_STAGES, LONGEST_PATTERN = 6, 120

# The designs that each setting applies to, where that is not all of them.
_DESIGNS = {
    "n": (*_DRAWN, "respondents"),
    **dict.fromkeys(("allocation", "min_per_stratum", "take_all_above", "take_all_column"), _DRAWN),
    **dict.fromkeys(("prn", "waves_in_sample", "start", "max_weight", "panels"), ORDERED),
    "per_cluster": (*ORDERED, "census"),
    **dict.fromkeys(("file", "id", "weight", "probability", "fpc", *FileOptions.model_fields), ("given",)),
    "cluster": (*ORDERED, "census", "given"),
    "omega": ("brewer",),
}
_ALLOCATIONS = {
    "allocate_by": ("neyman", "power"),
    "power": ("power",),
    "targets": ("optimal",),
    "response_rate": ("optimal",),
}


class Target(Section):
    variable: Name | None = Field(None, description="A frame column that stands in for a variable. Default: a count.")
    cv: float = Field(gt=0, lt=1, description="The largest coefficient of variation of its total, such as 0.02.")
    by: Categories = Field([], description="Frame columns in each of whose categories the target holds instead.")


class SampleSettings(FileOptions):
    design: Literal[
        "pareto", "exponential", "uniform", "srs", "midzuno", "brewer", "census", "given", "respondents"
    ] = Field(
        "pareto",
        description="How the sample is drawn; `given` reads one drawn elsewhere; `respondents` has only returns.",
    )
    size: Name | None = Field(None, description="The frame column that measures a unit's size.")
    missing_size: Literal["median"] | Positive | None = Field(
        None, description="What replaces a blank or zero size: the stratum's `median`, or a number."
    )
    max_weight: float | None = Field(
        None, ge=1, le=LARGEST, description="The largest design weight: a floor on probabilities."
    )
    take_all_above: Positive | None = Field(None, description="Units larger than this are always in the sample.")
    take_all_column: Name | None = Field(None, description="A yes/no frame column that marks such units.")
    strata: Categories = Field([], description="The frame columns whose crossing gives the strata.")
    cluster: Name | Annotated[list[Name], Field(min_length=1, max_length=MOST_STAGES)] | None = Field(
        None, description="The column that names a unit's cluster. A given sample may list one for each stage."
    )
    per_cluster: int | None = Field(
        None, ge=2, le=1_000_000, description="The units drawn in each sampled cluster. Default: all of them."
    )
    n: Count | dict[str, Count | Literal["all"]] | None = Field(
        None,
        description='The sample size: a total, or a table by stratum in which "all" takes every unit. '
        "For `respondents`, the number invited, if it is known.",
    )
    allocation: Literal["size", "proportional", "neyman", "power", "optimal"] | None = Field(
        None, description="How a total is shared among the strata. Default: `size` for πps, else `proportional`."
    )
    min_per_stratum: Count = Field(2, description="What an allocation gives each stratum beside its take-alls.")
    allocate_by: Name | None = Field(None, description="The frame column for `neyman` and `power`. Default: the size.")
    power: float = Field(0.5, ge=0, le=1, description="From 0 for equally precise strata to 1 for Neyman's allocation.")
    targets: list[Target] = Field([], description="The precision that an `optimal` allocation must reach.")
    response_rate: Rate | dict[str, Rate] = Field(
        1.0, description="The response rate that an `optimal` allocation expects, overall or by stratum."
    )
    omega: float = Field(0.5, gt=0, lt=1, description="The chance that Brewer's scheme draws n units and not n + 1.")
    prn: Name | None = Field(None, description="A frame column of permanent random numbers. Default: a keyed hash.")
    waves_in_sample: int | None = Field(
        None, gt=0, le=1_000_000, description="Replaces about 1 in this many draws each wave."
    )
    panels: list[Annotated[int, Field(ge=1, le=LONGEST_PATTERN)]] = Field(
        [], description="The waves that each unit is in the sample and out of it by turns, such as [6] or [4, 8, 4]."
    )
    start: float = Field(0, ge=0, lt=1, description="Subtracted from all random numbers, to avoid another survey.")
    contact: Names = Field([], description="Frame columns that are copied to the sample list.")
    file: Name | None = Field(None, description="The file of a given sample.")
    id: Name | None = Field(None, description="The id column of a given sample.")
    weight: Name | None = Field(None, description="The design weight column of a given sample.")
    probability: Name | None = Field(None, description="The inclusion probability column of a given sample.")
    fpc: bool | Name | Annotated[list[Name], Field(min_length=1, max_length=MOST_STAGES)] = Field(
        True, description="For a given sample: `false`, a column with the strata's sizes, or a list with one a stage."
    )

    @field_validator("cluster", "fpc", mode="before")
    @classmethod
    def _one_stage(cls, value: Any) -> Any:
        return value[0] if isinstance(value, list) and len(value) == 1 else value

    @field_validator("panels", mode="before")
    @classmethod
    def _one_spell(cls, value: Any) -> Any:
        return [value] if isinstance(value, int) else value

    @property
    def clusters(self) -> list[str]:
        """The columns that name what each stage drew, from the first."""
        return self.cluster if isinstance(self.cluster, list) else [self.cluster] if self.cluster else []

    @property
    def stage_sizes(self) -> list[str]:
        """The columns of a given sample that say what each stage drew from."""
        return self.fpc if isinstance(self.fpc, list) else [self.fpc] if isinstance(self.fpc, str) else []

    @model_validator(mode="after")
    def _fits_the_design(self) -> Self:
        chosen = self.model_dump(exclude_defaults=True)
        for name, designs in _DESIGNS.items():
            if name in chosen and self.design not in designs:
                raise ValueError(f'{name} does not apply to design = "{self.design}"; remove it, or use {_or(designs)}')
        if self.design == "respondents":
            if extra := [name for name in chosen if name != "design" and not (name == "n" and isinstance(self.n, int))]:
                raise ValueError(f'{extra[0]} does not apply to design = "respondents", which has no sample; remove it')
            return self
        for name, methods in _ALLOCATIONS.items():
            if name in chosen and self.allocation not in methods:
                raise ValueError(f"{name} does not apply to this allocation; set allocation = {_or(methods)}")
        for name in ("missing_size", "take_all_above"):
            if name in chosen and not self.size:
                raise ValueError(f"{name} needs a size; name the frame's column in `size`")
        self._check_stages()
        if self.panels:
            self._check_panels()
        if self.design == "given":
            if not (self.file and self.id):
                raise ValueError("a given sample needs its file; set `file` and `id`")
            if (self.weight is None) == (self.probability is None):
                raise ValueError("a given sample needs one of `weight` and `probability`; name that column")
        elif self.design != "census":
            self._check_size_and_allocation("min_per_stratum" in chosen)
        return self

    def _check_stages(self) -> None:
        stages, sizes = len(self.clusters), len(self.stage_sizes)
        if stages > 1 and self.design != "given":
            raise ValueError("only a given sample lists several clusters; name one, and draw in it with per_cluster")
        if self.per_cluster and not stages:
            raise ValueError("per_cluster draws within clusters, and there are none; name their column in `cluster`")
        if self.per_cluster and self.allocation == "optimal":
            raise ValueError(
                "an optimal allocation takes clusters to be observed whole, and would miss its targets with "
                "per_cluster; set n, which `surveywave plan --target-cv` finds"
            )
        if len(set(self.clusters)) < stages:
            raise ValueError("`cluster` names a column twice; list each stage's own")
        if sizes and sizes not in (stages, stages + 1):
            raise ValueError(
                f"`fpc` names {sizes} and `cluster` {stages} columns; give fpc one for each stage, "
                "and one more if single units were then drawn within the last clusters"
            )

    def _check_panels(self) -> None:
        if self.waves_in_sample:
            raise ValueError("panels and waves_in_sample are two ways to rotate; keep one")
        if len(self.panels) % 2 == 0:
            raise ValueError("panels must begin and end with waves in the sample; write, say, [6] or [4, 8, 4]")
        if sum(self.panels) > LONGEST_PATTERN:
            raise ValueError(f"panels would last over {LONGEST_PATTERN} waves; shorten them")
        if self.design != "srs" and not self.per_cluster:
            raise ValueError(
                "panels need equal chances within a stratum or cluster, since a large unit cannot be made to leave; "
                'use design = "srs", set per_cluster, or rotate with waves_in_sample'
            )

    def _check_size_and_allocation(self, has_minimum: bool) -> None:
        sized = self.size or self.cluster  # a cluster's size is by default its number of units
        if self.design != "srs" and not sized:
            raise ValueError(f'design = "{self.design}" draws by size; name a column in `size`, or use design = "srs"')
        if self.allocation == "optimal":
            if not self.targets:
                raise ValueError('an optimal allocation needs targets; add targets = [{ variable = "x", cv = 0.02 }]')
            if self.design in SIZE_FIRST:
                raise ValueError(f'an optimal allocation does not apply to design = "{self.design}"; use "neyman"')
        elif self.n is None:
            raise ValueError("the sample has no size; set `n`")
        elif (self.allocation or has_minimum) and not self.strata:
            raise ValueError("an allocation shares n among strata, and there are none; set `strata`")
        if isinstance(self.n, dict) and (self.allocation or has_minimum):
            raise ValueError("n is given by stratum, so nothing is left to allocate; make n a total, or keep only n")
        if not self.strata and dict in (type(self.n), type(self.response_rate)):
            raise ValueError("a table by stratum needs strata; set `strata`, or give one number")
        if self.allocation in ("size", "neyman", "power") and not (sized or self.allocate_by):
            raise ValueError(f'allocation = "{self.allocation}" needs a size; name the frame\'s column in `size`')
        if self.design in SIZE_FIRST and self.min_per_stratum < 2:
            raise ValueError(f'design = "{self.design}" draws at least two in a stratum; raise min_per_stratum')

    def frame_numbers(self) -> list[str]:
        """The frame's columns that the draw reads as numbers."""
        names = (self.size, self.prn, self.allocate_by, *(target.variable for target in self.targets))
        return [name for name in names if name]

    def frame_categories(self) -> list[str]:
        """The frame's columns that the draw reads as text. A given sample may have them in its own file instead."""
        if self.design == "given":
            return []
        crossed = [*self.strata, *(term for target in self.targets for term in target.by)]
        return [*columns_of(crossed), *self.clusters, *filter(None, [self.take_all_column])]

    def file_numbers(self) -> list[str]:
        """The columns of a given sample's file that are numbers."""
        return list(dict.fromkeys([*filter(None, [self.weight, self.probability]), *self.stage_sizes]))


def _or(choices: tuple[str, ...]) -> str:
    return " or ".join(f'"{choice}"' for choice in choices)
