"""What is to be estimated, laid out over the rows: a block of figures for each statistic and each way of cutting it."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import sparse

from surveywave.errors import SettingsError
from surveywave.figure_key import KEY as KEY
from surveywave.figure_key import Domain
from surveywave.figure_key import Key as Key
from surveywave.statistic_table import STATISTICS, Description
from surveywave.terms import category_term, columns_of

from ..arrays.classes import MISSING, natural, told_apart
from ..editing.items import NOT_ASKED, Item, Items, Variable
from ..editing.questionnaire import of_whole_units


@dataclass(frozen=True, slots=True, kw_only=True)
class Figure:
    """A statistic to estimate, for the whole population and for each domain.

    Parameters
    ----------
    statistic : {"total", "mean", "ratio", "proportion", "quantile"}
        A total or proportion of a category variable gives a figure for each category.
    variable : str
        The column that is measured.
    denominator : str, optional
        The column that a ratio divides by.
    q : sequence of float
        The levels of a quantile, between 0 and 1.
    by : sequence of str
        Each entry is a breakdown into domains: a column, or a crossing such as "region:size".
    where : mapping of str to sequence of str
        Restricts the figure to the rows that have one of these categories in each of these columns.
    name : str, optional
        The figure's name in the results. By default a restricted figure is named for its `where`.
    of_units : bool
        Counts each unit once, however many members it has, with the one value that its members share.
    sum_members : bool
        With `of_units`, takes the sum of the members' values as the unit's.

    Examples
    --------
    >>> import pandas as pd
    >>> from surveywave import estimation as sw
    >>> data = pd.DataFrame({"sales": [1, 3, 5, 7], "region": ["north", "north", "south", "south"]})
    >>> figure = sw.Figure(statistic="mean", variable="sales", by=["region"])
    >>> sw.estimate(sw.build_chain(sw.Design.of([0.1] * 4)), data, [figure]).to_frame()["estimate"].round(1).tolist()
    [4.0, 2.0, 6.0]
    """

    statistic: str
    variable: str
    denominator: str | None = None
    q: Sequence[float] = ()
    by: Sequence[str] = ()
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)
    name: str | None = None
    of_units: bool = False
    sum_members: bool = False

    @property
    def description(self) -> Description:
        return STATISTICS[self.statistic]

    @property
    def measured(self) -> list[str]:
        return [self.variable, *([self.denominator] if self.denominator else [])]

    @property
    def title(self) -> str | None:
        """The name, or else the restriction, so that a restricted figure never passes for the whole."""
        conditions = (f"{name} = {' or '.join(categories)}" for name, categories in self.where.items())
        return self.name or ", ".join(conditions) or None

    def sums(self, variable: Variable) -> bool:
        """Whether the members' numbers are added up. One that is the unit's own, or the frame's, counts once."""
        return self.sum_members and not (variable.of_unit or variable.registered)

    def check(self, measured: Sequence[Variable]) -> None:
        if self.statistic not in STATISTICS:
            what = "there is no such statistic"
        elif (self.description.takes == "denominator") != bool(self.denominator):
            what = "a ratio, and nothing else, has a denominator"
        elif (self.description.takes == "q") != bool(len(self.q)) or not all(0 < q < 1 for q in self.q):
            what = "a quantile, and nothing else, has values of q between 0 and 1"
        elif any(variable.kind not in self.description.kinds for variable in measured):
            what = f"it needs a {self.description.kinds[0]}"
        elif self.sum_members and not (self.of_units and measured[0].kind == "number"):
            what = "only a number can be summed over members, in a figure of units"
        else:
            return
        raise SettingsError(f"the {self.statistic} of {self.variable}", what, "correct the figure")


