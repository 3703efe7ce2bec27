"""A simulated run gives what the real stages give for the same sample and returns."""

import shutil

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from support import surveys
from support.simulated import SETTINGS, shops, study, survey
from surveywave.data_contracts.suites.sample import SampleFacts
from surveywave.data_contracts.suites.weights import WeightsFacts
from surveywave.estimation.figures.domains import KEY
from surveywave.estimation.figures.estimates import key_frame
from surveywave.tasks.stages.sample import draw, numbers
from surveywave.tasks.studies.simulation.numbers import tags_of, uniform

VARIABLES = """
[variables]
sales = { type = "number", impute = ["previous", "ratio"], classes = ["place"], winsorise = 1200 }
online = "category"
band = { from = "sales", breaks = [40] }
[[estimates]]
statistic = "total"
variable = "sales"
by = ["place", "online"]
[[estimates]]
statistic = "quantile"
variable = "sales"
q = [0.5]
[[estimates]]
statistic = "proportion"
variable = "band"
[simulate]
item_nonresponse = 0.1
variables = { sales = { column = "declared", scatter = 0.2 }, online = "website" }
response = { mechanism = "logistic", rate = 0.6, slopes = { "place=town" = -1, "log(turnover)" = 0.5 } }
"""
ROTATING = """
[sample]
design = "pareto"
size = "turnover"
strata = ["place"]
n = 200
waves_in_sample = 4
[propensity]
model = "logit"
categories = ["place"]
numbers = ["log(turnover)"]
[weighting]
method = "ratio"
numbers = ["place:turnover"]
[follow_up]
budget = 40
alpha = 0.3
"""
CLUSTERED = """
[sample]
design = "exponential"
size = "turnover"
cluster = "street"
n = 40
[propensity]
model = "groups"
categories = ["place"]
[weighting]
method = "raking"
categories = ["place"]
"""
BREWER = """
[sample]
design = "brewer"
size = "turnover"
n = 150
[propensity]
model = "tree"
categories = ["place"]
[weighting]
replicates = 24
"""
HOUSEHOLDS = """
member = "person"
[sample]
design = "srs"
n = 150
[variables]
sex = "category"
work = "category"
hours = { type = "number", applies_to = { work = ["yes"] } }
[weighting]
categories = ["sex", "place"]
per_unit = ["place"]
totals = "totals.csv"
[simulate]
item_nonresponse = 0.05
"""


def replay(folder, settings, planned, monkeypatch):
    """Field the first run's waves for real, with its seed and random numbers. Returns the last wave's Snapshot."""
    seed, previous = planned.job.seed_of(0), None
    surveys.write(folder, {"survey.toml": (SETTINGS + settings).replace("seed = 3", f"seed = {seed}")})
    for name, wave in zip(planned.waves, planned.job.scenarios[0].waves, strict=True):
        previous, _ = wave.run(seed, previous)
        tables, fresh = previous.snapshot.tables, [uniform(wave.tags, seed, "draw", name, part) for part in range(4)]
        monkeypatch.setattr(numbers, "hashed_pair", lambda key, ids, wave=wave: wave.numbers(seed))
        monkeypatch.setattr(draw, "fresh_numbers", lambda *_, fresh=fresh: np.array(fresh))
        returns = tables["responses"].rename(columns={"id": "unit", "member": "person"})
        if "phases" in tables:
            first = returns[(tables["phases"]["first_outcome"] == "complete").to_numpy()]
            surveys.write(folder, {f"responses/{name}/1.csv": first})
            surveys.run(folder, name, until="follow-up", follow_up=True)
            returns = returns.drop(first.index)
        surveys.write(folder, {f"responses/{name}/2.csv": returns})
        doubted = surveys.run(folder, name, until="editing").table("review")  # simulated values are all true
        if len(doubted):
            decided = doubted.filter(["id", "member", "variable", "returned"]).assign(
                decision="confirm", value=None, reason="true"
            )
            surveys.write(folder, {f"manual/{name}/confirmed.csv": decided})
        real = surveys.run(folder, name)
        assert list(real.table("sample")["id"]) == list(tables["sample"]["id"])
    return real


