import pytest

from support.returns import counts, load, notes, rows, survey
from support.surveys import write
from surveywave.data_contracts.suites.responses import ResponsesFacts
from surveywave.errors import DataError
from surveywave.tasks.stages.editing.answers import answers

MEMBERS = 'member = "p"\nstatus = "s"\nmax_rejected = 1\nmanual = "manual.csv"'
AGE = 'y = { type = "number", min = 0 }'
HEADER = "id,p,s,y "


def members(wave):
    return rows(wave.table("responses"), "id", "member", "outcome", "y", "member_outcome")


def test_a_correction_replaces_one_member_however_the_label_is_written(tmp_path):
    survey(tmp_path, MEMBERS, AGE, "AB")
    wave = load(
        tmp_path, contracts=True, b1=HEADER + "A,01,complete,40 A,02,complete,9", b2=HEADER + "A,2.0,complete,10"
    )
    assert members(wave) == [
        ("A", "01", "complete", 40, "complete"),
        ("A", "02", "complete", 10, "complete"),
        ("B", None, "noncontact", None, None),
    ]
    assert counts(wave) == {"rows": 3, "used": 2, "replaced": 1}


def test_a_silent_or_rejected_member_stays_and_an_ineligible_one_leaves(tmp_path):
    survey(tmp_path, MEMBERS, AGE, "ABC")
    batch = "A,1,complete,40 A,2,refusal, B,1,complete,30 B,2,complete,-5 C,1,complete,20 C,2,ineligible, C,,complete,1"
    wave = load(tmp_path, b1=HEADER + batch)
    assert members(wave) == [
        ("A", "1", "partial", 40, "complete"),
        ("A", "2", "partial", None, "refusal"),
        ("B", "1", "partial", 30, "complete"),
        ("B", "2", "partial", None, "other"),
        ("C", "1", "complete", 20, "complete"),
    ]
    assert wave.facts(ResponsesFacts)["members"] == {
        "members": 5,
        "not_answering": 1,
        "rejected": 1,
        "ineligible": 1,
        "unplaced": 1,
        "units_overruled": 0,
    }
    assert {"MEMBERS_SILENT", "MEMBERS_REJECTED", "MEMBERS_INELIGIBLE", "MEMBERS_UNPLACED"} <= set(notes(wave))
    wave = load(tmp_path, b2=HEADER + "B,2,complete,5")
    assert rows(wave.table("loads").query("id == 'B'"), "batch", "outcome") == [(1, "partial"), (2, "complete")]


def test_a_row_for_the_whole_unit_stands_only_while_it_is_the_latest(tmp_path):
    survey(tmp_path, MEMBERS, AGE, "AB")
    wave = load(tmp_path, b1=HEADER + "A,,noncontact, B,1,complete,3", b2=HEADER + "A,1,complete,7 B,,ineligible,")
    assert members(wave) == [("A", "1", "complete", 7, "complete"), ("B", None, "ineligible", None, None)]
    assert notes(wave)["MEMBERS_OVERRULED"].level == "warning"
    with pytest.raises(DataError, match="conflicting rows for 1 unit"):
        load(tmp_path, b3=HEADER + "A,,refusal, A,2,complete,1")


def test_a_manual_value_goes_to_one_member(tmp_path):
    survey(tmp_path, MEMBERS, AGE, "AB")
    write(tmp_path, {"manual.csv": "id,p,variable,value,reason\nA,02,y,5,Sign error\n"})
    wave = load(tmp_path, b1=HEADER + "A,1,complete,40 A,2,complete,-5")
    assert rows(answers(wave).values, "member", "y") == [("1", 40), ("2", 5), (None, None)]
    for entry, message in [
        ("A,3,y,5", "no such member"),
        ("A,1,outcome,refusal", "for one member"),
        ("B,,outcome,complete", "no eligible members"),
    ]:
        write(tmp_path, {"manual.csv": f"id,member,variable,value,reason\n{entry},Call\n"})
        with pytest.raises(DataError, match=message):
            load(tmp_path)
