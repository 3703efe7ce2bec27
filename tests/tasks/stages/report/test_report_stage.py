import re
import shutil
from dataclasses import replace

import pytest

from support import reported, surveys
from support.reported import SETTINGS
from surveywave.errors import DataError, SettingsError
from surveywave.tasks.pipeline import open_survey
from surveywave.tasks.releases.releases import release
from surveywave.tasks.stages.report import compute as stage
from surveywave.tasks.stages.report.index import render

GOOD = "2026-02"
SECTIONS = [
    "verdict",
    "sample",
    "response",
    "editing",
    "items",
    "representativeness",
    "follow_up",
    "weights",
    "estimates",
    "series",
    "revisions",
    "methods",
    "record",
    "glossary",
]


def assert_sound(report):
    """Every section says something, no cell is blank, and nothing gives away a planted unit."""
    assert list(report.json["sections"]) == SECTIONS
    for section in report.json["sections"].values():
        assert section["text"]
        for table in section["tables"].values():
            assert table["rows"], table["title"]
            assert all(len(row) == len(table["columns"]) and "" not in row.values() for row in table["rows"])
    formats = report.formats()
    assert not re.search(r"\b(nan|NaN|None|inf)\b(?!\.|<| yet)", formats["json"])
    for name, text in formats.items():
        assert not re.search(rf"{reported.ID_PREFIX}\d", text), name
        # In any unit: 86,420,000, 86,420 thousand or 86.42 million.
        assert not re.search(r"(?<![\da-f.])(86,?420|97,?530)(,?000)?(?![\da-f])|(86\.42|97\.53) m", text), name


def with_settings(folder, old, new, wave=GOOD):
    assert old in SETTINGS
    surveys.write(folder, {"survey.toml": SETTINGS.replace(old, new)})
    return reported.rerun(folder, wave)


def test_every_kind_of_report_is_whole_and_names_no_unit(year, failing):
    for report in (year.drawn, year.first, year.good, year.early, failing):
        assert_sound(report)


def test_a_good_wave_passes_and_shows_the_stored_figures(year):
    assert (year.good.verdict, year.good.reasons) == ("Pass", "")
    stored = surveys.stored(year.folder, GOOD)
    for name, key, column in (
        ("estimates", "estimates_1", "estimate"),
        ("changes", f"changes_1_{surveys.WAVE}", "change"),
    ):
        north = stored.table(name).query("domain == 'North'").iloc[0]
        shown = year.good.table(key)["region: North"]
        for theirs, ours in ((column, column), ("se", "se"), ("lower", "95_lower"), ("upper", "95_upper")):
            assert shown[ours] == pytest.approx(north[theirs], abs=north["se"] / 19)
    outcomes = stored.table("outcomes")["outcome"]
    rate = outcomes.eq("complete").sum() / outcomes.ne("ineligible").sum()
    assert year.good.table("quality")["Response rate"]["value"] == round(rate, 3)
    assert year.good.table("quality")["Response rate"]["details"].startswith("Jan 2026: ")
    assert list(year.good.table("trend_1")) == ["Jan 2026", "Feb 2026"]
    assert list(year.good.table("headlines")) == ["Total sales, euros", "Online"]


def test_a_dominated_cell_is_hidden_wherever_it_could_show(year):
    report = year.good
    assert set(list(report.table("estimates_1")["region: Isle"].values())[1:9]) == {"x"}
    assert set(list(report.table(f"changes_1_{surveys.WAVE}")["region: Isle"].values())[1:10]) == {"x"}
    assert "Isle" not in report.table("domains")
    assert report.table("response_by_stratum")["Isle"]["directly_observed"] == "x"
    # The frame's sizes: a second stratum goes too, or the total less the others would give the first away.
    for totals in (
        {name: row["total_turnover"] for name, row in report.table("strata").items()},
        {name.split()[-1]: row["target"] for name, row in report.table("margins").items()},
    ):
        assert totals["Isle"] == "x"
        assert list(totals.values()).count("x") == 2
    assert "The published tables hide the same figures" in report.text("estimates")
    isle = surveys.stored(year.folder, GOOD).table("estimates").query("domain == 'Isle'").iloc[0]
    cells = [
        value
        for section in report.json["sections"].values()
        for table in section["tables"].values()
        for row in table["rows"]
        for value in row.values()
    ]
    assert not [value for value in cells if not isinstance(value, str) and abs(value / isle["estimate"] - 1) < 0.001]


