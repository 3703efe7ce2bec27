"""Arithmetic on matrices that are dense where that is quicker, and sparse otherwise."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

Matrix = Any  # a numpy array or a sparse array
Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # rows, columns and values

DENSE_CELLS = 200_000  # below this, numpy is quicker than scipy's sparse bookkeeping


def dense(matrix: Matrix) -> np.ndarray:
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix, dtype=float)


def quotient(top: np.ndarray, bottom: np.ndarray, otherwise: float = 0) -> np.ndarray:
    """top/bottom, or `otherwise` where the bottom is 0."""
    return np.divide(top, bottom, out=np.full(np.broadcast(top, bottom).shape, float(otherwise)), where=bottom != 0)


def scale_rows(matrix: Matrix, factors: np.ndarray) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return matrix * factors[:, None]
    matrix = sparse.csr_array(matrix)
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    if factors.all():
        return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
    result = sparse.csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)
    result.eliminate_zeros()
    return result


def cross_product(x: Matrix, weights: np.ndarray, right: Matrix = None) -> np.ndarray:
    """x′·diag(weights)·right as a dense array; by default `right` is x."""
    right = x if right is None else right
    if isinstance(x, np.ndarray):
        return (x.T * weights) @ right
    return dense(x.T @ scale_rows(right, weights))


def cross_product_times(x: Matrix, weights: np.ndarray, right: np.ndarray) -> np.ndarray:
    """x′·diag(weights)·x·right, in the order that is cheapest for a short or a sparse x."""
    if 2 * x.shape[0] < x.shape[1]:
        return scale_rows(x, weights).T @ (x @ right)
    return (x.T @ scale_rows(x, weights)) @ right


def assemble(entries: Iterable[Entries], shape: tuple[int, int]) -> Matrix:
    """The sum of the entries: dense if that is small, and otherwise sparse."""
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    if shape[0] * shape[1] <= DENSE_CELLS // 10:
        return np.bincount(rows * shape[1] + columns, values, shape[0] * shape[1]).reshape(shape).astype(float)
    kept = values != 0
    return sparse.csr_array((values[kept], (rows[kept].astype(np.int32), columns[kept].astype(np.int32))), shape=shape)


def side_by_side(matrices: Sequence[Matrix]) -> Matrix:
    if any(map(sparse.issparse, matrices)):
        return sparse.hstack([sparse.csr_array(matrix) for matrix in matrices], format="csr")
    return np.hstack(matrices)
