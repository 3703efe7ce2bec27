import numpy as np
import pandas as pd
import pytest

from surveywave import estimation as sw
from surveywave.estimation.arrays.matrices import cross_product
from surveywave.estimation.response import links


@pytest.mark.parametrize("sign", [1, -1])
def test_the_inverse_by_blocks_is_the_inverse(sign):
    rng, n = np.random.default_rng(0), 4000
    data = pd.DataFrame({"area": rng.integers(0, 300, n), "age": rng.integers(0, 6, n), "size": rng.normal(0, 1e4, n)})
    matrix = sign * cross_product(sw.model_matrix(data, ["area", "age"], ["size"]).values, rng.random(n))
    assert len(matrix) > links.WIDE
    assert links.invert(matrix) == pytest.approx(np.linalg.inv(matrix), rel=1e-7, abs=1e-14)
