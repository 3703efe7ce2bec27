import numpy as np
import pandas as pd
import pytest

from support import surveys
from support.anticipated import anticipated_variance
from support.samples import draw, firms, notes
from surveywave.data_contracts.suites.sample import SampleFacts
from surveywave.errors import DataError, SettingsError
from surveywave.estimation.sampling.reserve import quota_estimate
from surveywave.tasks.stages.sample.stored_design import coordination, pair_probability, quadratic_form

ROTATING = 'size = "size"; n = 300; strata = "region"; waves_in_sample = 4'
FIFTH = np.array([0.2])


def test_waves_report_overlap_moves_and_burden_across_a_gap(tmp_path):
    frame = firms(3000)
    january = draw(tmp_path, frame, ROTATING)
    first = january.table("sample")
    moved = first["id"][first["take_all"] & (first["stratum"] != "east")][:2]
    frame.loc[frame["unit"].isin(moved), "region"] = "east"
    february = draw(tmp_path, frame, ROTATING, "2026-02")
    june = draw(tmp_path, frame, ROTATING, "2026-06")
    second, third, facts = february.table("sample"), june.table("sample"), february.facts(SampleFacts)
    assert ((second["status"] == "continuing") == second["id"].isin(first["id"])).all()
    assert facts["overlap"] == second["id"].isin(first["id"]).mean()
    assert facts["moves"] == len(moved) > 0
    assert (third["waves_sampled"] == 1 + third["id"].isin(first["id"]) + third["id"].isin(second["id"])).all()
    assert "WAVES_SKIPPED" in notes(june)
    assert pair_probability(january, february, FIFTH, FIFTH) == pytest.approx(0.2 * 3 / 4)
    assert pair_probability(february, june, FIFTH, FIFTH) == pytest.approx(0)
    one, two = (wave.table("population")["probability"].to_numpy() for wave in (january, february))
    assert facts["continuing"] == pytest.approx(pair_probability(january, february, one, two).sum(), abs=25)


def test_new_numbers_make_two_waves_independent(tmp_path):
    frame, design = firms().assign(u=np.random.default_rng(0).random(600)), 'design = "srs"; n = 200; prn = "u"'
    first, second = draw(tmp_path, frame, design), draw(tmp_path, frame, f"{design}; start = 0.1", "2026-02")
    third = draw(tmp_path, frame.assign(u=frame["u"].to_numpy()[::-1]), design, "2026-03")
    assert "differs from that of 2026-01 in: start" in notes(second)["DESIGN_CHANGED"].text
    assert pair_probability(first, second, FIFTH, FIFTH) == pytest.approx(0.1)
    assert coordination(first, third) == "independent"
    assert pair_probability(first, third, FIFTH, FIFTH) == pytest.approx(0.04)


def test_surveys_that_share_a_registers_numbers_avoid_each_other_while_they_rotate(tmp_path):
    frame = firms().assign(u=np.random.default_rng(0).random(600))
    design = 'design = "srs"; n = 150; prn = "u"; waves_in_sample = 3'
    ours = draw(tmp_path / "a", frame, design).table("sample")
    theirs = draw(tmp_path / "b", frame, f"{design}; start = 0.5", top="seed = 9").table("sample")
    assert not set(ours["id"]) & set(theirs["id"])


def test_reserves_add_the_next_units_under_the_design_as_drawn(tmp_path):
    frame = firms()
    first = draw(tmp_path, frame, ROTATING.replace("300", "100"))
    before, population = first.table("sample"), first.table("population")
    draw(tmp_path, frame.assign(size=1), ROTATING, request={"reserve": 10})
    extended = surveys.run(tmp_path, until="sample", reserve=30)
    sample = extended.table("sample")
    assert sample["reserve"].value_counts().to_dict() == {0: 100, 2: 30, 1: 10}
    assert sample["id"][sample["reserve"] == 0].tolist() == before["id"].tolist()
    assert extended.table("sample_frame")["id"].equals(sample["id"])
    assert extended.table("population")["probability"].sum() == pytest.approx(140)
    odds = population.set_index("id")[["prn", "probability"]].pipe(lambda p: p / (1 - p))
    population = population.assign(rank=(odds["prn"] / odds["probability"]).to_numpy())
    release = population["id"].map(sample.set_index("id")["reserve"]).fillna(3)
    for _, order in release[population.sort_values("rank").index].groupby(population["stratum"]):
        assert order.is_monotonic_increasing
    assert extended.facts(SampleFacts)["reserve"] == 40
    assert "SAMPLE_KEPT" in notes(extended)
    assert draw(tmp_path, frame, ROTATING).table("sample").equals(sample)


