"""Each statistic's estimate and derivatives, for one block of figures."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..arrays.matrices import Entries, quotient
from ..editing.items import Item, Items
from ..weighting.carried import Carried
from .domains import Block
from .quantiles import Distributions


@dataclass(frozen=True, slots=True, kw_only=True)
class Statistic:
    """A block's figures. A quantile's derivatives are those of the distribution function at it."""

    block: Block
    estimate: np.ndarray  # for each column; NaN where a denominator is 0
    entries: Entries  # ∂figure/∂weight, with the imputed values held fixed
    # For proportions, each row's count over its domain's size. The derivative is then the entry less this times the
    # proportion, in all of the domain's columns: too many to list where there are hundreds of categories.
    common: np.ndarray | None = None
    bottom: np.ndarray | None = None  # each of the block's rows' part in its domain's denominator
    slopes: dict[str, np.ndarray] = field(default_factory=dict)  # ∂(row's entry)/∂(its value of a variable)
    distributions: Distributions | None = None
    unanswered: np.ndarray | None = None  # for a quantile, the share of each entry that stands for item nonrespondents
    # For transitions, whose cells are no plain sums of this wave's rows: the error that they take from last wave, and
    # each one's number of units.
    carried: Carried | None = None
    contributors: np.ndarray | None = None

    def whole_entries(self, wanted: np.ndarray) -> Entries:
        """The derivatives of the `wanted` rows, with the common part of proportions written out."""
        block, (rows, columns, values) = self.block, self.entries
        own = rows[wanted[rows]], columns[wanted[rows]], values[wanted[rows]]
        if self.common is None:
            return own
        kept, parts = wanted[block.rows], len(block.parts)
        less = -self.common[kept, None] * np.nan_to_num(self.estimate).reshape(-1, parts)[block.domain[kept]]
        rows, columns, values = map(np.concatenate, zip(own, _each_part(block, less, kept), strict=True))
        return rows, columns, values


def compute(block: Block, items: Items) -> Statistic:
    return FORMULAS[block.figure.description.formula](block, items[block.figure.variable], items)


def _total(block: Block, item: Item, items: Items) -> Statistic:
    w = items.rows.weights[block.rows]
    if item.variable.kind == "category":
        at, cell = block.cells(item)
        counts = np.bincount(cell, (w * block.count)[at], block.width)
        return Statistic(block=block, estimate=counts, entries=(block.rows[at], block.first + cell, block.count[at]))
    share = block.share(item)
    y = item.values[block.rows] * share
    entries = (block.rows, block.first + block.domain, y)
    return Statistic(block=block, estimate=block.sums(w * y), entries=entries, slopes={block.figure.variable: share})


def _ratio(block: Block, item: Item, items: Items) -> Statistic:
    """With no denominator, the total is divided by the number of rows, which gives the mean."""
    figure, w = block.figure, items.rows.weights[block.rows]
    columns, share = block.first + block.domain, block.share(item)
    top = item.values[block.rows] * share
    total = block.sums(w * top)
    under = items[figure.denominator] if figure.denominator else None
    bottom = block.count if under is None else under.values[block.rows] * block.share(under)
    inverse = quotient(np.ones(len(total)), block.sums(w * bottom))
    ratio = quotient(total, block.sums(w * bottom))
    slopes = {figure.variable: share * inverse[block.domain]}
    if under is not None:
        below = -block.share(under) * (ratio * inverse)[block.domain]
        slopes[under.variable.name] = slopes.get(under.variable.name, 0) + below
    return Statistic(
        block=block,
        estimate=np.where(inverse == 0, np.nan, ratio),
        entries=(block.rows, columns, (top - ratio[block.domain] * bottom) * inverse[block.domain]),
        bottom=bottom,
        slopes=slopes,
    )


def _proportion(block: Block, item: Item, items: Items) -> Statistic:
    (at, cell), weights = block.cells(item), items.rows.weights[block.rows] * block.count
    total = np.bincount(cell, weights[at], block.width)
    # Either way, a category that holds everyone gets exactly 1.
    size = block.sums(weights) if item.variable.overlaps else total.reshape(-1, len(block.parts)).sum(axis=1)
    common = quotient(block.count, size[block.domain])
    return Statistic(
        block=block,
        estimate=quotient(total, block.spread(size), np.nan),
        entries=(block.rows[at], block.first + cell, common[at]),
        common=common,
        bottom=block.count,
    )


def _quantiles(block: Block, item: Item, items: Items) -> Statistic:
    """Imputed values crowd the middle of a distribution, so their weight goes to the class's answers instead.

    In a class with no answers they keep it, or the class would be missing from the distribution.
    """
    weights, unit = items.rows.weights, items.rows.unit
    y, answered = item.unwinsorised, item.reported | ~item.present
    classes = np.zeros_like(unit) if item.classes is None else item.classes
    assert y is not None
    if block.figure.sums(item.variable):
        y, answered = np.bincount(unit, y)[unit], np.bincount(unit, ~answered)[unit] == 0
        asked = np.bincount(unit, item.present)[unit].astype(np.int64)
        classes = np.unique(classes * (asked.max() + 1) + asked, return_inverse=True)[1]
    inside = items.rows.live if block.figure.sum_members else item.present
    pool = weights * (quotient(inside, np.bincount(unit, inside)[unit]) if block.figure.of_units else inside)
    answered = answered | (np.bincount(classes, inside & answered) == 0)[classes]
    factor = quotient(np.bincount(classes, pool), np.bincount(classes, pool * answered))[classes] * answered
    y, factor, w = y[block.rows], factor[block.rows], weights[block.rows]
    count, kept = block.count * factor, factor != 0
    distributions = Distributions.of(y[kept], (w * count)[kept], block.domain[kept], len(block.domains))
    estimate = distributions.quantiles(np.array([q for _, q in block.parts]))
    scale = quotient(count, block.sums(w * count)[block.domain])
    below = y[:, None] <= estimate[block.domain]
    reached = np.column_stack([block.sums(w * scale * column) for column in below.T])
    return Statistic(
        block=block,
        estimate=estimate.ravel(),
        entries=_each_part(block, (below - reached[block.domain]) * scale[:, None]),
        bottom=count,
        distributions=distributions,
        unanswered=np.repeat(np.clip(1 - quotient(kept, factor, 1), 0, 1), len(block.parts)),
    )


def _each_part(block: Block, values: np.ndarray, kept: np.ndarray | slice = slice(None)) -> Entries:
    parts = len(block.parts)
    columns = block.first + block.domain[kept, None] * parts + np.arange(parts)
    return np.repeat(block.rows[kept], parts), columns.ravel(), values.ravel()


FORMULAS: dict[str, Callable[[Block, Item, Items], Statistic]] = {
    "total": _total,
    "transitions": _total,  # the margins, to which transitions.py adds the table
    "ratio": _ratio,
    "proportion": _proportion,
    "quantile": _quantiles,
}
