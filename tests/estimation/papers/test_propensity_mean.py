from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from scipy.special import comb, expit

from support import reference
from surveywave.errors import DataError, SettingsError
from surveywave.estimation.papers.propensity_mean import (
    composite_mean,
    fitted_propensity_mean,
    known_propensity_mean,
    known_propensity_variance,
    size_first_design,
    size_first_sample,
)
from surveywave.estimation.response.predictors import model_matrix
from surveywave.estimation.sampling.design import Design

SIZE, Y, RHO = np.array([[1, 2, 3, 4, 5, 9], [3, 5, 4, 10, 12, 20], [0.9, 0.8, 0.7, 0.6, 0.5, 0.4]])


def drawn(scheme, sample):
    sample = np.array(sample)
    return Design.of(scheme.probability[sample], form=scheme.quadratic_form(sample))


def example(model, units=20):
    design = drawn(size_first_design(np.arange(1, 21), 8), [1, 4, 6, 9, 12, 15, 17, 19])
    x = model_matrix(pd.DataFrame({"x": [1.0, 4, 2, 5, 3, 6, 2, 4]}), [], ["x"], population=pd.DataFrame({"x": [3.2]}))
    y = [12, np.nan, 15, 31, 22, np.nan, np.nan, 30]
    return fitted_propensity_mean(y, design, model, None if model == "uniform" else x, units=units)


def test_known_propensities_are_unbiased_over_every_sample_and_response():
    scheme, moments = size_first_design(SIZE, 3), np.zeros(5)
    for sample in map(list, combinations(range(6), 3)):
        chance, design = SIZE[sample].sum() / SIZE.sum() / comb(5, 2), drawn(scheme, sample)
        for responded in product([True, False], repeat=3):
            mean = known_propensity_mean(np.where(responded, Y[sample], np.nan), design, RHO[sample], units=6)
            luck = np.where(responded, RHO[sample], 1 - RHO[sample]).prod()
            variances = [mean.variance, mean.first_variance, abs(mean.variance - mean.first_variance)]
            moments += chance * luck * np.array([mean.value, (mean.value - 9) ** 2, *variances])
    exact = known_propensity_variance(Y, scheme, RHO)
    assert moments[:4] == pytest.approx([9, exact, exact, exact], rel=1e-10)
    assert moments[4] > 0.01 * exact


@pytest.mark.parametrize(
    ("name", "known", "uniform"),
    [
        ("midzuno", (15.648148, 124.906901, 42.504809), (10.777778, 33.909519, 21.426835)),
        ("brewer", (11.732360, 58.963134, 31.338042), (8.239416, 14.861964, 6.776589)),
    ],
)
def test_both_schemes_give_the_worked_example(name, known, uniform):
    scheme, y = size_first_design(SIZE, 3, name, omega=0.3), [5, np.nan, 20]
    design = drawn(scheme, [1, 3, 5])
    first, second = known_propensity_mean(y, design, RHO[1::2], units=6), fitted_propensity_mean(y, design, units=6)
    assert (first.value, first.variance, known_propensity_variance(Y, scheme, RHO)) == pytest.approx(known, abs=1e-6)
    assert (second.value, second.plug_in_variance, second.variance) == pytest.approx(uniform, abs=1e-6)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ("uniform", (21.787152, 46.666133, 10.274743, 21.726505, 12.483705)),
        ("logit", (22.898135, 69.898631, 6.657448, 23.267002, 8.963464)),
        ("probit", (22.992345, 70.844307, 6.747300, 23.295013, 8.868118)),
        ("population", (22.912689, 65.057441, 0.702643, 23.016256, 0.814116)),
    ],
)
def test_fitted_propensities_give_the_worked_example(model, expected):
    mean, ratio = example(model), example(model, None)
    found = (mean.value, mean.plug_in_variance, mean.variance, ratio.value, ratio.variance)
    assert found == pytest.approx(expected, abs=1e-6)


def test_the_interval_has_the_respondents_less_the_coefficients_as_degrees_of_freedom():
    mean = example("logit")
    assert mean.interval() == pytest.approx(mean.value + 3.182446 * mean.se * np.array([-1, 1]))


