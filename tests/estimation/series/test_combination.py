import numpy as np
import pytest

from surveywave.estimation.series.combination import AlignedWaves, align, combine, significant
from surveywave.figure_key import Key


def one_figure(values, covariance, df):
    se = np.sqrt(np.diag(covariance))
    column = np.zeros((len(se), 1), dtype=int)
    return AlignedWaves(
        keys=[Key(None, "total", "y")],
        columns=column,
        estimate=np.array(values, dtype=float)[:, None],
        se=se[:, None],
        df=np.array(df, dtype=float)[:, None],
        respondents=column,
        correlation=lambda i, j: np.array([covariance[i, j] / (se[i] * se[j] or 1)]),
    )


def test_any_coefficients_give_the_quadratic_form():
    random = np.random.default_rng(1)
    for _ in range(20):
        root, values, a = random.normal(size=(6, 9)), random.normal(size=6), random.normal(size=6)
        covariance = root @ root.T
        found = combine(one_figure(values, covariance, [30] * 6), dict(enumerate(a)))
        assert found.estimate == pytest.approx([a @ values])
        assert found.se**2 == pytest.approx([a @ covariance @ a])


def test_a_missing_wave_matters_only_where_it_is_named():
    waves = one_figure([1, np.nan, 4], np.diag([9.0, np.nan, 16.0]), [9, np.nan, 9])
    assert combine(waves, {0: -1, 2: 1}).se == pytest.approx([5])
    assert np.isnan(combine(waves, {0: 1, 1: 1}).estimate).all()


def test_a_category_that_nobody_gave_falls_back_on_its_domain():
    yes, no = (Key(None, "total", "work", category) for category in ("yes", "no"))
    keys, own, beside = align([[yes, no], [Key(None, "total", "pay")], [no]])
    assert keys == [no, yes]
    assert own.tolist() == [[1, 0], [-1, -1], [0, -1]]
    assert beside.tolist() == [[1, 0], [-1, -1], [0, 0]]


def test_rounding_is_no_significant_change():
    change = np.array([1e-7, 5.0, 5.0])
    margin = np.array([0, 1, 6])
    assert significant(change, change - margin, change + margin, np.full(3, 1e6)).tolist() == [False, True, False]
