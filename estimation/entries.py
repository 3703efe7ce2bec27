"""Matrices given entry by entry."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse

from surveywave.estimation import linearised
from surveywave.estimation.linearised import Matrix

Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # rows, columns and values


def assemble(entries: Iterable[Entries], shape: tuple[int, int]) -> Matrix:
    """The sum of the entries: dense if that is small, and otherwise sparse."""
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    if shape[0] * shape[1] <= linearised.DENSE_CELLS // 10:
        return np.bincount(rows * shape[1] + columns, values, shape[0] * shape[1]).reshape(shape).astype(float)
    kept = values != 0
    return sparse.csr_array((values[kept], (rows[kept], columns[kept])), shape=shape)


def side_by_side(matrices: Sequence[Matrix]) -> Matrix:
    if any(map(sparse.issparse, matrices)):
        return sparse.hstack([sparse.csr_array(matrix) for matrix in matrices], format="csr")
    return np.hstack(matrices)