@dataclass(frozen=True, slots=True, kw_only=True)
class Block:
    """The figures of one statistic over the domains of one `by`: a column for each domain and part, parts innermost."""

    figure: Figure
    by: str | None
    domains: Sequence[Domain]
    parts: Sequence[tuple[str | None, float | None]]  # a category or a q, or neither
    first: int  # its first column among all figures
    everywhere: np.ndarray  # every row's domain, or -1
    rows: np.ndarray  # the positions of the rows that enter the figures; the arrays below follow these
    domain: np.ndarray
    count: np.ndarray  # what the row adds to the domain's size: 1, or its share of the unit
    reported: np.ndarray
    incomplete: np.ndarray  # for each domain: some of its rows have no value, and are left out

    @property
    def width(self) -> int:
        return len(self.domains) * len(self.parts)

    @property
    def columns(self) -> slice:
        return slice(self.first, self.first + self.width)

    def figure_keys(self) -> list[Key]:
        figure, title = self.figure, self.figure.title
        return [
            Key(title, figure.statistic, figure.variable, category, figure.denominator, q, self.by, label)
            for label in (domain.label for domain in self.domains)
            for category, q in self.parts
        ]

    def share(self, item: Item) -> np.ndarray:
        """What each row's number is multiplied by."""
        return np.ones(len(self.count)) if self.figure.sums(item.variable) else self.count

    def sums(self, values: np.ndarray) -> np.ndarray:
        """For each domain."""
        return np.bincount(self.domain, values, len(self.domains))

    def cells(self, item: Item) -> tuple[np.ndarray, np.ndarray]:
        """For a category variable, positions among `rows`, and the column within the block that each counts in.

        Each row comes once, unless the variable `overlaps`.
        """
        place = {category: number for number, (category, _) in enumerate(self.parts)}
        if item.variable.overlaps:
            counted = [[place[c] for c in item.variable.counted_in(label) if c in place] for label in item.labels]
            columns, ends = np.array([part for row in counted for part in row], int), np.cumsum([0, *map(len, counted)])
            answers = sparse.csr_array((np.ones(len(columns)), columns, ends), shape=(len(counted), len(self.parts)))
            at, part = answers[item.values[self.rows]].tocoo().coords
        else:
            at = np.arange(len(self.rows))
            part = np.array([place.get(label, 0) for label in item.labels], dtype=np.int64)[item.values[self.rows]]
        return at.astype(np.int64), self.domain[at] * len(self.parts) + part

    def spread(self, values: np.ndarray) -> np.ndarray:
        """From domains to columns."""
        return np.repeat(values, len(self.parts))


def default_figures(variables: Sequence[Variable]) -> list[Figure]:
    """Totals and means of the numbers, and proportions of the categories."""
    figures = []
    for variable in variables:
        figure = Figure(statistic="proportion", variable=variable.name, of_units=variable.of_unit)
        of_number = [replace(figure, statistic="total"), replace(figure, statistic="mean")]
        figures += of_number if variable.kind == "number" else [figure]
    return figures


def with_unit_variables(
    variables: Sequence[Variable], figures: Sequence[Figure], data: pd.DataFrame, unit: np.ndarray
) -> list[Variable]:
    """Mark the variables that figures of units take to be the unit's own, and those that these depend on."""
    names = [variable.name for variable in variables if variable.of_unit]
    names += [
        name
        for figure in figures
        if figure.of_units
        for name in (*columns_of(figure.by), *figure.where, *([] if figure.sum_members else figure.measured))
    ]
    found = of_whole_units(names, variables, data, unit)
    return [replace(variable, of_unit=variable.name in found) for variable in variables]


def lay_out(items: Items, figures: Sequence[Figure], known: Mapping[str, Mapping[str, int]]) -> Iterator[Block]:
    """The blocks in the order asked for; a figure that is asked for twice comes once.

    `known` holds, for a `by`, the domains that the frame has, which appear even if the sample has none of them.
    """
    rows, first = items.rows, 0
    done: set[object] = set()
    crossings: dict[str | None, tuple[np.ndarray, Sequence[Domain]]] = {None: (np.zeros_like(rows.unit), [Domain()])}
    arrays: dict[tuple[str, bytes], np.ndarray] = {}

    def shared(array: np.ndarray) -> np.ndarray:
        """Most blocks have the same rows and domains, and a long questionnaire has hundreds of blocks."""
        return arrays.setdefault((array.dtype.str, hashlib.sha1(array.data, usedforsecurity=False).digest()), array)

    for figure in figures:
        chosen = items.meeting(figure.where)
        measured = [items[name] for name in figure.measured]
        scope, reported, left_out = _scope(figure, measured, chosen)
        if figure.sum_members:  # a sum that lacks a member's part is not the unit's
            left_out = chosen & (np.bincount(rows.unit, left_out)[rows.unit] > 0)
            scope &= ~left_out
        elif not figure.of_units and not _adds_numbers(figure, measured):
            left_out, scope = left_out | (scope & rows.unlisted), scope & ~rows.unlisted
        count = np.ones(len(scope))
        if figure.of_units:
            count /= np.maximum(np.bincount(rows.unit, scope)[rows.unit], 1)
        positions = np.flatnonzero(scope)
        for by in (None, *figure.by):
            identity = (figure.title, figure.statistic, *figure.measured, by)
            parts = [part for part in _parts(figure, items) if (identity, part) not in done]
            if not parts:
                continue
            done.update((identity, part) for part in parts)
            if by not in crossings:
                crossings[by] = crossed(items, category_term(by or "").categories, known.get(by or "", {}))
            codes, domains = crossings[by]
            shown = np.bincount(codes[scope | left_out], minlength=len(domains)) > 0
            shown |= [not _is_residual(domain.label) or domain.label in known.get(by or "", {}) for domain in domains]
            codes = np.where(shown, np.cumsum(shown) - 1, -1)[codes]
            block = Block(
                figure=figure,
                by=by,
                domains=[domain for domain, kept in zip(domains, shown, strict=True) if kept],
                parts=parts,
                first=first,
                everywhere=shared(codes),
                rows=shared(positions),
                domain=shared(codes[positions]),
                count=shared(count[positions]),
                reported=reported[positions],
                incomplete=np.bincount(codes[left_out], minlength=shown.sum()) > 0,
            )
            first += block.width
            yield block


