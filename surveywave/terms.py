"""The small language of `categories`, `numbers` and `by`. It is parsed, never evaluated."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

_CALL = re.compile(r"(log|sqrt)\((.+)\)")
_PREVIOUS = re.compile(r"previous\((.+)\)")


@dataclass(frozen=True, slots=True)
class Term:
    """Crossed category columns, and optionally a number within each of their cells."""

    text: str
    categories: tuple[str, ...] = ()
    number: str | None = None
    transform: str | None = None  # "log" or "sqrt"

    @property
    def columns(self) -> tuple[str, ...]:
        return self.categories if self.number is None else (*self.categories, self.number)


def category_term(text: str) -> Term:
    """`region`, or `region:size_class` for their crossing."""
    return Term(text, _parts(text))


def number_term(text: str) -> Term:
    """`turnover`, `log(turnover)`, `sqrt(turnover)`, or `region:turnover` for one number in each region."""
    *categories, last = _parts(text)
    if call := _CALL.fullmatch(last):
        return Term(text, tuple(categories), call[2].strip(), call[1])
    return Term(text, tuple(categories), last)


def terms(categories: Iterable[str] = (), numbers: Iterable[str] = ()) -> list[Term]:
    return [*map(category_term, categories), *map(number_term, numbers)]


def columns_of(categories: Iterable[str] = (), numbers: Iterable[str] = ()) -> list[str]:
    """Every column that the terms name, once each."""
    return list(dict.fromkeys(column for term in terms(categories, numbers) for column in term.columns))


def previous_of(column: str) -> str | None:
    """The variable x of the column `previous(x)`, which is last wave's answer to it; None for any other column."""
    return call[1].strip() if (call := _PREVIOUS.fullmatch(column)) else None


def _parts(text: str) -> tuple[str, ...]:
    parts = tuple(part.strip() for part in text.split(":"))
    if not all(parts):
        raise ValueError(f"{text!r} has an empty part; write a column's name, or two joined as in 'region:size'")
    return parts
