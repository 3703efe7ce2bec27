"""Variances that a design can be expected to give (Rosén and Lundqvist 1998, eqs. 4.36, 4.41 and 4.42)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..sampling.order_sampling import centring


@dataclass(frozen=True, slots=True, kw_only=True)
class VarianceParts:
    """Each group's variance is `scaled − fixed`; multiplying its probabilities by t divides `scaled` by t."""

    scaled: np.ndarray  # shape (groups, figures)
    fixed: np.ndarray  # shape (groups, figures)

    @property
    def variance(self) -> np.ndarray:
        return np.maximum(self.scaled - self.fixed, 0).sum(axis=0)


def variance_parts(
    y: Any,
    probability: np.ndarray,
    group: np.ndarray,
    groups: int,
    *,
    scheme: str = "pareto",
    response_rate: np.ndarray | float = 1.0,
    size: np.ndarray | None = None,
) -> VarianceParts:
    """Σ_g N/(N−1)·Σ (y − λ·R_g)²·(1/λ′ − 1), with λ′ = λ × the response rate and R_g = Σa·y/Σa·λ.

    `y` is units × figures, dense or sparse. The result has 2·`groups` rows: the take-alls of group g are row
    `groups` + g, where missing ones are made up by `size`.
    """
    certain = probability >= 1
    group = group + groups * certain
    x = probability if size is None else np.where(certain, size, probability)
    a = np.where(certain, 1.0, centring(probability, scheme))

    def sums(factor: np.ndarray, values: Any) -> np.ndarray:
        adder = sparse.csc_array((factor, group, np.arange(len(group) + 1)), shape=(2 * groups, len(group)))
        total = adder @ values
        return total.toarray() if sparse.issparse(total) else total

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(group, values, 2 * groups)[:, None]

    ratio = sums(a, y) / np.where(total(a * x) > 0, total(a * x), 1)
    units, squares = total(np.ones(len(group))), y * y
    correction = np.where(units >= 2, units / np.maximum(units - 1, 1), 1.0)

    def residual_squares(factor: np.ndarray) -> np.ndarray:
        plain = sums(factor, squares)
        residual = plain - 2 * ratio * sums(factor * x, y) + ratio**2 * total(factor * x**2)
        return correction * np.where(residual > 1e-12 * plain, residual, 0.0)  # the rest is cancellation

    return VarianceParts(
        scaled=residual_squares(1 / (probability * response_rate)), fixed=residual_squares(np.ones(len(group)))
    )