def crossed(items: Items, columns: Sequence[str], known: Mapping[str, int]) -> tuple[np.ndarray, list[Domain]]:
    """Every row's domain in the crossing of `columns`, and the domains."""
    if not columns:
        return np.zeros_like(items.rows.unit), [Domain()]
    if multiple := [name for name in columns if name in items.variables and items.variables[name].separator]:
        raise SettingsError(f"by {multiple[0]}", "a multiple choice gives no domains", "name its options in `where`")
    codes, names = items.codes(columns[0])
    parts: list[tuple[str, ...]] = [(name,) for name in names]
    for column in columns[1:]:
        inner, names = items.codes(column)
        codes, pairs = _renumbered(codes * len(names) + inner)
        parts = [(*parts[pair // len(names)], names[pair % len(names)]) for pair in pairs.tolist()]
    parts = told_apart(parts)
    labels = [":".join(each) for each in parts]
    domains = {label: Domain(each) for label, each in zip(labels, parts, strict=True)}
    order = list(domains)
    if known:
        domains = {label: Domain.from_label(label, len(columns)) for label in known} | domains
        order = sorted(domains, key=lambda label: (_is_residual(label), natural(label)))
    if order != labels:
        place = {label: number for number, label in enumerate(order)}
        codes = np.array([place[label] for label in labels])[codes]
    return codes, [domains[label] for label in order]


def _renumbered(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    distinct, place = np.unique(codes, return_inverse=True)
    return place, distinct


def _is_residual(label: str | None) -> bool:
    """A domain of rows with no value, which is shown only where a figure has rows in it."""
    return label is not None and (MISSING in label or NOT_ASKED in label)


def _parts(figure: Figure, items: Items) -> list[tuple[str | None, float | None]]:
    item = items[figure.variable]
    if figure.description.takes == "q":
        return [(None, float(q)) for q in dict.fromkeys(figure.q)]
    if item.variable.kind == "category":
        possible = items.leading(figure.variable, item.labels, figure.where)
        answers = [label for label, kept in zip(item.labels, possible, strict=True) if kept]
        return [(category, None) for category in _categories(item.variable, answers)] or [(None, None)]
    return [(None, None)]


def _categories(variable: Variable, answers: Sequence[str]) -> list[str]:
    """The categories that these answers count in, and then the nets."""
    found = list(dict.fromkeys(option for answer in answers for option in variable.options(answer)))
    if variable.separator:
        declared = [option for option in variable.categories if option not in variable.exclude]
        found = list(
            dict.fromkeys([*declared, *sorted(found, key=lambda option: (option[:1] == "(", natural(option)))])
        )
    if clashes := [net for net in variable.nets if net in found]:
        what = f"the net {clashes[0]!r} has the name of one of its categories"
        raise SettingsError(f"the variable {variable.name}", what, "give the net another name")
    return [*found, *variable.nets]


def _adds_numbers(figure: Figure, measured: Sequence[Item]) -> bool:
    """Whether a figure can do without the number of rows."""
    return not figure.description.counts_rows and all(item.variable.kind == "number" for item in measured)


def _scope(figure: Figure, measured: Sequence[Item], chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows that enter a figure, those of them that answered, and those left out for want of a value.

    In a ratio, and in a sum over members, a skipped question counts as 0. An excluded answer is in no figure.
    """
    for item in (item for item in measured if item.variable.exclude and len(item.labels)):
        excluded = np.array([not item.variable.options(label) for label in item.labels])
        chosen = chosen & ~(item.present & excluded[item.values])
    left_out = chosen & np.logical_or.reduce([item.left_out for item in measured])
    asked = np.logical_or.reduce([item.present for item in measured]) | figure.sum_members
    answered = np.logical_and.reduce([item.reported | ~item.present for item in measured])
    return chosen & asked & ~left_out, answered, left_out
