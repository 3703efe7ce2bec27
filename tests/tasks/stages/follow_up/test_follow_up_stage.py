import json
import shutil

import numpy as np
import pandas as pd
import pytest

from support.follow_up_survey import configure, firms, in_fieldwork, send
from support.surveys import WAVE, attempt, run, spoil, stored, write
from surveywave.data_contracts.suites.follow_up import FollowUpFacts
from surveywave.data_contracts.suites.weights import WeightsFacts
from surveywave.errors import DataError, SettingsError
from surveywave.tasks.engine.inputs import stage_inputs
from surveywave.tasks.pipeline import open_survey
from surveywave.tasks.stages.follow_up.plan import plan_follow_up

PLAN = 'budget = 90\nby = ["trade"]\ncontact = ["phone"]'


@pytest.fixture(scope="module")
def undrawn(tmp_path_factory):
    return in_fieldwork(tmp_path_factory.mktemp("undrawn"), PLAN)


@pytest.fixture(scope="module")
def drawn(undrawn, tmp_path_factory):
    folder = shutil.copytree(undrawn, tmp_path_factory.mktemp("drawn") / "survey")
    run(folder, follow_up=True)
    return folder


@pytest.fixture
def before(undrawn, tmp_path):
    return shutil.copytree(undrawn, tmp_path / "survey")


@pytest.fixture
def after(drawn, tmp_path):
    return shutil.copytree(drawn, tmp_path / "survey")


def planned(folder, settings):
    return plan_follow_up(stage_inputs(open_survey(configure(folder, settings)), WAVE, "follow-up"))


def codes(snapshot):
    return {note.code for note in snapshot.notes("follow-up")}


def test_nothing_is_drawn_until_asked(before):
    wave = run(before, until="follow-up")
    assert wave.facts(FollowUpFacts) == {"drawn": False}
    assert not wave.has("follow_up")


def test_draw_spends_the_budget_on_nonrespondents_and_lists_take_alls_first(drawn):
    wave, listed = stored(drawn), pd.read_csv(drawn / "output" / WAVE / "follow-up.csv")
    facts, cases = wave.facts(FollowUpFacts), wave.table("follow_up")
    assert (len(cases), facts["cost"], facts["provisional"]) == (90, 90, True)
    assert set(wave.table("outcomes").set_index("id")["outcome"][cases["id"]]) == {"noncontact"}
    assert list(listed.columns) == ["id", "cell", "probability", "take_all", "phone"]
    assert listed[["id", "probability", "phone"]][:2].to_numpy().tolist() == [
        ["u0001", 1, "555 0001"],
        ["u0004", 1, "555 0004"],
    ]
    assert (1 / cases["probability"]).sum() == pytest.approx(facts["nonrespondents"])
    assert not wave.facts(WeightsFacts)["two_phase"]
    assert "u0" not in json.dumps(facts)


def test_draw_repeats_whatever_the_order_of_the_returns(before, drawn):
    name = f"responses/{WAVE}/1.csv"
    write(before, {name: pd.read_csv(before / name)[::-1]})
    assert run(before, until="follow-up", follow_up=True).table("follow_up").equals(stored(drawn).table("follow_up"))


def test_answers_of_the_selected_make_a_two_phase_estimate_and_late_returns_stay_out(after):
    phases = stored(after).table("phases")
    selected = phases["id"][phases["selected"]]
    send(after, selected[:-1], "2")
    send(after, selected[-1:], "3", outcome="ineligible")
    wave = run(after, until="indicators")
    facts, estimates = wave.facts(FollowUpFacts), wave.table("estimates")
    assert (facts["provisional"], facts["converted"], facts["ineligible"]) == (False, 89, 1)
    factors = wave.table("weights").set_index("id")["nonresponse_factor"]
    assert factors[selected].to_numpy() == pytest.approx(1 / wave.table("follow_up")["probability"].to_numpy())
    assert factors.drop(selected).to_numpy() == pytest.approx(1)

    truth, total = firms()["sales"].sum(), estimates[estimates["by"].isna()].iloc[0]
    assert abs(total["estimate"] - truth) < 3 * total["se"]
    assert total["cv"] == pytest.approx(facts["domains"][0]["cv_expected"], rel=0.5)
    per_size = next(row for row in facts["differences"] if row["measure"] == "per unit of size")
    assert per_size["significant"] and per_size["difference"] > 0
    indicators = wave.table("indicators").query("by.isna() and variable.isna()").set_index("indicator")["value"]
    assert facts["r_indicator_after"] == pytest.approx(indicators["r_indicator"])
    assert facts["response_rate_before"] < facts["response_rate_after"] == pytest.approx(indicators["response_rate"])

    send(after, phases["id"][phases["cell"].notna() & ~phases["selected"]][:7], "4")
    later = run(after)
    assert later.facts(FollowUpFacts)["late_returns"] == 7
    assert later.table("estimates")[["estimate", "se"]].equals(estimates[["estimate", "se"]])