def test_before_any_return_the_report_describes_the_sample(year):
    assert year.drawn.verdict == "Review"
    assert "the sample is drawn and waits for returns" in year.drawn.text("verdict")
    assert year.drawn.table("strata")["All"]["sampled"] == 372
    assert year.drawn.text("estimates") == "Not available yet: no returns have been loaded."


def test_in_mid_fieldwork_the_report_compares_with_the_same_day_of_the_last_wave(year):
    assert year.early.verdict == "Review"
    assert re.search(r"The response rate is 3\d\.\d%, below the minimum of 50%", year.early.reasons)
    by_day_four = reported.returns(surveys.stored(year.folder, GOOD), days=4)["outcome"]
    rate = by_day_four.eq("complete").sum() / (372 - by_day_four.eq("ineligible").sum())
    assert f"February 2026 stood at {rate:.1%} by then" in year.early.text("verdict")
    assert year.early.table("fieldwork")[5]["mar_2026"] == ".."
    assert "Food (trade)" in year.good.table("chase")


def test_a_broken_contract_holds_the_wave_and_says_what_to_do(failing):
    assert failing.verdict == "Hold"
    assert "The responses stage failed" in failing.reasons
    assert "max_rejected" in failing.text("verdict")
    assert failing.text("weights") == "Not available: the responses stage failed, so the weights stage did not run."
    assert "headlines" not in failing.json["sections"]["verdict"]["tables"]


def test_failed_weights_leave_the_indicators_in_the_report(folder):
    report = with_settings(folder, 'method = "ratio"', 'method = "linear"\nbounds = [0.999, 1.001]')
    assert report.verdict == "Hold"
    assert report.text("weights").startswith("Not available: the weights stage failed.")
    assert "R-indicator is 0." in report.text("representativeness")
    assert_sound(report)


@pytest.mark.parametrize(
    ("setting", "verdict", "reason"),
    [
        ("max_cv = 0.001", "Review", r"“Total sales” has a CV of 0\.\d%, above the limit of 0.1%"),
        # R is about 0.8 and its interval reaches 1, so the threshold is not missed.
        ("min_r_indicator = 0.9", "Pass", "^$"),
        ("[disclosure]\ncv_bands = [1e-4, 1e-4, 1e-4, 1e-4, 0.5]", "Review", "“Total sales” is graded E"),
        ("[disclosure]\ndominance = 0.2", "Review", "“Total sales” is confidential"),
        ('[report]\nheadlines = ["online:maybe"]', "Review", "“online:maybe” is not among"),
    ],
)
def test_thresholds_turn_the_verdict(folder, setting, verdict, reason):
    report = with_settings(folder, "min_response_rate = 0.5", setting)
    assert report.verdict == verdict
    assert re.search(reason, report.reasons)


def test_an_unreliable_headline_holds_the_wave_and_is_withheld(folder):
    report = with_settings(folder, "min_response_rate = 0.5", "[disclosure]\ncv_bands = [1e-4, 1e-4, 1e-4, 1e-4, 1e-4]")
    assert report.verdict == "Hold"
    assert report.table("headlines")["Total sales, euros"]["value"] == "F"
    assert report.table(f"changes_1_{surveys.WAVE}")["All"]["change"] == "F"
    assert ">F</abbr>" in (folder / "output" / "index.html").read_text(encoding="utf-8")


