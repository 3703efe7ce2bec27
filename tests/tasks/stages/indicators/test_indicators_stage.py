import json

import numpy as np
import pandas as pd
import pytest

from support import reference, surveys
from support import response_simulation as simulation
from surveywave.data_contracts.suites.indicators import IndicatorsFacts
from surveywave.errors import DataError, SettingsError
from surveywave.estimation.indicators.outcome_rates import OUTCOMES
from surveywave.estimation.indicators.representativeness import r_indicators
from surveywave.tasks.engine.execution import execute
from surveywave.tasks.engine.status import wave_status
from surveywave.tasks.pipeline import open_survey

SETTINGS = """
name = "Test"
seed = 1
[frame]
file = "frame.csv"
id = "unit"
[sample]
{sample}
[responses]
files = "responses/*.csv"
id = "unit"
status = "outcome"
{responses}
[variables]
sales = "number"
online = "category"
web = {{ type = "number", applies_to = {{ online = ["yes"] }} }}
[quality]
{quality}
"""
PARETO = 'design = "pareto"\nsize = "size"\nstrata = ["region"]\nn = 600\ntake_all_above = 15'
FRAME = simulation.population(3000, strength=2).assign(unit=[f"unit{i:04}" for i in range(3000)])


def drawn(folder, quality="", sample=PARETO, responses="", frame=FRAME):
    """Draw, and give the sample with its frame columns and a seeded return for each unit."""
    settings = SETTINGS.format(sample=sample, quality=quality, responses=responses)
    surveys.write(folder, {"survey.toml": settings, "frame.csv": frame})
    units = surveys.run(folder, until="sample").table("sample").drop(columns="size")
    units = units.merge(frame, left_on="id", right_on="unit")
    rng, n = np.random.default_rng(0), len(units)
    return units.assign(
        outcome=np.where(rng.random(n) < units.get("p", 1), "complete", "refusal"),
        sales=np.where(rng.random(n) < 0.9, units["size"] * rng.uniform(5, 15, n), np.nan),
        online=rng.choice(["yes", "no"], n),
        web=np.where(rng.random(n) < 0.5, 1.0, np.nan),
    )


def load(folder, *batches):
    columns = ["unit", "outcome", "sales", "online", "web"]
    files = {f"responses/{i}.csv": rows[columns + ["day"] * ("day" in rows)] for i, rows in enumerate(batches, 1)}
    return indicators(surveys.write(folder, files))


def indicators(folder):
    surveys.run(folder, until="editing")
    for stage in ("follow-up", "indicators"):  # by themselves, with no propensities or weights before them
        state = open_survey(folder)
        execute(state, surveys.WAVE, wave_status(state, surveys.WAVE, stage)[stage], {})
    return surveys.stored(folder)


def values(snapshot):
    table = snapshot.table("indicators").fillna(dict.fromkeys(["variable", "category", "domain"], ""))
    found = table.set_index(["indicator", "variable", "category", "domain"])["value"]
    assert found.index.is_unique
    return lambda indicator, variable="", category="", domain="": found[indicator, variable, category, domain]


def adjusted_r(units, weight, categories, numbers=(), **options):
    responded = units["outcome"].isin(["complete", "partial"])
    found = r_indicators(
        units, responded, weight, categories, numbers, strata=units["stratum"], fpc=units["fpc"], **options
    )
    return found["r_indicator"]["value"]


def note_codes(snapshot):
    return {note.code: note.level for note in snapshot.notes("indicators")}


def test_rates_bounds_and_groups_to_chase(tmp_path):
    units = drawn(tmp_path, 'categories = ["region", "sector"]\nnumbers = ["log(size)"]')
    units.loc[(units["sector"] == "1") & (units.index % 3 > 0), "outcome"] = "refusal"
    wave = load(tmp_path, units)
    value, hit, d = values(wave), units["outcome"] == "complete", units["design_weight"]
    assert value("response_rate") == pytest.approx(hit.mean())
    assert value("weighted_response_rate") == pytest.approx(np.average(hit, weights=d))
    assert value("size_coverage") == pytest.approx(np.average(hit, weights=d * units["size"]))
    assert value("directly_observed") == pytest.approx(units["size"][hit].sum() / FRAME["size"].sum())
    assert value("take_all_response_rate") == pytest.approx(hit[units["take_all"]].mean())
    inside = units["region"] == "2"
    assert value("weighted_rr1", domain="2") == pytest.approx(np.average(hit[inside], weights=d[inside]))
    assert value("r_indicator") == pytest.approx(adjusted_r(units, d, ["region", "sector"], ["log(size)"]))

    answered = hit & units["sales"].notna()
    assert value("item_response_rate", "sales") == pytest.approx(answered.sum() / hit.sum())
    assert value("item_response_rate", "web") == pytest.approx(
        units["web"][hit & (units["online"] == "yes")].notna().mean()
    )
    cv = (1 - value("r_indicator")) / (2 * value("weighted_response_rate"))
    spread = np.sqrt(np.cov(units["sales"][answered], aweights=d[answered], ddof=0))
    assert (value("max_bias"), value("bias_bound", "sales")) == pytest.approx((cv, cv * spread))

    facts = wave.facts(IndicatorsFacts)
    assert [facts["chase"][0][key] for key in ("variable", "category", "clear")] == ["sector", "1", True]
    assert all(group["rate"] < value("weighted_response_rate") for group in facts["chase"])
    assert "unit0" not in json.dumps(facts)
    assert not wave.done("weights")