def test_one_phase_estimates_miss_what_the_follow_up_finds(drawn):
    total = stored(drawn).table("estimates").query("by.isna()").iloc[0]
    assert total["estimate"] + 3 * total["se"] < firms()["sales"].sum()


def test_thin_cell_keeps_the_wave_provisional_until_it_is_closed(after):
    cases = stored(after).table("follow_up")
    send(after, cases["id"][(cases["cell"] != "north:food") | ~cases["cell"].duplicated()], "2")
    facts = run(after, until="follow-up").facts(FollowUpFacts)
    assert (facts["provisional"], facts["thin_cells"]) == (True, ["north:food"])
    wave = run(after, until="weights", close=True)
    assert wave.facts(WeightsFacts)["two_phase"]
    assert "follow_up_closed" in codes(wave)
    assert any("north:food" in note.text for note in wave.notes("weights"))
    assert run(after, until="follow-up", start="follow-up").facts(FollowUpFacts)["closed"]


def test_closing_with_no_answers_keeps_the_one_phase_estimates(after):
    wave = run(after, until="weights", close=True)
    assert "follow_up_abandoned" in codes(wave)
    assert not wave.facts(WeightsFacts)["two_phase"]


def test_first_respondent_who_withdraws_becomes_a_nonrespondent(after):
    wave = stored(after)
    phases, take_all = wave.table("phases"), wave.table("sample")["take_all"]
    lapsed = phases["id"][(phases["first_outcome"] == "complete") & ~take_all][:1]
    send(after, phases["id"][phases["selected"]], "2")
    send(after, lapsed, "3", outcome="refusal")
    weights = run(after, until="weights").table("weights")
    assert not weights["id"].isin(lapsed).any()
    assert weights["nonresponse_factor"].sum() == pytest.approx(400, rel=0.01)


@pytest.mark.parametrize("settings", ['budget = 60\nby = ["region"]', None])
def test_drawn_follow_up_is_frozen_whatever_the_settings(after, drawn, settings):
    wave = run(configure(after, settings), until="follow-up", follow_up=True)
    assert wave.table("follow_up").equals(stored(drawn).table("follow_up"))
    assert "follow_up_frozen" in codes(wave)
    assert (after / "output" / WAVE / "follow-up.csv").exists()


def test_scheduled_day_draws_it(before):
    assert run(configure(before, PLAN + "\nday = 20"), until="follow-up").facts(FollowUpFacts)["selected"] == 90


def test_full_response_leaves_nobody_to_follow_up(before):
    send(before, stored(before).table("sample")["id"], "2")
    assert "nobody" in run(before, until="follow-up", follow_up=True).facts(FollowUpFacts)["summary"]


def test_refused_draw_does_not_block_later_runs(before):
    wave = stored(before)
    take_alls = (wave.table("sample")["take_all"] & (wave.table("outcomes")["outcome"] != "complete")).sum()
    with pytest.raises(SettingsError, match=f"raise the budget to {4 * 9 + take_alls}"):
        run(configure(before, 'budget = 10\nby = ["trade"]'), follow_up=True)
    assert run(before, until="weights").done("weights")


def test_targets_are_met_with_the_margin_and_cost_more_when_tighter(before):
    loose, tight = (planned(before, f'target_cv = {cv}\nby = ["trade"]') for cv in (0.04, 0.035))
    assert 0.036 < loose.chosen.cv.max() <= 0.038
    assert loose.chosen.allocation.cost < tight.chosen.allocation.cost
    cvs = [row["cv"] for row in tight.alternatives()]
    assert len(cvs) > 2 and cvs == sorted(cvs, reverse=True)


def test_unreachable_target_is_named_with_the_best_attainable(before):
    settings = 'target_cv = { Food = 0.001, all = 0.2 }\nby = ["trade"]'
    plan = planned(before, settings)
    assert plan.target_cv.tolist() == [0.2, 0.001, np.inf]
    assert f"sales in trade food (best attainable CV {plan.chosen.cv_best[1]:.2%}" in plan.notes()[0].text
    with pytest.raises(SettingsError, match="sales in trade food"):
        planned(before, settings + '\nunreachable = "stop"')


def test_costs_and_rates_are_looked_up_by_cell_category_and_stratum(before):
    plan = planned(
        before,
        PLAN
        + '\ncost = { "north:food" = 3, food = 2, default = 1, nroth = 9 }\nresponse_rate = { north = 0.5, south = 1 }',
    )
    found = dict(zip(plan.labels, zip(plan.cells.cost, plan.cells.response_rate, strict=True), strict=True))
    assert [found[cell] for cell in ("north:food", "south:food", "north:other")] == [(3, 0.5), (2, 1), (1, 0.5)]
    assert "nroth" in plan.notes()[0].text
    with pytest.raises(SettingsError, match="no entry for south:food"):
        planned(before, PLAN + "\ncost = { north = 2 }")


