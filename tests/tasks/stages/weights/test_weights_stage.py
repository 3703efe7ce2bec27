"""The propensity and weights stages, from files to stored tables."""

import numpy as np
import pandas as pd
import pytest

from support import reference
from support.surveys import WAVE, attempt, run, spoil, stored, write
from surveywave.data_contracts.suites.propensity import PropensityFacts
from surveywave.data_contracts.suites.weights import WeightsFacts
from surveywave.errors import DataError, SettingsError
from surveywave.tasks.stages.weights.chain import load_chain, pair_chains

SURVEY = """
name = "Test"
seed = 1
[frame]
file = "frame.csv"
id = "id"
[responses]
files = "returns/{wave}.csv"
id = "id"
status = "outcome"
[variables]
y = "number"
"""
PARETO = '[sample]\nsize = "size"\nstrata = ["region"]\nn = 240\n'
LOGIT = '[propensity]\nmodel = "logit"\ncategories = ["kind"]\nnumbers = ["log(size)"]\n'
RAKING = '[weighting]\nmethod = "raking"\ncategories = ["region", "kind"]\nnumbers = ["size"]\n'


def population():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": [f"u{i:04}" for i in range(1200)], "size": rng.lognormal(3, 1.1, 1200).round(1) + 3})
    frame["region"], frame["kind"] = rng.choice(["north", "south"], 1200), rng.choice(["a", "b", "c"], 1200)
    outcomes = ["complete", "partial", "refusal", "ineligible", "unknown"]
    returns = frame[["id"]].assign(outcome=rng.choice(outcomes, 1200, p=[0.6, 0.05, 0.25, 0.05, 0.05]))
    returns["y"] = (frame["size"] * rng.lognormal(0, 0.3, 1200)).where(returns["outcome"].isin(outcomes[:2]))
    return frame, returns


FRAME, RETURNS = population()


def fielded(folder, settings, wave=WAVE):
    write(folder, {"survey.toml": SURVEY + settings, "frame.csv": FRAME})
    ids = run(folder, wave, until="sample").table("sample")["id"]
    return write(folder, {f"returns/{wave}.csv": RETURNS[RETURNS["id"].isin(ids)]})


def weighted_frame(snapshot):
    return snapshot.table("weights").merge(FRAME, on="id")


def test_weights_meet_the_frame_and_replicates_repeat_them(tmp_path):
    snapshot = run(fielded(tmp_path, PARETO + LOGIT + RAKING + "replicates = 12\n"), until="weights")
    weights, replicates = weighted_frame(snapshot), snapshot.table("replicates")
    assert list(weights)[:5] == ["id", "design_weight", "nonresponse_factor", "calibration_factor", "weight"]
    assert list(replicates) == ["id", "weight", *(f"rep_{j}" for j in range(1, 13))]
    assert weights.groupby("kind")["weight"].sum().to_numpy() == pytest.approx(FRAME.groupby("kind").size())
    assert weights["size"] @ replicates.iloc[:, 1:].to_numpy() == pytest.approx([FRAME["size"].sum()] * 13)
    take_alls = snapshot.table("sample").query("take_all")["id"]
    assert len(take_alls) > 3
    assert weights.set_index("id").loc[take_alls, "weight"].eq(1).all()

    propensities = snapshot.table("propensities").merge(weights, on="id").query("role == 'modelled'")
    expected = 1 / (propensities["propensity"] * propensities["resolution"])
    assert propensities["nonresponse_factor"].to_numpy() == pytest.approx(expected)
    assert [row["term"] for row in snapshot.facts(PropensityFacts)["coefficients"]][1:] == [
        "kind=b",
        "kind=c",
        "log(size)",
    ]
    assert sum(snapshot.facts(WeightsFacts)["g_histogram"]["counts"]) == len(weights) - len(take_alls)


@pytest.mark.parametrize(
    "settings",
    [
        PARETO + '[propensity]\nmodel = "groups"\ncategories = ["kind"]\nvariance_type = 2\n',
        PARETO + LOGIT.replace("logit", "population") + '[weighting]\nmethod = "ratio"\nnumbers = ["kind:size"]\n',
        PARETO + LOGIT.replace("logit", "tree") + "min_class_size = 20\n" + RAKING + 'take_all = "reweight"\n',
        PARETO + 'design = "brewer"\n' + LOGIT + "classes = 3\n",
        '[sample]\ndesign = "census"\n' + LOGIT.replace("logit", "probit") + "floor = 0.7\n",
    ],
    ids=["groups", "population", "tree", "brewer", "census"],
)
def test_the_stored_chain_gives_the_stored_weights_to_the_bit(tmp_path, settings):
    snapshot = run(fielded(tmp_path, settings), until="weights")
    chain, weights = load_chain(snapshot), weighted_frame(snapshot)
    np.testing.assert_array_equal(chain.weights[chain.weights != 0], weights["weight"])
    assert (chain.design.form is not None) == ("brewer" in settings)
    if "groups" in settings:
        cells = ["region", "kind"]
        found = (weights["weight"] * weights["size"]).groupby([weights[name] for name in cells]).sum()
        # Not exact, since no weight may fall below 1.
        assert found.to_numpy() == pytest.approx(FRAME.groupby(cells)["size"].sum(), rel=0.01)


