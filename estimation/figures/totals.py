"""The totals behind the figures. A mean, a ratio or a share is one total over another, and follows them both."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from surveywave.terms import columns_of

from ..editing.items import Items
from .domains import Block


@dataclass(frozen=True, slots=True, kw_only=True)
class Cut:
    """The totals of one thing over the domains of a block, numbered from `first`, with parts innermost."""

    number: str | None  # the variable that is added up; None for a count
    category: str | None  # the variable whose categories are counted; None for a number or the domains' sizes
    of_units: bool  # a unit counts once, however many members it has
    domain: np.ndarray  # every row's, or -1
    domains: int
    parts: Sequence[str | None]
    columns: Sequence[str]  # those that decide a row's domain, and whether it has one
    first: int

    @property
    def totals(self) -> slice:
        return slice(self.first, self.first + self.domains * len(self.parts))


class Totals:
    """`top` and `bottom` give each figure's totals. A count has the size of its domain as its bottom; else -1."""

    def __init__(self, blocks: Sequence[Block], items: Items) -> None:
        self.items, self.cuts, self.count = items, list[Cut](), 0
        self._members = items.rows.unit[-1] + 1 < len(items.rows.unit)
        self._counted: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}
        self.categories: dict[str, dict[str | None, int]] = {}  # each variable's, numbered
        self.top, self.bottom = map(np.concatenate, zip(*(self._behind(block) for block in blocks), strict=True))
        # For each category variable, rows x categories. A row counts in several if the categories overlap.
        self.answers = {name: self._answers(name) for name in self._counted}

    def weighted(self, number: str | None, of_units: bool) -> np.ndarray:
        """What each row adds to a total that it is in."""
        rows = self.items.rows
        values = rows.weights * rows.live * (1 if number is None else self.items[number].values)
        return values / np.maximum(np.bincount(rows.unit, rows.live), 1)[rows.unit] if of_units else values

    def values(self) -> np.ndarray:
        found = []
        for cut in self.cuts:
            rows = np.flatnonzero(cut.domain >= 0)
            entries = self.weighted(cut.number, cut.of_units)[rows], (cut.domain[rows], np.arange(len(rows)))
            inside = sparse.csr_array(entries, shape=(cut.domains, len(rows)))
            found.append((inside @ self.given(cut, rows)).toarray().ravel() if cut.category else inside.sum(axis=1))
        return np.concatenate(found)

    def given(self, cut: Cut, rows: np.ndarray) -> sparse.csr_array:
        """Rows x parts, for a cut that counts categories."""
        name = cut.category or ""
        return self.answers[name][rows][:, [self.categories[name][part] for part in cut.parts]]

    def vary(self, columns: Iterable[str], question: str) -> bool:
        """Whether another answer to the question could change any of these columns."""
        return any(question in self._sources(name) for name in columns)

    def _sources(self, name: str) -> set[str]:
        variable = self.items.variables.get(name)
        return {name}.union(*map(self._sources, variable.depends_on if variable else ()))

    def root(self, name: str) -> str:
        """The variable from which this one is derived, in however many steps."""
        variable = self.items.variables.get(name)
        return self.root(variable.source) if variable and variable.source else name

    def _behind(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        figure, item = block.figure, self.items[block.figure.variable]
        if item.variable.kind == "category":
            numbers = self.categories.setdefault(figure.variable, {})
            part = np.array([numbers.setdefault(name, len(numbers)) for name, _ in block.parts])
            at, cells = block.cells(item)
            self._counted.setdefault(figure.variable, []).append((block.rows[at], part[cells % len(part)]))
            return self._add(block, category=figure.variable), block.spread(self._add(block))
        top = block.spread(self._add(block, number=figure.variable))
        if figure.description.adds_up or not figure.description.smooth:
            return top, np.full(block.width, -1)
        return top, block.spread(self._add(block, number=figure.denominator))

    def _add(self, block: Block, number: str | None = None, category: str | None = None) -> np.ndarray:
        figure, domain = block.figure, np.full(len(self.items.rows.unit), -1, dtype=np.int32)
        domain[block.rows] = block.domain
        summed = number is not None and figure.sums(self.items[number].variable)
        cut = Cut(
            number=number,
            category=category,
            of_units=bool(figure.of_units and self._members and not summed),
            domain=domain,
            domains=len(block.domains),
            parts=[name for name, _ in block.parts] if category else [None],
            columns=[*columns_of([block.by] if block.by else []), *figure.where, *self._filters(figure.measured)],
            first=self.count,
        )
        self.cuts.append(cut)
        self.count = cut.totals.stop
        return np.arange(cut.first, self.count)

    def _filters(self, names: Sequence[str]) -> list[str]:
        """The columns that decide who is asked these questions."""
        variables, found = self.items.variables, []
        for variable in (variables[name] for name in names if name in variables):
            found += [*variable.applies_to, *self._filters(variable.depends_on)]
        return found

    def _answers(self, name: str) -> sparse.csr_array:
        rows, parts = map(np.concatenate, zip(*self._counted[name], strict=True))
        shape = len(self.items.rows.unit), len(self.categories[name])
        return sparse.csr_array((np.ones(len(rows)), (rows, parts)), shape=shape).sign()
