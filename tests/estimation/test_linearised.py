"""Every operation on the sparse form gives what it does on the whole matrix, however it is cut into blocks."""

import numpy as np
import pytest
from scipy import sparse

from surveywave.estimation.arrays import linearised, own_part
from surveywave.estimation.arrays.linearised import Linearised

ROWS, FIGURES = 60, 24


def drawn(rng):
    def thin(*shape, share=0.2):
        return sparse.csr_array(rng.normal(size=shape) * (rng.random(shape) < share))

    values, terms, own, basis = (
        thin(ROWS, FIGURES),
        thin(ROWS, 30, share=0.6),
        thin(30, FIGURES, share=0.05),
        thin(ROWS, 3),
    )
    coefficients, factors = rng.normal(size=(3, FIGURES)), rng.normal(size=ROWS)
    held, product = Linearised(values).with_and_only(terms, own)
    assert product.toarray() == pytest.approx((terms @ own).toarray())
    whole = factors[:, None] * ((values + terms @ own).toarray() + basis @ coefficients)
    return held.plus(basis, coefficients).times(factors), whole


@pytest.mark.parametrize("seed", range(6))
def test_the_sparse_form_agrees_with_the_whole_matrix(seed, monkeypatch):
    for module in (linearised, own_part):
        monkeypatch.setattr(module, "BLOCK_CELLS", [40, 10**6][seed % 2])
    rng = np.random.default_rng(seed)
    (x, a), (y, b) = drawn(rng), drawn(rng)
    w, left, cells = rng.random(ROWS), rng.normal(size=(ROWS, 2)), 1.0 * (rng.random(a.shape) < 0.3)
    (i, j), at = rng.integers(0, ROWS, (2, 40)), rng.integers(0, FIGURES, 9)
    members = sparse.csr_array(1.0 * (rng.random((5, ROWS)) < 0.3))
    for found, expected in [
        (x.squares(w), w @ a**2),
        (x.products(y, w), w @ (a * b)),
        (x.paired_products(y, (i, j), w[:40]), w[:40] @ (a[i] * b[j])),
        (x.column_products(at, at[::-1], w), w @ (a[:, at] * a[:, at[::-1]])),
        (x.cross(left), left.T @ a),
        (x.cross(members.T), members @ a),
        (x.within(sparse.csr_array(cells)).toarray(), a * cells),
        ((x + y).squares(w), w @ (a + b) ** 2),
        ((x + x.times(w)).toarray(), a * (1 + w[:, None])),
        (x.columns(at).rows(i).toarray(), a[i][:, at]),
        (x.summed(members).toarray(), members @ a),
    ]:
        assert found == pytest.approx(expected, abs=1e-10)


def test_terms_that_cancel_leave_the_small_remainder():
    rng = np.random.default_rng(0)
    large, small = 1e9 * rng.random((ROWS, 1)), rng.normal(size=(ROWS, 1))
    for less in (-np.ones((1, 1)), sparse.csr_array(-np.ones((1, 1)))):
        remainder = Linearised(sparse.csr_array(large + small)).plus(sparse.csr_array(large), less)
        assert remainder.squares(np.ones(ROWS)) == pytest.approx(np.square(small).sum(), rel=1e-5)
