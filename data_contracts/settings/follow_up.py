"""[follow_up]: the subsample of nonrespondents to chase."""

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from surveywave.terms import columns_of

from .section import MOST_UNITS, Categories, Labels, Names, Positive, Rate, Section

if TYPE_CHECKING:
    from .survey import Settings

Cv = Annotated[float, Field(gt=0, lt=1)]


class FollowUpSettings(Section):
    budget: Positive | None = Field(None, description="What the follow-up may cost; it is spent on the worst domain.")
    target_cv: Cv | dict[str, Cv] | None = Field(
        None, description="The CV to reach in every domain, or a table by domain, with `all` and `default`."
    )
    variable: Names = Field([], description="The variables whose precision counts. Default: the first number.")
    category: Labels = Field([], description="The categories that count, of a variable that has them. Default: all.")
    statistic: Literal["total", "mean"] = Field("total", description="Whether the targets are totals or means.")
    by: Categories = Field([], description="Columns whose categories are the domains with a target.")
    cells: Categories | None = Field(
        None, description="Frame columns that split each stratum's nonrespondents into cells. Default: those in `by`."
    )
    cost: Positive | dict[str, Positive] = Field(
        1.0, description="The cost of one case, or a table by cell, stratum or category, with `default`."
    )
    response_rate: Rate | dict[str, Rate] = Field(
        0.6, description="The share of cases expected to answer, or a table like that for `cost`."
    )
    min_answers: int = Field(
        5, ge=2, le=MOST_UNITS, description="Every cell gets enough cases to expect this many answers."
    )
    anticipate: Literal["size", "previous", "respondents"] | None = Field(
        None, description="How the nonrespondents' spread is forecast. Default: `size` if their domains are known."
    )
    margin: float = Field(0.05, ge=0, lt=1, description="Without a budget, plans for a CV this share below the target.")
    unreachable: Literal["relax", "best", "drop", "stop"] = Field(
        "relax", description="What becomes of a target that cannot be met; `relax` aims 5% above its best CV."
    )
    alpha: float = Field(0.0, ge=0, le=1, description="The share of the propensity estimator in the composite.")
    propensities: bool = Field(
        False, description="Weights each answer by the logit or probit of `[propensity]`, fitted among the cases."
    )
    contact: Names = Field([], description="Frame columns copied to the list of cases. Default: the sample's.")
    day: int | None = Field(
        None, ge=1, le=100_000, description="`run` draws the follow-up once this day of fieldwork has passed."
    )

    def variables(self, settings: "Settings") -> list[str]:
        numbers = [name for name, variable in settings.variables.items() if variable.type == "number"]
        return self.variable or (numbers or list(settings.variables))[:1]

    def cell_columns(self, settings: "Settings") -> list[str]:
        if self.cells is not None:
            return columns_of(self.cells)
        return [name for name in columns_of(self.by) if name not in settings.variables]

    def nonrespondents_known(self, settings: "Settings") -> bool:
        """Whether the frame tells which domains and margins a nonrespondent counts in."""
        weighting = settings.weighting
        margins = columns_of(weighting.categories, weighting.numbers) if weighting.outside else []
        filters = [name for variable in self.variables(settings) for name in settings.variables[variable].applies_to]
        deciding = {*columns_of(self.by), *margins, *(filters if self.statistic == "mean" else ())}
        return settings.responses.member is None and not deciding & set(settings.variables)

    @model_validator(mode="after")
    def _has_an_aim(self) -> Self:
        if self.budget is None and not self.target_cv:
            raise ValueError("the follow-up has no aim; set `budget`, `target_cv` or both")
        return self

    def check(self, settings: "Settings") -> None:
        variables = settings.variables
        if unknown := [name for name in self.variable if name not in variables]:
            raise ValueError(f"[follow_up] variable {unknown[0]!r} is not in [variables]; use {', '.join(variables)}")
        if numbers := [name for name in columns_of(self.by) if name in variables and variables[name].type == "number"]:
            raise ValueError(f"[follow_up] by names the number {numbers[0]!r}; derive bands from it, and use those")
        if self.category and all(variables[name].type == "number" for name in self.variables(settings)):
            raise ValueError("[follow_up] category is set, but the variable is a number; set `variable` or remove it")
        if self.propensities and settings.propensity.model not in ("logit", "probit"):
            raise ValueError('[follow_up] propensities needs model = "logit" or "probit" in [propensity]; set one')
        if self.anticipate in ("size", "previous") and not self.nonrespondents_known(settings):
            raise ValueError(
                f'[follow_up] anticipate = "{self.anticipate}" needs units without members, and domains and margins '
                'that are in the frame; use "respondents"'
            )