def test_an_r_indicator_wholly_below_its_minimum_is_reviewed_and_a_new_model_is_marked(folder):
    later = '[from."2026-02".quality]\nweight = "design"\nmin_r_indicator = 0.99\n'
    report = with_settings(folder, "[quality]", f"{later}[quality]")
    assert "wholly below the minimum of 0.99" in report.reasons
    assert "The model has changed since January 2026" in report.text("representativeness")
    assert "model changed in Feb 2026" in report.html


def test_headlines_can_be_chosen_and_a_wrong_one_is_refused(folder):
    report = with_settings(folder, "[quality]", '[report]\nheadlines = ["online:no", "sales"]\n[quality]')
    assert list(report.table("headlines")) == ["Online (no)", "Total sales, euros"]
    with pytest.raises(SettingsError, match=r"'sale'.*\n?.*'sales'"):
        with_settings(folder, "[quality]", '[report]\nheadlines = "sale"\n[quality]')


def test_methods_give_the_design_as_drawn_and_a_fallback_is_reviewed(folder):
    report = with_settings(folder, 'size = "turnover"', 'size = "turnover"\ndesign = "exponential"')
    assert "Pareto sampling with probability proportional to turnover" in report.text("methods")
    assert "logistic regression on trade" in report.text("methods")
    assert report.verdict == "Review"
    assert "stored sample and its design are kept" in report.reasons


def test_a_revision_is_shown_beside_its_release_and_enters_later_waves_statistics(folder):
    release(open_survey(folder), [surveys.WAVE])
    assert reported.rerun(folder).json["about"]["Status"] == "Release 1"
    before = surveys.stored(folder).table("estimates")["estimate"][0]
    late = reported.returns(surveys.stored(folder)).query("sales < 1e6").assign(day="2026-02-10")
    surveys.write(folder, {"responses/2026-01/late.csv": late.assign(sales=late["sales"] * 1.1)})
    report = reported.rerun(folder)
    revision = surveys.stored(folder).table("estimates")["estimate"][0] - before
    assert report.json["about"] == {"Status": "Revised since release 1", "Data cut-off": "10 February 2026"}
    assert "What has changed: returns." in report.text("revisions")
    rows = {row["domain"]: row for row in report.json["sections"]["revisions"]["tables"]["revisions"]["rows"]}
    assert rows["All"]["revision"] == pytest.approx(revision, rel=0.01)
    assert set(list(rows["region: Isle"].values())[2:]) == {"x"}
    assert_sound(report)

    release(open_survey(folder), [surveys.WAVE])
    later = reported.rerun(folder, GOOD)
    assert "Wave revised since its first release" in later.html
    history = later.table("revision_history")["Total sales"]
    assert history["mean_revision"] == pytest.approx(revision, rel=0.05)
    assert history["relative_mean_absolute_revision"] == pytest.approx(revision / (before + revision), abs=1e-4)


def test_a_follow_up_is_reported_with_its_precision(folder):
    surveys.write(folder, {"survey.toml": f"{SETTINGS}\n[follow_up]\nbudget = 60\n"})
    report = reported.rerun(folder, GOOD, follow_up=True)
    assert report.verdict == "Review"
    assert "the one-phase estimates stand" in report.text("follow_up")
    cases = surveys.stored(folder, GOOD).table("follow_up")["id"]
    answers = reported.returns(surveys.stored(folder, GOOD)).dropna().head(len(cases))
    surveys.write(
        folder, {f"responses/{GOOD}/2.csv": answers.assign(unit=cases.to_numpy(), sales=9e4, day="2026-02-25")}
    )
    report = reported.rerun(folder, GOOD)
    assert report.table("follow_up_cells")["All"]["converted"] == len(cases)
    assert report.table("follow_up_precision")["Total sales"]["cv_now"] == report.table("estimates_1")["All"]["cv"]
    assert "Hansen and Hurwitz" in report.text("methods")
    assert_sound(report)


