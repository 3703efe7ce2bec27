import numpy as np
import pandas as pd
import pytest

from surveywave import estimation as sw
from surveywave.estimation.series.contributions import CAUSES, ChangeSplitter


def wave(ids, weights, figures, **columns):
    return sw.estimate(
        sw.build_chain(sw.Design.of(1 / np.array(weights), ids=list(ids))), pd.DataFrame(columns), figures
    )


def test_each_cause_is_as_worked_out_by_hand():
    total = [sw.Figure(statistic="total", variable="y", by=["trade"])]
    before = wave("abcx", [2, 5, 4, 2], total, y=[10, 7, 3, 1], trade=["food", "food", "toys", "toys"])
    after = wave("acdx", [4, 5, 3, 2], total, y=[16, 2, 9, 1], trade=["food", "food", "food", "toys"])
    split = ChangeSplitter(before, after, ["trade"]).split(after.keys[1])
    assert dict(zip(zip(split.ids, np.take(CAUSES, split.cause), strict=True), split.contribution, strict=True)) == {
        ("a", "value"): pytest.approx(3 * 6),
        ("a", "weight"): pytest.approx(13 * 2),
        ("b", "left"): pytest.approx(-35),
        ("c", "reclassified"): pytest.approx(10),
        ("d", "entered"): pytest.approx(27),
    }


def test_every_smooth_figure_splits_exactly_and_a_quantile_does_not():
    random = np.random.default_rng(5)
    figures = [
        sw.Figure(statistic="total", variable="y", by=["trade"]),
        sw.Figure(statistic="mean", variable="y", by=["trade"]),
        sw.Figure(statistic="ratio", variable="y", denominator="x", where={"trade": ["food"]}),
        sw.Figure(statistic="proportion", variable="kind", by=["trade"]),
        sw.Figure(statistic="total", variable="kind"),
        sw.Figure(statistic="quantile", variable="y", q=[0.5]),
    ]
    for _ in range(5):
        before, after = (
            wave(
                np.sort(random.choice(60, 40, replace=False)).astype(str),
                random.uniform(1, 9, 40),
                figures,
                y=np.where(random.random(40) < 0.1, np.nan, random.normal(5, 9, 40)),
                x=random.uniform(1, 3, 40),
                trade=random.choice(["food", "toys"], 40),
                kind=random.choice(kinds, 40),
            )
            for kinds in (["a", "b", "lost"], ["a", "b", "new"])
        )
        splitter, changes = ChangeSplitter(before, after, ["trade"]), sw.change(before, after)
        for key, change in zip(changes.keys, changes.change, strict=True):
            split = splitter.split(key)
            assert split is None if key.q else split.contribution.sum() == pytest.approx(change, rel=1e-9, abs=1e-12)
