"""[simulate]: the population and the response that `simulate` tries the survey on. No stage reads it."""

from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, model_validator

from surveywave.terms import number_term

from .section import Amount, Categories, Label, Name, Numbers, Rate, Section, Share
from .variables import unknown_variable

if TYPE_CHECKING:
    from .survey import Settings

Mechanism = Literal["uniform", "groups", "logistic", "fitted", "dependent"]

# For each mechanism: the keys that it needs, and those that it may have.
_KEYS = {
    "uniform": ((), ("rate",)),
    "groups": (("by", "rates"), ()),
    "logistic": (("slopes",), ("rate",)),
    "fitted": ((), ("rate", "categories", "numbers")),
    "dependent": ((), ("rate", "variable", "category", "slope")),
    None: ((), ("rate",)),
}


class StandIn(Section):
    column: Name = Field(description="The frame column that stands in for the variable.")
    scatter: float = Field(0, ge=0, le=3, description="The spread of a lognormal factor, with mean 1, on a number.")
    correlation: Share = Field(0.9, description="The correlation of that factor's logarithm between two waves.")

    @model_validator(mode="before")
    @classmethod
    def _short_form(cls, value: Any) -> Any:
        return {"column": value} if isinstance(value, str) else value


class SimulatedResponse(Section):
    mechanism: Mechanism | None = Field(
        None, description="What decides who responds. Default: `fitted` once a wave has weights, else `uniform`."
    )
    rate: Rate | None = Field(
        None, description="The expected response rate before any follow-up. Default: the fitted wave's, else 0.7."
    )
    by: Categories = Field([], description="For `groups`: the frame columns whose crossing gives the groups.")
    rates: dict[str, Share] = Field({}, description="For `groups`: each group's chance of responding, with `default`.")
    slopes: dict[str, Amount] = Field(
        {}, description="For `logistic`: the change in log odds for each number, or each `column=category`."
    )
    categories: Categories | None = Field(None, description="For `fitted`: its categories. Default: the survey's.")
    numbers: Numbers | None = Field(None, description="For `fitted`: its numbers. Default: the survey's, in logs.")
    variable: Name | None = Field(None, description="For `dependent`: the variable that decides. Default: the first.")
    category: Label | None = Field(None, description="For `dependent`: the category that decides, if it has any.")
    slope: Amount = Field(
        -0.5, description="For `dependent`: the change in log odds for the category, or for a number's normal score."
    )
    persistence: Share = Field(0.5, description="The share of units whose luck is the same in both waves of a pair.")
    follow_up_rate: Share | None = Field(
        None, description="The chance that a followed-up unit answers. Default: what [follow_up] expects."
    )

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        needed, allowed = _KEYS[self.mechanism]
        if lacking := [key for key in needed if not getattr(self, key)]:
            raise ValueError(f"the mechanism {self.mechanism} needs `{lacking[0]}`; add it under [simulate.response]")
        common = {"mechanism", "persistence", "follow_up_rate"}
        if stray := sorted(self.model_fields_set - {*needed, *allowed, *common}):
            mechanism = f"the mechanism {self.mechanism}" if self.mechanism else "the default mechanism"
            raise ValueError(f"{mechanism} does not use `{stray[0]}`; remove it, or set another `mechanism`")
        for term in self.slopes:
            if "=" not in term and number_term(term).categories:
                raise ValueError(f"the slope {term!r} crosses columns; name a number, or write `column=category`")
        return self


class SimulateSettings(Section):
    runs: int = Field(1000, ge=2, le=1_000_000, description="How often the survey is repeated.")
    variables: dict[str, StandIn] = Field(
        {}, description="Frame columns that stand in for variables. The others are modelled on an earlier wave."
    )
    from_wave: Name | None = Field(
        None, description="The wave that models are fitted to. Default: the latest with weights, up to the one asked."
    )
    item_nonresponse: float | None = Field(
        None, ge=0, lt=1, description="The chance that an answer is left out. Default: as in the fitted wave, else 0."
    )
    response: SimulatedResponse = Field(default_factory=SimulatedResponse)

    def check(self, settings: "Settings") -> None:
        variables = settings.variables
        for name in filter(None, [*self.variables, self.response.variable]):
            if name not in variables:
                raise ValueError(f"[simulate]: {unknown_variable(name, variables)}")
        for name, stand_in in self.variables.items():
            if source := variables[name].source:
                raise ValueError(f"[simulate.variables] {name} is derived; give {source} a stand-in instead")
            if stand_in.scatter and variables[name].type != "number":
                raise ValueError(f"[simulate.variables] {name} is a category, which cannot scatter; remove `scatter`")
