"""Sharing a total sample size among strata, in whole numbers."""

from dataclasses import dataclass

import numpy as np

from surveywave.errors import SettingsError

from ..sampling.inclusion import bounded_shares, least_sizes, stratified_probabilities


@dataclass(frozen=True, slots=True, kw_only=True)
class Strata:
    """A stratified population, and how units will be drawn within its strata."""

    stratum: np.ndarray  # shape (N,), numbered from 0
    names: list[str]
    size: np.ndarray  # shape (N,), positive
    take_all: np.ndarray  # shape (N,): marked beforehand
    by_size: bool = True  # πps within strata; else equal probabilities
    max_weight: float | None = None
    minimum: int = 2  # drawn in each stratum beside its take-alls, where it has that many

    @property
    def units(self) -> np.ndarray:
        return self.total(None).astype(int)

    @property
    def least(self) -> np.ndarray:
        """Each stratum's smallest allocation, before any unit becomes a take-all by its size."""
        certain = self.total(self.take_all).astype(int)
        least = least_sizes(self.stratum, self.take_all, self.max_weight)
        return np.maximum(least, np.minimum(certain + self.minimum, self.units))

    def total(self, values: np.ndarray | None) -> np.ndarray:
        return np.bincount(self.stratum, values, len(self.names))

    def probabilities(self, n: np.ndarray) -> np.ndarray:
        size = self.size if self.by_size else np.ones(len(self.size))
        return stratified_probabilities(
            size, n, self.stratum, self.names, take_all=self.take_all, max_weight=self.max_weight
        )

    def needed(self, probability: np.ndarray) -> np.ndarray:
        """The allocation that leaves the minimum beside the take-alls of these probabilities."""
        return np.minimum(self.total(probability >= 1).astype(int) + self.minimum, self.units)


def allocate(
    strata: Strata, n: int, method: str, *, values: np.ndarray | None = None, power: float = 0.5
) -> np.ndarray:
    """Each stratum's sample size, take-alls included.

    Take-alls come first, and the rest is shared in proportion to a measure of the other units: their total
    `size`, their number N_h (`proportional`), N_h·S_h (`neyman`; Neyman 1934), or Y_h^power·S_h/Ȳ_h (`power`;
    Bankier 1988), where Y and S are the total and standard deviation of `values`, by default the sizes.
    """
    check_total(strata, n)
    others = ~strata.take_all
    count = strata.total(others)
    if method == "proportional":
        measure = count
    elif method == "size" and strata.by_size:
        # Size that a take-all holds beyond a probability of 1 must not draw sample to its stratum.
        pooled = stratified_probabilities(
            strata.size,
            np.array([n]),
            np.zeros_like(strata.stratum),
            ["all"],
            take_all=strata.take_all,
            max_weight=strata.max_weight,
        )
        measure = strata.total(pooled * others)
    elif method == "size":
        measure = strata.total(strata.size * others)
    else:
        values = strata.size if values is None else values
        total = strata.total(values * others)
        mean = total / np.maximum(count, 1)
        squares = strata.total(others * (values - mean[strata.stratum]) ** 2)
        measure = count * np.sqrt(squares / np.maximum(count - 1, 1))
        if method == "power":
            measure = measure * np.where(total > 0, total, 1) ** (power - 1)
    return share_total(strata, n, measure)


def share_total(strata: Strata, n: int, measure: np.ndarray) -> np.ndarray:
    """Share what n leaves after the marked take-alls in proportion to `measure`, keeping every stratum's minimum."""
    certain, least, units = strata.total(strata.take_all).astype(int), strata.least, strata.units
    while True:
        check_total(strata, n, least)
        allocation = certain + whole_shares(measure, n - certain.sum(), least - certain, units - certain)
        needed = strata.needed(strata.probabilities(allocation)) if strata.by_size else least
        if (allocation >= needed).all():
            return allocation
        least = np.where(allocation < needed, needed, least)


def check_total(strata: Strata, n: int, least: np.ndarray | None = None) -> None:
    least = strata.least if least is None else least
    if n > len(strata.stratum):
        raise SettingsError(
            "[sample] n",
            f"is {n:,}, but there are only {len(strata.stratum):,} to draw from",
            'lower n, or use design = "census"',
        )
    if n < least.sum():
        floor = " and to keep weights within max_weight" if strata.max_weight else ""
        raise SettingsError(
            "[sample] n",
            f"is {n:,}, but the {len(least):,} strata need at least {least.sum():,} for their take-alls, "
            f"for {strata.minimum} more in each{floor}",
            "raise n, use fewer strata, or lower min_per_stratum",
        )


def whole_shares(measure: np.ndarray, total: int, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Whole numbers within the bounds that add up to `total`, in proportion to `measure` by largest remainders."""
    # A measure of 0 gets its lower bound, unless the others cannot take the rest.
    measure = np.maximum(measure / measure.max(), 1e-9) if measure.max() > 0 else np.maximum(upper, 1.0)
    exact = bounded_shares(measure, np.array([float(total)]), np.zeros(len(measure), int), lower, upper)
    whole = np.floor(exact + 1e-9).astype(int)
    remainder = np.where(whole < upper, np.round(exact - whole, 9), -1)
    whole[np.argsort(-remainder, kind="stable")[: total - whole.sum()]] += 1
    return whole