def test_aapor_worked_case(tmp_path):
    units = drawn(tmp_path, 'categories = ["sector"]', sample='design = "srs"\nn = 1000')
    units["outcome"] = np.repeat(OUTCOMES, [600, 50, 100, 80, 20, 50, 100])
    wave = load(tmp_path, units[units["outcome"] != "noncontact"])
    value = values(wave)
    expected = [0.6316, 0.6842, 0.6353, 0.6882, 0.7059, 0.7647]
    assert [value(f"rr{i}") for i in range(1, 7)] == pytest.approx(expected, abs=5e-5)
    assert (wave.facts(IndicatorsFacts)["e"], value("over_coverage")) == pytest.approx((0.9444, 0.0556), abs=5e-5)
    assert wave.table("indicators").set_index("indicator").loc["r_indicator", "rate"] == pytest.approx(value("rr4"))


def test_closed_unit_is_no_nonrespondent(tmp_path):
    units = drawn(tmp_path, sample='design = "srs"\nn = 5', frame=FRAME[:50])
    wave = load(tmp_path, units.assign(outcome=["complete", "complete", "ineligible", "refusal", "refusal"]))
    assert values(wave)("response_rate") == 0.5
    assert np.isnan(values(wave)("r_indicator"))  # nothing to compare by, and 1 would claim that all is well
    assert note_codes(wave) == {"INDICATOR_PREDICTORS_DEFAULT": "info"}


def test_strata_stand_in_for_predictors(tmp_path):
    units = drawn(tmp_path, 'weight = "size"')
    wave = load(tmp_path, units)
    weight = units["design_weight"] * units["size"]
    expected = adjusted_r(units, weight / weight.sum() * units["design_weight"].sum(), ["region"])
    assert values(wave)("r_indicator") == pytest.approx(expected)
    assert wave.facts(IndicatorsFacts)["model"]["source"] == "strata"
    assert "compares the strata only" in wave.notes("indicators")[0].text


def test_small_strata_are_pooled(tmp_path):
    frame = FRAME[:300].assign(region=["north"] * 120 + ["south"] * 120 + [f"isle {i // 2}" for i in range(60)])
    units = drawn(tmp_path, sample='design = "census"\nstrata = ["region"]', frame=frame)
    wave = load(tmp_path, units)
    pooled = units.assign(region=units["region"].str[:4])
    assert values(wave)("r_indicator") == pytest.approx(adjusted_r(pooled, units["design_weight"], ["region"]))
    assert "the 30 smallest as one" in wave.notes("indicators")[0].text


def test_given_cluster_sample(tmp_path):
    data = reference.data("nhis.csv")
    settings = """
        name = "NHIS"
        sample = { design = "given", file = "s.csv", id = "ID", weight = "svywt", strata = "stratum", cluster = "psu" }
        responses = { files = "r.csv", id = "ID" }
        variables = { age = "number" }
        quality = { categories = ["age_r", "hisp", "race", "parents_r", "educ_r"] }
    """
    surveys.write(tmp_path, {"survey.toml": settings, "s.csv": data, "r.csv": data[data["resp"] == 1]})
    table = indicators(tmp_path).table("indicators").set_index("indicator")
    risq = reference.cases("rindicator")["nhis_weighted"]["outputs"]
    assert table.loc["r_indicator_unadjusted", "value"] == pytest.approx(risq["RUnadj"], rel=1e-6)
    clustered = r_indicators(
        data,
        data["resp"],
        data["svywt"],
        ["age_r", "hisp", "race", "parents_r", "educ_r"],
        strata=data["stratum"],
        clusters=data["psu_id"],
    )
    assert table.loc["r_indicator", "se"] == pytest.approx(clustered["r_indicator"]["se"])
    assert table.loc["r_indicator", "se"] > 1.1 * risq["RSE"]  # RISQ ignores the clusters
    rate = table[table["by"].isna()].loc["response_rate"]
    assert rate["se"] > 1.1 * np.sqrt(rate["value"] * (1 - rate["value"]) / rate["units"])
    assert rate["lower"] < rate["value"] - rate["se"] < rate["value"] + rate["se"] < rate["upper"]


