"""Figures of quarters, years and rolling spans, and comparisons between periods, with standard errors.

Each is a smooth function of the waves' figures. It is carried with its derivatives, which are then the coefficients
of `combine`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays.matrices import quotient
from .combination import ROUNDING, AlignedWaves, Combination, combine


def between_lags(measured: Mapping[int, np.ndarray], lag: int) -> np.ndarray:
    """Correlations at a lag, along a straight line between the nearest two at which they were measured.

    A figure that has none at the farther lag keeps that of the nearer.
    """
    below = max((known for known in measured if known <= lag), default=min(measured))
    above = min((known for known in measured if known >= lag), default=below)
    share = (lag - below) / (above - below) if above > below else 0
    return np.nan_to_num(measured[below] + share * np.nan_to_num(measured[above] - measured[below]))


@dataclass(frozen=True)
class Smooth:
    """A value for each figure, and its derivatives by the rows of the aligned waves that it depends on."""

    value: np.ndarray
    slopes: Mapping[int, np.ndarray]

    @staticmethod
    def chained(value: np.ndarray, parts: Sequence[tuple[np.ndarray | float, "Smooth"]]) -> "Smooth":
        """A function of several parts, from its derivative by each of them."""
        slopes: dict[int, np.ndarray] = {}
        for factor, part in parts:
            for row, slope in part.slopes.items():
                slopes[row] = slopes.get(row, 0) + factor * slope
        return Smooth(value, slopes)

    @staticmethod
    def sum(parts: Sequence[tuple[np.ndarray | float, "Smooth"]]) -> "Smooth":
        return Smooth.chained(np.sum([factor * part.value for factor, part in parts], axis=0), parts)

    def __mul__(self, other: "Smooth") -> "Smooth":
        return Smooth.chained(self.value * other.value, [(other.value, self), (self.value, other)])


@dataclass(frozen=True)
class Adjustment:
    """The adjusted figure is figure × scale + offset. Both are waves × figures, and are taken as known."""

    scale: np.ndarray
    offset: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """One period against another. A change is relative to the absolute value of the earlier figure."""

    change: np.ndarray
    se: np.ndarray
    base: np.ndarray
    redefined: np.ndarray  # the definition changes between the two, so that there is no change
    reclassified: np.ndarray  # units that changed class move it by more than its standard error
    links: Mapping[int, np.ndarray]  # for each link that it crosses, the figures that the link moves


@dataclass(frozen=True, kw_only=True)
class Timeline:
    """Successive waves, with no gap in their positions. The arrays are waves × figures.

    `waves` has one more row for each link: the link's wave, estimated under the classes of the wave before it.
    """

    waves: AlignedWaves
    links: Mapping[int, int]  # from a wave's position to that row
    denominator: np.ndarray  # of a mean, a ratio or a proportion; otherwise, and where it is unknown, NaN
    shift: np.ndarray  # how far the units that changed class since the wave before move the figure
    redefined: np.ndarray  # the figure is defined otherwise than in the wave before
    summed: np.ndarray  # for each figure: a longer period adds its waves up, and does not average them

    def level(self, span: Sequence[int], adjustment: Adjustment) -> Combination:
        """The figure of these waves together. It is never linked, so that a quarter is the sum of its months."""
        found = self._pooled(span, adjustment, linked_to=None)
        value = np.where(self.crosses_definitions(span), np.nan, found.value)
        combined = combine(self.waves, found.slopes)
        return replace(combined, estimate=value, se=np.where(np.isnan(value), np.nan, combined.se))

    def compare(
        self, span: Sequence[int], base: Sequence[Sequence[int]], adjustment: Adjustment, rolled: int = 1
    ) -> Comparison:
        """The figure of `span` against the mean of the figures of the spans in `base`, chained over any link.

        Where `span` is `rolled` periods like those of the base, a sum is compared with as many of them.
        """
        used = [*span, *(position for each in base for position in each)]
        first, last = min(used), max(used)
        now = self._pooled(span, adjustment, last)
        length = np.where(self.summed, float(rolled), 1.0)
        then = Smooth.sum([(length / len(base), self._pooled(each, adjustment, last)) for each in base])
        redefined = self.crosses_definitions(used)
        inverse = np.where(redefined, np.nan, quotient(np.ones(len(then.value)), np.abs(then.value), np.nan))
        ratio = quotient(now.value, then.value, np.nan)
        change = Smooth.chained((now.value - then.value) * inverse, [(inverse, now), (-ratio * inverse, then)])
        se = np.where(np.isnan(change.value), np.nan, combine(self.waves, change.slopes).se)
        moved = sum(change.slopes[at] * (self._drift[at] - self._drift[first]) for at in set(used))
        return Comparison(
            change=change.value,
            se=se,
            base=then.value,
            redefined=redefined,
            reclassified=np.abs(moved) > np.fmax(se, ROUNDING),
            links={at: self.moved_by_link(at) for at in self.links if first < at <= last},
        )

    def crosses_definitions(self, positions: Sequence[int]) -> np.ndarray:
        return self.redefined[min(positions) + 1 : max(positions) + 1].sum(axis=0) > 0

    def moved_by_link(self, position: int) -> np.ndarray:
        now, former = self.waves.estimate[[position, self.links[position]]]
        return np.asarray(~np.isclose(now, former, rtol=ROUNDING, atol=0, equal_nan=True))

    def link_factors(self) -> np.ndarray:
        """Waves × figures: what brings each wave's figure to the classes of the last."""
        factors = np.ones(self.shift.shape)
        for position, link in self._links.items():
            factors[:position] *= link.value
        return factors

    def _pooled(self, span: Sequence[int], adjustment: Adjustment, linked_to: int | None) -> Smooth:
        """Waves count by their denominators, so that a quarter's ratio divides the quarter's totals."""
        denominators = self.denominator[list(span)]
        shares = quotient(denominators, denominators.sum(axis=0), np.nan)
        shares = np.where(self.summed, 1.0, np.where(np.isnan(shares), 1 / len(span), shares))
        parts = []
        for at, share in zip(span, shares, strict=True):
            scale = adjustment.scale[at]
            figure = Smooth(self.waves.estimate[at] * scale + adjustment.offset[at], {at: scale})
            for position, link in self._links.items():
                if linked_to is not None and at < position <= linked_to:
                    figure = figure * link
            parts.append((share, figure))
        return Smooth.sum(parts)

    @cached_property
    def _links(self) -> dict[int, Smooth]:
        """Each link's factor: its wave's figure over the same under the former classes. It must be positive."""
        found = {}
        for position, row in self.links.items():
            now, former = self.waves.estimate[[position, row]]
            moved, factor = self.moved_by_link(position), quotient(now, former, np.nan)
            factor = np.where(moved, np.where(factor > 0, factor, np.nan), 1.0)
            slope = np.where(moved, quotient(np.ones(len(now)), former, np.nan), 0.0)
            found[position] = Smooth(factor, {position: slope, row: -factor * slope})
        return found

    @cached_property
    def _drift(self) -> np.ndarray:
        """All that reclassification has added to a figure up to each wave, apart from the waves that are linked."""
        shift = np.nan_to_num(self.shift)
        shift[list(self.links)] = 0
        return shift.cumsum(axis=0)
