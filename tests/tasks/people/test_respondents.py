"""Surveys of respondents only: targets in percent, trimming, and what their report may claim."""

import json

import numpy as np
import pandas as pd
import pytest

from support.commands import call
from support.surveys import run, write
from surveywave import DataError, SettingsError
from surveywave.data_contracts.settings.loading import parse_settings

SETTINGS = """
name = "Opinion"
[sample]
design = "respondents"
n = 4000
[responses]
files = "data/{wave}*.csv"
id = "respid"
[variables]
gender = "category"
age = "category"
region = "category"
education = "category"
brands = { type = "multiple", separator = ";" }
"q5_*" = { type = "category", values = ["1", "2", "3", "4", "5"], exclude = ["99"], nets = { agree = ["4", "5"] } }
[weighting]
trim = [0.5, 2.5]
[weighting.targets]
gender = { Male = 49, Female = 51 }
age = { young = 28, middle = 33, old = 40 }
region = { North = 25, South = 30, East = 25, West = 20 }
education = { Degree = 35, Other = 65 }
[[estimates]]
statistic = "proportion"
variable = ["q5_*", "brands"]
by = ["age"]
[report]
headlines = ["q5_1:agree"]
"""
TARGETS = parse_settings(SETTINGS).base.weighting.targets
HEAD = SETTINGS.partition("brands =")[0] + 'q5_1 = "category"\n'
RAKED = '[weighting]\nmethod = "raking"\ncategories = ["gender", "age"]\ntotals = "totals.csv"\n'


def people(seed, n=800):
    rng = np.random.default_rng(seed)
    chances = {"gender": [0.4, 0.6], "age": [0.18, 0.35, 0.47], "region": None, "education": [0.5, 0.5]}
    rows = pd.DataFrame({name: rng.choice(list(TARGETS[name]), n, p=p) for name, p in chances.items()})
    grid = {f"q5_{item}": rng.choice([1, 2, 3, 4, 5, 99], n) for item in range(1, 11)}
    return rows.assign(respid=range(n), brands=rng.choice(["A", "A;B", "C;B"], n), one=1, **grid)


def totals_file(scale):
    rows = [(name, category, share * scale) for name in ("gender", "age") for category, share in TARGETS[name].items()]
    table = pd.DataFrame(rows, columns=["variable", "category", "total"])
    return table.assign(total=table["total"].where(table["category"] != "old", 39 * scale))


def weighted(wave, rows):
    return rows.assign(w=wave.table("weights").set_index("id")["weight"][rows["respid"].astype(str)].to_numpy())


def codes(wave, stage):
    return [note.code for note in wave.notes(stage) if note.level != "info"]


@pytest.fixture(scope="module")
def opinion(tmp_path_factory):
    """February repeats January's answers under the same ids, which are other people's."""
    folder, rows = tmp_path_factory.mktemp("opinion"), people(1)
    rows["q5_10"] = rows["q5_10"].replace(3, 2)
    write(folder, {"survey.toml": SETTINGS, "data/2026-01.csv": rows[:300]})
    run(folder, until="weights")
    write(folder, {"data/2026-01.csv": rows, "data/2026-02 batch2.csv": rows[::-1].assign(one=2)})
    write(folder, {"data/2026-02 batch1.csv": people(9, 100)})  # numbered afresh, so these people are replaced
    run(folder)
    return folder, rows, run(folder, "2026-02", until=None)


def test_a_grid_of_ten_a_multiple_choice_and_four_margins_take_under_forty_lines(opinion):
    assert len(SETTINGS.strip().splitlines()) < 40
    assert opinion[2].table("estimates")["variable"].nunique() == 11


def test_trimmed_weights_meet_the_rounded_targets(opinion):
    _, rows, wave = opinion
    rows = weighted(wave, rows)
    assert [rows["w"].min(), rows["w"].mean(), rows["w"].max()] == pytest.approx([0.5, 1, 2.5])
    for name, shares in TARGETS.items():
        expected = {category: len(rows) * share / sum(shares.values()) for category, share in shares.items()}
        assert rows.groupby(name)["w"].sum().to_dict() == pytest.approx(expected)


def test_an_answer_that_nobody_gave_is_not_known_to_be_zero(opinion):
    unseen = opinion[2].table("estimates").query("variable == 'q5_10' and category == '3'")
    assert (unseen["estimate"] == 0).all() and (unseen["upper"] > 0).all()
    assert unseen["flag"].str.contains("no_variation").all()


def test_waves_are_independent_whatever_their_ids(opinion):
    wave = opinion[2]
    changes, figures = wave.table("changes"), wave.table("estimates")
    assert len(changes) == len(figures) and (changes["correlation"][figures["se"] > 0] == 0).all()
    assert changes["se"].to_numpy() == pytest.approx(np.sqrt(2) * figures["se"].to_numpy())


def test_the_report_claims_no_response_rate_and_says_what_its_errors_assume(opinion):
    folder, _, wave = opinion
    page = (folder / "output/2026-02/report.html").read_text(encoding="utf-8")
    assert "There is no response rate" in page and "independent random sample" in page
    assert "RR4)" not in page and "The population-based R-indicator is" in page
    (reason,) = json.loads((folder / "output/2026-02/report.json").read_text(encoding="utf-8"))["reasons"]
    assert reason.startswith("100 rows gave way to later rows with the same id")
    found = wave.table("indicators").query("variable.isna()").set_index("indicator")["value"]
    assert set(found.index) == {"r_indicator", "r_indicator_unadjusted", "max_bias"}
    assert found["r_indicator"] == pytest.approx(1 - 2 * 800 / 4000 * found["max_bias"])