def test_two_waves_of_one_panel_are_paired(tmp_path):
    waves = [run(fielded(tmp_path, PARETO + LOGIT, wave), wave, until="weights") for wave in ("2026-01", "2026-02")]
    chains = [load_chain(wave) for wave in waves]
    y = waves[0].table("responses")["y"].fillna(0).to_numpy()
    one, two = (chain.pull_back(y) for chain in chains)
    assert pair_chains(*waves, *chains).covariance(one, two) == pytest.approx(one.variance)


def test_a_follow_up_counts_its_cases_and_no_other_late_return(tmp_path):
    folder = fielded(tmp_path, PARETO + "[follow_up]\nbudget = 30\nresponse_rate = 1\n")
    chosen = run(folder, until="follow-up", follow_up=True).table("follow_up")
    late = pd.read_csv(folder / f"returns/{WAVE}.csv")
    missing = late["outcome"].isin(["refusal", "unknown"])
    late.loc[missing, ["outcome", "y"]] = "complete", 5.0
    snapshot = run(write(folder, {f"returns/{WAVE}.csv": late}), until="weights")
    weights = snapshot.table("weights").set_index("id")
    assert snapshot.facts(WeightsFacts)["two_phase"]
    assert set(weights.index) == {*late["id"][~missing], *chosen["id"]}
    assert weights.loc[chosen["id"], "nonresponse_factor"].to_numpy() == pytest.approx(1 / chosen["probability"])
    assert weights.loc[late["id"][~missing], "nonresponse_factor"].eq(1).all()

    settings = (folder / "survey.toml").read_text() + "alpha = 0.25\n"
    mixed = run(write(folder, {"survey.toml": settings}), until="weights")
    factors = mixed.table("weights").set_index("id")["nonresponse_factor"]
    chosen = chosen[~chosen["id"].isin(mixed.table("sample").query("take_all")["id"])]
    assert factors[chosen["id"]].to_numpy() == pytest.approx(0.75 / chosen["probability"])
    assert factors[late["id"][~missing]].median() > 1.05
    assert load_chain(mixed).weights.sum() == pytest.approx(mixed.table("weights")["weight"].sum())


def test_a_given_cluster_sample_with_real_nonresponse_solves_the_weighted_logit(tmp_path):
    data = reference.data("nhis.csv")
    settings = """
        name = "NHIS"
        sample = { design = "given", file = "s.csv", id = "ID", weight = "svywt", strata = "stratum", cluster = "psu" }
        responses = { files = "r.csv", id = "ID" }
        variables = { educ = "number" }
        propensity = { model = "logit", categories = ["hisp", "race"], numbers = ["age"], weighted = true }
    """
    write(tmp_path, {"survey.toml": settings, "s.csv": data, "r.csv": data.query("resp == 1")[["ID", "educ"]]})
    snapshot = run(tmp_path, until="weights")
    weights = snapshot.table("weights").merge(data, left_on="id", right_on="ID")
    p = snapshot.table("propensities").set_index("id").loc[data["ID"], "propensity"].to_numpy()
    x = pd.get_dummies(data[["age", "hisp", "race"]], columns=["hisp", "race"]).astype(float)
    assert ((data["svywt"] * (data["resp"] - p)) @ x / (data["svywt"] @ x)).abs().max() < 1e-9
    assert weights["weight"].to_numpy() == pytest.approx(
        weights["svywt"] / pd.Series(p, data["ID"])[weights["id"]].to_numpy()
    )
    assert snapshot.facts(WeightsFacts)["df"] == 87


@pytest.fixture(scope="module")
def ready(tmp_path_factory):
    folder = fielded(tmp_path_factory.mktemp("survey"), PARETO + LOGIT + RAKING + "replicates = 2\nbounds = [0.2, 4]\n")
    run(folder, until="responses")
    return folder


@pytest.mark.parametrize(
    ("stage", "table", "change", "says"),
    [
        ("propensity", "propensities", {"propensity": 1.2}, "between 0 and 1"),
        ("propensity", "propensities", {"propensity": 0.0}, "positive and finite"),
        ("weights", "weights", {"weight": np.inf}, "every weight is finite"),
        ("weights", "weights", {"weight": 3.0}, "product of its factors"),
        ("weights", "margins", {"gap": 1e-5}, "reproduce every total"),
        ("weights", "replicates", {"rep_2": np.nan}, "replicate weight is finite"),
    ],
)
def test_a_broken_contract_stores_nothing(ready, monkeypatch, stage, table, change, says):
    spoil(monkeypatch, stage, table, lambda rows: rows.assign(**change))
    (error,) = attempt(ready, until=stage).errors
    assert isinstance(error, DataError)
    assert says in str(error)
    assert not stored(ready).done("weights")
    assert stage == "weights" or not stored(ready).done("propensity")


@pytest.mark.parametrize(
    ("settings", "says"),
    [
        ('[propensity]\ncategories = ["kind"]', 'categories does not apply to model = "uniform"'),
        ('[propensity]\nmodel = "groups"', "response groups need categories"),
        ('[propensity]\nmodel = "groups"\ncategories = "kind"\nnumbers = "size"', "numbers does not apply"),
        ('[propensity]\nmodel = "tree"', "formed from predictors"),
        ("[propensity]\nvariance_type = 2\nweighted = true", "variance_type is for unweighted"),
        (LOGIT + "composite = true\n[follow_up]\nbudget = 5", "composite does not apply"),
    ],
)
def test_a_setting_that_would_be_ignored_is_refused(tmp_path, settings, says):
    with pytest.raises(SettingsError, match=says):
        run(write(tmp_path, {"survey.toml": SURVEY + PARETO + settings, "frame.csv": FRAME}))
