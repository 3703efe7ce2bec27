"""What samples drawn elsewhere bring: renamed clusters, unequal weights, and households with gaps."""

import numpy as np
import pandas as pd
import pytest

from surveywave.estimation import Design, Figure, Pairing, Response, Variable, build_chain, change, estimate
from surveywave.estimation.figures.assessment import assess

TOTAL = [Figure(statistic="total", variable="y")]


def clustered(y, labels):
    chain = build_chain(Design.of(np.full(24, 0.1), cluster=labels, ids=[str(number) for number in range(24)]))
    return estimate(chain, pd.DataFrame({"y": y}), TOTAL)


def test_renamed_clusters_are_paired_by_their_units():
    rng, cluster = np.random.default_rng(1), np.arange(24) // 4
    y = rng.normal(10 * cluster, 2, (2, 24))
    before, after = clustered(y[0], cluster.astype(str)), clustered(y[1], ((cluster + 1) % 6).astype(str))
    differences = np.bincount(cluster, 10 * (y[1] - y[0]))
    assert change(before, after).se == pytest.approx(np.sqrt(6 * differences.var(ddof=1)))
    assert [note.code for note in Pairing.of(before.chain, after.chain).notes] == ["clusters_renamed"]

    mixed = clustered(y[1], (np.arange(24) % 6).astype(str))
    (note,) = Pairing.of(before.chain, mixed.chain).notes
    assert (note.code, note.level) == ("clusters_unpaired", "warning")


def test_response_that_follows_the_weight_is_pointed_out():
    number = np.arange(400)
    design = Design.of(np.where(number < 200, 0.01, 0.5))
    uneven, even = (number >= 200) | (number % 2 == 0), number % 4 > 0
    chain = build_chain(design, uneven)
    assert chain.weights.sum() == pytest.approx((100 * 100 + 200 * 2) * 4 / 3)
    assert [note.code for note in chain.notes] == ["response_depends_on_weight"]
    assert "32% less" in chain.notes[0].text
    assert not build_chain(design, uneven, response=Response(weighted=True)).notes
    assert not build_chain(design, even).notes


def test_a_class_with_no_answer_stays_in_a_quantile():
    data = pd.DataFrame({"x": np.arange(1.0, 11), "size": ["small"] * 6 + ["large"] * 4})
    data["y"] = (2 * data["x"]).where(data["size"] == "small")
    variable = Variable(name="y", impute=["ratio"], auxiliary="x", classes=["size"])
    figure = Figure(statistic="quantile", variable="y", q=[0.5, 0.9])
    found = estimate(build_chain(Design.of(np.full(10, 0.1))), data, [figure], [variable])
    assert found.estimate.tolist() == pytest.approx([10, 18])


def test_sums_over_members_with_skipped_and_missing_parts():
    chain = build_chain(Design.of(np.full(4, 0.1)), unit=np.repeat(np.arange(4), 2))
    data = pd.DataFrame({"works": ["yes", "no"] * 3 + ["yes"] * 2, "y": [10, None, 20, None, 30, None, 5, None]})
    variables = [
        Variable(name="works", kind="category"),
        Variable(name="y", applies_to={"works": ["yes"]}, impute=["none"]),
    ]
    summed = {"variable": "y", "of_units": True, "sum_members": True}
    figures = [Figure(statistic="mean", **summed), Figure(statistic="quantile", q=[0.5], **summed)]
    table = assess(estimate(chain, data, figures, variables))
    assert table["estimate"].tolist() == pytest.approx([20, 20])
    assert table["imputed_share"].tolist() == [0, 0]
    assert table["flag"].str.contains("reported_only").all()


def test_a_missing_take_all_is_imputed_whole_where_units_have_members():
    design = Design.of([0.5, 0.5, 0.5, 1], size=[10, 20, 30, 500])
    chain = build_chain(design, [True, True, True, False], unit=[0, 0, 1, 1, 1, 2, 2, 3])
    figures = [*TOTAL, Figure(statistic="mean", variable="y")]
    found = estimate(chain, pd.DataFrame({"y": [5, 15, 10, 10, 20, 25, 35, None]}), figures)
    assert found.estimate == pytest.approx([2 * 120 + 2 * 500, 120 / 7])
    assert assess(found)["flag"].str.contains("reported_only").tolist() == [False, True]
    assert [note.code for note in found.notes] == ["take_all_without_members"]
