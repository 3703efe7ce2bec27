"""Tests between domains, against a direct linearisation and in simulation."""

import numpy as np
import pandas as pd
import pytest

from surveywave import estimation as sw
from surveywave.estimation.arrays import matrices
from surveywave.estimation.figures.differences import differences, holm


def clustered(seed, clusters=60, size=8):
    """Clusters that hold every domain, with nonresponse, missing items and calibration."""
    rng, n = np.random.default_rng(seed), clusters * size
    cluster, group = np.repeat(np.arange(clusters), size), rng.integers(0, 4, n)
    y = 3 * rng.normal(size=clusters)[cluster] + rng.normal(size=n)
    data = pd.DataFrame({"g": group.astype(str), "y": y, "yes": np.where(y > 0, "yes", "no")})
    z = np.column_stack([np.ones(n), group == 0, rng.random(n)])
    margins = sw.Margins(z=z, totals=[n * 5, n * 1.3, n * 2.5])
    chain = sw.build_chain(
        sw.Design.of(np.full(n, 0.2), cluster=cluster), responded=rng.random(n) < 0.8, margins=margins
    )
    return chain, data


@pytest.mark.parametrize("cells", [0, 10**7], ids=["sparse", "dense"])
def test_errors_are_those_of_the_linearised_difference(monkeypatch, cells):
    monkeypatch.setattr(matrices, "DENSE_CELLS", cells)
    chain, data = clustered(1)
    figures = [
        sw.Figure(statistic="mean", variable="y", by=["g"]),
        sw.Figure(statistic="proportion", variable="yes", by=["g"]),
    ]
    found = sw.estimate(chain, data, figures)
    table = differences(found).fillna({"category": ""}).set_index(["category", "domain", "other"])
    assert len(table) == 3 * 4 * 3

    def linearised(y, domain):
        inside = chain.weights * (data["g"] == domain).to_numpy()
        mean = inside @ y / inside.sum()
        return mean, (inside != 0) * (y - mean) / inside.sum()

    for category, y in (("", data["y"].to_numpy()), ("yes", 1.0 * (data["y"] > 0).to_numpy())):
        for one, other in (("0", "1"), ("3", "2")):
            (first, u), (second, v) = linearised(y, one), linearised(y, other)
            se = np.sqrt(chain.pull_back(u - v).variance[0])
            assert list(table.loc[(category, one, other), ["difference", "se"]]) == pytest.approx([first - second, se])
            assert se < 0.8 * np.sqrt(chain.pull_back(np.column_stack([u, v])).variance.sum())


def test_holm_is_that_of_r():
    # p.adjust(c(0.04, 0.001, 0.03, 0.6, 0.012), "holm")
    assert holm(np.array([0.04, 0.001, 0.03, 0.6, 0.012])) == pytest.approx([0.09, 0.005, 0.09, 0.6, 0.048])


def test_equal_domains_are_seldom_told_apart_even_in_a_rare_answer():
    """Each of 300 questions is a run. With 5% at fault, over 26 of them would be, once in 400 times."""
    rng, n, runs = np.random.default_rng(2), 500, 300
    chain = sw.build_chain(sw.Design.of(rng.uniform(0.002, 0.006, n)))
    group = np.repeat(list("abcd"), [25, 75, 150, 250])
    data = pd.DataFrame({"g": group} | {f"q{run}": np.where(rng.random(n) < 0.06, "yes", "no") for run in range(runs)})
    figures = [sw.Figure(statistic="proportion", variable=f"q{run}", by=["g"]) for run in range(runs)]
    table = differences(sw.estimate(chain, data, figures)).query("category == 'yes'")
    assert (table.groupby("variable")["p_value"].min() < 0.05).sum() <= 26
    # The plain ratio of a difference to its error would not do.
    assert ((table["difference"] / table["se"]).abs().groupby(table["variable"]).max() > 2.64).sum() > 26


def test_a_real_difference_is_found_and_domains_without_an_error_are_left_out():
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"g": ["a"] * 100 + ["b"] * 100 + ["lone", None, None], "y": rng.normal(size=203)})
    data.loc[data["g"] == "b", "y"] += 1
    found = sw.estimate(
        sw.build_chain(sw.Design.of([0.01] * 203)), data, [sw.Figure(statistic="mean", variable="y", by=["g"])]
    )
    table = differences(found)
    assert table[["domain", "other"]].to_numpy().tolist() == [["a", "b"], ["b", "a"]]
    assert table["difference"].iloc[0] < 0 and (table["p_value"] < 1e-6).all()