def test_from_no_respondent_to_full_response(tmp_path):
    units = drawn(tmp_path, 'categories = ["sector"]')
    refusals = units[:5].assign(outcome="refusal")
    wave = load(tmp_path, refusals)
    assert values(wave)("response_rate") == 0
    assert np.isnan(values(wave)("r_indicator"))
    assert note_codes(wave) == {"NO_RESPONDENT_YET": "warning"}

    wave = load(tmp_path, refusals, units.assign(outcome="complete"))
    assert [values(wave)(name) for name in ("response_rate", "r_indicator", "q2", "max_bias")] == [1, 1, 0, 0]
    assert wave.table("indicators")["value"].notna().all()
    assert wave.facts(IndicatorsFacts)["chase"] == []
    assert wave.table("fieldwork")["respondents"].tolist() == [0, 600]


@pytest.mark.parametrize("dated", [False, True])
def test_fieldwork_replays_the_returns(tmp_path, dated):
    units = drawn(tmp_path, 'categories = ["sector"]', responses='received = "day"' * dated)
    step = np.arange(600) % (60 if dated else 3)
    if dated:
        days = pd.date_range("2026-01-01", periods=60).strftime("%Y-%m-%d")
        wave = load(tmp_path, units.assign(day=days[step]))
    else:
        wave = load(tmp_path, *(units[step == i] for i in range(3)))
    curve = wave.table("fieldwork")
    assert len(curve) == (40 if dated else 3)
    for point in curve.iloc[[1, len(curve) // 2, -1]].itertuples():
        then = units.assign(
            outcome=units["outcome"].where(step <= (days.get_loc(point.day) if dated else point.batch - 1))
        )
        assert point.response_rate == pytest.approx((then["outcome"] == "complete").mean())
        assert point.r_indicator == pytest.approx(adjusted_r(then, units["design_weight"], ["sector"]))


@pytest.mark.parametrize(
    ("quality", "options"),
    [
        ('model = "population"', {"model": "population", "population": FRAME}),
        ('errors = "jackknife"\nreplicates = 40', {"errors": "jackknife", "replicates": 40}),
        ('model = "tree"\nreplicates = 40\nmin_class_size = 30', {"model": "tree", "replicates": 40, "min_class": 30}),
    ],
)
def test_options_are_honoured(tmp_path, quality, options):
    units = drawn(tmp_path, f'categories = ["region"]\n{quality}')
    expected = adjusted_r(units, units["design_weight"], ["region"], ids=units["id"], seed=1, **options)
    assert values(load(tmp_path, units[::2], units[1::2]))("r_indicator") == pytest.approx(expected)


@pytest.mark.parametrize(
    ("quality", "message"),
    [
        ('model = "tree"\nerrors = "linearised"', "a tree has no linearised errors"),
        ("replicates = 50", "linearised errors use no"),
        ("min_class_size = 20", "is for a tree"),
        ('weight = "size"', "needs a size"),
        ('model = "population"', "needs predictors"),
    ],
)
def test_options_are_refused(tmp_path, quality, message):
    with pytest.raises(SettingsError, match=message):
        drawn(tmp_path, quality, sample='design = "srs"\nn = 5')


@pytest.mark.parametrize(
    ("indicator", "change", "message"),
    [
        ("weighted_rr2", {"value": 1.2}, "every rate lies between"),
        ("r_indicator", {"lower": 1.0, "value": 0.5}, "interval holds its value"),
    ],
)
def test_contract_stops_an_impossible_figure(tmp_path, monkeypatch, indicator, change, message):
    def spoil(table):
        table.loc[table["indicator"] == indicator, list(change)] = list(change.values())
        return table

    units = drawn(tmp_path)
    surveys.spoil(monkeypatch, "indicators", "indicators", spoil)
    with pytest.raises(DataError, match=message):
        load(tmp_path, units)
    assert not surveys.stored(tmp_path).done("indicators")
