"""[variables]: the columns of the returns, and the variables derived from them."""

from collections.abc import Iterable
from difflib import get_close_matches
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from surveywave.terms import columns_of, previous_of, terms

from .section import Amount, Categories, Labels, Limit, Name, Section

if TYPE_CHECKING:
    from .survey import Settings

METHODS = {"number": ("previous", "ratio", "mean", "none"), "category": ("hot_deck", "missing")}
ONLY_FOR = {"number": ("min", "max", "winsorise", "auxiliary"), "category": ("values", "separator", "columns")}
NONE_CHOSEN = "(none)"  # the answer to a multiple choice whose columns all say no

Methods = Annotated[
    list[Literal["previous", "ratio", "mean", "none", "hot_deck", "missing"]],
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
]


class VariableSettings(Section):
    # "multiple" becomes a category with a `separator`.
    type: Literal["number", "category", "multiple"] = Field(
        description="Read as a `number`, a `category` or a `multiple` choice. A derived one is a category."
    )
    label: Name | None = Field(None, description="The name shown in the report.")
    unit: Name | None = Field(None, description="The unit of measure shown in the report.")
    min: Limit | None = Field(None, description="A row with a smaller value is rejected.")
    max: Limit | None = Field(None, description="A row with a larger value is rejected.")
    values: Labels | None = Field(
        None, description="The categories, in the order to show; a row with another is rejected."
    )
    exclude: Labels = Field([], description='Answers such as "Don\'t know", which leave the base of its figures.')
    nets: dict[Name, Labels] = Field({}, description="Further categories, each for those who gave any that it lists.")
    separator: Name | None = Field(
        None, description='What stands between the options of a multiple choice. Default: ";".'
    )
    columns: Name | list[Name] | dict[Name, Name] | None = Field(
        None, description="A multiple choice's yes/no columns: a pattern, a list, or a table from option to column."
    )
    applies_to: dict[str, Labels] = Field({}, description="The answers that lead to this question.")
    of: Literal["members", "units"] = Field(
        "members",
        description="`units` marks a question about the whole unit, where one member's answer serves for all.",
    )
    impute: Methods | None = Field(
        None,
        description="How a missing answer is filled, tried in this order: `previous`, `ratio` and `mean` for a number, "
        "or `none` to use reported values alone; `hot_deck` for a category, or `missing` to show it as one of its own.",
    )
    auxiliary: Name | None = Field(
        None, description="The number, returned or in the frame, that `ratio` imputes from. Default: the sample's size."
    )
    classes: Categories = Field([], description="The columns whose crossing gives the imputation classes.")
    winsorise: Amount | Literal["auto"] | dict[Name, Amount] | None = Field(
        None,
        description="The cut-off of one-sided winsorisation: a number, `auto`, or a table with one for each of "
        "`classes`, or without those for each stratum.",
    )
    source: Name | None = Field(None, alias="from", description="The variable that this one is derived from.")
    breaks: list[Amount] | None = Field(None, description="The limits of bands; each belongs to the band above it.")
    labels: Labels | None = Field(None, description="The bands' names, one more than the breaks.")
    recode: dict[str, Labels] | None = Field(None, description="The source's categories that make each new one.")

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, value: Any) -> Any:
        if isinstance(value, str):
            value = {"type": value}
        if isinstance(value, dict) and value.get("type") == "multiple":
            return {"separator": ";", **value, "type": "category"}
        if isinstance(value, dict) and ("from" in value or "source" in value):
            return {"type": "category", **value}
        return value

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        other = "category" if self.type == "number" else "number"
        if misplaced := [key for key in ONLY_FOR[other] if getattr(self, key) is not None]:
            raise ValueError(f"`{misplaced[0]}` is for a {other}, and this is a {self.type}; remove it")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("`min` is above `max`; swap them")
        if empty := [name for name, categories in self.applies_to.items() if not categories]:
            raise ValueError(f"`applies_to` lists no category of {empty[0]}, so nobody is asked; list at least one")
        if self.winsorise == {}:
            raise ValueError("`winsorise` lists no class; write it like { North = 500 }, or remove it")
        self._check_answers()
        self._check_imputation()
        self._check_derivation()
        return self

    @property
    def option_columns(self) -> dict[str, str]:
        """The column of each option, for a multiple choice that has one for each."""
        listed = [self.columns] if isinstance(self.columns, str) else self.columns or []
        return listed if isinstance(listed, dict) else {name: name for name in listed}

    @property
    def categories(self) -> list[str]:
        """The declared categories or options, in order."""
        return self.values or list(self.option_columns)

    @property
    def allowed(self) -> list[str]:
        """What a return may hold; empty if anything may."""
        return [*self.categories, *self.exclude, *([NONE_CHOSEN] if self.columns else [])] if self.categories else []

    def without_nets(self, listed: Iterable[str]) -> list[str]:
        """The categories that a condition lists, with each net replaced by its own."""
        return [category for name in listed for category in self.nets.get(name, [name])]

    def _check_answers(self) -> None:
        if self.type == "number" and (self.exclude or self.nets):
            raise ValueError(
                "`exclude` and `nets` are for a category; to leave a number's code out of its figures, list the "
                'code in `missing` under [responses], and set impute = "none"'
            )
        if self.columns is not None and not (self.separator and self.columns):
            raise ValueError(
                '`columns` lists the yes/no columns of a multiple choice; set type = "multiple" and list them'
            )
        if self.columns and self.values:
            raise ValueError(
                '`columns` gives the options, so remove `values`; name them as in columns = { Tea = "q1_1" }'
            )
        if self.separator and self.source:
            raise ValueError("a multiple choice cannot be derived; remove `from`")
        if split := [name for name in (*self.categories, *self.exclude) if self.separator and self.separator in name]:
            raise ValueError(f"the option {split[0]!r} has the separator in it; set another `separator`")
        listed = {category for members in self.nets.values() for category in members}
        if clashes := sorted(self.nets.keys() & {*listed, *self.categories, *self.exclude}):
            raise ValueError(f"the net {clashes[0]!r} has the name of a category; give it another")
        if both := sorted(listed & set(self.exclude)):
            raise ValueError(f"{both[0]!r} is both excluded and in a net; remove it from one")
        if not all(self.nets.values()):
            raise ValueError("a net lists no category; list at least one")
        if self.values and (unknown := sorted(listed - set(self.values))):
            raise ValueError(f"a net lists {unknown[0]!r}, which is not in `values`; spell it as there")

    def _check_imputation(self) -> None:
        if self.impute is None:
            return
        allowed = METHODS[self.type]
        if not self.impute or not set(self.impute) <= set(allowed):
            raise ValueError(f"`impute` has no method for a {self.type}, or a wrong one; use {', '.join(allowed)}")
        if len(set(self.impute)) < len(self.impute):
            raise ValueError("`impute` lists a method twice; list each once")
        for method in {"none", "missing"} & set(self.impute):
            if len(self.impute) > 1 or self.classes:
                raise ValueError(f"`{method}` imputes nothing; list it alone, and remove any `classes`")
        if self.auxiliary and "ratio" not in self.impute:
            raise ValueError("`auxiliary` is used only by `ratio`; add that to `impute`, or remove `auxiliary`")

    def _check_derivation(self) -> None:
        if self.source is None:
            if self.breaks is not None or self.recode is not None or self.labels is not None:
                raise ValueError("`breaks`, `labels` and `recode` derive a variable; name its source with `from`")
            return
        if self.type != "category":
            raise ValueError("a derived variable is a category; remove `type`")
        if bool(self.breaks) == bool(self.recode):
            raise ValueError("a derived variable needs either `breaks` or `recode`; give exactly one")
        if self.impute is not None or self.classes or self.of == "units":
            raise ValueError(
                f"a derived variable follows its source; put `impute`, `classes` and `of` on {self.source}"
            )
        if any(low >= high for low, high in pairwise(self.breaks or ())):
            raise ValueError("`breaks` do not increase; list them from the smallest, each once")
        if self.labels is not None and (not self.breaks or len(set(self.labels)) != len(self.breaks) + 1):
            raise ValueError(
                "`labels` name the bands of `breaks`; give one label more than there are breaks, each once"
            )
        listed = [category for group in (self.recode or {}).values() for category in set(group)]
        if twice := sorted({category for category in listed if listed.count(category) > 1}):
            raise ValueError(f"`recode` puts {twice[0]!r} in two groups; keep it in one")

    def check(self, settings: "Settings") -> None:
        variables = settings.variables
        name = next(name for name, variable in variables.items() if variable is self)
        if self.source is not None:
            if self.source not in variables:
                raise ValueError(f"[variables] {name}: {unknown_variable(self.source, variables)}")
            if variables[self.source].separator:
                raise ValueError(f"[variables] {name}: {self.source} is a multiple choice; group its options in `nets`")
            if self.breaks and variables[self.source].type != "number":
                raise ValueError(f"[variables] {name}: `breaks` cut a number, and {self.source} is none; use `recode`")
        if name in (*columns_of(self.classes), self.auxiliary):
            raise ValueError(f"[variables] {name}: a variable cannot be imputed from itself; name another column")
        if self.columns and settings.responses.long:
            raise ValueError(f"[variables] {name}: long returns have no `columns`; list the options in one value")
        require_categories(f"[variables] {name}, `classes`", columns_of(self.classes), settings)
        if self.auxiliary in variables and variables[self.auxiliary].type != "number":
            raise ValueError(f"[variables] {name}: `auxiliary` is a category; name a number, or list it in `classes`")
        if "ratio" in (self.impute or ()) and not (self.auxiliary or settings.sample.size):
            raise ValueError(
                f"[variables] {name}: `ratio` has nothing to impute from, as [sample] has no `size`; "
                "name a number in `auxiliary`, or use `mean`"
            )
        graph = {key: {*entry.applies_to, entry.source or ""} for key, entry in variables.items()}
        try:
            TopologicalSorter(graph).prepare()
        except CycleError as error:
            raise ValueError(
                f"[variables] {', '.join(sorted(set(error.args[1])))} depend on each other in a circle; "
                "remove one of their `applies_to` or `from` settings"
            ) from None