def test_a_census_weighted_up_is_warned_of_and_the_advice_gives_errors(tmp_path):
    rows, settings = people(2), HEAD.replace("n = 4000", "") + RAKED
    census = settings.replace('"respondents"', '"census"') + '[frame]\nfile = "data/{wave}.csv"\nid = "respid"\n'
    write(tmp_path, {"survey.toml": census, "data/2026-01.csv": rows, "totals.csv": totals_file(5e5)})
    assert codes(run(tmp_path, until="weights"), "weights") == ["census_weighted_up"]
    write(tmp_path, {"survey.toml": settings + "bounds = [0.5, 2]\n"})
    wave = run(tmp_path)
    rows, found = weighted(wave, rows), wave.table("estimates").query("variable == 'q5_1'").iloc[0]
    assert codes(wave, "weights") == [] and rows["w"].sum() == pytest.approx(5e7)
    z, y = pd.get_dummies(rows[["gender", "age"]]).to_numpy(float), 1.0 * (rows["q5_1"] == 1)
    residuals = rows["w"] * (y - z @ np.linalg.lstsq(z, y)[0]) / 5e7
    assert found["se"] == pytest.approx(np.sqrt(len(rows) * residuals.var()))


def test_a_file_of_percentages_is_understood_and_the_final_file_replaces_an_interim_one(tmp_path):
    given = 'design = "given"\nfile = "data/{wave}.csv"\nid = "respid"\nweight = "one"\nfpc = false'
    settings, rows = HEAD.replace('design = "respondents"\nn = 4000', given) + RAKED + "bounds = [0.3, 3]\n", people(3)
    write(tmp_path, {"survey.toml": settings, "data/2026-01.csv": rows[:400], "totals.csv": totals_file(1)})
    run(tmp_path, until="weights")
    write(tmp_path, {"data/2026-01.csv": rows})
    wave = run(tmp_path, until="weights")
    assert weighted(wave, rows).groupby("gender")["w"].sum().to_dict() == pytest.approx({"Male": 392, "Female": 408})
    assert codes(wave, "sample") == codes(wave, "weights") == []


def test_totals_need_a_population_and_a_tight_trim_names_one_that_works(tmp_path):
    settings = HEAD + '[[estimates]]\nstatistic = "total"\nvariable = "gender"\n'
    settings += "[weighting]\ntargets = { gender = { Male = 49, Female = 51 } }\n"
    write(tmp_path, {"survey.toml": settings, "data/2026-01.csv": people(4)})
    with pytest.raises(SettingsError, match="population"):
        run(tmp_path)
    write(tmp_path, {"survey.toml": settings + "population = 2000000\ntrim = [0.95, 1.05]\n"})
    with pytest.raises(DataError, match=r"use trim = \[") as raised:
        run(tmp_path)
    write(tmp_path, {"survey.toml": f"{settings}population = 2000000\n{raised.value.fix[4:].partition(']')[0]}]"})
    assert run(tmp_path).table("estimates")["estimate"].tolist() == pytest.approx([1_020_000, 980_000])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Male = 49", "Male = 45", "add up to 96"),
        ('by = ["age"]', 'by = ["previous(age)"]', "new people"),
        ('by = ["age"]', 'by = ["regoin"]', "did you mean 'region'"),
        ("n = 4000", 'strata = ["region"]', "does not apply"),
        ("[report]", "[quality]\nmin_response_rate = 0.5\n[report]", "does not apply"),
        ("trim = [0.5, 2.5]", "trim = [0.5, 2.5]\nbounds = [0.5, 2]", "remove it"),
        ("trim = [0.5, 2.5]", "trim = [30, 300]", "either side of 1"),
    ],
)
def test_misuse_is_refused(old, new, message):
    with pytest.raises(SettingsError, match=message):
        parse_settings(SETTINGS.replace(old, new))


def test_init_proposes_settings_that_run_as_they_stand(tmp_path):
    rows = people(5, 200).drop(columns="one").assign(remark=[f"I have {n} remarks" for n in range(200)])
    rows = rows.assign(income=np.arange(200) % 90 * 1.5, **{f"has_{thing}": rows.index % 2 for thing in "abc"})
    write(tmp_path, {"data/2026-01.csv": rows})
    said = call("init", tmp_path / "data/2026-01.csv", "--survey", tmp_path).stdout
    assert "200 respondents, identified by respid" in said and "left out, as free text or unusable: remark" in said
    text = (tmp_path / "survey.toml").read_text(encoding="utf-8")
    assert '"q5_*" = { type = "category", exclude = ["99"] }' in text and "# gender = { Female = 0, Male = 0 }" in text
    figures = run(tmp_path).table("estimates").query("by.isna()").set_index(["variable", "category"])["estimate"]
    assert figures["q5_7", "2"] == pytest.approx((rows["q5_7"] == 2).sum() / (rows["q5_7"] != 99).sum())
    assert [figures["brands", "B"], figures["has", "c"]] == pytest.approx([(rows["brands"] != "A").mean(), 0.5])
    assert figures["income"].item() == pytest.approx(rows["income"].mean())
    assert call("init", tmp_path / "data/2026-01.csv", "--survey", tmp_path / "other", "--frame").returncode == 0
    assert "[frame]" in (tmp_path / "other/survey.toml").read_text(encoding="utf-8")
