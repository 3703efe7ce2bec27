"""Inclusion probabilities proportional to size, with take-alls and a floor."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from surveywave.errors import DataError, SettingsError
from surveywave.wording import shortened

from ..arrays.arguments import column, mask

# Shares that reach a bound in exact arithmetic can miss it by a few bits.
ROUNDING = 1e-12


def inclusion_probabilities(
    size: ArrayLike,
    n: int | Mapping[Any, int],
    strata: ArrayLike | None = None,
    *,
    take_all: ArrayLike | None = None,
    max_weight: float | None = None,
) -> np.ndarray:
    """Probabilities λ = n·s/Σs that add up to n in each stratum (Rosén and Lundqvist 1998, section 2).

    A unit whose λ would pass 1 becomes a take-all, and the rest share what is left, as in R's
    `sampling::inclusionprobabilities`.

    Parameters
    ----------
    size : array_like
        The size of each unit of the population.
    n : int or mapping
        The sample size, take-alls included. With `strata`, it maps each stratum to its sample size.
    strata : array_like, optional
        Each unit's stratum.
    take_all : array_like of bool, optional
        Marks the units that are always sampled.
    max_weight : float, optional
        Keeps every λ at or above 1/`max_weight`.

    Returns
    -------
    ndarray
        Each unit's probability.

    Examples
    --------
    >>> from surveywave import estimation as sw
    >>> sw.inclusion_probabilities([5, 10, 15, 20, 100, 850], 4).round(2).tolist()
    [0.2, 0.4, 0.6, 0.8, 1.0, 1.0]
    """
    size = np.asarray(size, dtype=float)
    codes, names, counts = numbered_strata(len(size), n, strata)
    certain = None if take_all is None else mask(take_all, "take_all", len(size))
    if max_weight is not None and not max_weight >= 1:
        raise SettingsError("max_weight", f"is {max_weight:g}, and no weight is below 1", "give 1 or more")
    return stratified_probabilities(size, counts, codes, names, take_all=certain, max_weight=max_weight)


def numbered_strata(
    units: int, n: int | Mapping[Any, int], strata: ArrayLike | None
) -> tuple[np.ndarray, list[str], np.ndarray]:
    """Each unit's stratum number, and each stratum's name and sample size."""
    if (strata is None) == isinstance(n, Mapping):
        raise SettingsError("n", "does not fit the strata", "give one number without strata, and a mapping with them")
    if not isinstance(n, Mapping):
        return np.zeros(units, dtype=np.intp), ["all"], np.array([n])
    codes, names = pd.factorize(column(strata, "strata", units), sort=True)
    if (codes < 0).any() or set(names) != set(n):
        raise SettingsError("n", "does not name the same strata as the units have", "give every stratum its n")
    return codes, [str(name) for name in names], np.array([n[name] for name in names])


def stratified_probabilities(
    size: np.ndarray,
    n: np.ndarray,
    stratum: np.ndarray,
    names: list[str],
    *,
    take_all: np.ndarray | None = None,
    max_weight: float | None = None,
) -> np.ndarray:
    """`inclusion_probabilities` for strata numbered from 0, with `n` and `names` in that order."""
    bad = ~(np.isfinite(size) & (size > 0))
    if bad.any():
        raise DataError(
            "sizes",
            f"{bad.sum():,} are missing, zero or negative, so those units could never be drawn",
            "give every unit a positive size",
            examples=(f"position {position}" for position in np.flatnonzero(bad)),
        )
    lower = np.full(len(size), 1 / max_weight if max_weight else 0.0)
    if take_all is not None:
        lower[take_all] = 1.0
    check_sample_sizes(n, np.bincount(stratum, minlength=len(n)), least_sizes(stratum, take_all, max_weight), names)
    return bounded_shares(size, n, stratum, lower, np.ones(len(size)))


def least_sizes(stratum: np.ndarray, take_all: np.ndarray | None, max_weight: float | None) -> np.ndarray:
    """The smallest n of each stratum that holds its take-alls and gives every other unit its chance."""
    units = np.bincount(stratum)
    certain = np.zeros_like(units) if take_all is None else np.bincount(stratum[take_all], minlength=len(units))
    others = units - certain
    floor = np.ceil(others / max_weight * (1 - ROUNDING)).astype(int) if max_weight else np.minimum(others, 1)
    return certain + floor


def check_sample_sizes(n: np.ndarray, units: np.ndarray, least: np.ndarray, names: list[str]) -> None:
    """Refuse sample sizes that their strata cannot give, naming every such stratum."""
    if (n != np.floor(n)).any():
        raise SettingsError("[sample] n", "is not a whole number", "round it")
    if (over := np.flatnonzero(n > units)).size:
        listed = shortened([f"{names[h]} has {units[h]:,} and is asked for {n[h]:,}" for h in over], "; ")
        raise SettingsError(
            "[sample] n",
            f"is larger than what there is to draw from: stratum {listed}",
            'lower n, write "all" to take a whole stratum, or merge the stratum with another',
        )
    if (under := np.flatnonzero(n < least)).size:
        listed = shortened([f"{names[h]} needs {least[h]:,} and is given {n[h]:,}" for h in under], "; ")
        raise SettingsError(
            "[sample] n",
            f"is too small to hold the take-alls and give every other unit its chance: stratum {listed}",
            "raise n, mark fewer take-alls, or raise max_weight if it is set",
        )


def bounded_shares(
    size: np.ndarray, total: np.ndarray, group: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """clip(c·size, lower, upper), with c chosen so that each group adds up to its total.

    Each pass fixes the bounds on the side that is overstepped most, which are sure to bind in the solution
    (Bitran and Hax 1981). Sizes must be positive, and the totals within the sums of the bounds.
    """
    groups, free = len(total), lower < upper
    fixed = np.where(free, 0.0, lower)
    left = total - np.bincount(group, fixed, groups)
    # A fixed unit gets size 0, and limits that it cannot overstep.
    size, floor, ceiling = size * free, lower * free, np.where(free, upper * (1 - ROUNDING), np.inf)
    while True:
        sums = np.bincount(group, size, groups)
        share = np.divide(left, sums, out=np.zeros(groups), where=sums > 0)[group] * size
        above, below = np.flatnonzero(share >= ceiling), np.flatnonzero(share < floor)
        if not above.size + below.size:
            return share + fixed
        excess = np.bincount(group[above], np.maximum(share[above] - upper[above], 0), groups)
        on_top = excess >= np.bincount(group[below], lower[below] - share[below], groups)
        above, below = above[on_top[group[above]]], below[~on_top[group[below]]]
        fixed[above], fixed[below] = upper[above], lower[below]
        bound = np.concatenate([above, below])
        left = left - np.bincount(group[bound], fixed[bound], groups)
        size[bound], floor[bound], ceiling[bound] = 0, 0, np.inf