def assert_same(planned, real):
    scenario = planned.job.scenarios[0]
    found = pd.DataFrame(planned.job(0)["figures_0"][0], columns=["estimate", "se", "lower", "upper"])
    found = found.join(key_frame([key for _, key in scenario.columns])).assign(kind=[k for k, _ in scenario.columns])
    tables = {"level": real.table("estimates"), "change": real.table("changes").rename(columns={"change": "estimate"})}
    for kind, ours in found.groupby("kind"):
        both = ours.merge(tables[kind], on=list(KEY))
        assert len(both) == len(ours) and both["se_x"].gt(0).any()
        for part in ("estimate", "se", "lower", "upper"):
            np.testing.assert_allclose(both[f"{part}_x"], both[f"{part}_y"], rtol=1e-10, atol=1e-9)


def test_a_rotating_pair_with_follow_ups_equals_the_stages(tmp_path, monkeypatch):
    later = shops(1550).iloc[30:].assign(turnover=lambda frame: frame["turnover"] * 1.02)
    survey(tmp_path, ROTATING + VARIABLES, **{"frames/2026-02.csv": later})
    planned = study(tmp_path, "2026-02", pair=True)
    real = replay(tmp_path, ROTATING + VARIABLES, planned, monkeypatch)
    assert real.facts(WeightsFacts)["two_phase"] and "previous" in set(real.table("edits")["method"])
    assert 0.3 < real.facts(SampleFacts)["overlap"] < 0.9 and set(planned.truths[0]["kind"]) == {"level", "change"}
    assert_same(planned, real)


@pytest.mark.parametrize("design", [CLUSTERED, BREWER], ids=["clusters and groups", "Brewer and a tree"])
def test_other_designs_equal_the_stages(tmp_path, monkeypatch, design):
    planned = study(survey(tmp_path, design + VARIABLES))
    assert_same(planned, replay(tmp_path, design + VARIABLES, planned, monkeypatch))


def test_members_modelled_on_a_wave_and_calibrated_to_their_own_totals_equal_the_stages(tmp_path, monkeypatch):
    def totals(women, men, frame):
        counts = {("sex", "f"): women, ("sex", "m"): men}
        counts |= {("place", place): count for place, count in frame["place"].value_counts().items()}
        return pd.DataFrame([[*key, total] for key, total in counts.items()], columns=["variable", "category", "total"])

    folder, rng = (
        survey(tmp_path / "a", HOUSEHOLDS, **{"totals.csv": totals(1500, 1500, shops())}),
        np.random.default_rng(1),
    )
    ids = surveys.run(folder, until="sample").table("sample")["id"]
    people = pd.DataFrame({"unit": ids[10:].repeat(rng.integers(1, 4, 140)), "outcome": "complete"})
    people = people.assign(person=people.groupby("unit").cumcount() + 1, sex=rng.choice(["f", "m"], len(people)))
    people["work"] = rng.choice(["yes", "no"], len(people))
    people["hours"] = np.where(people["work"] == "yes", rng.integers(10, 50, len(people)), np.nan)
    empty = pd.DataFrame({"unit": ids[:10], "outcome": "ineligible"})
    surveys.run(surveys.write(folder, {"responses/2026-01/1.csv": pd.concat([people, empty])}), until="weights")

    planned = study(folder)
    population = planned.job.scenarios[0].waves[0].population
    everyone = population.everyone()
    assert 0.03 < population.ineligible.mean() < 0.11 and set(population.rows) == {1, 2, 3}
    assert everyone["hours"].notna().equals(everyone["work"] == "yes")
    sexes, other = everyone["sex"].value_counts(), tmp_path / "b"
    shutil.copytree(folder / "frames", other / "frames")
    surveys.write(other, {"totals.csv": totals(sexes["f"], sexes["m"], shops()[~population.ineligible])})
    assert_same(planned, replay(other, HOUSEHOLDS, planned, monkeypatch))


def test_random_numbers_are_uniform_unrelated_and_belong_to_the_id():
    ids = [str(number) for number in range(40_000)]
    tags = tags_of(pa.array(ids))
    runs = np.array([uniform(tags, run, "prn") for run in range(20)])
    assert np.array_equal(uniform(tags_of(ids[::-7]), 0, "prn"), runs[0, ::-7])
    assert np.abs(np.sort(runs) - np.linspace(0, 1, len(ids))).max() < 2.3 / np.sqrt(len(ids))  # Kolmogorov at 10⁻⁴
    assert np.abs(np.corrcoef(runs) - np.eye(20)).max() < 4.5 / np.sqrt(len(ids))
