"""Changes between two waves and averages over several, with errors that allow for the units that waves share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from ..arrays.matrices import quotient
from ..figures.domains import Key
from ..figures.estimates import Estimates, key_frame
from ..figures.intervals import korn_graubard, student
from ..figures.item_variance import item_covariance
from .covariance import Pairing, match

ROUNDING = 1e-9  # a change this far below the levels is none


@dataclass(frozen=True, kw_only=True)
class Changes:
    """The later figure less the earlier, for each of `keys`. NaN means that there is none."""

    keys: Sequence[Key]
    columns: np.ndarray  # 2 x keys: the figure's position in each wave's estimates, or -1
    base: np.ndarray
    change: np.ndarray
    se: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    relative_change: np.ndarray  # over the base's absolute value; none where that is 0
    relative_se: np.ndarray
    correlation: np.ndarray
    df: np.ndarray

    def to_frame(self) -> pd.DataFrame:
        """`significant` says whether the 95% interval excludes 0."""
        numbers = ("change", "se", "lower", "upper", "relative_change", "relative_se")
        differs = ((self.lower > 0) | (self.upper < 0)) & (np.abs(self.change) > ROUNDING * np.abs(self.base))
        return key_frame(self.keys).assign(
            **{name: getattr(self, name) for name in numbers},
            significant=pd.arrays.BooleanArray(differs, np.isnan(self.se)),
            correlation=self.correlation,
            df=self.df,
            base=self.base,
        )


@dataclass(frozen=True, kw_only=True)
class Averages:
    """The plain mean of the waves' figures, for each of `keys`; NaN where any wave has none."""

    keys: Sequence[Key]
    columns: np.ndarray  # waves x keys, as in Changes
    estimate: np.ndarray
    se: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    respondents: np.ndarray  # added up over the waves, so a unit counts once for each answer
    df: np.ndarray

    def to_frame(self) -> pd.DataFrame:
        cv = quotient(self.se, np.abs(self.estimate), np.nan)
        rest = {name: getattr(self, name) for name in ("lower", "upper", "respondents", "df")}
        return key_frame(self.keys).assign(estimate=self.estimate, se=self.se, cv=cv, **rest)


def change(before: Estimates, after: Estimates, pairing: Pairing | None = None, *, waves_apart: int = 1) -> Changes:
    """v = v₁ + v₂ − 2·cov, for every figure of the later wave. A relative change is a ratio of the two figures.

    `pairing` says what the samples share; by default they are paired by id, as samples drawn elsewhere.
    """
    keys, columns, (first, second), se, df, _ = _aligned([before, after])
    rho = correlation(before, after, pairing, columns, waves_apart)
    ratio = quotient(second, first, np.nan)

    def error(factor: np.ndarray | float) -> np.ndarray:
        """Of second − factor·first, in a form that cannot go negative."""
        early = factor * se[0]
        return np.sqrt(np.maximum((se[1] - early) ** 2 + 2 * (1 - rho) * early * se[1], 0))

    margin = student(df) * error(1)
    return Changes(
        keys=keys,
        columns=columns,
        base=first,
        change=second - first,
        se=error(1),
        lower=second - first - margin,
        upper=second - first + margin,
        relative_change=quotient(second - first, np.abs(first), np.nan),
        relative_se=quotient(error(ratio), np.abs(first), np.nan),
        correlation=np.where(se[0] * se[1] > 0, rho, np.nan),
        df=df,
    )


def average(waves: Sequence[Estimates], pairings: Mapping[tuple[int, int], Pairing] | None = None) -> Averages:
    """v = ΣΣ cov / m² over m successive waves. `pairings` has one for each two positions i < j, as in `change`."""
    keys, columns, values, se, df, respondents = _aligned(waves)
    variance = np.square(se).sum(axis=0)
    for i, j in combinations(range(len(waves)), 2):
        rho = correlation(waves[i], waves[j], (pairings or {}).get((i, j)), columns[[i, j]], j - i)
        variance += 2 * rho * se[i] * se[j]
    mean, error, answers = values.mean(axis=0), np.sqrt(np.maximum(variance, 0)) / len(waves), respondents.sum(axis=0)
    lower, upper = mean - student(df) * error, mean + student(df) * error
    shares = np.array([key[1] == "proportion" for key in keys]) & (mean >= 0) & (mean <= 1)
    shares &= (error > 0) | ((error == 0) & (mean % 1 == 0) & ~waves[-1].certain[columns[-1]])
    interval = korn_graubard(mean[shares], error[shares], answers[shares], df[shares])
    lower[shares], upper[shares] = interval.lower, interval.upper
    return Averages(
        keys=keys, columns=columns, estimate=mean, se=error, lower=lower, upper=upper, respondents=answers, df=df
    )


def correlation(
    before: Estimates, after: Estimates, pairing: Pairing | None, columns: np.ndarray, waves_apart: int
) -> np.ndarray:
    """Of the figures at `columns` (2 x figures) in the two waves; 0 where either is absent or has no variance."""
    both = (columns >= 0).all(axis=0)
    one, two = columns[:, both]
    pairing = pairing or Pairing.of(before.chain, after.chain)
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


def _aligned(
    waves: Sequence[Estimates],
) -> tuple[list[Key], np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The keys; waves x keys of positions, figures and errors; the least df; and waves x keys of respondents.

    A category that nobody gave in some wave has a figure of 0 there, provided that its domain had respondents.
    """

    def table_of(key: Key) -> tuple[object, ...]:
        return (*key[:3], *key[4:])

    tables = [{table_of(key): at for at, key in enumerate(wave.keys) if key[3] is not None} for wave in waves]
    vanished = [key for wave in waves[:-1] for key in wave.keys if key[3] is not None and table_of(key) in tables[-1]]
    keys = list(dict.fromkeys([*waves[-1].keys, *vanished]))
    columns, values, errors, df, respondents = [], [], [], [], []
    for wave, table in zip(waves, tables, strict=True):
        place = {key: at for at, key in enumerate(wave.keys)}
        own = np.array([place.get(key, -1) for key in keys])
        beside = np.array([place.get(key, table.get(table_of(key), -1)) for key in keys])
        columns.append(own)
        values.append(np.append(wave.estimate, np.nan)[beside] * (own >= 0))
        errors.append(np.append(wave.se, np.nan)[beside] * (own >= 0))
        df.append(np.append(wave.df, np.nan)[beside])
        respondents.append(np.append(wave.respondents, 0)[beside])
    se = np.array(errors)
    # A wave whose figure is exact has no say in the degrees of freedom.
    least = np.where((se == 0) & se.any(axis=0), np.inf, df).min(axis=0)
    return keys, np.array(columns), np.array(values), se, least, np.array(respondents)
