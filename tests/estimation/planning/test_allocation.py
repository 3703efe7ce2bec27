from itertools import product

import numpy as np
import pytest

from support.anticipated import anticipated_variance
from surveywave.errors import SettingsError
from surveywave.estimation.planning.allocation import Strata, allocate
from surveywave.estimation.planning.optimal_allocation import Targets, optimal_allocation
from surveywave.estimation.sampling.inclusion import inclusion_probabilities
from surveywave.estimation.sampling.order_sampling import SCHEMES, OrderDesign


def strata_of(size, stratum, **options):
    options.setdefault("take_all", np.zeros(len(size), dtype=bool))
    return Strata(stratum=stratum, names=list("abcdefgh"[: stratum.max() + 1]), size=size, **options)


# 400, 200 and 100 units with means 10, 20 and 80, and standard deviations of about 1, 6 and 8.
STRATUM = np.repeat([0, 1, 2], [400, 200, 100])
SIZE = np.concatenate([np.tile([9.0, 11], 200), np.tile([14.0, 26], 100), np.tile([72.0, 88], 50)])


@pytest.mark.parametrize(
    ("method", "power", "expected"),
    [
        ("proportional", 0.5, [48, 24, 12]),
        ("size", 0.5, [21, 21, 42]),
        ("neyman", 0.5, [14, 42, 28]),
        ("power", 1, [14, 42, 28]),
        ("power", 0, [17, 50, 17]),  # the CVs are 0.1, 0.3 and 0.1
    ],
)
def test_allocations_equal_those_worked_by_hand(method, power, expected):
    assert allocate(strata_of(SIZE, STRATUM, by_size=False), 84, method, power=power).tolist() == expected


def test_a_giant_does_not_draw_sample_to_its_stratum():
    size = np.append(np.ones(200), 1e6)
    assert allocate(strata_of(size, np.arange(201) % 2), 21, "size").tolist() == [11, 10]


@pytest.mark.parametrize("method", ["size", "proportional", "neyman", "power"])
@pytest.mark.parametrize("seed", range(10))
def test_every_allocation_adds_up_and_keeps_its_bounds(method, seed):
    rng = np.random.default_rng(seed)
    stratum = np.repeat(np.arange(6), [1, 3, 10, 40, 100, 300])
    size, n = rng.lognormal(0, 2, 454) * (stratum != 3) + 1, int(rng.integers(80, 455))
    strata = strata_of(size, stratum, take_all=rng.random(454) < 0.02, minimum=3, max_weight=rng.choice([None, 12]))
    allocation = allocate(strata, n, method)
    probability = strata.probabilities(allocation)
    assert allocation.sum() == n
    assert ((allocation == strata.units) | (allocation - strata.total(probability == 1) >= 3)).all()
    assert (probability[strata.take_all] == 1).all()
    assert probability.min() >= (1 / 12 if strata.max_weight else 0)


def test_anticipated_variance_is_the_textbook_one_for_simple_random_samples():
    y = np.random.default_rng(0).normal(50, 10, 200)
    found = anticipated_variance(y, np.full(200, 0.2), response_rate=0.5)
    assert found == pytest.approx(200**2 * (1 / 20 - 1 / 200) * y.var(ddof=1))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_anticipated_variance_is_that_of_the_adjusted_estimator_in_simulation(scheme):
    rng, runs = np.random.default_rng(3), 3000
    size, group = rng.uniform(1, 8, 800), np.arange(800) % 2
    y, rate = 3 + size * rng.lognormal(0, 0.3, 800), np.array([0.5, 0.8])[group]
    design, totals = OrderDesign.prepare(inclusion_probabilities(size, 200), scheme=scheme), []
    for _ in range(runs):
        drawn = design.draw(rng.random(800))
        r = drawn[rng.random(200) < rate[drawn]]
        totals.append((np.bincount(group[r], y[r] / size[r]) / np.bincount(group[r])) @ np.bincount(group, size))
    found = anticipated_variance(y, design.probability, group, response_rate=rate, scheme=scheme)
    assert found / np.var(totals) == pytest.approx(1, abs=3 * np.sqrt(2 / runs))


def small_problem(seed, by_size):
    rng, stratum = np.random.default_rng(seed), np.arange(60) % 3
    size = rng.lognormal(stratum / 2, 0.9)
    y = size[:, None] * rng.lognormal(0, 0.5, (60, 2)) * np.column_stack([np.ones(60), rng.random(60) < 0.6])
    strata = strata_of(size, stratum, by_size=by_size)
    # Each stratum's variances at every sample size, and from those the CVs of every allocation.
    table = np.full((21, 3, 2), np.inf)
    for n, h, k in product(range(2, 21), range(3), range(2)):
        probability = strata.probabilities(np.full(3, n))[stratum == h]
        if n == 20 or n - (probability == 1).sum() >= 2:
            table[n, h, k] = anticipated_variance(y[stratum == h, k], probability)
    every = np.array(list(product(range(2, 21), repeat=3)))
    return strata, y, every, np.sqrt(table[every, np.arange(3)].sum(axis=1)) / y.sum(axis=0)


@pytest.mark.parametrize("by_size", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_the_optimal_allocation_is_within_a_unit_of_an_exhaustive_search(seed, by_size):
    strata, y, every, cvs = small_problem(seed, by_size)
    targets = Targets(y=y, cv=np.array([0.06, 0.12]), labels=["y", "z"])
    worst = (cvs / targets.cv).max(axis=1)
    n, _ = optimal_allocation(strata, targets, np.ones(3))
    assert worst[(every == n).all(axis=1)] <= 1
    assert n.sum() <= every[worst <= 1].sum(axis=1).min() + 1
    n, notes = optimal_allocation(strata, targets, np.ones(3), total=15)
    assert n.sum() == 15
    assert worst[(every == n).all(axis=1)] <= 1.05 * worst[every.sum(axis=1) == 15].min()
    assert "TARGETS_MISSED" in {note.code for note in notes}


def test_a_target_beyond_a_census_is_refused_with_the_best_cv():
    targets = Targets(y=SIZE[:, None] ** 2, cv=np.array([1e-4]), labels=["sales"])
    with pytest.raises(SettingsError, match=r"even by a census.*sales at best \d"):
        optimal_allocation(strata_of(SIZE, STRATUM), targets, np.full(3, 0.5))


def test_a_target_on_the_size_itself_is_warned_of():
    targets = Targets(y=SIZE[:, None], cv=np.array([0.01]), labels=["size"])
    n, notes = optimal_allocation(strata_of(SIZE, STRATUM), targets, np.ones(3))
    assert n.tolist() == [2, 2, 2]
    assert "TARGET_WITHOUT_VARIANCE" in {note.code for note in notes}
