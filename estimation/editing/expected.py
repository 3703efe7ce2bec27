"""What each value was expected to be, and how odd it is. Medians and quartiles keep errors from hiding each other.

A value is compared on the log scale (Hidiroglou and Berthelot, 1986), so that one far too small is seen too.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..arrays.classes import Groups

LAST, USUAL = "last", "usual"  # the two bases that are no column: the unit's last value, and its class's median
CLASS_SIZE = 5  # a smaller class takes the median of all
POOLED = 30  # a class's spread leans on that of all classes as if on this many values
ENOUGH, MANY = 10, 50  # values for quartiles, and for deciles as well
ODD = 3.5  # spreads from the expected value
# A smaller difference is never odd, however alike the other values are. A size may be out of date by more.
LEAST_FACTORS = {LAST: 1.5, "size": 2.5, USUAL: 2.5}
# What is odd where there are too few values to tell: by the last value, by a size, and by a median alone.
FACTORS_FOR_FEW = {LAST: 8.0, "size": 30.0, USUAL: 200.0}
RARE = 0.02  # zeros or negative values are odd if they are no more common than this
NEARER = 0.6  # of the distance from the last value
GAP = 0.25  # of the class's median: values that follow each other more closely than this form one range
NARROW, REACHES_ZERO = 0.8, 0.6  # spreads about the class's median, above it and below it
THOUSANDS, SUITS_SIZE = (250, 1350), 10


@dataclass(frozen=True, slots=True, kw_only=True)
class Expected:
    """Each array has a value for every row. NaN means that there is nothing to compare with."""

    values: np.ndarray
    basis: np.ndarray  # LAST, USUAL or the name of a size
    above: np.ndarray  # the spread of log(y / expected) on each side, as a standard deviation
    below: np.ndarray
    zero_is_odd: np.ndarray
    signed: bool = False  # negative values are common, so only a value's size can be odd
    ordinary: tuple[np.ndarray | float, np.ndarray | float] = (np.nan, np.nan)  # no value between these is odd

    def oddness(self, y: np.ndarray) -> np.ndarray:
        """How many spreads each value lies above or below what was expected; 0 where that cannot be told."""
        with np.errstate(all="ignore"):
            ratio = np.abs(y / self.values) if self.signed else y / self.values
            logs = np.log(ratio)
            scores = np.nan_to_num(logs / np.where(logs > 0, self.above, self.below), nan=0, neginf=0, posinf=0)
        if self.signed:
            return np.maximum(scores, 0)
        scores = np.where((ratio < 0) | ((ratio == 0) & self.zero_is_odd), -np.inf, scores)
        return np.where((y >= self.ordinary[0]) & (y <= self.ordinary[1]), 0, scores)


def expect(
    y: np.ndarray, classes: np.ndarray, sizes: Mapping[str, np.ndarray], last: np.ndarray | None = None
) -> Expected:
    """The unit's `last` value times its class's median growth; or else a size times the class's median ratio.

    Of the sizes, and the class's plain median, each row takes the one that fits best among those that it has. `y` is
    NaN where there is no answer, and `classes` are integer codes.
    """
    given = y[~np.isnan(y)]
    negative = np.count_nonzero(given < 0)
    sign = -1.0 if negative > len(given) / 2 else 1.0
    signed = min(negative, np.count_nonzero(given > 0)) > max(1, RARE * len(given))
    size = np.abs(y) if signed else sign * y
    fits = [_fit(size, x, classes, name) for name, x in {**sizes, USUAL: np.ones(len(y))}.items()]
    usual = fits[-1][1]
    fits.sort(key=lambda fit: fit[0])
    found = fits[0][1]
    for _, other in fits[1:]:
        found = _either(np.isnan(found.values), other, found)
    if last is not None:
        spread, by_last = _fit(size, np.abs(last) if signed else sign * last, classes, LAST)
        # A last value that was itself far off would make the right one look odd.
        was_off = (np.abs(found.oddness(by_last.values)) > ODD) & (np.abs(found.oddness(size)) < ODD / 2)
        was_off |= _back_to_its_size(size, by_last, found)
        better = spread <= 1.5 * fits[0][0]
        found = _either(~np.isnan(by_last.values) & ((better & ~was_off) | np.isnan(found.values)), by_last, found)
        found = replace(found, zero_is_odd=found.zero_is_odd & (last != 0))
    if sign > 0 and not signed:
        found = replace(found, ordinary=_ordinary(y, usual, found.basis == USUAL))
    return replace(found, values=found.values * (np.where(y < 0, -1, 1) if signed else sign), signed=bool(signed))


def _back_to_its_size(y: np.ndarray, by_last: Expected, by_size: Expected) -> np.ndarray:
    """Odd but moderate changes that end much nearer to what the size suggests, as when a unit's own season is over."""
    with np.errstate(all="ignore"):
        change, left = (np.abs(np.log(y / expected.values)) for expected in (by_last, by_size))
    moderate = (change > ODD / 2 * by_last.below) & (change < np.log(LEAST_FACTORS["size"]))
    return moderate & (left < NEARER * change) & (by_size.basis != USUAL)