def test_domains_from_the_returns_are_planned_from_respondents_with_a_cell_a_stratum(before):
    plan = planned(before, 'budget = 60\nby = ["online"]\nstatistic = "mean"')
    assert plan.anticipated_from == "respondents"
    assert [label for label in plan.labels if "take-all" not in label] == ["north", "south"]
    assert [(row["domain"], row["cases"]) for row in plan.domain_facts()] == [(None, 60), ("no", None), ("yes", None)]


def test_category_of_a_variable_can_be_the_target(before):
    plan = planned(before, 'budget = 60\nvariable = "online"\ncategory = "YES"\nstatistic = "mean"')
    (row,) = plan.domain_facts()
    assert (row["statistic"], row["category"]) == ("proportion", "yes")
    assert plan.forecast.totals[0] == pytest.approx((firms()["online"] == "yes").sum(), rel=0.25)


def test_previous_wave_shows_the_spread_that_the_respondents_hide(before):
    by_size = planned(before, PLAN + '\nanticipate = "previous"')
    assert (by_size.anticipated_from, by_size.notes()[0].code) == ("size", "follow_up_plan_no_previous")
    send(before, stored(before).table("sample")["id"], "1", wave="2025-12")
    run(before, "2025-12", until="responses")
    informed = planned(before, PLAN + '\nanticipate = "previous"')
    assert informed.anticipated_from == "previous"
    assert informed.forecast.totals[0] == pytest.approx(firms()["sales"].sum(), rel=0.04)
    assert by_size.forecast.totals[0] < 0.9 * firms()["sales"].sum()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ('by = ["trade"]', "no aim"),
        ('budget = 50\nvariable = "sale"', "not in"),
        ("budget = 50\nresponse_rate = 60", "response_rate"),
        ('budget = 50\nby = ["sales"]', "derive bands"),
        ('budget = 50\nby = ["online"]\nanticipate = "size"', 'use "respondents"'),
        ("target_cv = { fod = 0.05 }", "none of the domains"),
    ],
)
def test_settings_that_cannot_be_honoured_are_refused(before, settings, message):
    with pytest.raises(SettingsError, match=message):
        planned(before, settings)


@pytest.mark.parametrize(
    ("table", "change", "says"),
    [
        ("follow_up", lambda rows: rows.assign(probability=rows["probability"] / 2), "stand for all"),
        ("phases", lambda rows: rows.assign(outcome="complete"), "no late return counts"),
    ],
)
def test_broken_contract_stores_nothing(before, monkeypatch, table, change, says):
    spoil(monkeypatch, "follow_up", table, change)
    (error,) = attempt(before, until="follow-up", follow_up=True).errors
    assert isinstance(error, DataError) and says in str(error)
    assert not stored(before).has("follow_up")


def test_households_in_clusters_get_the_precision_that_was_forecast(tmp_path):
    rng, number = np.random.default_rng(0), np.arange(1500)
    sample = pd.DataFrame({"id": number, "w": 100, "psu": number // 15, "region": number // 500})
    persons = sample.loc[sample.index.repeat(rng.integers(1, 4, 1500)), ["id"]]
    works = rng.random(len(persons)) < 0.6
    persons = persons.assign(
        person=persons.groupby("id").cumcount(),
        sex=rng.choice(["f", "m"], len(persons)),
        works=np.where(works, "yes", "no"),
        hours=np.where(works, rng.uniform(10, 50, len(persons)), np.nan),
    )
    settings = """
        name = "Households"
        sample = { design = "given", file = "sample.csv", id = "id", weight = "w", strata = "region", cluster = "psu" }
        responses = { files = "returns/*.csv", id = "id", member = "person" }
        weighting = { categories = ["sex"], totals = "totals.csv", same_weight = true }
        estimates = [{ statistic = "mean", variable = "hours" }]
        follow_up = { budget = 300, statistic = "mean", by = ["sex"] }
        [variables]
        sex = "category"
        works = "category"
        hours = { type = "number", applies_to = { works = ["yes"] } }
    """
    first = persons[(rng.random(1500) < 0.6)[persons["id"]]]
    totals = "variable,category,total\nsex,f,150000\nsex,m,148000\n"
    write(tmp_path, {"survey.toml": settings, "sample.csv": sample, "returns/1.csv": first, "totals.csv": totals})
    wave = run(tmp_path, follow_up=True)
    forecast = wave.facts(FollowUpFacts)["domains"][0]
    # Both sides are estimates, from 100 clusters and about 180 answers to the follow-up.
    assert wave.table("estimates")["cv"][0] == pytest.approx(forecast["cv_before"], rel=0.15)
    answering = wave.table("follow_up")["id"].astype(int).sample(180, random_state=0)
    wave = run(write(tmp_path, {"returns/2.csv": persons[persons["id"].isin(answering)]}))
    assert wave.facts(WeightsFacts)["two_phase"]
    assert wave.table("estimates")["cv"][0] == pytest.approx(forecast["cv_expected"], rel=0.15)
