"""[[estimates]] and [disclosure]: the figures, and the rules that flag them."""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, model_validator

from surveywave.statistic_table import STATISTICS, statistics_where
from surveywave.terms import columns_of

from .questions import named_by
from .section import MOST_UNITS, Categories, Labels, Name, Positive, Section, Share
from .variables import require_categories, unit_variables, unknown_variable

if TYPE_CHECKING:
    from .survey import Settings

Inner = Annotated[float, Field(gt=0, lt=1)]


class Estimate(Section):
    statistic: Literal[*STATISTICS] = Field(description="What is estimated.")  # type: ignore[valid-type]
    variable: Name = Field(
        description="A name from `[variables]`, a pattern, or a list; the total of a category is a count of each."
    )
    denominator: Name | None = Field(None, description="The number, returned or in the frame, below a ratio's line.")
    q: Inner | list[Inner] | None = Field(None, description="The quantile or quantiles, such as 0.5.")
    by: Categories = Field([], description="Columns whose categories are domains, besides the whole population.")
    where: dict[str, Labels] = Field({}, description="Restricts the figure to rows with these categories.")
    name: Name | None = Field(None, description="Tells the figure from others of the same variable.")
    of: Literal["members", "units"] | None = Field(
        None,
        description="Whether members, the default, or units are counted; a unit's members must agree on its value.",
    )
    sum_members: bool = Field(False, description="In a figure of units, takes the sum of the members' numbers.")
    over_time: Literal["sum", "mean"] | None = Field(
        None, description="How a total's waves make up a quarter or year: a flow is their sum, and a stock their mean."
    )

    _entry: int | None = PrivateAttr(None)  # its place in the file, where entries before it list several variables

    @property
    def quantiles(self) -> list[float]:
        return [] if self.q is None else self.q if isinstance(self.q, list) else [self.q]

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        takes = STATISTICS[self.statistic].takes
        for key, given in (("denominator", self.denominator), ("q", self.quantiles)):
            if key == takes and not given:
                raise ValueError(f"a {self.statistic} needs `{key}`; add it")
            if key != takes and given:
                other = statistics_where(takes=key)[0]
                raise ValueError(f'`{key}` is only for a {other}; remove it, or use statistic = "{other}"')
        if self.over_time == "sum" and not STATISTICS[self.statistic].adds_up:
            raise ValueError(f"a {self.statistic} does not add up over time; remove `over_time`, or ask for a total")
        if self.sum_members and self.of != "units":
            raise ValueError('`sum_members` is for a figure of units; add of = "units"')
        if empty := [name for name, categories in self.where.items() if not categories]:
            raise ValueError(f"`where` lists no category of {empty[0]}; list at least one")
        return self

    def check(self, settings: "Settings") -> None:
        variables = settings.variables
        number = next(number for number, figure in enumerate(settings.estimates, 1) if figure is self)
        place = f"[[estimates]] number {self._entry or number}"
        if self.variable not in variables:
            raise ValueError(f"{place}: {unknown_variable(self.variable, variables)}")
        kind, kinds = variables[self.variable].type, STATISTICS[self.statistic].kinds
        if kind == "number" and kind not in kinds:
            raise ValueError(f'{place}: {self.variable} is a number; use statistic = "mean", or derive bands from it')
        if kind == "category" and (kind not in kinds or self.sum_members):
            raise ValueError(f"{place}: {self.variable} is a category; ask for its proportion or total, unsummed")
        if self.denominator in variables and variables[self.denominator].type != "number":
            raise ValueError(f"{place}: the denominator is a category; use a proportion with `where`")
        require_categories(f"{place}, `by`", columns_of(self.by), settings)
        if self.of == "members" and settings.responses.member is None:
            raise ValueError(f"{place}: the returns have no members; set `member` in [responses], or remove `of`")
        if self.of is None and settings.responses.member and (own := self._of_units(settings)):
            raise ValueError(
                f"{place}: {own[0]} has one value for each unit, so it would count once for every member; "
                'add of = "units" to count it once, or of = "members" if that is meant'
            )
        for other in settings.estimates[: number - 1]:
            if other._key() == self._key() and other._population() != self._population():
                raise ValueError(
                    f"{place}: an earlier {self.statistic} of {self.variable} differs from this one only in `where` or "
                    "`of`, so their rows could not be told apart; give one of them another `name`"
                )

    def _of_units(self, settings: "Settings") -> list[str]:
        return sorted({self.variable, self.denominator or ""} & unit_variables(settings))

    def _key(self) -> tuple[object, ...]:
        return self.name or self.where, self.statistic, self.variable, self.denominator

    def _population(self) -> tuple[object, ...]:
        return self.where, self.of == "units", self.sum_members


def one_variable_each(entries: Any, validate: Callable[[Any], list[Estimate]], known: Iterable[str]) -> list[Estimate]:
    """An entry whose `variable` is a list or a pattern becomes one for each. Messages keep the file's numbering."""
    if not isinstance(entries, list):
        return validate(entries)
    listed = [entry.get("variable") if isinstance(entry, dict) else None for entry in entries]
    lists = [
        names if names and isinstance(names, list) and all(isinstance(n, str) for n in names) else []
        for names in listed
    ]
    single = [entry | {"variable": names[0]} if names else entry for entry, names in zip(entries, lists, strict=True)]
    figures: list[Estimate] = []
    for number, (figure, names) in enumerate(zip(validate(single), lists, strict=True), 1):
        for name in dict.fromkeys(name for entry in names or [figure.variable] for name in named_by(entry, known)):
            figures.append(figure.model_copy(update={"variable": name}))
            figures[-1]._entry = None if len(figures) == number else number
    return figures


class DisclosureSettings(Section):
    min_contributors: int = Field(4, ge=1, le=MOST_UNITS, description="A cell with fewer contributors is confidential.")
    largest: int = Field(
        2, ge=1, le=10, description="How many of a cell's largest contributors the dominance rule adds."
    )
    dominance: Share = Field(0.85, description="A cell is confidential if those make up more than this share.")
    p: Share | None = Field(None, description="The p% rule, as a share, in addition.")
    contributor: Name | None = Field(None, description="A frame column: units of one owner are one contributor.")
    waiver: Name | None = Field(None, description="A frame column: yes for a unit that consents to publication.")
    protection: Inner = Field(
        0.1, description="No outsider can place a confidential figure within this share of it, on either side."
    )
    min_respondents: int = Field(10, ge=1, le=MOST_UNITS, description="A figure from fewer respondents is flagged.")
    cv_bands: tuple[Positive, Positive, Positive, Positive, Positive] = Field(
        (0.05, 0.10, 0.15, 0.25, 0.35), description="The CVs at which the grades B, C, D, E and F begin."
    )

    def frame_columns(self) -> list[str]:
        return [name for name in (self.contributor, self.waiver) if name]

    @model_validator(mode="after")
    def _bands_increase(self) -> Self:
        if any(low > high for low, high in pairwise(self.cv_bands)):
            raise ValueError("`cv_bands` do not increase; list them from the smallest")
        return self
