"""The public functions refuse what they would otherwise misread, and go by position rather than by index."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from surveywave import estimation as sw
from surveywave.errors import SurveyError

NAN = np.nan
P, R = [0.1] * 6, [1, 1, 1, 1, 0, 0]
DATA = pd.DataFrame({"y": [1.0, 2, 3, 5, 8, 13], "g": list("ababab")})
DESIGN, TOTAL = sw.Design.of(P), sw.Figure(statistic="total", variable="y")


def chain(**response):
    return sw.build_chain(DESIGN, R, response=sw.Response(**response))


def total(*variables, data=DATA, **options):
    return sw.estimate(chain(), data, [TOTAL], variables, **options)


def follow_up(first, **options):
    return sw.build_chain(DESIGN, R, follow_up=sw.FollowUp(first_nonrespondent=first, **options))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sw.Design.of([10, 10]), "reciprocals of the design weights"),
        (lambda: sw.Design.of(P, scheme="paretto"), "'paretto' is unknown"),
        (lambda: sw.Design.of(P, fpc=60), "fpc: .* out of range for 6"),
        (lambda: sw.Design.of(P, size=[1, 2]), "size: has the shape"),
        (lambda: sw.Design.of(P, stratum=["a"]), "stratum: has the shape"),
        (lambda: sw.Design.of(P, cluster=[1, 1, 2, 2, NAN, NAN]), "cluster: is missing for 2"),
        (lambda: sw.build_chain(DESIGN, [1, 1, 1, NAN, 0, 0]), "neither true nor false for 1"),
        (lambda: sw.build_chain(DESIGN, ["yes"] * 4 + ["no"] * 2), "neither true nor false for 6"),
        (lambda: sw.build_chain(DESIGN, R, unknown=R), "4 units that are ineligible or unknown"),
        (lambda: chain(model="logistic"), "'logistic' is unknown"),
        (lambda: chain(predictors=sw.model_matrix(DATA, ["g"])), "uniform model takes no predictors"),
        (lambda: chain(groups=DATA["g"]), "takes no groups"),
        (lambda: chain(model="groups"), "has no groups"),
        (lambda: chain(model="logit", predictors=sw.model_matrix(DATA[:4], ["g"])), "4 rows, for 6"),
        (lambda: chain(floor=20), "floor is not a probability"),
        (lambda: chain(variance_type=3), "3 is unknown"),
        (lambda: follow_up([0, 0, 1, 1, 1, 1], alpha=50), "50 is not a share"),
        (lambda: sw.model_matrix(DATA, ["region"]), "no column region"),
        (lambda: total(data=DATA[:4]), "have 4 rows, and the chain 6"),
        (lambda: total(data=DATA.replace(2.0, np.inf)), "infinite"),
        (lambda: total(sw.Variable(name="y", impute=["median"])), "'median' is unknown"),
        (lambda: total(sw.Variable(name="y", applies_to={"g": "ab"})), "give a list"),
        (lambda: sw.estimate(chain(), DATA, [TOTAL, replace(TOTAL, of_units=True)]), "the same name"),
        (lambda: total(replicates=1), "two or more"),
        (lambda: sw.calibrate([1, NAN], [[1], [1]], [5]), "starting weight: is missing"),
        (lambda: sw.calibrate([1, 1], [[1], [NAN]], [5]), "missing or infinite"),
        (lambda: sw.inclusion_probabilities([1, 2, 3], 2, take_all=[0, NAN, 0]), "neither true nor false"),
        (lambda: sw.inclusion_probabilities([1, 2, 3], 2, max_weight=-1), "no weight is below 1"),
        (lambda: sw.order_sample([1, 2, 3], {"a": 1}, [0.5] * 3, ["a"]), "strata: has the shape"),
        (lambda: sw.quota_estimate([1, NAN, 3], [2 / 3] * 3, [0.1, 0.2, 0.3], [1, 1, 1], 2), "y: is missing"),
        (lambda: sw.quota_estimate([1, 2, 3], [2 / 3] * 3, [0.1, 0.2, 0.3], [1, NAN, 1], 2), "neither true"),
        (lambda: sw.response_rates(["complete", "refusal"], [1, -1]), "out of range for 1"),
        (lambda: sw.response_rates(["complete", "unknown"], eligibility_rate=80), "80 is not a share"),
        (lambda: sw.r_indicators(DATA, [1, 1, 2, 2, 1, 2], [10] * 6, ["g"]), "neither true nor false for 3"),
        (lambda: sw.r_indicators(DATA, R, [10] * 6), "no predictors"),
    ],
)
def test_an_argument_that_would_be_misread_is_refused(call, message):
    with pytest.raises(SurveyError, match=message):
        call()


def test_a_follow_up_takes_zeros_and_ones():
    assert follow_up([0, 0, 1, 1, 1, 1], alpha=0.5).weights == pytest.approx([20, 20, 10, 10, 0, 0])


@pytest.mark.parametrize("index", [np.arange(60)[::-1], np.arange(60) // 2 + 100], ids=["reversed", "repeated"])
def test_rows_go_by_position_and_ids_may_be_numbers(index):
    rng = np.random.default_rng(0)
    plain = pd.DataFrame({"id": range(60), "p": rng.uniform(0.1, 0.5, 60), "g": rng.choice(list("ab"), 60)})
    plain["r"], plain["c"] = rng.random(60) < 0.8, pd.Series(rng.choice(list("uv"), 60)).mask(rng.random(60) < 0.2)
    plain["y"] = pd.Series(rng.random(60)).mask(rng.random(60) < 0.2)
    variables = [sw.Variable(name="c", kind="category"), sw.Variable(name="y", applies_to={"c": ["u"]}, classes=["g"])]

    def tables(data):
        response = sw.Response(model="logit", predictors=sw.model_matrix(data, ["g"]))
        fitted = sw.build_chain(sw.Design.of(data.p, stratum=data.g, ids=data.id), data.r, response=response)
        indicators = sw.r_indicators(data, data.r, 1 / data.p, ["g"], ["p"], strata=list(data.g))
        return sw.estimate(fitted, data, variables=variables).to_frame(), indicators.table

    for found, expected in zip(tables(plain.set_axis(index)), tables(plain.astype({"id": "str"})), strict=True):
        pd.testing.assert_frame_equal(found, expected)