def unit_variables(settings: "Settings") -> set[str]:
    """The variables with one value a unit: declared so, counted by unit in a margin, or derived from such."""
    variables = settings.variables
    found = {name for name, variable in variables.items() if variable.of == "units"}
    per_unit = settings.weighting.per_unit
    found |= {name for term in terms(numbers=per_unit) for name in (*term.categories, term.number) if name in variables}
    while derived := {name for name, variable in variables.items() if variable.source in found} - found:
        found |= derived
    return found


def unknown_variable(name: str, known: Iterable[str]) -> str:
    near = get_close_matches(name, list(known), n=1)
    return f"{name!r} is not in [variables]; " + (f"did you mean {near[0]!r}?" if near else "add it there")


def refuse_multiple(where: str, names: Iterable[str], settings: "Settings") -> None:
    for name in names:
        if (variable := settings.variables.get(previous_of(name) or name)) and variable.separator:
            raise ValueError(
                f"{where}: {name} is a multiple choice, and does not put each respondent in one group; "
                "its options can serve in `where` and `applies_to`"
            )


def require_categories(where: str, names: Iterable[str], settings: "Settings") -> None:
    for name in names:
        refuse_multiple(where, [name], settings)
        if name in settings.variables and settings.variables[name].type == "number":
            raise ValueError(
                f"{where}: {name} is a number, and categories are needed; "
                f'derive bands from it, as in {name}_band = {{ from = "{name}", breaks = [10, 100] }}'
            )
