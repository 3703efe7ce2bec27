"""Errors that a wave's figures inherit from estimates of earlier waves.

An estimate's error is, to first order, a sum of independent parts: one for each cluster or unit drawn, and one for
each response. Its score in such a source is the root of what that adds to its variance, with its sign. Sources keep
their names from wave to wave, so the covariance of any two estimates is the sum of the products of their scores.
That takes f = √(f₁·f₂) for a source in two waves, as the replicates do.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

NEGLIGIBLE = 1e-6  # of a variance


@dataclass(frozen=True)
class Scores:
    sources: np.ndarray  # their names
    values: np.ndarray  # sources × estimates

    @classmethod
    def summed(cls, parts: Sequence[tuple[np.ndarray, np.ndarray]]) -> Self:
        """From pairs of names and values. Those with one name are added up."""
        codes, sources = pd.factorize(np.concatenate([names for names, _ in parts]))
        values = np.zeros((len(sources), parts[0][1].shape[1]))
        np.add.at(values, codes, np.vstack([part for _, part in parts]))
        return cls(np.asarray(sources, dtype=object), values)

    @classmethod
    def side_by_side(cls, parts: Sequence[Self]) -> Self:
        sources = np.asarray(pd.unique(np.concatenate([part.sources for part in parts])), dtype=object)
        return cls(sources, np.hstack([part.at(sources) for part in parts]))

    @cached_property
    def _index(self) -> pd.Index:
        return pd.Index(self.sources, dtype=object)

    def at(self, sources: np.ndarray) -> np.ndarray:
        """The scores in these sources, which are 0 in one that plays no part."""
        place = self._index.get_indexer(pd.Index(sources, dtype=object))
        values = np.zeros((len(place), self.values.shape[1]))
        values[place >= 0] = self.values[place[place >= 0]]
        return values

    def covariance(self, other: Self) -> np.ndarray:
        return self.values.T @ (self.values if other is self else other.at(self.sources))

    def pruned(self) -> Self:
        """Without the sources that have faded, so that a long series carries no more of them than a short one."""
        squares = np.square(self.values)
        share = (squares / np.maximum(squares.sum(axis=0), np.finfo(float).tiny)).sum(axis=1)
        order = np.argsort(share, kind="stable")
        kept = np.sort(order[np.cumsum(share[order]) > NEGLIGIBLE])
        return type(self)(self.sources[kept], self.values[kept])


@dataclass(frozen=True)
class Carried:
    """The part of some figures' errors that comes from earlier estimates."""

    scores: Scores
    loadings: np.ndarray  # estimates × figures: ∂figure/∂estimate

    def __add__(self, other: Self) -> Self:
        return type(self)(Scores.side_by_side([self.scores, other.scores]), np.vstack([self.loadings, other.loadings]))

    def columns(self, positions: np.ndarray) -> Self:
        return type(self)(self.scores, self.loadings[:, positions])


@dataclass(frozen=True, kw_only=True)
class EstimatedTotals:
    """Calibration totals that move with earlier estimates."""

    columns: np.ndarray  # their positions among the margins
    slopes: np.ndarray  # ∂total/∂estimate, over the size of the population
    scores: Scores  # of those estimates, in the same order