def test_a_reserve_of_clusters_adds_whole_clusters(tmp_path):
    frame = firms().assign(block=lambda f: f.index % 60)
    draw(tmp_path, frame, 'design = "srs"; cluster = "block"; n = 6')
    sample = surveys.run(tmp_path, until="sample", reserve=3).table("sample")
    assert sample["cluster"].value_counts().tolist() == [10] * 9
    np.testing.assert_allclose(sample["probability"], 9 / 60)


def test_reserves_that_cannot_be_released_are_refused(tmp_path):
    drawn = draw(tmp_path, firms(), 'size = "size"; n = 100').table("sample")
    with pytest.raises(SettingsError, match="500 units are left"):
        surveys.run(tmp_path, until="sample", reserve=501)
    surveys.write(tmp_path, {"frame.csv": firms()[lambda f: f["unit"].isin(drawn["id"])]})
    with pytest.raises(DataError, match="5 units that are next in rank order have left"):
        surveys.run(tmp_path, until="sample", reserve=5)
    draw(tmp_path / "other", firms(), 'design = "midzuno"; size = "size"; n = 100')
    with pytest.raises(SettingsError, match="no rank order"):
        surveys.run(tmp_path / "other", until="sample", reserve=5)


def test_an_optimal_allocation_meets_its_targets_in_every_domain(tmp_path):
    frame = firms(2000)
    targets = '[{ variable = "sales", cv = 0.02 }, { variable = "sales", cv = 0.06, by = "region:kind" }]'
    design = f'size = "size"; strata = "region"; allocation = "optimal"; targets = {targets}'
    probability = draw(tmp_path, frame, design).table("population")["probability"]
    domains = pd.get_dummies(frame["region"] + frame["kind"]).assign(everyone=True).mul(frame["sales"], axis=0)
    cv = domains.apply(lambda y: np.sqrt(anticipated_variance(y, probability, frame["region"])) / y.sum())
    assert 0.98 < (cv / ([0.06] * 6 + [0.02])).max() <= 1


def returned(folder, frame, ids):
    returns = frame[frame["unit"].isin(ids)][["unit", "sales"]].rename(columns={"sales": "y"})
    surveys.write(folder, {"responses/2026-01/a.csv": returns})
    return returns


def test_a_reserve_after_poor_response_gives_the_quota_estimator(tmp_path):
    frame = firms(spread=0.5)
    willing = frame["unit"][np.random.default_rng(0).random(600) < 0.5]
    first = draw(tmp_path, frame, 'size = "size"; n = 50')
    population = first.table("population")
    returned(tmp_path, frame, set(willing) & set(first.table("sample")["id"]))
    responds = frame["unit"].isin(willing)
    quota = quota_estimate(frame["sales"], population["probability"], population["prn"], responds, 50)
    extended = surveys.run(tmp_path, until="sample", reserve=quota.approached - 50)
    assert len(returned(tmp_path, frame, set(willing) & set(extended.table("sample")["id"]))) == 50
    total = surveys.run(tmp_path).table("estimates").query("statistic == 'total'").iloc[0]
    assert (total["estimate"], total["se"] ** 2) == pytest.approx((quota.total, quota.variance), rel=1e-8)


def test_brewers_standard_error_is_the_exact_estimator(tmp_path):
    frame = firms()
    drawn = draw(tmp_path, frame, 'design = "brewer"; size = "size"; strata = "region"; n = 40')
    sample = drawn.table("sample")
    u = returned(tmp_path, frame, sample["id"])["y"].to_numpy() * sample["design_weight"].to_numpy()
    total = surveys.run(tmp_path).table("estimates").query("statistic == 'total'").iloc[0]
    assert (total["estimate"], total["se"] ** 2) == pytest.approx((u.sum(), quadratic_form(drawn)(u)), rel=1e-9)
