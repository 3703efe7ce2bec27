"""The small language of edit rules, such as `online + store == turnover`. It is parsed, never evaluated as code."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Self

MAX_CHARACTERS, MAX_DEPTH = 4000, 20
RELATIONS = ("==", "<=", ">=", "<", ">")
_TOKEN = re.compile(r"\s*(?:(\d+\.?\d*(?:[eE][-+]?\d{1,2})?|\.\d+)(?![\w.])|([^\W\d][\w.]*)|`([^`]+)`|([<>=!]=|\S))")
_FORM = "write sums, products by constants and ratios, compared by == < <= > or >=, as in 'online + store == turnover'"


@dataclass(frozen=True, slots=True)
class Linear:
    """Σ coefficient·variable + constant, exactly."""

    terms: tuple[tuple[str, Fraction], ...] = ()
    constant: Fraction = Fraction(0)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.terms)

    def times(self, factor: Fraction | int) -> Self:
        return type(self)(tuple((name, c * factor) for name, c in self.terms if factor), self.constant * factor)

    def plus(self, other: Self) -> Self:
        terms = dict(self.terms)
        for name, coefficient in other.terms:
            terms[name] = terms.get(name, Fraction(0)) + coefficient
        return type(self)(tuple((name, c) for name, c in terms.items() if c), self.constant + other.constant)


@dataclass(frozen=True, slots=True)
class Comparison:
    """`left relation right`, where the relation is ==, <= or <.

    A ratio is multiplied out: the comparison holds as it stands where `denominator` is positive, the other way round
    where it is negative, and says nothing where it is 0.
    """

    left: Linear
    relation: str
    right: Linear
    denominator: Linear | None = None

    @property
    def difference(self) -> Linear:
        return self.left.plus(self.right.times(-1))

    @property
    def names(self) -> tuple[str, ...]:
        below = self.denominator.names if self.denominator else ()
        return tuple(dict.fromkeys((*self.left.names, *self.right.names, *below)))

    @property
    def total(self) -> tuple[str, Linear] | None:
        """For an equation with one variable alone on a side: that variable, and what it equals."""
        if self.relation == "==" and self.denominator is None:
            for alone, rest in ((self.right, self.left), (self.left, self.right)):
                single = len(alone.terms) == 1 and alone.terms[0][1] == 1 and not alone.constant
                if single and rest.terms and alone.names[0] not in rest.names:
                    return alone.names[0], rest
        return None

    @property
    def sum(self) -> tuple[str, tuple[str, ...]] | None:
        """For an equation that only says that some variables add up to another: the total, and its parts."""
        difference = self.difference
        if self.relation != "==" or self.denominator or difference.constant:
            return None
        added, taken = (tuple(name for name, c in difference.terms if c == sign) for sign in (1, -1))
        if not (added and taken) or len(added) + len(taken) < len(difference.terms):
            return None
        return (taken[0], added) if len(taken) == 1 else (added[0], taken) if len(added) == 1 else None


@lru_cache(4096)
def parse_check(text: str) -> tuple[Comparison, ...]:
    """One comparison, or two for `0.1 <= a / b <= 0.9`. A ValueError says "what is wrong; what to do"."""
    try:
        if len(text) > MAX_CHARACTERS:
            raise ValueError(f"it is longer than {MAX_CHARACTERS:,} characters; split it")
        return tuple(_Parser(text).comparisons())
    except ValueError as error:
        raise ValueError(f"the rule {text[:200]!r} cannot be read: {error}") from None


@dataclass(frozen=True, slots=True)
class _Quotient:
    top: Linear
    bottom: Linear | None = None

    @property
    def number(self) -> Fraction | None:
        return None if self.top.terms or self.bottom else self.top.constant


class _Parser:
    def __init__(self, text: str) -> None:
        self.tokens: list[str | Linear] = [
            Linear(constant=Fraction(number)) if number else sign or Linear(((name or quoted, Fraction(1)),))
            for number, name, quoted, sign in _TOKEN.findall(text)
        ][::-1]

    def comparisons(self) -> Iterator[Comparison]:
        left, found = self._sum(0), False
        while relation := self._take(*RELATIONS):
            right, found = self._sum(0), True
            yield _compared(left, relation, right)
            left = right
        if self.tokens:
            raise self._unexpected(self.tokens[-1])
        if not found:
            raise ValueError(f"it compares nothing; {_FORM}")

    def _take(self, *signs: str) -> str | None:
        return str(self.tokens.pop()) if self.tokens and self.tokens[-1] in signs else None

    def _sum(self, depth: int) -> _Quotient:
        result = self._product(depth)
        while sign := self._take("+", "-"):
            other = self._product(depth)
            if result.bottom != other.bottom:
                raise ValueError("it adds a ratio to something else; put the ratio alone on its side")
            result = _Quotient(result.top.plus(other.top.times(1 if sign == "+" else -1)), result.bottom)
        return result

    def _product(self, depth: int) -> _Quotient:
        result = self._factor(depth)
        while sign := self._take("*", "/"):
            other = self._factor(depth)
            if sign == "/" and other.number == 0:
                raise ValueError("it divides by 0; correct the number")
            if other.number is not None:
                result = _Quotient(result.top.times(other.number if sign == "*" else 1 / other.number), result.bottom)
            elif sign == "*" and result.number is not None:
                result = _Quotient(other.top.times(result.number), other.bottom)
            elif sign == "/" and not (result.bottom or other.bottom):
                result = _Quotient(result.top, other.top)
            else:
                raise ValueError(f"it multiplies variables by each other; {_FORM}")
        return result

    def _factor(self, depth: int) -> _Quotient:
        if depth > MAX_DEPTH:
            raise ValueError("it is nested too deeply; remove some brackets")
        if not self.tokens:
            raise ValueError(f"it ends too early; {_FORM}")
        token = self.tokens.pop()
        if isinstance(token, Linear):
            return _Quotient(token)
        if token in "+-":
            inner = self._factor(depth + 1)
            return _Quotient(inner.top.times(1 if token == "+" else -1), inner.bottom)
        if token != "(":
            raise self._unexpected(token)
        inner = self._sum(depth + 1)
        if not self._take(")"):
            raise ValueError("a bracket is not closed; close it")
        return inner

    @staticmethod
    def _unexpected(token: str | Linear) -> ValueError:
        if isinstance(token, Linear):
            return ValueError("a sign is missing; write * for a product, and put a name with spaces in backticks")
        return ValueError("it has a single =; write ==" if token == "=" else f"{token!r} is out of place; {_FORM}")


def _compared(left: _Quotient, relation: str, right: _Quotient) -> Comparison:
    if relation in (">", ">="):
        left, relation, right = right, relation.replace(">", "<"), left
    bottom = left.bottom or right.bottom

    def multiplied(side: _Quotient) -> Linear:
        if side.bottom == bottom:
            return side.top
        if bottom is None or side.number is None:
            raise ValueError("it compares a ratio with a variable; compare a ratio with a number")
        return bottom.times(side.number)

    comparison = Comparison(multiplied(left), relation, multiplied(right), bottom)
    if not comparison.difference.terms:
        raise ValueError("it depends on no variable; correct it, or remove it")
    return comparison
