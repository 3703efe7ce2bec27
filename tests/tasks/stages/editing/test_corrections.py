"""Automatic corrections and edit rules, through the stages."""

import numpy as np
import pytest

from support import returns as small
from support.firms import FEBRUARY, SIZES, load, returns, survey, total
from support.returns import notes, rows
from support.surveys import write
from surveywave.data_contracts.suites.editing import EditingFacts
from surveywave.errors import DataError

AMOUNTS = '["sales", "online", "store"]'
EDITING = f"""
[editing]
thousands = {AMOUNTS}
days = {{ from = "start", to = "end", scale = {AMOUNTS} }}
reports_for = "links/{{wave}}.csv"
[[editing.rules]]
check = "online + store == sales"
tolerance = 0.02
fix = "prorate"
"""


def test_each_correction_gives_the_true_values_and_is_listed(tmp_path):
    true = returns()
    sent = true.assign(start=None, end=None)
    amounts = list(true)
    sent.loc["0010", amounts] *= 1000  # above `max`, until it is corrected
    sent.loc["0011", amounts] *= 100  # which nothing can mend
    sent.loc["0012"] = [*(true.loc["0012"] * 28 / 31), "04/01/2026", "31/01/2026"]
    sent.loc["0000"] = [*(true.loc["0000"] * 1000 * 90 / 31), None, "2026-03-31"]
    sent.loc[["0014", "0015", "0016"], "end"] = ["soon", "2025-12-31", "2026-01-31"]
    sent.loc["0017", ["online", "store"]] *= 0.99
    sent.loc["0018", "store"] = np.nan
    sent.loc["0019", "store"] *= 2
    sent.loc["0020", ["online", "store"]] = np.nan
    wave = load(survey(tmp_path, EDITING), until="estimates", contracts=True, b1=sent.drop("0003"))

    assert rows(wave.table("rejected"), "id", "reason") == [
        ("0011", "sales is above the maximum of 20000"),
        ("0014", "end is not a date"),
        ("0015", "start to end has no day of the wave"),
    ]
    mended = ["0000", "0010", "0012", "0016", "0017", "0018"]
    assert wave.table("answers").set_index("id").loc[mended, amounts].to_numpy() == pytest.approx(
        true.loc[mended].to_numpy()
    )
    edits = wave.table("edits")
    assert dict(rows(edits.query("variable == 'store'"), "id", "method")) == {
        "0000": "thousands days",
        "0003": "ratio adjusted",
        "0010": "thousands",
        "0012": "days",
        "0017": "prorated",
        "0018": "deduced",
        "0020": "ratio adjusted",
    }
    used = edits.assign(used=edits["used"].astype(float)).pivot(index="id", columns="variable", values="used")
    assert used.loc["0003", "online"] + used.loc["0003", "store"] == pytest.approx(used.loc["0003", "sales"])
    assert used.loc["0020", "online"] + used.loc["0020", "store"] == pytest.approx(true.loc["0020", "sales"])
    listed = wave.table("review")
    assert rows(listed, "id", "variable", "expected") == [("0019", "store", pytest.approx(true.loc["0019", "store"]))]
    assert listed["why"][0].startswith("fails online + store == sales")
    rule = wave.facts(EditingFacts)["rules"][0]
    assert (rule["checked"], rule["failed"], rule["mended"], rule["beyond"]) == (76, 2, 1, 1)


def test_nothing_is_corrected_unless_the_settings_ask(tmp_path):
    sent = returns()
    sent.loc["0079", ["online", "store"]] *= 1000
    assert not len(load(survey(tmp_path), b1=sent).table("answer_log"))


