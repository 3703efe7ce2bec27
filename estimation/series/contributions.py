"""A figure's change between two waves, split exactly among units and causes.

A unit that is in both adds its mean weight times the change in its value, and its mean value times the change in its
weight. Any other adds or removes its weighted value. A mean, a ratio or a proportion R = Y/X changes by as much as the
total of (y − R₀·x)/X₁, which is split in the same way.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from surveywave.figure_key import Key
from surveywave.terms import columns_of

from ..arrays.matrices import quotient
from ..figures.estimates import Estimates
from ..figures.formulas import Statistic
from .combination import ROUNDING

CAUSES = ("value", "weight", "entered", "left", "reclassified")
NOISE = 1e-14  # of a unit's weighted values: what rounding leaves of no change


@dataclass(frozen=True)
class Split:
    """Entries that are not 0. A unit has two if both its value and its weight changed."""

    ids: np.ndarray
    cause: np.ndarray  # a position in CAUSES
    contribution: np.ndarray

    def largest(self, count: int | None = None) -> "Split":
        order = np.argsort(-np.abs(self.contribution), kind="stable")[:count]
        return Split(self.ids[order], self.cause[order], self.contribution[order])

    def by_unit(self) -> "Split":
        """One entry for each unit, under the larger of its causes."""
        ranked = self.largest()
        unit, ids = pd.factorize(ranked.ids)
        first = np.unique(unit, return_index=True)[1]
        return Split(ids, ranked.cause[first], np.bincount(unit, ranked.contribution, len(ids)))


class ChangeSplitter:
    """`classes` names the columns that come from the frame: a unit is reclassified if one of these moves it.

    Without `same_units`, an id that is in both waves stands for two different units.
    """

    def __init__(self, before: Estimates, after: Estimates, classes: Collection[str], same_units: bool = True) -> None:
        ids = pd.Index(before.chain.design.keys, dtype=object).union(pd.Index(after.chain.design.keys, dtype=object))
        self.ids, self.classes, self.same_units = ids.to_numpy(), classes, same_units
        self.before, self.after = _Units(before, ids), _Units(after, ids)
        self._changed: dict[str, np.ndarray] = {}

    def split(self, key: Key) -> Split | None:
        """None for a figure that one of the waves lacks, and for one that is no weighted sum, such as a quantile."""
        before, after = self.before, self.after
        one, two = before.parts(key), after.parts(key)
        if one is None or two is None:
            return None
        y0, y1 = one.top, two.top
        if one.bottom is not None and two.bottom is not None:
            below = after.weight @ two.bottom
            y0, y1 = (y0 - one.estimate * one.bottom) / below, (y1 - one.estimate * two.bottom) / below
        w0, w1 = before.weight, after.weight
        both = (w0 != 0) & (w1 != 0) & self.same_units
        moved = both & (one.inside != two.inside) & self._reclassified(two.cut_by)
        stayed = both & ~moved
        parts = np.array(
            [
                stayed * (w0 + w1) / 2 * (y1 - y0),
                stayed * (y0 + y1) / 2 * (w1 - w0),
                ~both * w1 * y1,
                ~both * -w0 * y0,
                moved * (w1 * y1 - w0 * y0),
            ]
        )
        sizes = np.abs(w0 * y0) + np.abs(w1 * y1)
        parts[np.abs(parts) <= NOISE * sizes] = 0
        size = sizes.sum() + abs(one.estimate) + abs(two.estimate)
        if not abs(parts.sum() - (two.estimate - one.estimate)) <= ROUNDING * size:
            return None
        cause, unit = np.nonzero(parts)
        return Split(self.ids[unit], cause, parts[cause, unit])

    def _reclassified(self, columns: Collection[str]) -> np.ndarray:
        found = np.zeros(len(self.ids), dtype=bool)
        for name in (name for name in columns if name in self.classes):
            if name not in self._changed:
                self._changed[name] = self.before.labels(name) != self.after.labels(name)
            found |= self._changed[name]
        return found


@dataclass(frozen=True, kw_only=True)
class _Parts:
    """A figure as Σ w·top, or as that over Σ w·bottom, with an entry for each unit."""

    estimate: float
    top: np.ndarray
    bottom: np.ndarray | None
    inside: np.ndarray  # the unit is in the figure's domain
    cut_by: Collection[str]


class _Units:
    """One wave's rows, added up to the units of both waves. A unit's weight is the mean of its members' weights."""

    def __init__(self, estimates: Estimates, ids: pd.Index) -> None:
        self.estimates, self.count, rows = estimates, len(ids), estimates.items.rows
        self.unit = ids.get_indexer(pd.Index(estimates.chain.design.keys, dtype=object))[rows.unit]
        self.row_weight = rows.weights * rows.live
        # Absolute values, so that members' weights of opposite signs cannot cancel.
        size = quotient(self._sums(slice(None), np.abs(self.row_weight)), self._sums(slice(None), rows.live))
        self.weight = np.where(self._sums(slice(None), self.row_weight) < 0, -size, size)

    def parts(self, key: Key) -> _Parts | None:
        statistic, column = self._columns.get(key, (None, -1))
        if statistic is None and key.category is not None:  # a category that nobody gave
            statistic, column = self._columns.get(key.across_categories, (None, -1))
        if statistic is None or statistic.carried or not statistic.block.figure.description.smooth:
            return None
        block, (rows, columns, values) = statistic.block, statistic.entries
        given, domain = key in self._columns, column // len(block.parts)
        if np.isnan(estimate := self.estimates.estimate[block.first + column] * given):
            return None
        own = np.flatnonzero(columns == block.first + column) if given else rows[:0]
        top, bottom = self._weighted(rows[own], values[own]), None
        if statistic.bottom is not None:
            within = block.domain == domain
            bottom = self._weighted(block.rows[within], statistic.bottom[within])
            # The entries are (y − R·x)/X, or y/X where the rest is kept as the common part.
            top = top * (self.weight @ bottom) + (estimate * bottom if statistic.common is None else 0)
        chosen = (block.everywhere == domain) & self.estimates.items.meeting(block.figure.where)
        cut_by = [*columns_of([block.by] if block.by else []), *block.figure.where]
        inside = self._sums(slice(None), chosen) > 0
        return _Parts(estimate=estimate, top=top, bottom=bottom, inside=inside, cut_by=cut_by)

    def labels(self, column: str) -> np.ndarray:
        codes, names = self.estimates.items.codes(column)
        found = np.full(self.count, None, dtype=object)
        found[self.unit] = np.array(names, dtype=object)[codes]
        return found

    @cached_property
    def _columns(self) -> dict[Key, tuple[Statistic | None, int]]:
        """Each figure's block and its column there. A key with no category leads to one of its domain's columns."""
        found: dict[Key, tuple[Statistic | None, int]] = {}
        for statistic in self.estimates.statistics:
            for column, key in enumerate(self.estimates.keys[statistic.block.columns]):
                found[key] = found[key.across_categories] = statistic, column
        return found

    def _weighted(self, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        return quotient(self._sums(rows, self.row_weight[rows] * values), self.weight)

    def _sums(self, rows: np.ndarray | slice, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.unit[rows], values, self.count)
