"""[weighting]: calibration, take-alls and replicate weights."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from surveywave.terms import Term, columns_of, terms

from .files import FileOptions
from .section import Categories, Labels, Limit, Name, Names, Numbers, Section
from .variables import refuse_multiple, unknown_variable

if TYPE_CHECKING:
    from .survey import Settings

COUNT = "count"
MOST_ROUNDING = 3  # points by which percentages may miss 100


def rounded_whole(shares: Collection[float]) -> float | None:
    """100 or 1, if the shares add up to that but for rounding to whole percentages."""
    slack = min(len(shares) / 2, MOST_ROUNDING) + 1e-9
    return next((whole for whole in (100.0, 1.0) if abs(100 * sum(shares) / whole - 100) <= slack), None)


class CompositeSettings(Section):
    variables: Names = Field(min_length=1, description="Categories whose last estimates the weights reproduce too.")
    alpha: float = Field(2 / 3, ge=0, le=0.95, description="From 0, which favours levels, up, which favours changes.")


class WeightingSettings(FileOptions):
    method: Literal["ratio", "linear", "raking", "logit"] | None = Field(
        None, description="The calibration method. Default: raking for `targets`, and linear for other margins."
    )
    categories: Categories = Field([], description="Margins whose counts the weights reproduce.")
    numbers: Numbers = Field([], description="Numbers whose totals the weights reproduce.")
    count: bool = Field(False, description="Also reproduces the population's count, as any margin of categories does.")
    bounds: tuple[Limit, Limit] | None = Field(None, description="The least and greatest calibration factor.")
    merge: dict[str, dict[str, Labels]] = Field(
        {}, description="For a column or a crossed margin, the categories that are merged into each one named."
    )
    fill: dict[Name, Annotated[float, Field(ge=-1e15, le=1e15)] | Literal["mean", "median"]] = Field(
        {}, description="For a frame column in `numbers`, what stands in for a blank. Default: 0, with a warning."
    )
    totals: Name | None = Field(None, description="A file with variable, category and total. Default: the frame's.")
    targets: dict[Name, dict[Name, Annotated[float, Field(ge=0, le=100)]]] = Field(
        {}, description="Margins with their categories' percentages, in place of `categories` and `totals`."
    )
    population: float | None = Field(
        None, ge=1, le=1e12, description="The number that percentages are of. Totals need it."
    )
    trim: tuple[Limit, Limit] | None = Field(
        None, description="The least and greatest final weight, as multiples of the mean. The margins are still met."
    )
    per_unit: Names = Field([], description="The margins whose totals in that file count units, not their members.")
    same_weight: bool = Field(False, description="Gives all members of a unit one weight.")
    take_all: Literal["fixed", "reweight"] | None = Field(
        None, description="`fixed` keeps take-alls at weight 1 and imputes missing ones; the default but for a census."
    )
    replicates: int = Field(0, ge=0, le=2000, description="The number of replicate weights.")
    composite: CompositeSettings | None = Field(
        None, description="Regression composite weights, which borrow strength from last wave where samples overlap."
    )

    @model_validator(mode="before")
    @classmethod
    def _targets_are_margins(cls, value: Any) -> Any:
        if isinstance(value, dict) and isinstance(value.get("targets"), dict) and value["targets"]:
            return {"categories": list(value["targets"]), "method": "raking", **value}
        if isinstance(value, dict) and value.get("population") and not value.get("totals"):
            return {"count": True, **value}
        return value

    @property
    def outside(self) -> bool:
        """Whether the totals are given, so that margins may be on answers, and not summed over the frame."""
        return bool(self.totals or self.targets or self.population)

    def margins(self) -> list[Term]:
        """The margins in order. The population's count is a term with no column."""
        return [*([Term(COUNT)] if self.count else []), *terms(self.categories, self.numbers)]

    def frame_columns(self, settings: "Settings") -> list[str]:
        """The frame's columns that calibration reads, with those that impute a missing answer."""
        names = columns_of(self.categories, self.numbers)
        imputing = [name for v in settings.variables.values() for name in (*columns_of(v.classes), *v.applies_to)]
        if self.outside:
            return [name for name in dict.fromkeys([*names, *imputing]) if name not in settings.variables]
        names += [name for name in imputing if self.composite and name not in (*names, *settings.variables)]
        return names or ["id"] * self.count

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        margins = self.margins()
        names = [margin.text for margin in margins]
        for key in ("method", "bounds", "totals", "merge", "trim", "composite"):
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
        self._check_targets()
        self._check_trim()
        if self.totals is None and (
            unused := [key for key in ("per_unit", *FileOptions.model_fields) if getattr(self, key)]
        ):
            raise ValueError(f"`{unused[0]}` describes a file of totals, but there is none; set `totals` or remove it")
        if unknown := [name for name in self.per_unit if name not in names]:
            raise ValueError(f"`per_unit` names {unknown[0]!r}, which is no margin; use one of {', '.join(names)}")
        of_frame = [] if self.totals or self.targets else [margin.number for margin in margins]
        if unknown := [name for name in self.fill if name not in of_frame]:
            raise ValueError(f"`fill` names {unknown[0]!r}, which is no frame column in `numbers`; remove it")
        mergeable = {name for margin in margins for name in (*margin.categories, ":".join(margin.categories))}
        for name, groups in self.merge.items():
            if name not in mergeable:
                raise ValueError(f"`merge` names {name!r}, which is in no margin; add it to `categories` or remove it")
            listed = [category for target, sources in groups.items() for category in {target, *sources}]
            if twice := sorted(category for category in listed if listed.count(category) > 1):
                raise ValueError(f"`merge` has {twice[0]!r} of {name} in two groups; make them one group")
        return self

    def _check_targets(self) -> None:
        if self.targets and self.totals:
            raise ValueError("both `targets` and `totals` are set; put all the margins in one of them")
        if self.outside and not self.totals:
            if bare := [name for name in (*self.categories, *self.numbers) if name not in self.targets]:
                raise ValueError(f"the margin {bare[0]!r} has no percentages; add them to `targets`, or give `totals`")
            if unused := [name for name in self.targets if name not in self.categories]:
                raise ValueError(f"`categories` leaves out the target {unused[0]!r}; remove `categories`")
        for margin, shares in self.targets.items():
            if rounded_whole(shares.values()) is None:
                raise ValueError(
                    f"the targets of {margin} add up to {sum(shares.values()):g}, which rounding cannot explain; "
                    "give every category, in percentages that add up to 100"
                )
            if ":" in margin and (odd := [name for name in shares if name.count(":") != margin.count(":")]):
                raise ValueError(f"the target {odd[0]!r} is no category of {margin}; join its parts with colons")

    def _check_trim(self) -> None:
        if self.trim is None:
            return
        if not 0 <= self.trim[0] < 1 < self.trim[1] <= 1000:
            raise ValueError("`trim` is in multiples of the mean weight, on either side of 1; write, say, [0.3, 3]")
        if self.bounds or self.method in ("ratio", "logit"):
            raise ValueError(
                "`trim` limits the weights of linear calibration or raking; remove it, or `bounds` and `method`"
            )
        if not (self.categories or self.count):
            raise ValueError("`trim` needs margins that fix the mean weight; add count = true")

    def _check_composite(self, names: list[str], settings: "Settings") -> None:
        place = "[weighting] composite"
        if self.method == "ratio":
            raise ValueError(f'{place} adds margins, and the ratio estimator takes one; use method = "linear"')
        if settings.propensity.composite:
            raise ValueError(f"{place} builds on figures that weights give; remove it, or composite in [propensity]")
        refuse_multiple(place, names, settings)
        for name in names:
            if (variable := settings.variables.get(name)) is None:
                raise ValueError(f"{place}: {unknown_variable(name, settings.variables)}")
            if variable.type != "category":
                raise ValueError(f"{place}: {name} is a number; derive bands from it, and name those")
            if "missing" in (variable.impute or ()):
                raise ValueError(f'{place} needs a value of {name} in every row; remove impute = "missing"')
            if self.outside and name in columns_of(self.categories):
                raise ValueError(f"{place}: {name} is a margin, whose totals are known; take it out of one of them")
            if variable.source in names or names.count(name) > 1:
                raise ValueError(f"{place}: {name} adds nothing to another of its variables; take it out")

    def check(self, settings: "Settings") -> None:
        if self.composite:
            self._check_composite(self.composite.variables, settings)
        if settings.responses.member is None and (self.same_weight or self.per_unit):
            key = "same_weight" if self.same_weight else "per_unit"
            raise ValueError(f"[weighting] {key} is for units with members; set `member` in [responses], or remove it")
        if self.margins() and not self.outside and settings.frame is None:
            raise ValueError(
                "[weighting] has margins, but no [frame] to sum them over; give `targets`, or a file as `totals`"
            )
        if filtered := [name for name in columns_of(self.targets) if asked_of_some(name, settings)]:
            raise ValueError(
                f"[weighting] targets are shares of everyone, but {filtered[0]} is not asked of all; "
                "give its counts in a file as `totals`"
            )
        for margin in self.margins() if self.outside else ():
            for name in set(margin.columns) & set(settings.variables):
                if (settings.variables[name].type == "number") != (name == margin.number):
                    role = "number" if name == margin.number else "category"
                    raise ValueError(
                        f"[weighting] uses {name!r} as a {role}, but it is a {settings.variables[name].type}; "
                        "list numbers under `numbers`, or derive bands from them"
                    )


def asked_of_some(name: str, settings: "Settings") -> bool:
    variable = settings.variables.get(name)
    return variable is not None and bool(variable.applies_to or asked_of_some(variable.source or "", settings))