PLAIN = """
name = "Plain"
frequency = "{frequency}"
[frame]
file = "frame.csv"
id = "unit"
[sample]
{sample}
[responses]
files = "returns.csv"
id = "unit"
status = "outcome"
[variables]
{variables}
"""
QUANTILES = """sales = { type = "number", winsorise = 60, unit = "£000" }
[[estimates]]
statistic = "quantile"
variable = "sales"
q = [0.5, 0.9]
by = "region"
[[estimates]]
statistic = "mean"
variable = "sales"
where = { region = ["North"] }
"""


@pytest.mark.parametrize(
    ("wave", "sample", "outcome", "variables", "expected"),
    [
        ("2026", 'design = "census"', "complete", 'sales = "number"', "This is a census of 200 units"),
        ("2026-Q2", 'design = "srs"\nn = 80', "complete", QUANTILES, "Mean sales, where region = North"),
        ("2026-W05", 'size = "turnover"\nn = 40', "refusal", 'sales = "number"', "no unit has responded"),
        ("2026-01", 'design = "srs"\nn = 40', "ineligible", 'sales = "number"', "there is no response rate"),
        ("2026-01", 'design = "srs"\nn = 2', "complete", 'sales = "category"', "is confidential"),
    ],
)
def test_unusual_surveys_get_a_whole_report(tmp_path, wave, sample, outcome, variables, expected):
    frequency = {"": "yearly", "Q": "quarterly", "W": "weekly", "0": "monthly"}[wave[5:6]]
    settings = PLAIN.format(frequency=frequency, sample=sample, variables=variables)
    ids = reported.draw(tmp_path, wave, settings, reported.frame(200)).table("sample", ["id"])
    rows = ids.rename(columns={"id": "unit"}).assign(outcome=outcome, sales=range(len(ids)))
    surveys.write(tmp_path, {"returns.csv": rows})
    report = reported.rerun(tmp_path, wave)
    assert expected in report.html
    assert_sound(report)


def test_a_missing_frame_still_gives_a_report(tmp_path):
    surveys.write(tmp_path, {"survey.toml": SETTINGS, "frame.csv": "unit,region\n1,North\n"})
    report = reported.rerun(tmp_path)
    assert report.verdict == "Hold"
    assert_sound(report)


def test_the_same_results_give_the_same_bytes(year, tmp_path):
    folder = shutil.copytree(year.folder, tmp_path / "survey")
    surveys.attempt(folder, GOOD, start="report")
    again = reported.Report(folder / "output" / GOOD)
    assert (again.html, again.json, again.xlsx) == (year.good.html, year.good.json, year.good.xlsx)


def test_a_verdict_that_contradicts_its_reasons_is_not_stored(folder, monkeypatch):
    compute = stage.compute

    def spoilt(inputs):
        result = compute(inputs)
        return replace(result, facts={**result.facts, "verdict": "Pass"})

    monkeypatch.setattr(stage, "compute", spoilt)
    with pytest.raises(DataError, match="the verdict agrees with its reasons"):
        surveys.run(folder, "2026-03", until=None, start="report")
    assert reported.Report(folder / "output" / "2026-03").verdict == "Review"


def test_the_index_lists_every_wave_with_its_verdict(year):
    page = (year.folder / "output" / "index.html").read_text(encoding="utf-8")
    rows = re.findall(r'<a href="([\d-]+)/report.html">\w+ 2026</a></th><td class="word"><span class="tag (\w+)', page)
    assert rows == [("2026-03", "review"), ("2026-02", "pass"), ("2026-01", "pass")]
    trends, series = page.split('<section id="series">')
    assert trends.count("<svg") == 3
    assert "region: North" in series
    assert "region: Isle" not in series
    assert reported.ID_PREFIX not in page
    assert b"No wave has been run yet" in render("Empty", [])