def test_a_return_for_a_group_is_listed_until_it_is_declared_and_is_then_shared(tmp_path):
    load(survey(tmp_path, '[editing]\nreports_for = "links/{wave}.csv"'), until="estimates", b1=returns())
    true = returns(FEBRUARY)
    clean = total(load(tmp_path, FEBRUARY, "estimates", b1=true))
    sent = true.drop(["0002", "0003"])
    sent.loc["0001"] = true.loc[["0001", "0002", "0003"]].sum()
    assert set(rows(load(tmp_path, FEBRUARY, b1=sent).table("review"), "id", "state")) == {("0001", "open")}

    links = f"links/{FEBRUARY}.csv"
    wave = load(write(tmp_path, {links: "id,for\n0001,0002\n0001,0003\n"}), FEBRUARY, "estimates", contracts=True)
    last = returns().loc[["0001", "0002", "0003"], "sales"]
    assert wave.table("answers")["sales"][1:4].tolist() == pytest.approx(
        list(sent.loc["0001", "sales"] * last / last.sum())
    )
    assert total(wave) == pytest.approx(clean)
    assert set(wave.table("edits")["method"]) == {"shared"}
    assert (set(wave.table("outcomes")["outcome"]), len(wave.table("review"))) == ({"complete"}, 0)

    # A unit outside the sample takes its share away, by size; one that answered itself is not counted twice.
    wave = load(write(tmp_path, {links: "id,for\n0001,0090\n0001,0005\n"}), FEBRUARY)
    shares = SIZES[[1, 5]] / SIZES[[1, 5, 90]].sum()
    assert wave.table("answers")["sales"][[1, 5]].tolist() == pytest.approx(list(sent.loc["0001", "sales"] * shares))
    assert "COVERED_UNIT_ANSWERED" in notes(wave)
    for text, message in [
        ("0001,2", "not in the frame"),
        ("0001,0003\n0004,0003", "several"),
        ("0001,0002\n0002,0003", "itself"),
    ]:
        with pytest.raises(DataError, match=message):
            load(write(tmp_path, {links: f"id,for\n{text}\n"}), FEBRUARY)


def test_members_long_returns_and_skipped_questions(tmp_path):
    variables = """
        work = "category"
        pay = { type = "number", applies_to = { work = ["yes"] } }
        rest = "number"
        income = "number"
        [editing]
        thousands = ["income", "pay", "rest"]
        [[editing.rules]]
        check = "pay + rest == income"
        where = { work = ["YES", "no"] }
    """
    layout = 'member = "person"\nmanual = "manual.csv"\nlong = { item = "item", value = "value" }'
    people = {f"{unit},{person}": {"work": "no", "rest": 20 + person} for unit in "ABCD" for person in (1, 2, 3)}
    people = {who: given | {"income": given["rest"]} for who, given in people.items()}
    people["A,1"] = {"work": "yes", "pay": 15_000, "income": 21_000}
    people["B,2"] = {"work": "no", "income": 22}
    people["C,3"]["rest"] = 9
    lines = [f"{who},{item},{value}" for who, given in people.items() for item, value in given.items()]
    wave = small.load(small.survey(tmp_path, layout, variables), b1="\n".join(["id,person,item,value", *lines]))
    assert rows(wave.table("answer_log"), "id", "member", "variable", "used", "method") == [
        ("A", "1", "income", "21", "thousands"),
        ("A", "1", "pay", "15", "thousands"),
        ("A", "1", "rest", "6", "deduced"),
        ("B", "2", "rest", "22", "deduced"),
    ]
    assert ("C", "3", "rest", "open") in rows(wave.table("review"), "id", "member", "variable", "state")
    write(tmp_path, {"manual.csv": "id,member,variable,returned,decision,value,reason\nC,03,rest,9,confirm,,Gift\n"})
    assert rows(small.load(tmp_path).table("review").query("id == 'C'"), "variable", "state") == [("rest", "confirmed")]


def test_an_error_in_a_part_that_is_in_no_figure_cannot_reach_the_total_unseen(tmp_path):
    sent = returns()
    sent.loc[["0040", "0050"], "online"] *= 100
    sent.loc["0040", ["sales", "store"]] = np.nan  # sales is imputed, and must reach online
    sent.loc["0050", "sales"] = sent.loc["0050", ["online", "store"]].sum()
    write(
        tmp_path, {"manual/2026-01/a.csv": "id,variable,value,reason\n0050,sales,,Too large\n"}
    )  # and is deduced again
    wave = load(survey(tmp_path, '[[editing.rules]]\ncheck = "online + store == sales"'), b1=sent)
    listed = wave.table("review")
    assert set(rows(listed, "id", "variable", "state")) == {
        ("0040", "online", "open"),
        ("0050", "online", "open"),
        ("0050", "sales", "open"),
    }
    raised = wave.table("editing_effects").query("what == 'raise'").iloc[0]
    true = returns()
    weights = 1 / np.minimum(SIZES[:80] / 1500, 1)
    error = 99 * (weights * true["online"])[["0040", "0050"]].sum() / (weights @ true["sales"])
    assert (raised["units"], raised["effect"]) == (2, pytest.approx(error, rel=0.03))
