"""Cells that add up, as the search and the audit are given them. This module holds data and no method."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

Progress = Callable[[int, int], None]  # told how many steps are done, and of how many


@dataclass(frozen=True, slots=True, kw_only=True)
class CellTable:
    """Each cell is a sum of atoms: the finest groups of units that the cells tell apart."""

    sums: sparse.csr_array  # cells x atoms, of 0 and 1
    ties: sparse.csr_array  # further combinations of atoms whose value everyone knows, such as parts less their total
    atoms: np.ndarray  # their values
    signed: np.ndarray  # for each atom: an outsider cannot rule out that it is negative
    # For each cell, how far below and above its value an outsider's bounds must reach. Both are 0 unless it is
    # confidential.
    below: np.ndarray
    above: np.ndarray
    lone: np.ndarray  # for each cell, the number of its only contributor, or -1

    @property
    def values(self) -> np.ndarray:
        return self.sums @ self.atoms

    @property
    def confidential(self) -> np.ndarray:
        return (self.above > 0) | (self.below > 0)
