"""A weight of 1 by hand, against the weights' own numerical derivatives and against replicates."""

import numpy as np
import pandas as pd
import pytest

from surveywave import estimation as sw
from surveywave.estimation.arrays.linearised import Linearised

N = 60


@pytest.fixture(scope="module")
def sample():
    random = np.random.default_rng(3)
    size, stratum = random.lognormal(0, 0.5, N), np.arange(N) % 3
    design = sw.Design.of(size / 40, stratum=stratum, size=size)
    y = size * random.lognormal(0, 0.3, N) * np.where(np.arange(N) == 0, 50, 1)
    plain = sw.build_chain(design, np.arange(N) % 7 != 6)
    return plain, plain.standing_alone(np.isin(np.arange(N), [0, 4, 6])), size, stratum, y


def test_the_stratum_takes_the_weight_that_is_lost(sample):
    plain, chain, size, stratum, _ = sample
    assert chain.weights[[0, 4, 6]].tolist() == [1, 1, 0]
    assert np.bincount(stratum, chain.weights * size) == pytest.approx(np.bincount(stratum, plain.weights * size))
    calibrated = chain.calibrated(sw.Margins(z=size[:, None], totals=[3000.0], method="ratio"))
    assert (calibrated.weights[0], calibrated.weights @ size) == pytest.approx((1, 3000))
    assert (calibrated.replicates(20, seed=1).weights[0] == 1).all()


def test_derivatives_and_errors(sample):
    plain, chain, _, _, y = sample
    found = chain.alone.pull_back(Linearised.of(y[:, None]), plain.adjusted).toarray().ravel()
    moved = y @ chain.alone.applied(plain.adjusted[:, None] + 1e-6 * np.eye(N))
    assert found[plain.responded] == pytest.approx(((moved - y @ chain.weights) / 1e-6)[plain.responded], rel=1e-4)
    variance = chain.pull_back(y[:, None]).variance[0]
    assert variance < plain.pull_back(y[:, None]).variance[0] / 50
    data, total = {"y": y}, [sw.Figure(statistic="total", variable="y")]
    replicated = sw.estimate(chain, pd.DataFrame(data), total, replicates=400)
    assert replicated.se[0] == pytest.approx(np.sqrt(variance), rel=0.1)  # 400 replicates err by about 3.5%