def _ordinary(y: np.ndarray, usual: Expected, unknown: np.ndarray) -> tuple[np.ndarray | float, np.ndarray | float]:
    """The range that answers fill without a gap, where the log scale would make too much of them.

    On a scale, or in hours of work, answers are heaped and near each other, and anyone may give any of them. Other
    amounts may run down to 0; that says nothing against a unit of which nothing else is known, the `unknown`.
    """
    used = (y >= 0) & (usual.values > 0)
    if used.sum() < ENOUGH:
        return np.nan, np.nan
    heaped = np.median(usual.above[used]) < NARROW and len(np.unique(y[used])) <= used.sum() / 2
    if not heaped and not (unknown.any() and np.median(usual.below[used]) > REACHES_ZERO):
        return np.nan, np.nan
    ratios = np.unique(np.append(y[used] / usual.values[used], 1))
    step = 1.001 / np.median(usual.values[used]) if (y[used] % 1 == 0).all() else 0  # from one whole number to the next
    part = np.cumsum(
        np.diff(ratios, prepend=0) > np.maximum(GAP * np.maximum(np.roll(ratios, 1) * (ratios > 1), 1), step)
    )
    low, high = ratios[part == part[ratios == 1]][[0, -1]] * [1 - 1e-9, 1 + 1e-9]
    return (
        (low * usual.values, high * usual.values)
        if heaped
        else (low * usual.values, np.where(unknown, usual.values, np.nan))
    )


def ratio_oddness(y: np.ndarray, x: np.ndarray, classes: np.ndarray, basis: str) -> np.ndarray:
    """How odd each y is beside its x alone. Negative values are not judged."""
    return np.where(y < 0, 0, _fit(y, x, classes, basis)[1].oddness(y))


def in_thousands(y: np.ndarray, last: np.ndarray, expected: Expected) -> np.ndarray:
    """The values that are about 1,000 times the unit's last one, or where it has none, the expected one.

    A value that suits the unit's size is left alone, since it is then the last value that was wrong.
    """
    compared = np.where(np.nan_to_num(last) != 0, last, expected.values)
    with np.errstate(all="ignore"):
        suits = (expected.basis != USUAL) & (np.abs(y / expected.values) < SUITS_SIZE)
        return (y / compared > THOUSANDS[0]) & (y / compared < THOUSANDS[1]) & ~suits


def _fit(y: np.ndarray, x: np.ndarray, classes: np.ndarray, basis: str) -> tuple[float, Expected]:
    """y as x times its class's median ratio, and the typical error of that on the log scale."""
    x = np.where(x > 0, x, np.nan)
    used, count = (y > 0) & (x > 0), int(classes.max(initial=0)) + 1
    logs, group = np.log(y[used] / x[used]), classes[used]
    members = np.bincount(group, minlength=count)
    lower, median, upper = _quartiles(logs, group, members)
    overall = np.median(logs) if len(logs) >= 3 else 0.0 if basis == LAST else np.nan
    own = members >= CLASS_SIZE
    centre = np.where(own, median, overall)
    few, least = (np.log(factors.get(basis, factors["size"])) / ODD for factors in (FACTORS_FOR_FEW, LEAST_FACTORS))
    spreads, typical = np.full((2, count), few), few
    if len(logs) >= ENOUGH:
        residuals = logs - centre[group]
        tenth, quarter, three_quarters, ninth = np.quantile(residuals, [0.1, 0.25, 0.75, 0.9])
        # The quartiles of a few values are often too close together, on one side above all.
        both = (three_quarters - quarter) / 2
        pooled = np.maximum([three_quarters, -quarter], both) / 0.6745
        pooled = np.maximum(pooled, np.array([ninth, -tenth]) / 1.2816) if len(logs) >= MANY else pooled
        within, weight = np.array([upper - median, median - lower]) / 0.6745, members * own
        spreads = np.sqrt((weight * np.nan_to_num(within) ** 2 + POOLED * pooled[:, None] ** 2) / (weight + POOLED))
        spreads = np.maximum(spreads * (1 + 5 / len(logs)), least)
        typical = float(np.minimum(np.abs(residuals), 4 * both).mean())
        if basis == USUAL:  # the few units of a class may be nothing like the rest
            spreads[:, ~own] = np.maximum(spreads[:, ~own], few)
    comparable = ~np.isnan(y) & (x > 0)
    rare = comparable.sum() >= ENOUGH and np.count_nonzero(y[comparable] == 0) <= max(1, RARE * comparable.sum())
    groups = Groups(classes, count)
    return typical, Expected(
        values=x * np.exp(groups.spread(centre)),
        basis=np.full(len(y), basis, dtype=object),
        above=groups.spread(spreads[0]),
        below=groups.spread(spreads[1]),
        zero_is_odd=np.full(len(y), rare),
    )


def _quartiles(values: np.ndarray, group: np.ndarray, members: np.ndarray) -> np.ndarray:
    """The three quartiles of each group; NaN for an empty one."""
    order = np.argsort(values)
    ordered = np.append(values[order[np.argsort(group[order], kind="stable")]], np.nan)
    place = np.cumsum(members) - members + np.outer([0.25, 0.5, 0.75], members - 1)
    place = np.where(members > 0, place, len(values))
    low, high = ordered[np.floor(place).astype(int)], ordered[np.ceil(place).astype(int)]
    return low + (place % 1) * (high - low)


def _either(condition: np.ndarray, first: Expected, second: Expected) -> Expected:
    if not condition.any():
        return second
    names = ("values", "basis", "above", "below", "zero_is_odd")
    return Expected(**{name: np.where(condition, getattr(first, name), getattr(second, name)) for name in names})
