"""Edit rules that no values could meet together, found exactly by Fourier–Motzkin elimination."""

from collections import Counter
from collections.abc import Iterable
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from surveywave.checks import Comparison, Linear

# Elimination can multiply the conditions. Beyond this many it gives up, and the returns then show any contradiction.
MAX_CONDITIONS = 2000


class _Condition(NamedTuple):
    """`form relation 0`, which follows from the rules named in `sources`."""

    form: Linear
    relation: str
    sources: frozenset[str]


@lru_cache(256)
def contradiction(rules: tuple[tuple[str, Comparison], ...]) -> frozenset[str]:
    """The names of some rules that cannot hold together, or none. A ratio is judged where it can have a value."""
    plain = [_Condition(c.difference, c.relation, frozenset([name])) for name, c in rules if not c.denominator]
    if found := _eliminate(plain):
        return found
    for bottom in dict.fromkeys(c.denominator for _, c in rules if c.denominator):
        failures = []
        for sign in (1, -1):
            possible = [*plain, _Condition(bottom.times(-sign), "<", frozenset())]
            ratios = [
                _Condition(c.difference.times(sign), c.relation, frozenset([name]))
                for name, c in rules
                if c.denominator == bottom
            ]
            if not _eliminate(possible):
                failures.append(_eliminate([*possible, *ratios]))
        if failures and all(failures):
            return failures[0]
    return frozenset()


def _eliminate(conditions: list[_Condition]) -> frozenset[str]:
    while True:
        for form, relation, sources in conditions:
            holds = {"==": form.constant == 0, "<=": form.constant <= 0, "<": form.constant < 0}[relation]
            if not form.terms and not holds:
                return sources
        conditions = list({(c.form, c.relation): c for c in reversed(conditions) if c.form.terms}.values())[::-1]
        if not conditions:
            return frozenset()
        if equation := next((c for c in conditions if c.relation == "=="), None):
            name = equation.form.names[0]
            conditions = [_without(name, c, equation) for c in conditions if c is not equation]
            continue
        signs = Counter((name, c > 0) for condition in conditions for name, c in condition.form.terms)
        name = min((name for name, _ in signs), key=lambda name: signs[name, True] * signs[name, False])
        if signs[name, True] * signs[name, False] + len(conditions) > MAX_CONDITIONS:
            return frozenset()
        upper, lower = (_with_sign(name, conditions, sign) for sign in (1, -1))
        conditions = [*_with_sign(name, conditions, 0), *(_without(name, a, b) for a in upper for b in lower)]


def _coefficient(name: str, condition: _Condition) -> Fraction:
    return dict(condition.form.terms).get(name, Fraction(0))


def _with_sign(name: str, conditions: Iterable[_Condition], sign: int) -> list[_Condition]:
    return [c for c in conditions if (_coefficient(name, c) > 0) - (_coefficient(name, c) < 0) == sign]


def _without(name: str, condition: _Condition, other: _Condition) -> _Condition:
    """The condition plus the multiple of the other that removes the variable."""
    if not (coefficient := _coefficient(name, condition)):
        return condition
    form = condition.form.plus(other.form.times(-coefficient / _coefficient(name, other)))
    return _Condition(form, "<" if other.relation == "<" else condition.relation, condition.sources | other.sources)
