"""Order πps sampling: Pareto, exponential and uniform (Rosén and Lundqvist 1998, section 2)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from surveywave.errors import DataError, SettingsError

from .inclusion import numbered_strata, stratified_probabilities

SCHEMES = ("pareto", "exponential", "uniform")


def shape(t: np.ndarray, scheme: str) -> np.ndarray:
    """The scheme's shape distribution H(t), for finite t ≥ 0."""
    if scheme == "pareto":
        return t / (1 + t)
    return -np.expm1(-t) if scheme == "exponential" else np.minimum(t, 1.0)


def inverse_shape(p: np.ndarray, scheme: str) -> np.ndarray:
    """H⁻¹(p), which is infinite at 1 but for the uniform scheme."""
    with np.errstate(divide="ignore"):
        if scheme == "pareto":
            return p / (1 - p)
        return -np.log1p(-p) if scheme == "exponential" else p


def centring(probability: np.ndarray, scheme: str) -> np.ndarray:
    """The weights a of the mean in Rosén's variance estimator (4.5–4.7); 0 for take-alls."""
    if scheme == "exponential":
        p = np.where(probability < 1, probability, 0.5)
        a = -np.log1p(-p) * (1 - p) / p
    else:
        a = 1 - probability if scheme == "pareto" else np.ones(len(probability))
    return np.where(probability < 1, a, 0.0)


@dataclass(frozen=True, slots=True, kw_only=True)
class OrderDesign:
    """An order πps design, prepared once for any number of draws.

    Ties go to the earlier unit, so sort the units by id to make the draw independent of the frame's order.
    """

    probability: np.ndarray  # shape (N,), in (0, 1]
    stratum: np.ndarray  # shape (N,), numbered from 0
    n: np.ndarray  # shape (strata,), take-alls included
    scheme: str
    scale: np.ndarray  # shape (N,): H⁻¹(λ), and infinite for take-alls

    @classmethod
    def prepare(cls, probability: np.ndarray, stratum: np.ndarray | None = None, scheme: str = "pareto") -> Self:
        """The design with these target probabilities, which add up to a whole number in each stratum."""
        if scheme not in SCHEMES:
            raise SettingsError("scheme", f'"{scheme}" is not an order scheme', f"use one of {', '.join(SCHEMES)}")
        stratum = np.zeros(len(probability), dtype=np.intp) if stratum is None else stratum
        total = np.bincount(stratum, probability)
        n = np.rint(total).astype(int)
        if not (((probability > 0) & (probability <= 1)).all() and np.allclose(total, n, rtol=1e-9, atol=1e-9)):
            raise DataError(
                "probabilities",
                "do not lie in (0, 1] and add up to a whole number in each stratum",
                "compute them with inclusion_probabilities",
            )
        scale = np.where(probability < 1, inverse_shape(probability, scheme), np.inf)
        return cls(probability=probability, stratum=stratum, n=n, scheme=scheme, scale=scale)

    def ranking(self, prn: np.ndarray) -> np.ndarray:
        """The ranking variables Q = H⁻¹(U)/H⁻¹(λ) of random numbers in [0, 1); take-alls come first, at -1."""
        return np.where(self.probability < 1, inverse_shape(prn, self.scheme) / self.scale, -1.0)

    def draw(self, prn: np.ndarray, n: np.ndarray | None = None) -> np.ndarray:
        """Positions, ascending, of the units with the smallest Q in each stratum; a larger `n` adds the next ones."""
        n = self.n if n is None else n
        ranking = self.ranking(prn)
        # The last Q drawn is near 1, so only units below a generous limit need sorting.
        near = ranking <= (1 + 5 / np.sqrt(np.maximum(n, 1)) + 5 / np.maximum(n, 1))[self.stratum]
        short = np.bincount(self.stratum[near], minlength=len(n)) < n
        candidates = np.flatnonzero(near | short[self.stratum] if short.any() else near)
        return np.sort(candidates[smallest(ranking[candidates], self.stratum[candidates], n)])


def smallest(values: np.ndarray, group: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Positions of the n[g] smallest values of each group g; ties go to the earlier position."""
    order = np.lexsort((values, group))
    counts = np.bincount(group, minlength=len(n))
    return order[np.arange(len(order)) < np.repeat(np.cumsum(counts) - counts + n, counts)]


def order_sample(
    size: ArrayLike,
    n: int | Mapping[Any, int],
    prn: ArrayLike,
    strata: ArrayLike | None = None,
    *,
    scheme: str = "pareto",
) -> np.ndarray:
    """Draw an order πps sample: the same units as R's `sampling::UPopips` draws from these random numbers.

    Parameters
    ----------
    size : array_like
        The size of each unit of the population. Equal sizes give a simple random sample.
    n : int or mapping
        The sample size. With `strata`, it maps each stratum to its sample size.
    prn : array_like
        Each unit's random number in [0, 1).
    strata : array_like, optional
        Each unit's stratum.
    scheme : {"pareto", "exponential", "uniform"}
        The distribution by which units are ranked.

    Returns
    -------
    ndarray
        The positions of the sampled units, take-alls included.

    Examples
    --------
    >>> from surveywave import estimation as sw
    >>> sw.order_sample([10, 20, 30, 40], 2, [0.05, 0.9, 0.8, 0.5]).tolist()
    [0, 3]
    """
    size, prn = np.asarray(size, dtype=float), np.asarray(prn, dtype=float)
    if prn.shape != size.shape or not ((prn >= 0) & (prn < 1)).all():
        raise DataError("prn", "is not one number in [0, 1) for each unit", "give every unit a uniform random number")
    codes, names, counts = numbered_strata(len(size), n, strata)
    return OrderDesign.prepare(stratified_probabilities(size, counts, codes, names), codes, scheme).draw(prn)
