"""Degrees of freedom from the units' shares, against the formula worked on plain arrays; flags and grades."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from surveywave import estimation as sw
from surveywave.errors import DataError
from surveywave.estimation.arrays import linearised, matrices, own_part
from surveywave.estimation.series.changes import average

TOTAL = sw.Figure(statistic="total", variable="y")


def simple(y, figures=(TOTAL,), ids=None, **design):
    ids = np.arange(len(y)) if ids is None else ids
    chain = sw.build_chain(sw.Design.of(np.full(len(y), 0.01), ids=ids, **design))
    return sw.estimate(chain, pd.DataFrame({"y": y}), figures)


def concentration(effects):
    return np.sum(effects**4) / np.sum(effects**2) ** 2


def skewed(seed, n=200):
    return np.random.default_rng(seed).lognormal(0, 0.7, n)


@pytest.mark.parametrize("seed", range(3))
def test_a_total_has_the_degrees_of_its_deviations(seed):
    y = skewed(seed)
    found = simple(y)
    assert found.shares.concentration == pytest.approx([concentration(y - y.mean())])
    assert 4 <= found.df[0] < 60 and found.design_df[0] == 199
    assert found.se[0] == pytest.approx(100 * np.sqrt(200 * 0.99) * y.std(ddof=1))
    assert found.upper[0] - found.estimate[0] == pytest.approx(stats.t.ppf(0.975, found.df[0]) * found.se[0])


def test_a_cluster_has_one_share():
    y = skewed(3, 600)
    totals = y.reshape(-1, 6).sum(axis=1)
    found = simple(y, cluster=np.arange(600) // 6)
    assert found.shares.concentration == pytest.approx([concentration(totals - totals.mean())])


def test_one_unit_that_makes_up_the_variance_leaves_the_fewest_degrees():
    assert simple(np.append(np.arange(99.0), 1e6)).df[0] == 4
    assert simple(np.array([1.0, 2, 1e6])).df[0] == 2


def test_a_change_has_the_degrees_of_the_units_changes():
    """A giant that does not move has no say in the change, and a unit that jumps has all of it."""
    rng = np.random.default_rng(4)
    before, growth = np.append(rng.normal(100, 10, 199), 1e4), rng.normal(0, 1, 200)
    order = rng.permutation(200)
    first, steady = simple(before), simple((before + growth)[order], ids=order)
    assert first.df[0] == steady.df[0] == 4
    assert sw.change(first, steady).df[0] > 50
    assert average([first, steady]).df[0] == 4
    growth[7] = 100
    assert sw.change(first, simple(before + growth)).df[0] == 4


def test_a_common_category_has_the_degrees_of_the_few_who_lack_it():
    found = simple(np.where(np.arange(300) < 6, "no", "yes"), [TOTAL])
    assert found.shares.concentration == pytest.approx(1 / 6, rel=0.05)


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("few_columns", [0, 1000])
def test_sparse_and_dense_shares_agree(monkeypatch, clustered, few_columns):
    rng, n = np.random.default_rng(5), 150
    unit = np.repeat(np.arange(n), rng.integers(1, 3, n))
    data = pd.DataFrame({"y": skewed(6, len(unit)), "part": rng.choice(list("abcd"), len(unit))})
    data["kind"] = rng.choice(["p", "q", "r"], len(unit), p=[0.7, 0.2, 0.1])
    data[["y", "kind"]] = data[["y", "kind"]].mask(rng.random((len(unit), 2)) < 0.15)
    figures = [sw.Figure(statistic=name, variable="y", by=["part"]) for name in ("total", "mean")]
    figures += [sw.Figure(statistic="quantile", variable="y", q=[0.5, 0.8], by=["part"])]
    figures += [sw.Figure(statistic="proportion", variable="kind", by=["part"])]
    cluster = np.arange(n) // 3 if clustered else None
    design = sw.Design.of(rng.uniform(0.1, 0.6, n), stratum=np.arange(n) // 75, cluster=cluster, ids=np.arange(n))
    z, responded = pd.get_dummies(data["part"]).to_numpy(float), rng.random(n) < 0.8

    def both():
        chain = sw.build_chain(design, responded, unit=unit, margins=sw.Margins(z=z, totals=3.5 * z.sum(axis=0)))
        first, second = (sw.estimate(chain, data.assign(y=data["y"] ** power), figures) for power in (1, 1.2))
        return first.shares.concentration, sw.change(first, second).df

    dense = both()
    monkeypatch.setattr(matrices, "DENSE_CELLS", 0)
    monkeypatch.setattr(own_part, "FEW_COLUMNS", few_columns)
    monkeypatch.setattr(linearised, "BLOCK_CELLS", 2000)
    assert 0.05 < np.median(dense[0]) <= dense[0].max() < 1
    for one, other in zip(dense, both(), strict=True):
        assert one == pytest.approx(other)


@pytest.mark.parametrize(("n", "flagged"), [(29, True), (30, False)])
def test_a_ninth_decile_needs_thirty_answers(n, flagged):
    table = simple(np.arange(n) + 1000.0, [sw.Figure(statistic="quantile", variable="y", q=[0.1, 0.5, 0.9])]).to_frame()
    assert list(table["flag"].fillna("") == "interval_unreliable") == [flagged, False, flagged]
    assert list(table["grade"]) == (["E", "A", "E"] if flagged else ["A"] * 3)


def test_a_share_and_its_count_get_one_grade():
    figures = [sw.Figure(statistic=name, variable="y") for name in ("proportion", "total")]
    for cases, n, expected in [(5, 1000, "AFAF"), (60, 1000, "ACAC"), (3, 25, "FFFF")]:
        assert "".join(simple(np.where(np.arange(n) < cases, "yes", "no"), figures).to_frame()["grade"]) == expected


def by_size(weights, y, figures, **options):
    return sw.estimate(sw.build_chain(sw.Design.of(1 / weights)), pd.DataFrame(y), figures, **options)


def test_equal_weights_have_no_shortfall():
    y = np.random.default_rng(7).normal(size=6000)
    frame = pd.DataFrame({"probability": [0.01], "units": [600_000]})
    found = by_size(np.full(6000, 100), {"y": y}, [TOTAL], frame=frame)
    assert found.df[0] == np.floor(1 / concentration(y - y.mean())) and not found.unreliable[0]


def test_heavy_units_that_happen_to_be_ordinary_make_the_interval_unreliable():
    """The other domains show that residuals do not shrink as weights grow."""
    rng = np.random.default_rng(8)
    weights, y, part = np.tile([200.0] * 3 + [10.0] * 27, 10), rng.normal(50, 10, 300), np.arange(300) // 30
    y[:3], y[30:33] = y[3:30].mean() + np.array([-0.5, 0, 0.5]), [40, 50, 60]
    mean = sw.Figure(statistic="mean", variable="y", by=["part"])
    table = by_size(weights, {"y": y, "part": part}, [mean]).to_frame()
    assert table.loc[1, ["flag", "grade", "df"]].tolist() == ["interval_unreliable", "E", 3]
    assert table["flag"][[0, 2]].isna().all()


def test_the_frame_shows_a_sample_that_missed_the_small_units():
    """Both domains have 300 small units, of which 3 are expected in the sample, and 300 large ones."""
    frame = pd.DataFrame({"part": list("aabb"), "probability": [0.01, 0.1] * 2, "units": 300})
    weights = np.array([10.0] * 60 + [100.0] * 3)
    data = {"y": np.append(np.tile(np.arange(100.0, 130), 2), [1, 2, 3]), "part": ["a"] * 30 + ["b"] * 33}
    data["large"] = np.where(data["y"] > 110, "yes", "no")
    figures = [sw.Figure(statistic="quantile", variable="y", q=[0.5], by=["part"])]
    figures += [sw.Figure(statistic="proportion", variable="large", by=["part"])]
    blind, found = by_size(weights, data, figures), by_size(weights, data, figures, frame=frame)
    assert not blind.unreliable.any()
    assert found.unreliable.tolist() == [key.domain == "a" for key in found.keys]
    assert found.se == pytest.approx(blind.se)


def test_a_few_units_that_are_never_drawn_flag_nothing():
    frame = pd.DataFrame({"probability": [1e-9, 0.05], "units": [10, 40_000]})
    median = sw.Figure(statistic="quantile", variable="y", q=[0.5])
    found = by_size(np.full(2000, 20), {"y": skewed(9, 2000)}, [median], frame=frame)
    assert not found.unreliable[0] and found.df[0] > 500
    with pytest.raises(DataError, match="probability"):
        by_size(np.full(20, 20), {"y": skewed(9, 20)}, [median], frame=frame.assign(probability=0))
