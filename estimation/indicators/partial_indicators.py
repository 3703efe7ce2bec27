"""Partial R-indicators (Schouten, Shlomo and Skinner, 2011): which variables and categories unbalance the response."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..arrays.classes import Classes
from ..arrays.linearised import Linearised
from ..arrays.matrices import cross_product_times, dense, quotient, scale_rows
from .r_indicator import NEGLIGIBLE, Measure, Spread, square

FIFTHS = ("1 (lowest)", "2", "3", "4", "5 (highest)")


@dataclass(frozen=True, slots=True)
class Partial:
    variable: Measure
    categories: Measure


@dataclass(frozen=True)
class _Cells:
    """Weighted means of p and of ∂p/∂β in the cells of a classification."""

    spread: Spread
    codes: np.ndarray
    count: int

    @cached_property
    def share(self) -> np.ndarray:
        return np.bincount(self.codes, self.spread.share, self.count)

    @cached_property
    def mean(self) -> np.ndarray:
        return quotient(np.bincount(self.codes, self.spread.share * self.spread.p, self.count), self.share)

    def matrix(self, values: np.ndarray) -> sparse.csr_array:
        """Units x cells, with each unit's value in its cell's column."""
        n = len(self.codes)
        return sparse.csr_array((values, self.codes, np.arange(n + 1)), shape=(n, self.count))

    @cached_property
    def z(self) -> Any:
        return sparse.csr_array(self.matrix(quotient(self.spread.share, self.share[self.codes])).T) @ self.spread.z

    @property
    def moments(self) -> np.ndarray:
        """Σ share·zz′ over the cells, times the coefficients' covariance."""
        return cross_product_times(self.z, self.share, self.spread.covariance)


def partial_indicators(
    spread: Spread, variables: Mapping[str, Classes], others: Mapping[str, Classes]
) -> dict[tuple[str, str], Partial]:
    """Unconditional and conditional partials for the model's `variables`, and unconditional ones for `others`."""
    whole = _crossed(spread, [])
    finest = _crossed(spread, list(variables.values()))
    found = {}
    for name, classes in {**variables, **others}.items():
        own = _Cells(spread, classes.codes, len(classes.labels))
        found["partial_unconditional", name] = Partial(_between(own, whole), _unconditional(own, whole))
        if name in variables:
            rest = _crossed(spread, [classes for other, classes in variables.items() if other != name])
            found["partial_conditional", name] = Partial(_between(finest, rest), _conditional(own, finest, rest))
    return found


def fifths(values: pd.Series) -> Classes:
    """A number as the fifths of the sample that it falls in; equal values stay together. No label holds a value."""
    ranks = values.rank(method="average").to_numpy(dtype=float, na_value=np.nan)
    known = np.isfinite(ranks)
    codes = np.where(known, (ranks - 0.5) * len(FIFTHS) // max(known.sum(), 1), len(FIFTHS))
    return Classes(codes.astype(np.int64), (*FIFTHS, "(missing)"))


def _crossed(spread: Spread, variables: list[Classes]) -> _Cells:
    codes, count = np.zeros(len(spread.share), dtype=np.int64), 1
    for classes in variables:
        codes, count = codes * len(classes.labels) + classes.codes, count * len(classes.labels)
        if count > len(codes):
            codes, present = pd.factorize(codes, sort=True)
            count = len(present)
    return _Cells(spread, codes, count)


def _between(fine: _Cells, coarse: _Cells) -> Measure:
    """The standard deviation of p between the fine cells, within the coarse ones."""
    spread = fine.spread
    centre = coarse.mean[coarse.codes]
    gap = fine.mean[fine.codes] - centre
    delta = square(spread.share, gap)
    if spread.layout is None:
        return Measure(np.sqrt(delta))
    terms = spread.share * (gap * (2 * (spread.p - centre) - gap) - delta)
    found = spread.root(gap, fine.moments - coarse.moments, terms)
    # Where the other variables determine this one, all that is left is rounding error.
    return Measure(0.0, 0.0, 0.0) if delta == 0 and found.bias < 1e-14 else found


def _unconditional(own: _Cells, whole: _Cells) -> Measure:
    """√(N̂ₖ/N̂)·(p̄ₖ − p̄), which is negative for a category that is under-represented."""
    spread = own.spread
    root, gap = np.sqrt(np.maximum(own.share, 0)), own.mean - spread.mean
    value = np.where((root * gap) ** 2 > NEGLIGIBLE, root * gap, 0.0)
    if spread.layout is None:
        return Measure(np.where(root > 0, value, np.nan))
    gradient = scale_rows(dense(own.z) - dense(whole.z), root)
    inside = quotient(spread.share * (spread.p - (own.mean - gap / 2)[own.codes]), root[own.codes])
    shared = np.column_stack([spread.share * (spread.p - spread.mean), spread.share])
    terms = Linearised.of(own.matrix(inside), shared, -np.vstack([root, value / 2]))
    return Measure(np.where(root > 0, value, np.nan), np.sqrt(_variance(spread, gradient, terms)))


def _conditional(own: _Cells, fine: _Cells, coarse: _Cells) -> Measure:
    """A category's part of the conditional partial. Its error holds the coarse cells' make-up fixed."""
    spread = own.spread
    gap = fine.mean[fine.codes] - coarse.mean[coarse.codes]
    delta = np.bincount(own.codes, spread.share * gap**2, own.count)
    delta[delta < NEGLIGIBLE] = 0
    value = np.where(own.share > 0, np.sqrt(delta), np.nan)
    if spread.layout is None:
        return Measure(value)
    pulls = sparse.csr_array(own.matrix(2 * spread.share * gap).T)
    gradient = dense(pulls @ spread.z) - dense((pulls @ coarse.matrix(np.ones(len(gap)))) @ coarse.z)
    terms = Linearised.of(own.matrix(spread.share * gap**2), spread.share[:, None], -delta[None, :])
    # A root has no derivative at 0, where the error is 0 only if nothing was estimated.
    at_zero = np.nan if spread.fit.rank > 1 else 0.0
    return Measure(value, np.sqrt(quotient(_variance(spread, gradient, terms), 4 * delta, at_zero)))


def _variance(spread: Spread, gradient: np.ndarray, terms: Linearised) -> np.ndarray:
    return np.maximum(((gradient @ spread.covariance) * gradient).sum(axis=1), 0) + spread.design_variance(terms)
