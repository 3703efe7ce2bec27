import numpy as np
import pytest
from scipy.optimize import brentq

from support import reference
from surveywave.errors import DataError, SettingsError
from surveywave.estimation.sampling.inclusion import inclusion_probabilities
from surveywave.estimation.sampling.order_sampling import SCHEMES, OrderDesign, centring, order_sample


def population(inputs):
    data = reference.data(inputs["data"], text=[*inputs.get("where", {}), *filter(None, [inputs.get("strata")])])
    for column, value in inputs.get("where", {}).items():
        data = data[data[column] == value]
    data = data.dropna(subset=inputs.get("drop_missing", []))
    return data, data[inputs["strata"]] if inputs.get("strata") else None


def test_probabilities_are_those_of_r():
    cases = reference.cases("inclusion")
    assert len(cases) == 7
    for name, case in cases.items():
        data, strata = population(case["inputs"])
        found = inclusion_probabilities(data[case["inputs"]["size"]], case["inputs"]["n"], strata)
        np.testing.assert_allclose(found, case["outputs"]["pi"], rtol=1e-12, err_msg=name)
        assert set(data[case["inputs"]["id"]][found == 1]) == set(case["outputs"]["take_all"])


def test_order_samples_are_those_of_r():
    cases = reference.cases("order_samples")
    assert len(cases) == 21
    for name, case in cases.items():
        inputs = case["inputs"]
        data, strata = population(inputs)
        drawn = order_sample(data[inputs["size"]], inputs["n"], data[inputs["prn"]], strata, scheme=inputs["method"])
        assert data[inputs["id"]].iloc[drawn].tolist() == case["outputs"]["ids"], name


def test_a_take_all_creates_another():
    assert inclusion_probabilities([5, 10, 15, 20, 100, 850], 4) == pytest.approx([0.2, 0.4, 0.6, 0.8, 1, 1])
    for prn in np.random.default_rng(0).random((50, 6)):
        assert {4, 5} <= set(order_sample([5, 10, 15, 20, 100, 850], 4, prn))


def test_rounding_changes_neither_the_sample_size_nor_a_census():
    assert len(order_sample(np.ones(7), 2, np.linspace(0.1, 0.9, 7))) == 2
    assert (inclusion_probabilities(np.full(49, 0.1), 49) == 1).all()


@pytest.mark.parametrize("seed", range(40))
def test_bounded_probabilities_equal_those_found_by_root_finding(seed):
    rng = np.random.default_rng(seed)
    size, strata, certain = rng.lognormal(0, 2.5, 120), np.arange(120) % 3, rng.random(120) < 0.03
    n = dict(enumerate(rng.integers(12, 40, 3)))
    found = inclusion_probabilities(size, n, strata, take_all=certain, max_weight=6)
    for h in n:
        s, lower = size[strata == h], np.where(certain[strata == h], 1, 1 / 6)
        c = brentq(lambda c: np.clip(c * s, lower, 1).sum() - n[h], 0, 1e9, xtol=1e-15, maxiter=500)  # noqa: B023
        np.testing.assert_allclose(found[strata == h], np.clip(c * s, lower, 1), rtol=1e-9)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_draw_equals_a_full_sort_even_for_unlikely_numbers(scheme):
    rng = np.random.default_rng(1)
    stratum = np.arange(600) % 4
    probability = inclusion_probabilities(rng.lognormal(0, 1.5, 600), {0: 1, 1: 5, 2: 60, 3: 150}, stratum)
    design = OrderDesign.prepare(probability, stratum, scheme)
    for prn in (rng.random(600), rng.uniform(0.9, 1, 600), np.full(600, 0.5), np.zeros(600)):
        order = np.argsort(design.ranking(prn), kind="stable")
        expected = np.concatenate([order[stratum[order] == h][:n] for h, n in enumerate(design.n)])
        assert design.draw(prn).tolist() == sorted(expected)


def test_centring_weights_follow_the_scheme():
    probability = np.array([0.5, 1.0])
    assert centring(probability, "pareto").tolist() == [0.5, 0]
    assert centring(probability, "uniform").tolist() == [1, 0]
    assert centring(probability, "exponential") == pytest.approx([np.log(2), 0])


def test_what_cannot_be_drawn_is_refused():
    with pytest.raises(DataError, match="3 are missing, zero or negative"):
        inclusion_probabilities([10, 20, 30, 40, 0, -5, np.nan], 2)
    with pytest.raises(SettingsError, match="has 4 and is asked for 5"):
        inclusion_probabilities([10, 20, 30, 40], 5)
    with pytest.raises(SettingsError, match="needs 3 and is given 2"):
        inclusion_probabilities([10, 20, 30, 40], 2, take_all=[0, 0, 1, 1])
    with pytest.raises(SettingsError, match="needs 10 and is given 2"):
        inclusion_probabilities(np.ones(100), 2, max_weight=10)
    with pytest.raises(SettingsError, match="same strata"):
        inclusion_probabilities([1, 2], {"a": 1}, ["a", "b"])
    with pytest.raises(SettingsError, match="not an order scheme"):
        order_sample([1, 2], 1, [0.1, 0.2], scheme="poisson")
    with pytest.raises(DataError, match="prn"):
        order_sample([1, 2], 1, [0.1, 1.2])
