"""Changes between two waves and averages over several, with errors that allow for the units that waves share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from surveywave.figure_key import Key
from surveywave.statistic_table import STATISTICS

from ..arrays.matrices import quotient
from ..figures.estimates import Estimates, key_frame
from ..figures.intervals import korn_graubard
from .combination import AlignedWaves, combine, significant
from .covariance import Pairing
from .fieller import fieller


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
    relative_lower: np.ndarray  # Fieller's limits; none where the base cannot be told from 0
    relative_upper: np.ndarray
    correlation: np.ndarray
    df: np.ndarray

    def to_frame(self) -> pd.DataFrame:
        """`significant` says whether the 95% interval excludes 0."""
        numbers = ("change", "se", "lower", "upper", "relative_change", "relative_se")
        differs = significant(self.change, self.lower, self.upper, self.base)
        return key_frame(self.keys).assign(
            **{name: getattr(self, name) for name in numbers},
            significant=pd.arrays.BooleanArray(differs, np.isnan(self.se)),
            correlation=self.correlation,
            df=self.df,
            base=self.base,
            relative_lower=self.relative_lower,
            relative_upper=self.relative_upper,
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
    """The change in every figure of the later wave, with the variance v = v₁ + v₂ − 2·cov.

    A relative change has the variance of a ratio of the two figures. Its interval is Fieller's, which excludes 0
    exactly when that of the difference does.

    Parameters
    ----------
    before, after : Estimates
        The results of `estimate` for the two waves.
    pairing : Pairing, optional
        What the samples share. By default they are paired by id, as samples drawn elsewhere.
    waves_apart : int
        The number of waves from `before` to `after`.

    Returns
    -------
    Changes
        `to_frame()` gives a row for each figure and domain.

    Examples
    --------
    >>> import pandas as pd
    >>> from surveywave import estimation as sw
    >>> chain = sw.build_chain(sw.Design.of([0.1] * 4, ids=["a", "b", "c", "d"]))
    >>> total = [sw.Figure(statistic="total", variable="sales")]
    >>> before = sw.estimate(chain, pd.DataFrame({"sales": [1, 3, 5, 7]}), total)
    >>> after = sw.estimate(chain, pd.DataFrame({"sales": [2, 4, 6, 10]}), total)
    >>> sw.change(before, after).to_frame()[["change", "se"]].round(1).to_dict("records")
    [{'change': 60.0, 'se': 19.0}]
    """
    waves = AlignedWaves.of([before, after], {(0, 1): pairing}, (0, waves_apart))
    first, second = waves.estimate
    found = combine(waves, {0: -1.0, 1: 1.0})
    of_ratio = combine(waves, {0: -quotient(second, first, np.nan), 1: 1.0})
    lower, upper = found.interval
    relative_lower, relative_upper = fieller(first, waves.se, found.estimate, found.se, (lower, upper))
    return Changes(
        keys=waves.keys,
        columns=waves.columns,
        base=first,
        change=found.estimate,
        se=found.se,
        lower=lower,
        upper=upper,
        relative_change=quotient(found.estimate, np.abs(first), np.nan),
        relative_se=quotient(of_ratio.se, np.abs(first), np.nan),
        relative_lower=relative_lower,
        relative_upper=relative_upper,
        correlation=np.where(waves.se.prod(axis=0) > 0, waves.correlation(0, 1), np.nan),
        df=found.df,
    )


def average(waves: Sequence[Estimates], pairings: Mapping[tuple[int, int], Pairing] | None = None) -> Averages:
    """v = ΣΣ cov / m² over m successive waves. `pairings` has one for each two positions i < j, as in `change`."""
    aligned = AlignedWaves.of(waves, pairings)
    keys, columns, answers = aligned.keys, aligned.columns, aligned.respondents.sum(axis=0)
    found = combine(aligned, dict.fromkeys(range(len(waves)), 1 / len(waves)))
    # The plain mean is exact for shares that are 1 in every wave, which a sum of m parts of 1/m is not.
    mean, error, df = aligned.estimate.mean(axis=0), found.se, found.df
    lower, upper = replace(found, estimate=mean).interval
    shares = np.array([STATISTICS[key.statistic].interval == "korn_graubard" for key in keys])
    shares &= (mean >= 0) & (mean <= 1)
    shares &= (error > 0) | ((error == 0) & (mean % 1 == 0) & ~waves[-1].certain[columns[-1]])
    df = np.where(shares, found.design_df, df)
    interval = korn_graubard(mean[shares], error[shares], answers[shares], df[shares])
    lower[shares], upper[shares] = interval.lower, interval.upper
    return Averages(
        keys=keys, columns=columns, estimate=mean, se=error, lower=lower, upper=upper, respondents=answers, df=df
    )
