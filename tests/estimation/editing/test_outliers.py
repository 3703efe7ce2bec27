"""Winsorisation, donors that must not decide, and imputed values under edit rules."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

from surveywave import estimation as sw
from surveywave.estimation.editing.items import Previous, Provenance
from surveywave.estimation.editing.outliers import automatic_cutoffs, winsorise
from surveywave.estimation.figures.assessment import assess

TOTAL = sw.Figure(statistic="total", variable="y")


def automatic(y, weights):
    classes = np.zeros(len(y), int)
    return winsorise(y, weights, automatic_cutoffs(y, weights, sound=y == y, x=None, classes=classes))


def test_the_automatic_cut_off_minimises_the_largest_conditional_bias():
    y, weights = np.random.default_rng(1).lognormal(0, 1.5, 80), np.full(80, 25.0)
    biases = 24 * (y - y.mean())
    best = minimize_scalar(lambda shift: np.abs(biases + shift).max(), bounds=(-1e4, 1e4), method="bounded").x
    assert weights @ (automatic(y, weights) - y) == pytest.approx(best, abs=1e-3)
    assert (automatic(-y, weights) == -y).all()
    assert (automatic(y, np.ones(80)) == y).all()


def test_automatic_winsorisation_lowers_the_mean_squared_error_of_a_skewed_total():
    random = np.random.default_rng(2)
    population, weights = random.lognormal(0, 1.5, 5000), np.full(100, 50.0)
    samples = [random.choice(population, 100, replace=False) for _ in range(500)]
    plain, damped = (np.array([weights @ f(y) for y in samples]) for f in (np.asarray, lambda y: automatic(y, weights)))
    gain = np.square(plain - population.sum()) - np.square(damped - population.sum())
    assert gain.mean() > 3 * gain.std() / np.sqrt(len(gain))


def test_cut_offs_by_class_or_stratum_and_domains_that_add_up():
    data = pd.DataFrame({"y": [10, 12, 11, 510, 10, 12, 11, 510.0], "region": ["North"] * 4 + ["South"] * 4})
    chain = sw.build_chain(sw.Design.of([0.1] * 8, stratum=data["region"]))
    figure = sw.Figure(statistic="total", variable="y", by=["region"])
    for classes in ([], ["region"]):
        variable = sw.Variable(name="y", classes=classes, winsorise={"north": 110, "East": 5})
        found = sw.estimate(chain, data, [figure], [variable])
        assert found.estimate.tolist() == pytest.approx([7260, 1830, 5430])
        assert "names East" in found.notes[0].text
    whole, *parts = sw.estimate(chain, data, [figure], [sw.Variable(name="y", winsorise="auto")]).estimate
    assert whole == pytest.approx(sum(parts))
    assert whole < 10_860


@pytest.fixture
def panel():
    """The largest unit is a take-all that is missing, and is imputed from its last value."""
    random, n = np.random.default_rng(3), 120
    last = np.append(50_000, random.lognormal(6, 1, n - 1))
    y = np.append(np.nan, (last * random.lognormal(0, 0.05, n))[1:])
    chain = sw.build_chain(sw.Design.of(np.minimum(last / 3000, 1)), np.arange(n) > 0)

    def imputed(y=y, last=last, **provenance):
        previous = {"y": Previous(last, np.zeros(n))}
        data, origin = pd.DataFrame({"y": y}), Provenance(previous=previous, **provenance)
        found = sw.estimate(chain, data, [TOTAL], provenance=origin).items["y"].imputed
        return found.values[0], found.error[0]

    return y, last, imputed


def test_no_single_donor_decides_an_imputation_or_its_error(panel):
    y, last, imputed = panel
    value, error = imputed()
    one = np.arange(len(y)) == np.argmin(last)
    for spoilt in (imputed(y=y * np.where(one, 100, 1)), imputed(last=last / np.where(one, 8, 1))):
        assert spoilt[0] == pytest.approx(value, rel=0.01)
        assert spoilt[1] == pytest.approx(error, rel=0.25)


def test_an_open_value_is_no_donor(panel):
    y, _, imputed = panel
    several = np.isin(np.arange(len(y)), range(1, 30))
    doubled = y * np.where(several, 2, 1)
    assert imputed(y=doubled)[0] > 1.1 * imputed()[0]
    assert imputed(y=doubled, doubted={"y": several}) == imputed(doubted={"y": several})


def test_imputed_and_winsorised_values_meet_the_rules():
    random, n = np.random.default_rng(4), 200
    a, b = random.lognormal(3, 1, (2, n))
    data = pd.DataFrame({"a": a, "b": b, "y": a + b}).mask(random.random((n, 3)) < 0.3)
    variables = [sw.Variable(name=name, minimum=0) for name in "ab"] + [sw.Variable(name="y", minimum=0, winsorise=150)]
    variables.append(sw.Variable(name="band", kind="category", source="a", breaks=[20]))
    chain, origin = sw.build_chain(sw.Design.of([0.1] * n)), Provenance(checks=[("a + b == y", {})])
    items = sw.estimate(chain, data, [TOTAL], variables, provenance=origin).items
    for values in ("unwinsorised", "values"):
        first, second, total = (getattr(items[name], values) for name in "aby")
        assert first + second == pytest.approx(total)
        assert min(first.min(), second.min()) >= 0
    assert (items["y"].values < items["y"].unwinsorised).any()
    assert (items["a"].unwinsorised[data["a"].notna()] == data["a"].dropna()).all()
    assert (items["band"].values == (items["a"].unwinsorised >= 20)).all()


def test_a_domain_with_one_answer_has_no_design_effect():
    random = np.random.default_rng(5)
    data = pd.DataFrame({"y": random.lognormal(3, 1, 40), "own": [f"d{number}" for number in range(40)]})
    chain = sw.build_chain(sw.Design.of(random.uniform(0.05, 0.5, 40)))
    table = assess(sw.estimate(chain, data, [sw.Figure(statistic="total", variable="y", by=["own"])]))
    assert table["deff"].notna().tolist() == [True] + [False] * 40
