"""Estimated variances against true ones, closely enough that an error of 15% fails; and the coverage of intervals.

A true variance needs thousands of samples, but only their estimates. It is stored, or simulated here in plain numpy.
The mean of the estimated variances needs only a hundred samples.
"""

from math import log

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

from support import interval_study, true_variances
from support.chain_simulation import Case, Study
from surveywave import estimation as sw
from surveywave.estimation.series.changes import average

TOLERANCE = log(1.15) / 2  # on either side, so whatever passes would fail if it were 15% larger or smaller
RUNS = 100
# A measured shortfall, which the manual lists among the limits of changes.
KNOWN = {"change after twelve waves": 0.92}


@pytest.mark.parametrize("case", true_variances.CASES)
def test_the_chain_is_unbiased_and_has_the_variance_that_is_estimated(case):
    found, true = true_variances.CASES[case](RUNS, seed=0), true_variances.stored()[case]
    assert abs(log(found.variance_ratio * found.variance / true / KNOWN.get(case, 1))) < TOLERANCE
    assert abs(found.bias) < 3.5 * found.bias_error


def test_response_that_depends_on_the_answer_biases_a_propensity_model():
    assert Study(Case(truth="own sales")).totals(30).bias < -0.05


def test_imputed_figures_and_their_changes_have_the_variances_that_are_estimated():
    """Half of 400 units are sampled in two waves. A quarter leave their items blank, and most do so both times."""
    rng, units, n, many = np.random.default_rng(0), 400, 200, 12_000
    x, even = rng.uniform(5, 15, units), 50 + 10 * ndtri((np.arange(units) + 0.5) / units)
    y, owns = x + rng.normal(0, 0.8, units) * np.sqrt(x), rng.random(units) < 0.4
    later = y + rng.normal(0.5, 0.5, units) * np.sqrt(x)
    luck = rng.random((many, units), dtype=np.float32)
    sampled = luck <= np.partition(luck, n - 1)[:, [n - 1]]
    first, other, lasting = (rng.random((many, units), dtype=np.float32) < p for p in (0.75, 0.75, 0.8))
    first, second = sampled & first, sampled & np.where(lasting, first, other)

    answers, owners = first.sum(axis=1), (first & owns).sum(axis=1)
    before, after = (2 * (sampled @ x) * (r @ values) / (r @ x) for r, values in ((first, y), (second, later)))
    plain = {
        "ratio": before,
        "mean": units * (first @ y) / answers,
        "median": even[(2 * first.cumsum(axis=1, dtype=np.int16) >= answers[:, None]).argmax(axis=1)],
        "hot deck": (owners + rng.binomial(n - answers, owners / answers)) / n,
        "change": after - before,
        "average": (after + before) / 2,
    }

    variables = [sw.Variable(name="y", impute=["ratio"], auxiliary="x"), sw.Variable(name="same", impute=["mean"])]
    figures = [sw.Figure(statistic="total", variable=name) for name in ("y", "same")]
    figures += [sw.Figure(statistic="quantile", variable="even", q=[0.5])]
    figures += [sw.Figure(statistic="proportion", variable="owns")]
    data, errors = pd.DataFrame({"y": y, "same": y, "even": even, "owns": np.where(owns, "has", "lacks")}), []
    for run in range(RUNS):
        rows = np.flatnonzero(sampled[run])
        chain = sw.build_chain(sw.Design.of(np.full(len(rows), 0.5), ids=rows))
        one = sw.estimate(chain, data[first[run]].reindex(rows).assign(x=x[rows]), figures, variables, seed=run)
        again = pd.DataFrame({"y": np.where(second[run], later, np.nan), "x": x}).iloc[rows]
        two = sw.estimate(chain, again, figures[:1], variables[:1])
        assert one.estimate[:3] == pytest.approx([plain[name][run] for name in ("ratio", "mean", "median")])
        errors.append([*one.se[:4], sw.change(one, two).se[0], average([one, two]).se[0]])
    found = np.log(np.square(errors).mean(axis=0) / np.var(list(plain.values()), axis=1))
    assert dict(zip(plain, found, strict=True)) == pytest.approx(dict.fromkeys(plain, 0), abs=TOLERANCE)


def test_intervals_cover_in_a_skewed_population_where_plain_ones_do_not():
    """Each coverage has a Monte Carlo error of about one point. benchmarks/intervals.py has the long runs."""
    population = interval_study.POPULATIONS["skewed"]()
    found = interval_study.outcomes(interval_study.Survey(population, "Pareto").estimates(50, seed=0), population)
    table = interval_study.summary(found, ["statistic"])
    assert len(table) == 4
    assert table["covered"].between(89, 98).all()
    assert (table["plain"].drop("totals") < 88).all()
