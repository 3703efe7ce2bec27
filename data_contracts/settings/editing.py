"""[editing]: automatic corrections, and the rules that a return's numbers must meet."""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from surveywave.checks import Comparison, Linear, parse_check
from surveywave.terms import previous_of

from .contradictions import contradiction
from .section import Labels, Name, Names, Section
from .variables import require_categories, unknown_variable

if TYPE_CHECKING:
    from .survey import Settings

MAX_RULES = 500
Where = Mapping[str, Sequence[str]]


class SumRule(NamedTuple):
    """`parts` add up to `total` in every row that meets `where`."""

    total: str
    parts: tuple[str, ...]
    where: Where


class EditRule(Section):
    check: Name = Field(
        description="Sums, products by constants and ratios of numbers in `[variables]`, compared by `==`, `<`, `<=`, "
        "`>` or `>=`."
    )
    where: dict[str, Labels] = Field({}, description="Restricts the rule to rows with these categories.")
    tolerance: float = Field(
        0.0, ge=0, lt=1, description="A failure within this share of the larger side is not listed for review."
    )
    fix: Literal["prorate", "total"] | None = Field(
        None,
        description="Mends a failure within the tolerance: `prorate` scales the parts, `total` replaces the total.",
    )

    @property
    def comparisons(self) -> tuple[Comparison, ...]:
        return parse_check(self.check)

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for comparison in self.comparisons for name in comparison.names))

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        first, *others = self.comparisons
        if empty := [name for name, categories in self.where.items() if not categories]:
            raise ValueError(f"`where` lists no category of {empty[0]}; list at least one")
        if self.fix and (others or not (first.sum if self.fix == "prorate" else first.total)):
            raise ValueError(
                f"the rule {self.check!r} has no total for `fix` to work with; "
                "write it like 'online + store == turnover', or remove `fix`"
            )
        if self.fix and not self.tolerance:
            raise ValueError(f"`fix` mends failures within `tolerance`, which is 0 for {self.check!r}; set it above 0")
        return self


class DaysSettings(Section):
    start: Name = Field(alias="from", description="The column of the returns with the first day that a row covers.")
    to: Name = Field(description="The column with the last day.")
    scale: Names = Field(min_length=1, description="The amounts that are scaled to the wave's number of days.")


class EditingSettings(Section):
    thousands: Names = Field(
        [], description="These amounts are all divided by 1,000 if the first is 250 to 1,350 times its expected value."
    )
    days: DaysSettings | None = Field(None, description="Scales amounts that are given for other days than the wave's.")
    reports_for: Name | None = Field(
        None, description="A file with the columns id and for: the return of `id` is shared with each unit in `for`."
    )
    rules: list[EditRule] = Field([], max_length=MAX_RULES)

    def sums(self) -> list[SumRule]:
        """The rules that say that some variables add up to another."""
        return [SumRule(*c.sum, rule.where) for rule in self.rules for c in rule.comparisons if c.sum]

    def filters(self) -> list[str]:
        """The columns that the rules' `where` name."""
        return sorted({name for rule in self.rules for name in rule.where})

    def check(self, settings: "Settings") -> None:
        _require_numbers("[editing] thousands", self.thousands, settings)
        if self.days:
            _require_numbers("[editing] days", self.days.scale, settings)
            for name in (self.days.start, self.days.to):
                known = settings.variables.get(name)
                if name in ("id", "member", "outcome", "source") or (known and known.type == "number"):
                    raise ValueError(f"[editing] days: {name} cannot hold a date; name the column of dates")
            if self.days.start == self.days.to:
                raise ValueError("[editing] days: `from` and `to` name the same column; give each its own")
        if self.reports_for and settings.responses.member:
            raise ValueError("[editing] a return with members cannot be shared among units; remove `reports_for`")
        for rule in self.rules:
            _require_numbers(f"[[editing.rules]] {rule.check!r}", rule.names, settings)
            single = [name for name in rule.where if not getattr(settings.variables.get(name), "separator", None)]
            require_categories(f"[[editing.rules]] {rule.check!r}, `where`", single, settings)
            if earlier := [name for name in rule.where if previous_of(name)]:
                raise ValueError(f"[[editing.rules]] {rule.check!r}: `where` cannot name {earlier[0]}; remove it")
        self._refuse_contradictions(settings)

    def _refuse_contradictions(self, settings: "Settings") -> None:
        """Among the rules of each `where`, and of each two that one row could meet."""
        wheres = list({repr(rule.where): rule.where for rule in self.rules}.values())
        groups = {
            tuple(number for number, rule in enumerate(self.rules) if _implies(both, rule.where))
            for first, second in combinations_with_replacement(wheres, 2)
            if (both := _both(first, second)) is not None
        }
        for group in sorted(groups):
            rules = [self.rules[number] for number in group]
            names = dict.fromkeys(name for rule in rules for name in rule.names)
            stated = [(repr(rule.check), comparison) for rule in rules for comparison in rule.comparisons]
            if found := contradiction((*stated, *(limit for name in names for limit in _limits(name, settings)))):
                raise ValueError(
                    f"[[editing.rules]] no return could meet {' and '.join(sorted(found))}; correct or remove one"
                )


def _require_numbers(where: str, names: Sequence[str], settings: "Settings") -> None:
    for name in names:
        if name not in settings.variables:
            raise ValueError(f"{where}: {unknown_variable(name, settings.variables)}")
        if settings.variables[name].type != "number":
            raise ValueError(f"{where}: {name} is a category; name a number")
    if len(set(names)) < len(names):
        raise ValueError(f"{where}: a variable is listed twice; list each once")


def _limits(name: str, settings: "Settings") -> Iterator[tuple[str, Comparison]]:
    variable, alone = settings.variables[name], Linear(((name, Fraction(1)),))
    if variable.min is not None:
        yield f"the `min` of {name}", Comparison(Linear(constant=Fraction(str(variable.min))), "<=", alone)
    if variable.max is not None:
        yield f"the `max` of {name}", Comparison(alone, "<=", Linear(constant=Fraction(str(variable.max))))


def _both(first: Where, second: Where) -> Where | None:
    both = {name: [c for c in first.get(name, listed) if c in listed] for name, listed in {**first, **second}.items()}
    return both if all(both.values()) else None


def _implies(narrow: Where, wide: Where) -> bool:
    return all(name in narrow and set(narrow[name]) <= set(listed) for name, listed in wide.items())
