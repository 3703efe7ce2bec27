"""A follow-up whose answers are weighted by their own propensities (Mantel and Hidiroglou, section 6)."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from surveywave import estimation as sw
from surveywave.errors import DataError, SettingsError
from surveywave.estimation.weighting.replicates import replicate_variance


def chain_of(x, first, selected, answered, model="logit", terms=(["x"], [])):
    response = sw.Response(model=model, predictors=sw.model_matrix(pd.DataFrame({"x": x}), *terms))
    follow_up = sw.FollowUp(first_nonrespondent=~first, selected=selected)
    design = sw.Design.of(np.full(len(x), 0.25))
    return sw.build_chain(design, first | answered, response=response, follow_up=follow_up)


def worked(**options):
    """Of 16 nonrespondents, 8 are followed up. Two of the four of kind a answer, and three of the four of kind b."""
    number = np.arange(20)
    x, selected = np.where(number < 8, "a", "b"), (number >= 4) & (number < 12)
    return chain_of(x, number < 4, options.pop("selected", selected), np.isin(number, [4, 5, 8, 9, 10]), **options)


def test_an_answer_has_the_weight_of_the_subsample_over_its_propensity():
    assert worked().weights == pytest.approx([4] * 4 + [16, 16, 0, 0] + [32 / 3] * 3 + [0] * 9)


def test_mistakes_are_refused():
    with pytest.raises(SettingsError, match="logit or probit"):
        worked(model="linear")
    with pytest.raises(DataError, match="marks 4 first respondents"):
        worked(selected=np.arange(20) < 12)


def test_the_estimate_is_unbiased_and_has_the_variance_of_three_phases():
    """With the fit's gain, the variance is that of sampling and subsampling y, and of answering for its residual."""
    rng, units, n, m = np.random.default_rng(1), 8000, 2000, 400
    x = rng.normal(size=units)
    y, first, q = 10 + 2 * x + rng.normal(0, 2, units), np.arange(units) % 2 == 0, expit(0.3 + 0.8 * x)
    waiting, z = ~first, np.column_stack([np.ones(units), x])
    gamma = np.linalg.solve((z.T * waiting * q * (1 - q)) @ z, z.T @ (waiting * (1 - q) * y))
    exact = units**2 * (1 - n / units) * y.var(ddof=1) / n + 16 * 1000**2 * (1 / m - 1 / 1000) * y[waiting].var(ddof=1)
    exact += 4 * 1000 / m * np.sum(waiting * (1 - q) / q * (y - q * (z @ gamma)) ** 2)
    found = []
    for _ in range(60):
        rows = rng.choice(units, n, replace=False)
        selected = np.isin(np.arange(n), rng.choice(np.flatnonzero(waiting[rows]), m, replace=False))
        chain = chain_of(x[rows], first[rows], selected, selected & (rng.random(n) < q[rows]), terms=([], ["x"]))
        found.append((chain.weights @ y[rows] - y.sum(), chain.pull_back(y[rows]).variance[0]))
    errors, variances = np.array(found).T
    assert abs(errors.mean()) < 3 * np.sqrt(exact / 60)
    assert variances.mean() == pytest.approx(exact, rel=0.07)
    replicated = replicate_variance(y[rows] @ chain.replicates(800, 1).weights - chain.weights @ y[rows])
    assert replicated == pytest.approx(variances[-1], rel=0.15)
