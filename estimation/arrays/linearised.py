"""Linearised variables of many figures at once, held as a sparse part plus a product of low rank.

A figure's variable is 0 outside its domain until a residual is taken, and every residual subtracts the same few
columns from all figures. Keeping the two parts apart makes each sum cost about as much as the sparse part.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from . import matrices
from .matrices import Matrix, cross_product, dense, scale_rows
from .own_part import BLOCK_CELLS, OwnPart, product_within

CANCELLED = 1e-5  # an expanded sum of squares this far below its terms is added up again, row by row


@dataclass(frozen=True, slots=True)
class Linearised:
    """The rows × figures matrix `factors·own + basis @ coefficients`. Make one with `of`.

    `own` is an `OwnPart`, or a dense array that is the whole matrix. `basis` is sparse and `coefficients` dense. Most
    steps only scale the rows, so `factors` is kept apart and they all share one `own`.
    """

    own: Matrix
    basis: Matrix = None
    coefficients: Matrix = None
    factors: np.ndarray | None = None

    def __post_init__(self) -> None:
        if sparse.issparse(self.own):
            object.__setattr__(self, "own", OwnPart.of(self.own))

    @classmethod
    def of(cls, values: Matrix, basis: Matrix = None, coefficients: Matrix = None) -> Self:
        """From dense or sparse parts; a vector is one figure. Every value must be finite."""
        if not sparse.issparse(values):
            values = np.asarray(values, dtype=float).reshape(len(values), -1)
        elif values.shape[0] * values.shape[1] <= matrices.DENSE_CELLS:
            values = values.toarray().astype(float, copy=False)
        return cls(values) if basis is None else cls(values).plus(basis, coefficients)

    @property
    def shape(self) -> tuple[int, int]:
        return self.own.shape

    @property
    def is_dense(self) -> bool:
        return isinstance(self.own, np.ndarray)

    @property
    def values(self) -> Matrix:
        """The matrix without the products that `plus` has added; a dense one has them all."""
        return self.own if self.is_dense else self._scaled(OwnPart.of(self.own.values)).values

    @property
    def filled(self) -> np.ndarray:
        """Marks the figures whose column may hold anything but 0."""
        if self.is_dense or self.basis is not None:
            return np.ones(self.shape[1], dtype=bool)
        return np.diff(self.own.values.indptr) + np.diff(self.own.coefficients.indptr) > 0

    def _scaled(self, part: OwnPart) -> OwnPart:
        return part if self.factors is None else part.times(self.factors)

    @property
    def _factors(self) -> np.ndarray:
        return np.ones(self.shape[0]) if self.factors is None else self.factors

    def plus(self, basis: Matrix, coefficients: Matrix) -> Self:
        """This matrix plus `basis @ coefficients`. Give sparse coefficients where a figure uses few of the columns."""
        if self.is_dense:
            return type(self)(self.own + basis @ dense(coefficients))
        if sparse.issparse(coefficients):
            return replace(self, own=self._scaled(self.own).plus(basis, coefficients), factors=None)
        basis = sparse.csr_array(basis)
        if self.basis is not None:
            basis = sparse.hstack([self.basis, basis], format="csr")
            coefficients = np.vstack([self.coefficients, coefficients])
        return replace(self, basis=basis, coefficients=coefficients)

    def with_and_only(self, basis: Matrix, coefficients: Matrix) -> tuple[Self, Self]:
        """This matrix plus `basis @ coefficients`, and that product alone, with one copy of `basis` between them."""
        total = self.plus(basis, coefficients)
        if self.is_dense or not sparse.issparse(coefficients):
            return total, self.zeros().plus(basis, coefficients)
        before = sparse.csc_array((total.own.terms.shape[1] - basis.shape[1], self.shape[1]))
        padded = sparse.vstack([before, sparse.csc_array(coefficients)], format="csc")
        return total, type(self)(OwnPart(sparse.csc_array(self.shape), total.own.terms, padded))

    def __add__(self, other: Self) -> Self:
        if self.is_dense or other.is_dense:
            return type(self)(self.toarray() + other.toarray())
        if other.own.is_zero:
            result = self
        elif self.own is other.own:
            result = replace(self, factors=self._factors + other._factors)
        else:
            result = replace(self, own=self._scaled(self.own) + other._scaled(other.own), factors=None)
        return result if other.basis is None else result.plus(other.basis, other.coefficients)

    def zeros(self) -> Self:
        return type(self)(np.zeros(self.shape) if self.is_dense else sparse.csc_array(self.shape))

    def times(self, factors: np.ndarray | float) -> Self:
        """Each row multiplied by its factor."""
        factors = np.broadcast_to(factors, self.shape[0])
        if self.is_dense:
            return type(self)(scale_rows(self.own, factors))
        basis = None if self.basis is None else scale_rows(self.basis, factors)
        return replace(self, basis=basis, factors=self._factors * factors)

    def rows(self, positions: np.ndarray) -> Self:
        if self.is_dense:
            return type(self)(self.own[positions])
        basis = None if self.basis is None else self.basis[positions]
        return type(self)(self.own.rows(positions), basis, self.coefficients, self._factors[positions])

    def columns(self, positions: np.ndarray) -> Self:
        if self.is_dense:
            return type(self)(self.own[:, positions])
        if np.array_equal(positions, np.arange(self.shape[1])):
            return self
        coefficients = None if self.basis is None else self.coefficients[:, positions]
        return replace(self, own=self.own.columns(positions), coefficients=coefficients)

    def summed(self, members: sparse.csr_array) -> Self:
        """Sums of rows, by a groups × rows matrix."""
        if self.is_dense:
            return type(self)(members @ self.own)
        own = self.own.summed(members @ sparse.diags_array(self._factors))
        return type(self)(own, None if self.basis is None else members @ self.basis, self.coefficients)

    def cross(self, left: Matrix) -> np.ndarray:
        """left′ times this matrix, for a `left` with few columns."""
        if self.is_dense:
            return left.T @ self.own
        product = self._own_cross(left)
        return product if self.basis is None else product + (self.basis.T @ left).T @ self.coefficients

    def _own_cross(self, left: Matrix) -> np.ndarray:
        return self.own.cross(left if self.factors is None else scale_rows(left, self.factors))

    def toarray(self) -> np.ndarray:
        """The whole matrix: take a few `columns` or `rows` first."""
        if self.is_dense:
            return self.own
        own = scale_rows(self.own.multiplied_out().toarray(), self._factors)
        return own if self.basis is None else own + self.basis @ self.coefficients

    def within(self, cells: Matrix) -> Matrix:
        """This matrix where `cells` is 1, and 0 elsewhere, at a cost in proportion to the number of those cells."""
        if self.is_dense:
            return self.own * dense(cells)
        cells = sparse.csc_array(cells)
        if not (filled := self.filled).all():
            picked = cells[:, np.flatnonzero(filled)]
            starts = np.append(0, np.cumsum(np.diff(cells.indptr) * filled))
            cells = sparse.csc_array((picked.data, picked.indices, starts), shape=cells.shape)
        own = self._scaled(OwnPart.of(self.own.within(cells))).values
        return own if self.basis is None else own + product_within(self.basis, self.coefficients, cells)

    def products(self, other: Self, weights: np.ndarray) -> np.ndarray:
        """Σ weight·this·other over the rows, for each figure."""
        if self.is_dense or other.is_dense:
            return weights @ (self.toarray() * other.toarray())
        total = self.own.products(other.own, weights * self._factors * other._factors)
        if other.basis is not None:
            total += np.einsum("qk,qk->k", self.cross(scale_rows(other.basis, weights)), other.coefficients)
        if self.basis is not None:
            total += np.einsum("qk,qk->k", other._own_cross(scale_rows(self.basis, weights)), self.coefficients)
        return total

    def paired_products(self, other: Self, rows: tuple[np.ndarray, np.ndarray], weights: np.ndarray) -> np.ndarray:
        """`products` over pairs of this matrix's and the other's rows, without a whole copy of either."""
        pairs = ((self.columns(block), other.columns(block)) for block in self.blocks())
        return np.concatenate([one.rows(rows[0]).products(two.rows(rows[1]), weights) for one, two in pairs])

    def column_products(self, i: np.ndarray, j: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Σ weight·this[i]·this[j] over the rows, for pairs of figures. Take the `columns` of one table first."""
        if self.is_dense:
            return cross_product(self.own, weights)[i, j]
        own = self._scaled(self.own)
        basis, coefficients = own.terms, own.coefficients.toarray()
        if self.basis is not None:
            basis, coefficients = sparse.hstack([basis, self.basis]), np.vstack([coefficients, self.coefficients])
        weighted = scale_rows(basis, weights)
        half = dense(weighted.T @ own.values) + (weighted.T @ basis) @ coefficients / 2
        total = sparse.csr_array(own.values.T @ scale_rows(own.values, weights))[i, j]
        return total + sum(np.einsum("qk,qk->k", half[:, k], coefficients[:, m]) for k, m in ((i, j), (j, i)))

    def blocks(self) -> list[np.ndarray]:
        """Runs of figures that are each small enough to copy."""
        return [np.arange(self.shape[1])] if self.is_dense else _runs(2 * np.diff(self.own.values.indptr))

    def squares(self, weights: np.ndarray) -> np.ndarray:
        """Σ weight·value² over the rows, for each figure, without the cancellation that expanding it invites."""
        if self.is_dense:
            return weights @ np.square(self.own)
        of_own = weights * np.square(self._factors)
        total = size = self.own.size(of_own)
        if self.own.coefficients.nnz:
            total = self.own.products(self.own, of_own)
        if self.basis is not None:
            weighted = scale_rows(self.basis, weights)
            gram = weighted.T @ self.basis
            size = size + gram.diagonal() @ np.square(self.coefficients)
            inner = 2 * self._own_cross(weighted) + gram @ self.coefficients
            total = total + np.einsum("qk,qk->k", inner, self.coefficients)
        if len(doubtful := np.flatnonzero(total < CANCELLED * size)):
            total[doubtful] = self.columns(doubtful)._careful_squares(weights)
        return total

    def _careful_squares(self, weights: np.ndarray) -> np.ndarray:
        """With the figures' own terms multiplied out, or if that is done already, with the whole matrix."""
        sparsely = self.own.coefficients.nnz > 0
        cells = self.own.entries if sparsely else np.full(self.shape[1], self.shape[0])
        parts = (self.columns(block) for block in _runs(cells))
        if sparsely:
            return np.concatenate([replace(part, own=part.own.multiplied_out()).squares(weights) for part in parts])
        return np.concatenate([weights @ np.square(part.toarray()) for part in parts])


def _runs(cells: np.ndarray) -> list[np.ndarray]:
    """Consecutive positions whose cells add up to about a block."""
    return np.split(np.arange(len(cells)), np.flatnonzero(np.diff(np.cumsum(cells) // BLOCK_CELLS)) + 1)
