"""The variance of a total after a hot deck, against values worked by hand.

Ten units have equal weights. Six answered, four of them yes. Of the m = 4 recipients one draws yes, so that their
variance is s² = (9/16 + 3/16)/3 = 1/4.

- A drawn value and the true one each vary by s², which gives 2·m·s² = 2.
- A donor moves the recipients' total through the chance of its category: by m·s²/4 = 1/4 for each yes, and by
  −m·s²/2 = −1/2 for each no. The squares add up to 4/16 + 2/4 = 3/4.

A census therefore has the variance 11/4.
"""

import numpy as np
import pandas as pd
import pytest

from surveywave.estimation.editing import items
from surveywave.estimation.figures.domains import Figure
from surveywave.estimation.figures.estimates import estimate
from surveywave.estimation.sampling.design import Design
from surveywave.estimation.weighting.chain import build_chain

ANSWERS = ["yes"] * 4 + ["no"] * 2 + [None] * 4


@pytest.fixture(autouse=True)
def one_recipient_draws_yes(monkeypatch):
    monkeypatch.setattr(items, "keyed_uniform", lambda seed, keys: np.array([0.05, 0.15, 0.25, 0.9]))


def share_of_yes(statistic, weight):
    chain = build_chain(Design.of(np.full(10, 1 / weight), ids=list("abcdefghij")))
    found = estimate(chain, pd.DataFrame({"owns": ANSWERS}), [Figure(statistic=statistic, variable="owns")])
    return found.estimate[1], found.se[1] ** 2


def test_a_census_has_the_variance_of_the_draws_and_the_donors():
    assert share_of_yes("total", 1) == pytest.approx((5, 11 / 4), rel=1e-12)
    assert share_of_yes("proportion", 1) == pytest.approx((0.5, 11 / 400), rel=1e-12)


def test_a_sample_adds_the_sampling_variance_of_values_and_donor_terms():
    """With the donors' terms the values are 5/4 four times, −1/2 twice, 1, and 0 three times.

    Their mean is 1/2, and their squares about it add up to 4·9/16 + 2 + 4/4 = 21/4. Ten units of fifty have the
    sampling variance 50²·(1 − 1/5)·(21/4)/9/10 = 350/3. The census term grows with the population, to 5·11/4.
    """
    assert share_of_yes("total", 5) == pytest.approx((25, 350 / 3 + 55 / 4), rel=1e-12)
