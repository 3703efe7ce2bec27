"""[weighting]: calibration, take-alls and replicate weights."""

from typing import TYPE_CHECKING, Literal, Self

from pydantic import Field, model_validator

from surveywave.terms import Term, columns_of, terms

from .files import FileOptions
from .section import Categories, Labels, Name, Names, Numbers

if TYPE_CHECKING:
    from .survey import Settings

COUNT = "count"


class WeightingSettings(FileOptions):
    method: Literal["ratio", "linear", "raking", "logit"] | None = Field(
        None, description="The calibration method. Default: linear, if there are margins."
    )
    categories: Categories = Field([], description="Margins whose counts the weights reproduce.")
    numbers: Numbers = Field([], description="Numbers whose totals the weights reproduce.")
    count: bool = Field(False, description="Also reproduces the population's count, as any margin of categories does.")
    bounds: tuple[float, float] | None = Field(None, description="The least and greatest calibration factor.")
    merge: dict[str, dict[str, Labels]] = Field(
        {}, description="For a column or a crossed margin, the categories that are merged into each one named."
    )
    totals: Name | None = Field(None, description="A file with variable, category and total. Default: the frame's.")
    per_unit: Names = Field([], description="The margins whose totals in that file count units, not their members.")
    same_weight: bool = Field(False, description="Gives all members of a unit one weight.")
    take_all: Literal["fixed", "reweight"] | None = Field(
        None, description="`fixed` keeps take-alls at weight 1 and imputes missing ones; the default but for a census."
    )
    replicates: int = Field(0, ge=0, le=2000, description="The number of replicate weights.")

    def margins(self) -> list[Term]:
        """The margins in order. The population's count is a term with no column."""
        return [*([Term(COUNT)] if self.count else []), *terms(self.categories, self.numbers)]

    def frame_columns(self, settings: "Settings") -> list[str]:
        """The frame's columns that calibration reads, with those that impute a missing answer."""
        names = columns_of(self.categories, self.numbers)
        if self.totals is None:
            return names or ["id"] * self.count
        for variable in settings.variables.values():
            names += [*columns_of(variable.classes), *variable.applies_to]
        return [name for name in dict.fromkeys(names) if name not in settings.variables]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        margins = self.margins()
        names = [margin.text for margin in margins]
        for key in ("method", "bounds", "totals", "merge"):
            if getattr(self, key) and not margins:
                raise ValueError(f"`{key}` is set, but there is no margin; add `categories` or `numbers`")
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"the margin {repeated[0]!r} is listed twice; remove one")
        if self.method == "ratio" and (len(margins) > 1 or not self.numbers):
            raise ValueError(
                'the ratio estimator takes one number and no other margin; write numbers = ["region:turnover"] '
                'for a ratio in each region, or use method = "linear"'
            )
        if self.method == "logit" and self.bounds is None:
            raise ValueError("the logit method needs bounds; add, for example, bounds = [0.3, 3.0]")
        if self.bounds and not self.bounds[0] < 1 < self.bounds[1]:
            raise ValueError("the bounds limit a factor and must lie on either side of 1; write, say, [0.3, 3.0]")
        if self.totals is None and (
            unused := [key for key in ("per_unit", *FileOptions.model_fields) if getattr(self, key)]
        ):
            raise ValueError(f"`{unused[0]}` describes a file of totals, but there is none; set `totals` or remove it")
        if unknown := [name for name in self.per_unit if name not in names]:
            raise ValueError(f"`per_unit` names {unknown[0]!r}, which is no margin; use one of {', '.join(names)}")
        mergeable = {name for margin in margins for name in (*margin.categories, ":".join(margin.categories))}
        for name, groups in self.merge.items():
            if name not in mergeable:
                raise ValueError(f"`merge` names {name!r}, which is in no margin; add it to `categories` or remove it")
            listed = [category for target, sources in groups.items() for category in {target, *sources}]
            if twice := sorted(category for category in listed if listed.count(category) > 1):
                raise ValueError(f"`merge` has {twice[0]!r} of {name} in two groups; make them one group")
        return self

    def check(self, settings: "Settings") -> None:
        if settings.responses.member is None and (self.same_weight or self.per_unit):
            key = "same_weight" if self.same_weight else "per_unit"
            raise ValueError(f"[weighting] {key} is for units with members; set `member` in [responses], or remove it")
        if self.margins() and self.totals is None and settings.frame is None:
            raise ValueError("[weighting] has margins, but no [frame] to sum them over; give a file as `totals`")
        for margin in self.margins() if self.totals else ():
            for name in set(margin.columns) & set(settings.variables):
                if (settings.variables[name].type == "number") != (name == margin.number):
                    role = "number" if name == margin.number else "category"
                    raise ValueError(
                        f"[weighting] uses {name!r} as a {role}, but it is a {settings.variables[name].type}; "
                        "list numbers under `numbers`, or derive bands from them"
                    )
