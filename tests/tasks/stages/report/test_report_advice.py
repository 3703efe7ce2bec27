"""The report advises only what counts, and its words agree with its numbers."""

import ast
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

from support import follow_up_survey, reported, surveys
from support.follow_up_survey import send
from support.reported import SETTINGS
from surveywave import estimation, tasks
from surveywave.tasks.pipeline import open_survey
from surveywave.tasks.releases.releases import release
from surveywave.tasks.stages.report import figures
from surveywave.tasks.stages.report.checks.next_steps import NEXT_STEPS, advises
from surveywave.tasks.stages.report.summary import change_in_words

GOOD = "2026-02"


@pytest.fixture
def no_charts(monkeypatch):
    monkeypatch.setattr("surveywave.tasks.documents.page.svg", lambda chart: "")


def test_after_a_follow_up_only_its_cases_count_and_are_chased(tmp_path, no_charts):
    folder = follow_up_survey.in_fieldwork(tmp_path, "budget = 60\n[quality]\nmin_response_rate = 0.9")
    wave = surveys.run(folder, until="follow-up", follow_up=True)
    phases, cases = wave.table("phases").set_index("id"), wave.table("follow_up").set_index("id")
    answering = cases.index[cases["take_all"] | (pd.RangeIndex(len(cases)) % 5 > 0)]
    send(folder, answering, "2")
    report, wave = reported.rerun(folder), surveys.stored(folder)
    assert "chase" not in report.json["sections"]["representativeness"]["tables"]
    assert sum(row["still_to_answer"] for row in report.table("chase_cases").values()) == len(cases) - len(answering)
    assert "Chase the cases in follow-up.csv" in report.reasons and "Keep collecting" not in report.reasons

    d, first = wave.table("sample").set_index("id")["design_weight"], phases["first_outcome"].eq("complete")
    expanded = d[cases.index] / cases["probability"]
    two_phase = (d[first].sum() + expanded[answering].sum()) / (d[first].sum() + expanded.sum())
    rates = report.table("response_rates")
    assert rates["RR4, two-phase"]["design_weighted"] == round(two_phase, 3) > rates["RR4"]["design_weighted"] + 0.1
    indicators, curve = wave.table("indicators"), wave.table("fieldwork")

    send(folder, phases.index[~first & ~phases["selected"]][:80], "3")
    later, wave = reported.rerun(folder), surveys.stored(folder)
    assert wave.table("indicators").equals(indicators) and wave.table("fieldwork").equals(curve)
    for key in ("quality", "headlines", "outcomes"):
        assert later.table(key) == report.table(key)
    assert later.text("follow_up") == report.text("follow_up")
    assert "leave out 80 late returns" in later.text("verdict")

    lapsed = phases.index[first & (d > 1)][:21]
    rows = pd.read_csv(folder / "responses" / surveys.WAVE / "1.csv").astype({"sales": object})
    rows.loc[rows["unit"].isin(lapsed), "sales"] = "much"
    settings = (folder / "survey.toml").read_text().replace("[variables]", "max_rejected = 0.5\n[variables]")
    surveys.write(folder, {f"responses/{surveys.WAVE}/1.csv": rows, "survey.toml": settings})
    reasons = reported.rerun(folder).reasons
    assert re.search(r"21 units that had answered lost their return.*Correct their rows", reasons)
    assert "the units of north that lost their return with north" in reasons


def test_every_warning_in_the_source_has_a_next_step():
    """A new one either tells its reader what to do, or gets a line in NEXT_STEPS."""
    silent, words = set(), set()
    for path in (path for top in (estimation, tasks) for path in Path(top.__file__).parent.rglob("*.py")):
        if {"studies", "next_steps.py"} & set(path.parts) or path.parts[-3:-1] == ("tasks", "planning"):
            continue
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        words |= {node.value for node in nodes if isinstance(node, ast.Constant)}
        for call in (n for n in nodes if isinstance(n, ast.Call) and n.args and getattr(n.func, "id", "") == "Note"):
            code, text, *level = call.args
            names = {node.id for node in ast.walk(text) if isinstance(node, ast.Name)}
            earlier = [n for n in nodes if isinstance(n, ast.Assign) and n.lineno <= call.lineno]
            latest = {ast.unparse(n.targets[0]): n.value for n in sorted(earlier, key=lambda n: n.lineno)}
            parts = [text, *(latest[name] for name in names & latest.keys())]
            said = " ".join(map(ast.unparse, parts)).replace("}", ".").replace("{fix", "check")
            if isinstance(code, ast.Constant) and [*map(ast.unparse, level)] != ["'info'"] and not advises(said):
                silent.add(code.value)
    assert len(silent) > 30
    assert silent - NEXT_STEPS.keys() == set()
    assert NEXT_STEPS.keys() - words == set()


