"""Samples of several stages: against R's survey, and through the draw, reserves, `plan` and `simulate`."""

import numpy as np
import pandas as pd
import pytest

from support import samples, schools, simulated, surveys
from surveywave.errors import DataError, SettingsError
from surveywave.tasks.pipeline import open_survey
from surveywave.tasks.planning.plan import plan

TWO_STAGES = 'cluster = "area"; n = 30; per_cluster = 6'


def addresses(areas=120):
    """Area 0 is so large that it is certain, and every third is too small to subsample."""
    rng = np.random.default_rng(4)
    size = np.where(np.arange(areas) % 3 == 2, 5, rng.integers(10, 40, areas))
    area = np.repeat(np.arange(areas), [400, *size[1:]])
    y = 20 + rng.normal(0, 1.5, areas)[area] + rng.normal(0, 5, len(area))
    return pd.DataFrame({"unit": [f"u{k:05}" for k in range(len(area))], "area": [f"a{k}" for k in area], "sales": y})


@pytest.mark.parametrize("case", ["srs", "calibrated", "uniform", "given"])
def test_figures_and_errors_agree_with_r(tmp_path, case):
    ours = schools.estimated(tmp_path, case).table("estimates")
    theirs = pd.read_csv(schools.FOLDER / "figures.csv").query("case == @case")
    assert ours["statistic"].tolist() == theirs["statistic"].tolist()
    np.testing.assert_allclose(ours[["estimate", "se"]], theirs[["estimate", "se"]], rtol=1e-9)


def test_the_draw_its_reserve_and_the_same_sample_given(tmp_path):
    frame = addresses()
    first = samples.draw(tmp_path / "drawn", frame, TWO_STAGES)
    assert "1 cluster." in samples.notes(first)["CLUSTERS_CERTAIN"].text
    assert "CLUSTERS_WHOLE" in samples.notes(first)
    first, more = first.table("sample"), surveys.run(tmp_path / "drawn", until="sample", reserve=10).table("sample")
    assert set(first["id"]) < set(more["id"])
    size = frame["area"].value_counts()
    for table, n in ((first, 30), (more, 40)):
        areas = table.groupby("cluster")
        assert len(areas) == n and areas.size().equals(size.clip(upper=6)[areas.size().index].rename(None))
        expected = size[areas.size().index] / areas["cluster_probability"].first()
        np.testing.assert_allclose(areas["design_weight"].sum(), expected)
    drawn = more.rename(columns={"id": "unit"})
    returns = {"responses/2026-01/a.csv": frame.merge(drawn["unit"]).rename(columns={"sales": "y"})}
    own = surveys.run(surveys.write(tmp_path / "drawn", returns)).table("estimates")
    # The certain area is a stratum of six primary units, and not one cluster among the others.
    assert surveys.stored(tmp_path / "drawn").results["weights"].facts["df"] == (39 - 1) + (6 - 1)

    given = 'design = "given"; file = "s.csv"; id = "unit"; weight = "design_weight"; cluster = "area"; fpc = '
    listed = drawn.assign(schools=drawn["cluster"].map(size))
    surveys.write(tmp_path / "given", {"s.csv": listed, **returns})
    samples.draw(tmp_path / "given", frame, given + '["cluster_probability", "schools"]')
    np.testing.assert_allclose(surveys.run(tmp_path / "given").table("estimates")["se"], own["se"], atol=1e-9)
    surveys.write(tmp_path / "given", {"s.csv": listed.assign(schools=np.where(listed.index, listed["schools"], 2))})
    with pytest.raises(DataError, match="missing or below the number sampled"):
        surveys.run(tmp_path / "given", until="sample")


def test_plan_and_simulate_have_both_stages(tmp_path):
    """Half the areas are drawn, so the second stage's own term is about half of the variance."""
    frame = addresses()
    more = '[[estimates]]\nstatistic = "total"\nvariable = "y"\n[simulate.variables]\ny = "sales"'
    drawn = samples.draw(tmp_path, frame, TWO_STAGES.replace("30", "60"), more=more).table("sample")["id"]
    rng, y, areas = np.random.default_rng(0), frame["sales"].to_numpy(), list(frame.groupby("area").indices.values())
    p = surveys.stored(tmp_path).table("population").groupby("cluster")["probability"].first().to_numpy()
    totals = np.array([len(a) * rng.permuted(np.tile(y[a], (4000, 1)), axis=1)[:, :6].mean(axis=1) for a in areas]).T
    u = rng.random(totals.shape)
    chosen = np.argsort(u / (1 - u) * (1 - p) / p, axis=1)[:, :60]
    true = np.take_along_axis(totals / p, chosen, axis=1).sum(axis=1).std()

    def planned(**options):
        return plan(open_survey(tmp_path, rehearsal=True), "2026-02", **options).figures["se"][0]

    assert planned(variables=["sales"]) == pytest.approx(true, rel=0.04)  # the simulation's own error is 1.1%
    wave = simulated.study(tmp_path, runs=2, simulate_with={"response": {"rate": 1}}).job.scenarios[0].waves[0]
    found = [wave.run(seed)[0].estimates for seed in range(25)]
    assert np.sqrt(np.mean([run.se[0] ** 2 for run in found])) == pytest.approx(true, rel=0.06)
    assert np.mean([run.estimate[0] for run in found]) == pytest.approx(y.sum(), abs=3 * true / 5)
    returns = frame[frame["unit"].isin(drawn)].rename(columns={"sales": "y"})
    published = surveys.run(surveys.write(tmp_path, {"responses/2026-01/a.csv": returns})).table("estimates")["se"][0]
    assert planned() == pytest.approx(published)
    assert planned(n=30) / published == pytest.approx(planned(n=30, variables=["sales"]) / true, rel=0.1)


@pytest.mark.parametrize(
    ("lines", "said"),
    [
        ('design = "srs"; n = 5; per_cluster = 3', "name their column in `cluster`"),
        ('cluster = ["area", "street"]; n = 5', "only a given sample"),
        ('design = "given"; file = "s"; id = "i"; weight = "w"; cluster = ["a", "b"]; fpc = "N"', "one for each stage"),
        ('cluster = "area"; n = 5; panels = [6]', "panels need equal chances"),
        ('design = "srs"; n = 5; panels = [4, 8]', "begin and end"),
        ('design = "srs"; n = 5; panels = [4]; waves_in_sample = 4', "keep one"),
    ],
)
def test_designs_that_cannot_be_drawn_are_refused(tmp_path, lines, said):
    with pytest.raises(SettingsError, match=said):
        samples.draw(tmp_path, addresses(3), lines)
