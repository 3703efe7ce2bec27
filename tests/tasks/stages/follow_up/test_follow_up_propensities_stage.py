"""`propensities = true`: the follow-up's answers are weighted by the response model, fitted among its cases."""

import pytest

from support.follow_up_survey import configure, firms, in_fieldwork, send
from support.surveys import run
from surveywave.errors import SettingsError
from surveywave.tasks.stages.weights.chain import load_chain

PLAN = "budget = 120\npropensities = true"
MODEL = '\n[propensity]\nmodel = "logit"\ncategories = ["trade"]'


def test_the_setting_needs_a_model(tmp_path):
    with pytest.raises(SettingsError, match="logit"):
        in_fieldwork(tmp_path, PLAN)


def test_each_trade_has_its_own_rate_of_conversion(tmp_path):
    run(in_fieldwork(tmp_path, "budget = 120" + MODEL), follow_up=True, until="follow-up")
    phases = run(configure(tmp_path, PLAN + MODEL), until="follow-up").table("phases")
    cases = phases[phases["cell"].notna()].merge(firms(), left_on="id", right_on="unit")
    cases["subsampled"] = 1 / cases.groupby("cell")["selected"].transform("mean")
    cases = cases[cases["selected"]].reset_index()
    cases["answers"] = cases.index % 4 < cases["trade"].map({"food": 1, "other": 3})
    cases["factor"] = cases["subsampled"] / cases.groupby("trade")["answers"].transform("mean")
    send(tmp_path, cases["id"][cases["answers"]], "2")
    wave = run(tmp_path)
    weights = wave.table("weights")
    converted = weights.merge(cases, on="id")
    assert len(converted) == cases["answers"].sum()
    assert converted["nonresponse_factor"].to_numpy() == pytest.approx(converted["factor"])
    rebuilt = load_chain(wave).weights
    assert rebuilt[rebuilt != 0] == pytest.approx(weights["weight"])
    assert not [note for note in wave.notes("follow-up") if note.level == "warning"]
