"""Linearised variables of many figures at once, held as a sparse matrix plus a product of low rank.

A figure's variable is 0 outside its domain until a residual is taken, and every residual subtracts the same few
columns from all figures. Keeping the two parts apart makes each sum cost about as much as the sparse part.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import sparse

from . import matrices
from .matrices import Matrix, dense, scale_rows

BLOCK_CELLS = 2_000_000
BLOCK_ROWS = 16_384  # a sparse product visits rows out of order, which is quick only while they fit in the cache
FEW_COLUMNS = 16  # up to here a whole product is quicker than picking its cells
CANCELLED = 1e-5  # an expanded sum of squares this far below its terms is added up again, row by row


@dataclass(frozen=True, slots=True)
class Linearised:
    """The rows × figures matrix `values + basis @ coefficients`. Make one with `of`.

    `values` is sparse, or dense with no low-rank part. `basis` is sparse and `coefficients` dense.
    """

    values: Matrix
    basis: Matrix = None
    coefficients: Matrix = None

    @classmethod
    def of(cls, values: Matrix, basis: Matrix = None, coefficients: Matrix = None) -> Self:
        """From dense or sparse parts; a vector is one figure. Every value must be finite."""
        if not sparse.issparse(values):
            values = np.asarray(values, dtype=float).reshape(len(values), -1)
        elif values.shape[0] * values.shape[1] <= matrices.DENSE_CELLS:
            values = values.toarray().astype(float, copy=False)
        else:
            values = sparse.csr_array(values, dtype=float)
        return cls(values) if basis is None else cls(values).plus(basis, dense(coefficients))

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape

    @property
    def is_dense(self) -> bool:
        return isinstance(self.values, np.ndarray)

    def plus(self, basis: Matrix, coefficients: np.ndarray) -> Self:
        """This matrix plus `basis @ coefficients`."""
        if self.is_dense:
            return type(self)(self.values + basis @ coefficients)
        basis = sparse.csr_array(basis)
        if self.basis is None:
            return type(self)(self.values, basis, coefficients)
        stacked = sparse.hstack([self.basis, basis], format="csr")
        return type(self)(self.values, stacked, np.vstack([self.coefficients, coefficients]))

    def __add__(self, other: Self) -> Self:
        if self.is_dense or other.is_dense:
            return type(self)(self.toarray() + other.toarray())
        values = self.values + other.values if other.values.nnz else self.values
        result = type(self)(values, self.basis, self.coefficients)
        return result if other.basis is None else result.plus(other.basis, other.coefficients)

    def zeros(self) -> Self:
        return type(self)(np.zeros(self.shape) if self.is_dense else sparse.csr_array(self.shape))

    def times(self, factors: np.ndarray | float) -> Self:
        """Each row multiplied by its factor."""
        factors = np.broadcast_to(factors, self.shape[0])
        basis = None if self.basis is None else scale_rows(self.basis, factors)
        return type(self)(scale_rows(self.values, factors), basis, self.coefficients)

    def rows(self, positions: np.ndarray) -> Self:
        return type(self)(
            self.values[positions], None if self.basis is None else self.basis[positions], self.coefficients
        )

    def columns(self, positions: np.ndarray) -> Self:
        coefficients = None if self.basis is None else self.coefficients[:, positions]
        return type(self)(self.values[:, positions], self.basis, coefficients)

    def summed(self, members: sparse.csr_array) -> Self:
        """Sums of rows, by a groups × rows matrix."""
        return type(self)(
            members @ self.values, None if self.basis is None else members @ self.basis, self.coefficients
        )

    def cross(self, left: Matrix) -> np.ndarray:
        """left′ times this matrix, for a `left` with few columns."""
        if self.is_dense:
            return left.T @ self.values
        product, inner = _cross_products(sparse.csr_array(left), self.values, self.basis)
        return product.toarray() if inner is None else product.toarray() + inner @ self.coefficients

    def toarray(self) -> np.ndarray:
        """The whole matrix: take a few `columns` or `rows` first."""
        return dense(self.values) if self.basis is None else self.values.toarray() + self.basis @ self.coefficients

    def within(self, cells: Matrix) -> Matrix:
        """This matrix where `cells` is 1, and 0 elsewhere, at a cost in proportion to the number of those cells."""
        if self.is_dense:
            return self.values * dense(cells)
        own = sparse.csr_array(self.values.multiply(cells))
        return own if self.basis is None else own + _product_within(self.basis, self.coefficients, cells)

    def products(self, other: Self, weights: np.ndarray) -> np.ndarray:
        """Σ weight·this·other over the rows, for each figure."""
        if self.is_dense or other.is_dense:
            return weights @ (self.toarray() * other.toarray())
        other = other.times(weights)
        total = self.values.multiply(other.values).sum(axis=0)
        if other.basis is not None:
            total = total + np.einsum("qk,qk->k", self.cross(other.basis), other.coefficients)
        if self.basis is not None:
            total = total + np.einsum("qk,qk->k", type(self)(other.values).cross(self.basis), self.coefficients)
        return total

    def squares(self, weights: np.ndarray) -> np.ndarray:
        """Σ weight·value² over the rows, for each figure, without the cancellation that expanding it invites."""
        if self.is_dense:
            return weights @ np.square(self.values)
        total = weights @ sparse.csr_array(
            (np.square(self.values.data), self.values.indices, self.values.indptr), shape=self.shape
        )
        if self.basis is None:
            return total
        product, gram = _cross_products(scale_rows(self.basis, weights), self.values, self.basis)
        size = total + gram.diagonal() @ np.square(self.coefficients)
        inner = 2 * product.toarray() + gram @ self.coefficients
        total = total + np.einsum("qk,qk->k", inner, self.coefficients)
        doubtful = np.flatnonzero(total < CANCELLED * size)
        width = max(BLOCK_CELLS // self.shape[0], 1)
        for first in range(0, len(doubtful), width):
            block = doubtful[first : first + width]
            total[block] = weights @ np.square(self.columns(block).toarray())
        return total


def _product_within(basis: Matrix, coefficients: np.ndarray, cells: Matrix) -> sparse.csr_array:
    """basis·coefficients at the `cells`, for a few figures at a time, with only the columns that those use."""
    cells, basis = sparse.csc_array(cells), sparse.csc_array(basis)
    data, starts = np.zeros(cells.nnz), cells.indptr
    firsts = np.searchsorted(starts, np.arange(0, cells.nnz, max(cells.shape[0], BLOCK_ROWS)), side="right") - 1
    for first, last in pairwise([*np.unique(firsts), cells.shape[1]]):
        span, used = slice(starts[first], starts[last]), np.flatnonzero(coefficients[:, first:last].any(axis=1))
        left, right = basis[:, used], coefficients[used, first:last]
        rows, columns = cells.indices[span], np.repeat(np.arange(last - first), np.diff(starts[first : last + 1]))
        if last - first <= FEW_COLUMNS:
            data[span] = (left @ right)[rows, columns]
        else:
            picked = sparse.csr_array(left)[rows]
            picked.data *= right[picked.indices, np.repeat(columns, np.diff(picked.indptr))]
            data[span] = picked @ np.ones(len(used))
    return sparse.csr_array(sparse.csc_array((data, cells.indices, starts), shape=cells.shape))


def _cross_products(left: sparse.csr_array, values: sparse.csr_array, basis: Matrix) -> tuple[Matrix, Matrix]:
    """left′·values and left′·basis, the second None without a basis."""
    product = inner = 0
    for first in range(0, max(left.shape[0], 1), BLOCK_ROWS):
        rows = slice(first, first + BLOCK_ROWS)
        block = sparse.csr_array(left[rows].T)
        product = block @ values[rows] + product
        inner = inner if basis is None else block @ basis[rows] + inner
    return product, None if basis is None else inner