def test_a_limit_near_zero_shows_which_side_it_is_on():
    row = {"base_wave": GOOD, "change": 150.0, "se": 76.0, "lower": 0.3, "upper": 299.7, "significant": True}
    row |= {"relative_change": 0.15, "relative_se": 0.08, "relative_lower": 0.0003, "relative_upper": 0.31}
    change = figures._change(row | {"correlation": 0.5, "flag": None}, percent=False)
    figure = figures.ReportedFigure({}, *[change.se] * 8, [], [change])
    assert change_in_words(figure, change) == ("+15.0%", "+0.03% to +31.0%")
    assert str(change.lower) == "+0.3"
    row |= {"lower": -0.3, "relative_lower": -0.0003, "significant": False, "correlation": 0.5, "flag": None}
    assert change_in_words(figure, figures._change(row, percent=False)) == ("+15.0%", "−0.03% to +31.0%")


def test_shares_restrictions_and_replaced_rows_are_told_plainly(folder):
    ratios = [
        'name = "Web"\nstatistic = "ratio"\nvariable = "web"\ndenominator = "sales"\n'
        'where = { region = ["North", "West"] }',
        'statistic = "ratio"\nvariable = "web"\ndenominator = "turnover"',
    ]
    settings = SETTINGS.replace("[propensity]", 'web = { type = "number", unit = "euros" }\n[propensity]')
    files = {"survey.toml": settings + "".join(f"[[estimates]]\n{ratio}\n" for ratio in ratios)}
    for number, wave in enumerate((surveys.WAVE, GOOD)):
        rows = reported.returns(surveys.stored(folder, wave))
        rows["web"] = rows["sales"] * (0.15 + 0.01 * number + 0.04 * rows["online"].eq("yes"))
        files[f"responses/{wave}/1.csv"] = rows
    answers, refusals = rows.dropna().query("sales < 1e6"), rows.query("outcome == 'refusal'")
    again = [answers[:1], answers[1:5].assign(sales=answers["sales"] + 1), answers[5:8].assign(outcome="refusal")]
    again.append(refusals[:2].assign(outcome="partial", online="no"))
    surveys.write(folder, files | {f"responses/{GOOD}/2.csv": pd.concat(again).assign(day="2026-02-25")})
    surveys.run(folder)
    report = reported.rerun(folder, GOOD)
    tile = r"<dt>{}</dt>\s*<dd class=\"value\">{}</dd>.*?class=\"change\">{} on Jan"
    assert re.search(
        tile.format("Web, where region = North or West", r"1\d\.\d%", r"\+\d\.\d points"), report.html, re.S
    )
    assert re.search(tile.format("Ratio of web to turnover", r"0\.\d+", r"\+[\d.]+%"), report.html, re.S)
    assert {kind: row["rows"] for kind, row in report.table("replaced").items()} == {
        "An answer was corrected": 4,
        "An answer gave way to nonresponse or ineligibility": 3,
        "An answer took the place of nonresponse or ineligibility": 2,
        "The same row came again": 1,
    }
    tables = report.json["sections"]["estimates"]["tables"]
    changes = [row for key in tables if key.startswith("changes_") for row in tables[key]["rows"]]
    judged = [row for row in changes if row["significant"] in ("yes", "no")]
    assert {row["significant"] for row in judged} == {"yes", "no"}
    for row in judged:
        for lower, upper in (("95_lower", "95_upper"), ("relative_lower", "relative_upper")):
            assert (row[lower] > 0 or row[upper] < 0) == (row["significant"] == "yes")


def test_the_index_links_each_release_and_keeps_its_figures_while_a_revision_is_on_hold(folder):
    def row():
        page = (folder / "output" / "index.html").read_text(encoding="utf-8")
        cells = re.search(r'<a href="2026-01/report.html">.*?</tr>', page)[0]
        return page, re.sub(r"(<.*?>)+", "|", cells).strip("|").split("|")

    release(open_survey(folder), [surveys.WAVE])
    _, released = row()
    assert released[:3] == ["January 2026", "Pass", "Release 1"]
    shutil.copy(folder / "frame.csv", folder / "responses" / surveys.WAVE / "2.csv")
    assert reported.rerun(folder).verdict == "Hold"
    page, held = row()
    assert held == ["January 2026", "Hold", "Release 1; its revision is on Hold", *released[3:]]
    (link,) = re.findall(r'href="([^"]*release-\d[^"]*)"', page)
    assert (folder / "output" / link).is_file()
