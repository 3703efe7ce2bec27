"""Selective editing: the values that are both odd and of consequence, and what they could do to each figure.

A value's effect on a total is w·(y − ŷ). It is judged against a standard error in which every odd value is replaced by
its expected one, so that errors cannot inflate their own yardstick.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays.matrices import quotient
from .expected import ODD, Expected

LEAST_EFFECT = 0.005  # a smaller share of a figure is of no consequence, however small its standard error
# What the odd values that are not listed may add up to on either side, in yardsticks: of a whole figure, of a domain.
LEFT_OVER, LEFT_OVER_IN_DOMAIN = 0.2, 0.5
# Where this many returns are listed, the wave evidently has errors, and lesser oddities are suspect too.
SEVERAL, SOMEWHAT_ODD = 3, 2.3
NOTICEABLE = 0.05  # of a yardstick: what such a value must do to a whole figure by itself
BESIDE_ANOTHER = 1.0  # the oddness that is enough in a return with another listed value


@dataclass(frozen=True, slots=True, kw_only=True)
class RoughDesign:
    """The design as far as it is known before weighting. Each array has a value for every row."""

    weights: np.ndarray  # 0 for a row that is in no figure
    stratum: np.ndarray  # integer codes
    primary: np.ndarray  # the code of the row's cluster or unit, which lies in one stratum
    calibrated: np.ndarray | None = None  # a number to whose total the weights will be calibrated

    @staticmethod
    def response_weights(
        design: np.ndarray, stratum: np.ndarray, fixed: np.ndarray, answered: np.ndarray
    ) -> np.ndarray:
        """The design weight over the stratum's response rate. A take-all keeps its own, since it is imputed."""
        rate = quotient(np.bincount(stratum, answered & ~fixed), np.bincount(stratum, ~fixed))
        return np.where(fixed, design, quotient(design, rate[stratum]) * answered)


@dataclass(frozen=True, slots=True, kw_only=True)
class Target:
    """Figures that errors could move: the total of a variable in each domain, or its ratio to another."""

    variable: str
    domain: np.ndarray  # integer codes, with −1 for a row that is in none
    denominator: str | None = None
    mean: bool = False
    whole: bool = True  # it has one domain, and may be a headline
    share: np.ndarray | float = 1.0  # multiplies the weights, where a unit counts once for all its members


@dataclass(frozen=True, slots=True, kw_only=True)
class Yardstick:
    """A target's figures and their relative standard errors, from values without errors."""

    target: Target
    weights: np.ndarray
    domain: np.ndarray
    top: np.ndarray  # for each domain, as are the next two
    bottom: np.ndarray
    se: np.ndarray

    @classmethod
    def of(cls, target: Target, design: RoughDesign, values: Mapping[str, np.ndarray]) -> Self:
        weights, domain = design.weights * target.share * (target.domain >= 0), np.maximum(target.domain, 0)
        y = weights * np.nan_to_num(values[target.variable])
        x = weights * (np.nan_to_num(values[target.denominator]) if target.denominator else target.mean)
        top, bottom = np.bincount(domain, y), np.bincount(domain, x)
        linearised = quotient(y, top[domain]) - quotient(x, bottom[domain])
        se = np.sqrt(_variance(design, linearised, domain, len(top)))
        return cls(target=target, weights=weights, domain=domain, top=top, bottom=bottom, se=se)

    def effects(self, name: str, change: np.ndarray) -> np.ndarray:
        """What each row's change in a variable does to its figure, as a share of the figure without it."""
        moved = self.weights * change
        if name == self.target.variable:
            return np.where(self.top[self.domain] == 0, np.sign(moved), quotient(moved, self.top[self.domain]))
        return -quotient(moved, self.bottom[self.domain] + moved)

    def together(self, changes: Mapping[str, np.ndarray]) -> float:
        """What the changes together do to a whole figure, as a share of the figure without them."""
        top, bottom = (
            float(quotient((self.weights * changes.get(name or "", 0)).sum(keepdims=True), total)[0])
            for name, total in ((self.target.variable, self.top), (self.target.denominator, self.bottom))
        )
        return (1 + top) / (1 + bottom) - 1 if bottom != -1 else np.nan

    def one_way(self, changes: Mapping[str, np.ndarray], sign: int) -> dict[str, np.ndarray]:
        """Those of the changes that raise the figure, or with the sign −1 those that lower it."""
        names = changes.keys() & set(self.measured)
        return {name: changes[name] * (sign * self.effects(name, changes[name]) > 0) for name in sorted(names)}

    @property
    def measured(self) -> list[str]:
        return list(dict.fromkeys([self.target.variable, *filter(None, [self.target.denominator])]))


@dataclass(frozen=True, slots=True, kw_only=True)
class Selection:
    listed: Mapping[str, np.ndarray]  # by variable, the odd values of consequence
    odd: Mapping[str, np.ndarray]  # the values that are clearly odd, of consequence or not
    yardsticks: Sequence[Yardstick]  # for each target

    def largest_effects(self, name: str, change: np.ndarray) -> np.ndarray:
        """For each row, the effect on the figure that its change moves most."""
        found = np.zeros(len(change))
        for yardstick in (yardstick for yardstick in self.yardsticks if name in yardstick.measured):
            effects = yardstick.effects(name, change)
            found = np.where(np.abs(effects) > np.abs(found), effects, found)
        return found


