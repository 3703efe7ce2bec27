"""The part of the figures' linearised variables that differs in kind from figure to figure.

A proportion's variable has a term for its own domain, and an imputed variable's one for its own imputation cells. A
long questionnaire has thousands of such terms, and each figure uses a few. So sums are taken over a few figures at a
time, with only the terms that those use, and the cost grows in proportion to the number of figures.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import sparse

from .matrices import Matrix, dense

BLOCK_CELLS = 2_000_000
FEW_COLUMNS = 16  # up to here a whole product is quicker than picking its cells
ENTRIES_A_ROW = 4  # in a block of figures, whose sums cost the square of this


@dataclass(frozen=True, slots=True)
class OwnPart:
    """The rows × figures matrix `values + terms @ coefficients`. All three are sparse, and stored by column."""

    values: sparse.csc_array
    terms: sparse.csc_array
    coefficients: sparse.csc_array

    @classmethod
    def of(cls, values: Matrix) -> Self:
        rows, figures = values.shape
        return cls(sparse.csc_array(values, dtype=float), sparse.csc_array((rows, 0)), sparse.csc_array((0, figures)))

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape

    @property
    def is_zero(self) -> bool:
        return not (self.values.nnz or self.coefficients.nnz)

    def plus(self, terms: Matrix, coefficients: Matrix) -> Self:
        terms, coefficients = sparse.csc_array(terms), sparse.csc_array(coefficients)
        if self.coefficients.nnz:
            terms = sparse.hstack([self.terms, terms], format="csc")
            coefficients = sparse.vstack([self.coefficients, coefficients], format="csc")
        return type(self)(self.values, terms, coefficients)

    def __add__(self, other: Self) -> Self:
        total = type(self)(self.values + other.values, self.terms, self.coefficients)
        return total.plus(other.terms, other.coefficients) if other.coefficients.nnz else total

    def times(self, factors: np.ndarray) -> Self:
        return type(self)(_scaled(self.values, factors), _scaled(self.terms, factors), self.coefficients)

    def rows(self, positions: np.ndarray) -> Self:
        return type(self)(self.values[positions], self.terms[positions], self.coefficients)

    def columns(self, positions: np.ndarray | slice) -> Self:
        """These figures, with only the terms that they use."""
        coefficients = self.coefficients[:, positions]
        used, place = np.unique(coefficients.indices, return_inverse=True)
        shape = (len(used), coefficients.shape[1])
        kept = sparse.csc_array((coefficients.data, place, coefficients.indptr), shape=shape)
        return type(self)(self.values[:, positions], self.terms[:, used], kept)

    def summed(self, members: Matrix) -> Self:
        members = sparse.csc_array(members)
        return type(self)(members @ self.values, members @ self.terms, self.coefficients)

    def cross(self, left: Matrix) -> np.ndarray:
        """left′ times this matrix."""
        product = dense(self.values.T @ left)
        return (product + dense(self.coefficients.T @ (self.terms.T @ left)) if self.coefficients.nnz else product).T

    def multiplied_out(self) -> sparse.csc_array:
        return self.values + self.terms @ self.coefficients if self.coefficients.nnz else self.values

    @property
    def entries(self) -> np.ndarray:
        """For each figure, the most entries that its column of `multiplied_out` can have."""
        return np.diff(self.values.indptr) + np.diff(self.terms.indptr) @ (self.coefficients != 0)

    def within(self, cells: sparse.csc_array) -> sparse.csc_array:
        """This matrix where `cells` is 1, and 0 elsewhere."""
        own = sparse.csc_array(self.values.multiply(cells))
        if not self.coefficients.nnz:
            return own
        blocks = [(self.columns(at), cells[:, at]) for at in _blocks([self], slice(0, self.shape[1]))]
        parts = [product_within(part.terms, part.coefficients.toarray(), picked) for part, picked in blocks]
        return own + sparse.hstack(parts, format="csc")

    def products(self, other: Self, weights: np.ndarray) -> np.ndarray:
        """Σ weight·this·other over the rows, for each figure."""
        same, total = other is self, np.zeros(self.shape[1])
        for at in _blocks([self] if same else [self, other], slice(0, len(total))):
            one = self.columns(at)
            two = one if same else other.columns(at)
            total[at] = weights @ (_squared(one.values) if same else one.values.multiply(two.values))
            if one.coefficients.nnz:
                left = _scaled(one.terms, weights).T
                inner = dense(left @ two.values) * (1 + same) + (left @ two.terms) @ two.coefficients.toarray()
                total[at] += np.einsum("qk,qk->k", inner, one.coefficients.toarray())
            if two.coefficients.nnz and not same:
                inner = dense(_scaled(two.terms, weights).T @ one.values)
                total[at] += np.einsum("qk,qk->k", inner, two.coefficients.toarray())
        return total

    def size(self, weights: np.ndarray) -> np.ndarray:
        """The weighted sum of the squares of each figure's separate parts, against which cancellation is judged."""
        return weights @ _squared(self.values) + (weights @ _squared(self.terms)) @ _squared(self.coefficients)


def _scaled(matrix: sparse.csc_array, factors: np.ndarray) -> sparse.csc_array:
    return sparse.csc_array((matrix.data * factors[matrix.indices], matrix.indices, matrix.indptr), shape=matrix.shape)


def _squared(matrix: sparse.csc_array) -> sparse.csc_array:
    return sparse.csc_array((np.square(matrix.data), matrix.indices, matrix.indptr), shape=matrix.shape)


def _load(parts: list[OwnPart], at: slice) -> tuple[int, int]:
    """How many terms these figures use, and how many entries those have."""
    terms = entries = 0
    for part in parts:
        starts = part.coefficients.indptr
        used = np.unique(part.coefficients.indices[starts[at.start] : starts[at.stop]])
        terms, entries = terms + len(used), entries + (part.terms.indptr[used + 1] - part.terms.indptr[used]).sum()
    return terms, entries


def _blocks(parts: list[OwnPart], at: slice) -> Iterator[slice]:
    """Runs of figures, halved until their coefficients fit in a block and their terms are few or shared by all."""
    (terms, entries), middle = _load(parts, at), (at.start + at.stop) // 2
    halves = slice(at.start, middle), slice(middle, at.stop)
    large = terms * (at.stop - at.start) > BLOCK_CELLS
    crowded = entries > ENTRIES_A_ROW * len(parts) * parts[0].shape[0]
    if middle > at.start and (large or (crowded and min(_load(parts, half)[1] for half in halves) < 0.7 * entries)):
        for half in halves:
            yield from _blocks(parts, half)
    else:
        yield at


def product_within(basis: Matrix, coefficients: np.ndarray, cells: sparse.csc_array) -> sparse.csc_array:
    """basis·coefficients at the `cells`, for a few figures at a time, with only the columns that those use."""
    basis, data, starts = sparse.csc_array(basis), np.zeros(cells.nnz), cells.indptr
    firsts = np.searchsorted(starts, np.arange(0, cells.nnz, max(cells.shape[0], 16_384)), side="right") - 1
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
    return sparse.csc_array((data, cells.indices, starts), shape=cells.shape)