@pytest.mark.parametrize(
    ("model", "expected"),
    [("logit", (0.836305, 21.969015)), ("probit", (0.811516, 22.014311)), ("population", (0.923839, 21.872874))],
)
def test_the_composite_gives_the_worked_example_and_keeps_the_modelled_variance(model, expected):
    modelled = example(model)
    mean = composite_mean(modelled, example("uniform"))
    assert (mean.uniform_share, mean.value) == pytest.approx(expected, abs=1e-6)
    assert mean.variance == modelled.variance


@pytest.mark.parametrize("units", [20, None])
def test_a_composite_with_a_given_share_or_the_papers_lies_between_its_ends(units):
    modelled, uniform = example("logit", units), example("uniform", units)
    assert composite_mean(modelled, uniform, 0.25).value == pytest.approx(0.25 * uniform.value + 0.75 * modelled.value)
    assert composite_mean(modelled, uniform, 1).plug_in_variance == pytest.approx(
        uniform.plug_in_variance, rel=1e-9 if units else 0.05
    )
    share = modelled.plug_in_variance / (modelled.plug_in_variance + uniform.plug_in_variance)
    assert composite_mean(modelled, uniform, "paper").uniform_share == pytest.approx(share)


def test_the_exact_variances_in_the_labour_population():
    units = reference.data("labor.csv").query("h == 1")
    rho = expit(-1.65 + 0.5 * (units["race"] - 1) + 0.08 * (units["sex"] - 1) + 0.05 * units["age"])
    schemes = [size_first_design(units["HoursPerWk"], 32, name) for name in ("midzuno", "brewer")]
    found = [known_propensity_variance(units["WklyWage"], scheme, rho) for scheme in schemes]
    assert found == pytest.approx([3834.349449, 3775.456214], abs=1e-6)


def test_the_composite_stays_with_the_model_when_uniform_response_is_wrong():
    """Against a separate study of 20,000 runs, whose tolerances for 10,000 widen with the root of the runs."""
    units, runs = pd.concat([reference.data("labor.csv").query("h == 1")] * 10, ignore_index=True), 250
    y, rho = units["WklyWage"].to_numpy(), expit(1.2 - 1.5 * (units["sex"].to_numpy() - 1))
    scheme, x = size_first_design(units["HoursPerWk"], 200), model_matrix(units, ["sex"])
    rng, values, shares = np.random.default_rng(1), [], []
    for _ in range(runs):
        s, design = size_first_sample(scheme, rng)
        observed = np.where(rng.random(200) < rho[s], y[s], np.nan)
        uniform = fitted_propensity_mean(observed, design, units=2100)
        modelled = fitted_propensity_mean(observed, design, "logit", x.take(s), units=2100)
        mean = composite_mean(modelled, uniform)
        values.append([uniform.value, modelled.value, mean.value])
        shares.append(mean.uniform_share)
    rmse, wider = 100 * np.sqrt(np.mean((np.array(values) / y.mean() - 1) ** 2, axis=0)), np.sqrt(10_000 / runs)
    assert rmse == pytest.approx([9.37, 5.54, 5.61], abs=0.25 * wider)
    assert np.mean(shares) == pytest.approx(0.093, abs=3 * np.std(shares) / np.sqrt(runs))


def test_bad_arguments_are_refused():
    design = Design.of([0.1, 0.2, 0.3])
    known = known_propensity_mean([1, 2, 3], design, 0.5, units=20)
    for error, match, call in [
        (DataError, "NaN for a nonrespondent", lambda: fitted_propensity_mean([1, 2], design)),
        (DataError, r"not in \(0, 1\]", lambda: known_propensity_mean([1, 2, 3], design, [0, 1, 1], units=20)),
        (DataError, "one positive number", lambda: size_first_design([1, 0, 2, 3], 2)),
        (DataError, "two fitted means", lambda: composite_mean(known, known)),
        (DataError, "of one sample", lambda: composite_mean(example("logit"), example("uniform", None))),
        (SettingsError, "from 0 to 1", lambda: composite_mean(example("logit"), example("uniform"), 1.5)),
        (SettingsError, "a row for each", lambda: fitted_propensity_mean([1, 2, 3], design, "logit")),
        (SettingsError, "not a model", lambda: fitted_propensity_mean([1, 2, 3], design, "tree")),
        (SettingsError, "below the sample", lambda: fitted_propensity_mean([1, 2, 3], design, units=2)),
        (SettingsError, "midzuno", lambda: size_first_design(SIZE, 3, "pareto")),
    ]:
        with pytest.raises(error, match=match):
            call()