def select(
    design: RoughDesign,
    targets: Sequence[Target],
    values: Mapping[str, np.ndarray],
    expected: Mapping[str, Expected],
    settled: Mapping[str, np.ndarray] | None = None,
    asked: Mapping[str, np.ndarray] | None = None,
    corrected: np.ndarray | bool = False,
) -> Selection:
    """The values of the variables in `expected` that deserve a look, other than those that an editor has `settled`.

    A blank counts as its expected value in the rows that are `asked`, by default all. The other values of a row that
    has been `corrected` stay suspect.
    """
    scores, deviations, clean = {}, {}, dict(values)
    for name, model in expected.items():
        y = values[name]
        scores[name] = np.abs(model.oddness(y))
        scores[name][(design.weights == 0) | (settled or {}).get(name, False)] = 0
        deviations[name] = np.nan_to_num(y - model.values)
        clean[name] = np.where((np.isnan(y) & (asked or {}).get(name, True)) | (scores[name] > ODD), model.values, y)
    yardsticks = [Yardstick.of(target, design, clean) for target in targets]

    def of_consequence(name: str, odd: np.ndarray, among: Sequence[Yardstick]) -> np.ndarray:
        found = np.zeros(len(odd), dtype=bool)
        for yardstick in (yardstick for yardstick in among if name in yardstick.measured and odd.any()):
            effects = yardstick.effects(name, deviations[name])
            rows = np.flatnonzero(odd & (effects != 0))
            domain = yardstick.domain[rows]
            sizes = np.abs(effects[rows]) / np.maximum(yardstick.se, LEAST_EFFECT)[domain]
            sums = _running_sums(sizes, 2 * domain + (effects[rows] > 0))
            found[rows[sums > (LEFT_OVER if yardstick.target.whole else LEFT_OVER_IN_DOMAIN)]] = True
        return found

    odd = {name: score > ODD for name, score in scores.items()}
    listed = {name: of_consequence(name, odd[name], yardsticks) for name in odd}
    suspect = np.logical_or.reduce([np.zeros(len(design.weights), dtype=bool), *listed.values()])
    whole = [yardstick for yardstick in yardsticks if yardstick.target.whole]
    for name in scores:
        somewhat, beside = scores[name] > SOMEWHAT_ODD, (suspect | corrected) & (scores[name] > BESIDE_ANOTHER)
        felt = [
            np.abs(each.effects(name, deviations[name])) > NOTICEABLE * max(each.se[0], LEAST_EFFECT)
            for each in whole
            if name in each.measured
        ]
        lesser = odd[name] | beside | (somewhat & np.any(felt, axis=0) & (suspect.sum() >= SEVERAL))
        listed[name] |= of_consequence(name, lesser, whole) | (beside & somewhat)
    return Selection(listed=listed, odd=odd, yardsticks=yardsticks)


def matters(effect: float, *relative_errors: float | None) -> bool:
    """Whether an effect exceeds both LEAST_EFFECT and the figure's standard error, by the least estimate of that."""
    known = [error for error in relative_errors if error is not None and np.isfinite(error)]
    return not abs(effect) <= max(LEAST_EFFECT, min(known, default=0))


def _running_sums(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """For each value, the sum of it and the smaller ones of its group."""
    order = np.lexsort((values, group))
    # Values far above any limit are capped, so that they cannot swallow the digits of later groups.
    running = np.append(0, np.cumsum(np.minimum(values[order], 1e3)))
    found = np.empty(len(values))
    found[order] = running[1:] - running[np.searchsorted(group[order], group[order])]
    return found


def _variance(design: RoughDesign, terms: np.ndarray, domain: np.ndarray, domains: int) -> np.ndarray:
    """Of the sum of the terms in each domain, from the primary units within strata, less what calibration explains."""
    rows = np.flatnonzero(design.weights > 1)
    primary, count = design.primary[rows], int(design.primary.max(initial=0)) + 1
    stratum, finite = np.zeros(count, dtype=np.int64), np.zeros(count)
    stratum[primary], finite[primary] = design.stratum[rows], 1 - 1 / design.weights[rows]
    drawn, sizes = np.bincount(stratum, finite), np.bincount(stratum, finite > 0)
    # A lone unit is measured about 0, which errs towards a larger variance.
    inverse, inflation = quotient(1.0 * (sizes > 1), drawn), sizes / np.maximum(sizes - 1, 1)

    cells, cell = np.unique(primary * domains + domain[rows], return_inverse=True)
    total, (unit, place) = np.bincount(cell, terms[rows], len(cells)), np.divmod(cells, domains)
    pairs, pair = np.unique(stratum[unit] * domains + place, return_inverse=True)
    sums, (outer, inner) = np.bincount(pair, finite[unit] * total, len(pairs)), np.divmod(pairs, domains)
    factor = finite * inflation[stratum]
    variance = np.bincount(place, factor[unit] * total**2, domains)
    variance = variance - np.bincount(inner, sums**2 * (inverse * inflation)[outer], domains)
    if design.calibrated is not None:
        x = np.bincount(primary, (design.weights * np.nan_to_num(design.calibrated))[rows], count)
        centred = x - (np.bincount(stratum, finite * x) * inverse)[stratum]
        if (spread := factor @ centred**2) > 1e-12 * (factor @ x**2):
            variance = variance - np.bincount(place, (factor * centred)[unit] * total, domains) ** 2 / spread
    return np.maximum(variance, 0)
