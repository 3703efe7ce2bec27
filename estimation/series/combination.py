"""The one combination over waves. A change, an average, a quarter's sum and an index differ only in coefficients.

Every figure over time is Σ aₜ·θₜ, exactly or after linearisation, and its variance is ΣΣ aₛ·aₜ·ρₛₜ·seₛ·seₜ.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import Self

import numpy as np

from surveywave.figure_key import Key

from ..arrays.matrices import quotient
from ..figures.estimates import Estimates
from ..figures.intervals import student
from ..figures.item_variance import item_covariance
from ..figures.shares import Shares, are_quantiles, combined_concentration, degrees_of_freedom
from .covariance import Pairing, match

ROUNDING = 1e-9  # a change this far below its base is what rounding leaves of 0

Coefficients = Mapping[int, np.ndarray | float]  # by a wave's position: one number, or one for each figure


@dataclass(frozen=True, kw_only=True)
class AlignedWaves:
    """The same figures in several waves. The arrays are waves × keys, with NaN where a wave has no such figure."""

    keys: Sequence[Key]
    columns: np.ndarray  # the figure's position in the wave's own estimates, or -1
    estimate: np.ndarray
    se: np.ndarray
    df: np.ndarray  # a combination has at most the least of its waves'
    respondents: np.ndarray
    correlation: Callable[[int, int], np.ndarray]  # of each figure in the waves at two positions, the earlier first
    shares: Sequence[Shares] | None = None  # of each wave, by `columns`; without them, give each figure's own `df`

    @classmethod
    def of(
        cls,
        waves: Sequence[Estimates],
        pairings: Mapping[tuple[int, int], Pairing | None] | None = None,
        numbers: Sequence[int] | None = None,
    ) -> Self:
        """For the figures of the last wave. `numbers` count the waves' periods, which by default follow each other."""
        keys, columns, beside = align([wave.keys for wave in waves])
        periods = numbers or range(len(waves))

        def taken(name: str, absent: float) -> np.ndarray:
            return np.array(
                [np.append(getattr(wave, name), absent)[at] for wave, at in zip(waves, beside, strict=True)]
            )

        @cache
        def between(i: int, j: int) -> np.ndarray:
            pairing = (pairings or {}).get((i, j))
            return correlation(waves[i], waves[j], pairing, columns[[i, j]], periods[j] - periods[i])

        return cls(
            keys=keys,
            columns=columns,
            estimate=taken("estimate", np.nan) * (columns >= 0),
            se=taken("se", np.nan) * (columns >= 0),
            df=taken("design_df", np.nan),
            respondents=taken("respondents", 0),
            correlation=between,
            shares=[wave.shares for wave in waves],
        )


@dataclass(frozen=True, kw_only=True)
class Combination:
    """One entry for each figure, which is NaN if any wave that enters it has none."""

    estimate: np.ndarray
    se: np.ndarray
    df: np.ndarray
    design_df: np.ndarray  # without regard to the units' shares, for the interval of a proportion

    @property
    def interval(self) -> tuple[np.ndarray, np.ndarray]:
        """The ends of the 95% interval."""
        margin = student(self.df) * self.se
        return self.estimate - margin, self.estimate + margin


def combine(waves: AlignedWaves, coefficients: Coefficients) -> Combination:
    """Σ aₜ·θₜ over the waves that `coefficients` names, with its standard error and degrees of freedom."""
    used = sorted(coefficients)
    a = np.array([np.broadcast_to(coefficients[at], len(waves.keys)) for at in used])
    se = waves.se[used]
    parts = a * se
    # Written as the variance under perfect correlation less a remainder, so that two equal waves differ by exactly 0.
    variance = np.square(parts.sum(axis=0))
    for i, j in combinations(range(len(used)), 2):
        variance -= 2 * (1 - waves.correlation(used[i], used[j])) * parts[i] * parts[j]
    # A wave whose figure is exact has no say in the degrees of freedom.
    df = most = np.where((se == 0) & se.any(axis=0), np.inf, waves.df[used]).min(axis=0)
    if waves.shares is not None:
        concentration = combined_concentration([waves.shares[at] for at in used], waves.columns[used], parts)
        # In a difference, large effects come with both signs, as units enter and leave. That does little harm.
        difference = (a > 0).any(axis=0) & (a < 0).any(axis=0)
        df = degrees_of_freedom(concentration, most, are_quantiles(waves.keys) | difference)
    return Combination(
        estimate=(a * waves.estimate[used]).sum(axis=0),
        se=np.sqrt(np.maximum(variance, 0)),
        df=np.where(np.isnan(variance), np.nan, df),
        design_df=most,
    )


def significant(change: np.ndarray, lower: np.ndarray, upper: np.ndarray, base: np.ndarray) -> np.ndarray:
    """The one test of significance: the interval excludes 0, and the change is more than rounding of its base."""
    return ((lower > 0) | (upper < 0)) & (np.abs(change) > ROUNDING * np.abs(base))


def align(waves: Sequence[Sequence[Key]]) -> tuple[list[Key], np.ndarray, np.ndarray]:
    """The last wave's keys with the categories that it has lost, and two arrays of waves × keys, with -1 for none.

    The first has each figure's position in each wave. The second falls back on another category of the same domain:
    a category that nobody gave is 0, provided that its domain had respondents.
    """
    tables = [{key.across_categories: at for at, key in enumerate(keys) if key.category is not None} for keys in waves]
    earlier = dict.fromkeys(key for keys in waves[:-1] for key in keys if key.category is not None)
    keys = list(dict.fromkeys([*waves[-1], *(key for key in earlier if key.across_categories in tables[-1])]))
    own, beside = [], []
    for wave, table in zip(waves, tables, strict=True):
        place = {key: at for at, key in enumerate(wave)}
        own.append([place.get(key, -1) for key in keys])
        beside.append([place[key] if key in place else table.get(key.across_categories, -1) for key in keys])
    return keys, np.array(own, dtype=np.int64), np.array(beside, dtype=np.int64)


def correlation(
    before: Estimates, after: Estimates, pairing: Pairing | None, columns: np.ndarray, waves_apart: int
) -> np.ndarray:
    """Of the figures at `columns` (2 x figures) in the two waves; 0 where either is absent or has no variance."""
    both = (columns >= 0).all(axis=0)
    one, two = columns[:, both]
    pairing = pairing or Pairing.of(before.chain, after.chain)
    if not (len(pairing.units[0]) or len(pairing.sampled[0])):
        return np.zeros(columns.shape[1])
    influences = before.influence.columns(one), after.influence.columns(two)
    covariance = pairing.covariance(*influences)
    errors = before.derivatives.errors, after.derivatives.errors
    if errors[0] and errors[1]:
        shared = match(*(wave.items.rows.keys(np.arange(len(wave.chain.unit))) for wave in (before, after)))
        covariance = covariance + item_covariance(*errors, shared, (one, two), waves_apart)
    spread = np.sqrt(
        (influences[0].variance + errors[0].variance[one]) * (influences[1].variance + errors[1].variance[two])
    )
    result = np.zeros(columns.shape[1])
    result[both] = np.clip(np.nan_to_num(quotient(covariance, spread)), -1, 1)
    return result
