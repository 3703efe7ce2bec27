"""Expected values, the yardstick and the selection, on arrays."""

import numpy as np
import pytest

from support.planted_errors import retailers, study
from surveywave import estimation as sw
from surveywave.estimation.editing.expected import LAST, ODD, expect, in_thousands
from surveywave.estimation.editing.review import RoughDesign, Target, Yardstick, matters, select

N = 400
ONE_CLASS = np.zeros(N, int)


@pytest.fixture
def firms():
    random = np.random.default_rng(1)
    size = random.lognormal(5, 1, N)
    last = size * random.lognormal(0, 0.25, N)
    return size, last, 1.3 * last * random.lognormal(0, 0.05, N)


def odd(y, *arguments):
    return np.flatnonzero(np.abs(expect(y, *arguments).oddness(y)) > ODD).tolist()


def test_many_errors_do_not_hide_each_other_or_a_value_that_is_too_small(firms):
    size, last, y = firms
    y[:30] *= 100
    y[30:33] = y[30] / 10, 0, -y[32]
    assert odd(y, ONE_CLASS, {"size": size}, last) == odd(y, ONE_CLASS, {"size": size}) == list(range(33))
    assert odd(-y, ONE_CLASS, {"size": size}) == list(range(33))


def test_each_unit_is_judged_by_the_best_that_it_has(firms):
    size, last, y = firms
    last[:10], size[0] = np.nan, np.nan
    last[10], y[10] = size[10] / 100, 1.3 * size[10]  # it is the last value that was wrong
    found = expect(y, ONE_CLASS, {"useless": np.arange(1.0, N + 1), "size": size}, last)
    assert found.basis[[0, 1, 10, 11]].tolist() == ["usual", "size", "size", LAST]
    assert found.values[11:] == pytest.approx(1.3 * last[11:], rel=0.01)
    assert not in_thousands(y, last / np.where(np.arange(N) == 11, 1000, 1), expect(y, ONE_CLASS, {"size": size})).any()


def test_the_end_of_a_unit_s_own_season_is_not_odd_but_a_doubled_value_is(firms):
    size, last, y = firms
    last[:12], y[:12] = 2 * size[:12], 1.3 * size[:12]
    last[12], y[12] = size[12], 2 * 1.3 * size[12]
    assert odd(y, ONE_CLASS, {"size": size}, last) == [12]


def test_what_is_common_is_not_odd(firms):
    size, _, y = firms
    classes, zeros = np.arange(N) % 4, np.arange(N) % 10 == 0
    assert not odd(y * 30.0**classes, classes, {"size": size})
    assert not odd(y * ~zeros, ONE_CLASS, {"size": size})
    profit = size * np.random.default_rng(2).normal(0.05, 0.1, N)
    profit[7] = -1000 * size[7]
    assert odd(profit, ONE_CLASS, {"size": size}) == [7]
    assert not odd(np.full(N, 40.0), ONE_CLASS, {})
    assert not odd(np.full(N, np.nan), ONE_CLASS, {"size": size})


def test_honest_answers_on_scales_in_hours_and_in_small_amounts_are_not_odd():
    random = np.random.default_rng(6)
    hours = [4, 8, 12, 16, 20, 25, 30, 35, 40, 45, 50, 60], np.array([1, 1, 1, 2, 3, 2, 3, 10, 65, 6, 4, 2]) / 100
    cases = [
        np.arange(N) % 50.0,
        random.choice(11, N, p=np.array([1, 1, 1, 1, 2, 4, 10, 20, 30, 20, 10]) / 100) * 1.0,
        random.choice(hours[0], N, p=hours[1]) * 1.0,
        random.exponential(900, N),
    ]
    for y in cases:
        assert not odd(y, ONE_CLASS, {})
        y[5] = 100 * np.median(y)
        assert odd(y, ONE_CLASS, {}) == [5]
    last = np.where(random.random(N) < 0.1, random.permutation(cases[2]), cases[2])
    last[5] = 40
    assert [row for row in odd(cases[2], ONE_CLASS, {}, last) if last[row] < 100] == [5]


@pytest.mark.parametrize("clustered", [False, True])
def test_the_yardstick_is_the_design_s_standard_error(firms, clustered):
    size, _, y = firms
    stratum, domain = np.arange(N) // 100, np.arange(N) % 3
    primary = np.arange(N) // 5 if clustered else np.arange(N)
    p = np.array([0.02, 0.1, 0.5, 1])[stratum]
    chain = sw.build_chain(sw.Design.of(p, stratum=stratum, cluster=primary if clustered else None, fpc=1 - p))
    design = RoughDesign(weights=1 / p, stratum=stratum, primary=primary)
    found = Yardstick.of(Target(variable="y", denominator="x", domain=domain), design, {"y": y, "x": size})
    inside = domain[:, None] == np.arange(3)
    relative = inside * (y[:, None] / ((y / p) @ inside) - size[:, None] / ((size / p) @ inside))
    assert found.se == pytest.approx(np.sqrt(chain.pull_back(relative).variance))


def test_only_what_is_odd_and_of_consequence_somewhere_is_listed(firms):
    size, last, y = firms
    size[:3] = last[:3] = 300, 0.01, 0.01
    y[:3] = 130 * last[:3]
    design = RoughDesign(weights=np.full(N, 2.0), stratum=ONE_CLASS, primary=np.arange(N))
    expected, domain = {"y": expect(y, ONE_CLASS, {"size": size}, last)}, (np.arange(N) == 2) * 1
    targets = [Target(variable="y", domain=ONE_CLASS), Target(variable="y", domain=domain, whole=False)]
    found = select(design, targets, {"y": y}, expected)
    assert (np.flatnonzero(found.odd["y"]).tolist(), np.flatnonzero(found.listed["y"]).tolist()) == ([0, 1, 2], [0, 2])
    assert found.largest_effects("y", y - expected["y"].values)[2] == pytest.approx(99, rel=0.02)
    settled = select(design, targets, {"y": y}, expected, settled={"y": np.arange(N) == 0})
    assert np.flatnonzero(settled.listed["y"]).tolist() == [2]


def test_an_effect_matters_above_both_the_standard_error_and_half_a_percent():
    cases = [(0.004, 0.001), (0.006, 0.001), (-0.02, 0.03), (-0.02, 0.03, 0.01), (0.02, None), (np.nan, 0.5)]
    assert [matters(*case) for case in cases] == [False, True, False, True, True, True]


def test_waves_with_planted_errors_do_not_pass_and_clean_ones_do():
    waves = study(retailers(), runs=15, seed=5).query("headline == 'sales'")
    off = waves[waves["before"] > 3]
    assert len(off) > 15
    assert off["held"].all()
    assert waves["false_alarm"].mean() <= 0.1
    assert (waves["after"] <= 0.5).mean() >= 0.9
