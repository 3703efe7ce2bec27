"""The rules that make a cell confidential: too few contributors, dominance, and the p% rule."""

from dataclasses import dataclass
from typing import Any

import numpy as np

ROUNDING = 1e-12  # a share that equals its limit but for rounding does not exceed it


@dataclass(frozen=True, slots=True)
class Contributions:
    """What the rules need to know of some cells."""

    total: np.ndarray  # for each cell, the sum of its contributors' absolute values, weighted as it is published
    largest: np.ndarray  # cells x ranks: the largest absolute values, unweighted, in falling order

    @classmethod
    def of(cls, cell: np.ndarray, sizes: np.ndarray, total: np.ndarray, ranks: int) -> "Contributions":
        """From one entry for each contributor to each cell."""
        return cls(total, np.append(sizes, 0)[largest_places(cell, sizes, len(total), ranks)])


@dataclass(frozen=True, slots=True, kw_only=True)
class Sensitivity:
    """A cell is small with fewer than `min_contributors` contributors. It is dominated if its `largest` contributors
    make up more than the share `dominance` of it, or if what remains without the two largest is under `p` of the first.
    """

    min_contributors: int = 4
    largest: int = 2
    dominance: float = 0.85
    p: float | None = None

    @property
    def ranks(self) -> int:
        """How many of a cell's largest contributions the rules look at."""
        return max(self.largest, 2)

    def small(self, contributors: Any) -> Any:
        """For a count or an array of counts. A cell to which nobody contributes gives nobody away."""
        return (contributors > 0) & (contributors < self.min_contributors)

    def dominated(self, cells: Contributions) -> np.ndarray:
        top = cells.largest
        dominated = top[:, : self.largest].sum(axis=1) > self.dominance * cells.total * (1 + ROUNDING)
        if self.p:
            dominated |= cells.total - top[:, :2].sum(axis=1) < self.p * top[:, 0]
        return dominated


def largest_places(columns: np.ndarray, sizes: np.ndarray, width: int, count: int) -> np.ndarray:
    """Columns x count: where each column's largest positive sizes stand, the earlier first in a tie; else -1."""
    sizes, places = sizes.astype(float), np.full((width, count), -1)
    for rank in range(count):
        top = np.zeros(width)
        np.maximum.at(top, columns, sizes)
        candidates = np.flatnonzero((sizes == top[columns]) & (sizes > 0))
        found, first = np.unique(columns[candidates], return_index=True)
        places[found, rank] = candidates[first]
        sizes[candidates[first]] = 0
    return places
