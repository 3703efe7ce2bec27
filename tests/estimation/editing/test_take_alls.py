"""The value and the error of a missing take-all, where the take-alls that answered show how the imputation fares."""

import numpy as np
import pandas as pd
import pytest

from surveywave import estimation as sw
from surveywave.estimation.editing.take_alls import take_all_errors

TOTAL = sw.Figure(statistic="total", variable="y")


def total(y, size, missing, impute=None):
    """Units of size 100 or more are take-alls, and the sizes of the others stand for them exactly."""
    chain = sw.build_chain(sw.Design.of(np.minimum(size / 100, 1), size=size), ~np.isin(np.arange(len(y)), missing))
    return sw.estimate(chain, pd.DataFrame({"y": y}), [TOTAL], [sw.Variable(name="y", impute=impute)])


def sizes():
    return np.concatenate([np.linspace(40, 90, 200), np.linspace(200, 900, 60)])


def test_a_variable_that_does_not_grow_with_size_is_not_imputed_by_it():
    y, missing = np.random.default_rng(1).normal(50, 5, 260), np.arange(200, 260, 4)
    found = total(y, sizes(), missing)
    assert found.items["y"].values[missing] == pytest.approx(50, rel=0.03)
    assert not found.notes


def test_a_variable_that_few_units_have_keeps_the_ratio():
    y, missing = sizes() * (np.arange(260) % 5 == 1), np.arange(200, 260, 4)
    assert set(total(y, sizes(), missing).items["y"].imputed.method[missing]) == {"ratio"}


def test_an_error_that_all_take_alls_share_is_in_the_standard_error():
    """Take-alls sell 30% more for their size, so each imputed one is too low."""
    size, missing = sizes(), np.arange(200, 260, 2)
    y = size * np.where(size >= 100, 1.3, 1) * np.random.default_rng(2).normal(1, 0.05, 260)
    found = total(y, size, missing, ["ratio"])
    error = (y - found.items["y"].values)[missing].sum()
    assert error > 0.1 * y[missing].sum()
    assert np.sqrt(found.derivatives.errors.variance[0]) == pytest.approx(error, rel=0.2)


def test_no_one_peer_decides_the_error():
    ones, donors, residuals = np.ones(31), np.arange(30), np.tile([1.0, -1.0], 15)
    plain = take_all_errors(10 * ones, ones, np.arange(31) == 30, donors, residuals, ones)
    odd = take_all_errors(10 * ones, ones, np.arange(31) == 30, donors, np.append(residuals[1:], 1e6), ones)
    assert plain == pytest.approx(np.sqrt(30 / 29)) and odd < 1.25 * plain


def test_a_total_that_rests_on_a_guess_at_one_giant_is_flagged():
    size = np.append(sizes(), 20_000)
    y = size * np.random.default_rng(3).normal(1, 0.2, 261)
    assert "interval_unreliable" in total(y, size, [260]).to_frame()["flag"][0]
    assert not total(y, size, [200]).unreliable[0]
