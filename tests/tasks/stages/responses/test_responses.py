import pandas as pd
import pyreadstat
import pytest

from support.returns import SETTINGS, counts, deliver, load, notes, rows, survey
from support.surveys import attempt, spoil, stored, write
from surveywave.data_contracts.suites.editing import EditingFacts
from surveywave.data_contracts.suites.responses import ResponsesFacts
from surveywave.errors import DataError, SettingsError
from surveywave.tasks.stages.editing.answers import answers

LENIENT = "max_rejected = 1\n"
STATUS = 'status = "s"\n'


def test_corrections_stay_on_record_and_a_repeated_file_counts_once(tmp_path):
    survey(tmp_path)
    wave = load(tmp_path, contracts=True, b2="id,y A,100 B,50", b10="id,y A,120", b11="id,y A,100 B,50")
    assert rows(wave.table("responses"), "id", "outcome", "source", "y") == [
        ("A", "complete", "responses/2026-01/b10.csv", 120),
        ("B", "complete", "responses/2026-01/b2.csv", 50),
        ("C", "noncontact", None, None),
        ("D", "noncontact", None, None),
    ]
    assert rows(wave.table("returns"), "id", "line", "batch", "state", "y") == [
        ("A", 2, 1, "replaced", 100),
        ("A", 2, 2, "used", 120),
        ("B", 3, 1, "used", 50),
    ]
    assert wave.facts(ResponsesFacts)["summary"] == "5 rows in 3 files = 2 used + 1 replaced + 0 rejected + 2 repeated"
    assert rows(load(tmp_path, b10=None).table("responses"), "y") == [100, 50, None, None]


def test_a_correction_replaces_the_row_whole_unless_it_is_rejected(tmp_path):
    survey(tmp_path, LENIENT, 'y = { type = "number", min = 0 }\nz = "number"')
    wave = load(tmp_path, b1="id,y,z A,1,2 B,3,4", b2="id,y,z A,5, B,-1,9")
    assert rows(wave.table("responses"), "y", "z")[:2] == [(5, None), (3, 4)]
    assert rows(wave.table("rejected"), "id", "value", "fate") == [("B", "-1", "earlier row stands")]
    assert notes(wave)["CORRECTION_REJECTED"].level == "warning"


def test_an_older_row_in_a_later_file_does_not_mend_a_rejected_correction(tmp_path):
    survey(tmp_path, LENIENT + 'received = "at"', 'y = { type = "number", min = 0 }')
    wave = load(tmp_path, b1="id,at,y A,2026-01-02,1", b2="id,at,y A,2026-01-02,-1", b3="id,at,y A,2026-01-01,3")
    assert rows(wave.table("responses"), "y")[0] == 1
    assert rows(wave.table("rejected"), "fate") == ["earlier row stands"]
    assert "CORRECTION_REJECTED" in notes(wave)


def test_conflicting_rows_in_one_file_are_a_breach_but_equal_ones_are_not(tmp_path):
    survey(tmp_path)
    with pytest.raises(DataError, match=r"(?s)b1.csv, column id, lines 2 and 4.*example: A\n.*`received`"):
        load(tmp_path, b1="id,y A,100 B,1 A,120")
    assert counts(load(tmp_path, b1="id,y A,100 B, A,100.0 B,")) == {"rows": 4, "used": 2, "repeated": 2}


def test_received_orders_rows_within_and_across_files_and_gives_the_days(tmp_path):
    survey(tmp_path, STATUS + LENIENT + 'received = "at"')
    wave = load(
        tmp_path,
        b1="id,s,at,y A,complete,2026-02-09,120 A,refusal,2026-02-03, B,complete,2026-02-03,1 C,complete,soon,1",
        b2="id,s,at,y A,complete,5.2.2026,110 B,complete,2026-02-03,2",
    )
    assert rows(wave.table("responses"), "y") == [120, 2, None, None]
    assert rows(wave.table("loads"), "id", "batch", "day", "outcome") == [
        ("A", 1, "2026-02-03", "refusal"),
        ("A", 2, "2026-02-05", "complete"),
        ("B", 1, "2026-02-03", "complete"),
    ]
    assert wave.facts(ResponsesFacts)["rejected"] == {"at is blank or not a date": 1}
    assert wave.facts(ResponsesFacts)["last_day"] == "2026-02-09"


def test_version_numbers_order_corrections_whichever_file_they_are_in(tmp_path):
    wave = load(survey(tmp_path, 'received = "v"'), b1="id,v,y A,10,120 A,1,100", b2="id,v,y A,2,110")
    assert rows(wave.table("returns"), "y", "state") == [(100, "replaced"), (110, "replaced"), (120, "used")]
    assert list(notes(wave)) == ["RECEIVED_NUMBERS"]


def test_a_date_in_the_name_of_a_file_is_its_day(tmp_path):
    wave = load(survey(tmp_path), r20260203="id,y A,1", z="id,y B,1")
    assert rows(wave.table("loads"), "id", "batch", "day") == [("A", 1, "2026-02-03"), ("B", 2, None)]


def test_a_late_return_goes_to_its_own_wave_and_is_counted_in_both(tmp_path):
    survey(tmp_path, 'period = "month"\n' + LENIENT)
    deliver(tmp_path, "2026-02", b1="id,month,y A,2026-02,20 B,Jan-26,11 C,,22 D,never,1 D,2062-02,1")
    deliver(tmp_path, "2026-03", b1="id,month,other A,2026-03,x")
    january = load(tmp_path, b1="id,month,y A,202601,10 B,2026-01,1")
    assert rows(january.table("responses"), "y") == [10, 11, None, None]
    assert counts(january) == {"rows": 3, "used": 2, "replaced": 1}
    february = load(tmp_path, "2026-02")
    assert rows(february.table("responses"), "y") == [20, None, 22, None]
    assert counts(february) == {"rows": 5, "used": 2, "rejected": 1, "other_wave": 2}
    levels = [note.level for note in february.notes("responses") if note.code == "ROWS_FOR_OTHER_WAVE"]
    assert levels == ["info", "warning"]


@pytest.mark.parametrize("content", ["id,y\n", ""])
def test_a_file_with_no_rows_leaves_the_wave_waiting(tmp_path, content):
    deliver(survey(tmp_path), b1=content)
    assert not attempt(tmp_path, until="responses").errors
    assert not stored(tmp_path).done("responses")
    assert "FILE_EMPTY" in notes(load(tmp_path, b2="id,y A,1"))


def test_each_rejected_row_has_its_place_and_reason(tmp_path):
    survey(tmp_path, LENIENT, 'y = { type = "number", max = 1e6 }\nc = { type = "category", values = ["a", "b"] }')
    wave = load(tmp_path, b1="id,y,c A,lots,a B,2000000,a C,1,q Z,1,a ,1,a D,1000000,B")
    assert rows(wave.table("rejected"), "line", "id", "reason", "value") == [
        (2, "A", "y is not a number", "lots"),
        (3, "B", "y is above the maximum of 1000000", "2000000"),
        (4, "C", "c is none of its `values`", "q"),
        (5, "Z", "the unit is not in the sample", None),
        (6, None, "the row has no id", None),
    ]
    assert rows(wave.table("responses"), "outcome", "c")[2:] == [("noncontact", None), ("complete", "b")]
    assert wave.file("responses", "rejected.csv").count(b"\n") == 6


def test_too_many_rejections_are_a_breach_until_they_are_corrected(tmp_path):
    survey(tmp_path)
    with pytest.raises(DataError, match=r"1 of 2 rows rejected \(50.0%\), more than the 2% allowed") as caught:
        load(tmp_path, b1="id,y A,lots B,1")
    assert "lots" not in caught.value.what and not stored(tmp_path).done("responses")
    assert counts(load(tmp_path, b2="id,y A,5")) == {"rows": 3, "used": 2, "rejected": 1}


def test_ids_that_look_like_numbers_stay_apart_and_damage_is_diagnosed(tmp_path):
    ids = ["007", "0042", "7", "12E3", "123456789012"]
    wave = load(survey(tmp_path, ids=ids), b1="id,y 007,10 7,20 12E3,30 123456789012,40")
    assert dict(rows(wave.table("responses").dropna(), "id", "y")) == {"007": 10, "7": 20, ids[3]: 30, ids[4]: 40}
    with pytest.raises(DataError, match=r"(?s)spreadsheet.*formatted as text"):
        load(tmp_path, b1="id,y 007,10 42,1 1.23457E+11,40")
    wave = load(survey(tmp_path, LENIENT, ids=ids))
    zeros, digits = rows(wave.table("rejected"), "reason")
    assert "leading zeros" in zeros and "lost digits" in digits
    assert notes(wave)["IDS_DAMAGED"].level == "warning"


def test_outcome_codes_ignore_case_and_spaces_and_an_unknown_one_stops(tmp_path):
    codes = 'codes = { complete = ["1"], ineligible = ["Closed down"], refusal = ["refused"] }\nabsent = "unknown"'
    survey(tmp_path, STATUS + codes, ids="ABCDEF")
    wave = load(tmp_path, b1="id,s,y\nA,1.0,10\nB, closed  DOWN ,x\nC,Partial,3\n", b2="id,s D,REFUSED E,non-contact")
    expected = ["complete", "ineligible", "partial", "refusal", "noncontact", "unknown"]
    assert rows(wave.table("outcomes"), "outcome") == expected
    for code in ("refsued", ""):
        with pytest.raises(DataError, match=rf"(?s)column s, line 2.*'refused' \(refusal\).*'{code}' for D"):
            load(tmp_path, b2=f"id,s D,{code}")


def test_a_status_in_an_spss_file_is_known_by_its_label(tmp_path):
    write(
        survey(tmp_path),
        {"survey.toml": SETTINGS.format(responses=STATUS, variables='y = "number"').replace("*.csv", "*")},
    )
    data, file = pd.DataFrame({"id": ["A", "B"], "s": [1, 9], "y": [5, None]}), tmp_path / "b.sav"
    pyreadstat.write_sav(
        data, file, variable_value_labels={"s": {1: "Complete", 9: "Refusal"}}, missing_ranges={"s": [9]}
    )
    write(tmp_path, {"responses/2026-01/b.sav": file.read_bytes()})
    assert rows(load(tmp_path).table("outcomes"), "outcome")[:2] == ["complete", "refusal"]


def test_a_file_with_respondents_needs_every_variable(tmp_path):
    with pytest.raises(DataError, match="no column named 'y'"):
        load(survey(tmp_path), b1="id,z A,1")


def test_a_unit_with_only_a_rejected_row_is_not_made_ineligible(tmp_path):
    wave = load(survey(tmp_path, LENIENT + 'absent = "ineligible"', ids="ABC"), b1="id,y A,1 B,x")
    assert rows(wave.table("outcomes"), "outcome") == ["complete", "other", "ineligible"]


def test_blank_is_not_zero_and_nonrespondents_have_no_answers(tmp_path):
    survey(tmp_path, STATUS)
    wave = load(tmp_path, b1="id,s,y A,complete,10 B,complete, C,partial,0 D,refusal,50")
    assert rows(wave.table("responses"), "y") == [10, None, 0, 50]
    assert rows(answers(wave).values, "y") == [10, None, 0, None]


def test_categories_have_one_spelling_across_batches_settings_frame_and_waves(tmp_path):
    variables = 'region = "category"\nkind = "category"\ncode = "category"\nweb = "category"\n'
    variables += 'y = { type = "number", applies_to = { web = ["yes"] } }'
    survey(tmp_path, variables=variables, frame="id,region\nA,North\nB,North\n")
    header = "id,region,kind,code,web,y "
    wave = load(tmp_path, b1=header + "A,NORTH,Shop,01,Yes,1", b2=header + "B,north,SHOP,1.0,YES,2")
    assert set(rows(wave.table("responses"), "region", "kind", "code", "web")) == {("North", "Shop", "01", "yes")}
    assert rows(load(tmp_path, "2026-02", b1=header + "A,,shop,,,").table("responses"), "kind") == ["Shop", None]


def test_a_value_for_a_skipped_question_is_set_aside_and_recorded(tmp_path):
    variables = 'web = "category"\ny = { type = "number", min = 0, applies_to = { web = ["yes"], kind = ["SHOP"] } }\n'
    variables += 'band = { from = "y", breaks = [10] }'
    survey(tmp_path, variables=variables, frame="id,kind\nA,shop\nB,shop\nC,shop\nD,farm\n")
    wave = load(tmp_path, contracts=True, b1="id,web,y A,yes,20 B,no,-8 C,,3 D,yes,")
    given = answers(wave)
    assert rows(given.values, "y", "band") == [(20, "10 or more"), (None, None), (3, "under 10"), (None, None)]
    assert rows(given.applies, "y") == [True, False, None, False]
    assert rows(given.edits, "id", "variable", "returned", "used", "method") == [("B", "y", "-8", None, "skipped")]
    assert notes(wave)["SKIPPED_ANSWERED"].level == "warning"


def test_long_returns_are_corrected_item_by_item(tmp_path):
    layout = STATUS + LENIENT + 'long = { item = "item", value = "value" }'
    survey(tmp_path, layout, 'y = "number"\nc = "category"')
    wave = load(
        tmp_path,
        b1="id;s;item;value A;complete;Y;1,5 A;complete;c;007 B;partial;y;x B;partial;c;no C;refusal;; A;complete;q;1",
        b2="id;s;item;value A;complete;y;2,5 D;complete;;4",
    )
    assert rows(wave.table("responses"), "outcome", "y", "c") == [
        ("complete", 2.5, "007"),
        ("partial", None, "no"),
        ("refusal", None, None),
        ("noncontact", None, None),
    ]
    assert counts(wave) == {"rows": 8, "used": 5, "replaced": 1, "rejected": 2}
    assert "ITEMS_UNKNOWN" in notes(wave)
    with pytest.raises(DataError, match="conflicting rows"):
        load(tmp_path, b2="id;s;item;value A;complete;y;2 A;refusal;c;")


def test_manual_values_override_everything(tmp_path):
    survey(tmp_path, STATUS + 'manual = "manual.csv"', 'y = { type = "number", min = 0 }\nc = "category"')
    entries = "A,y,7.5,Sign error\nB,y,,Implausible\nB,c,YES,Call\nC,outcome,partial,Accounts\nC,Y,3,Accounts\n"
    write(tmp_path, {"manual.csv": "id,variable,value,reason\n" + entries})
    wave = load(tmp_path, contracts=True, b1="id,s,y,c A,complete,-7.5,yes B,complete,900,no")
    given = answers(wave)
    assert rows(wave.table("responses"), "y") == [-7.5, 900, None, None]
    assert rows(given.values, "outcome", "y", "c")[:3] == [
        ("complete", 7.5, "yes"),
        ("complete", None, "yes"),
        ("partial", 3, None),
    ]
    assert rows(given.edits, "id", "returned", "used") == [
        ("A", "-7.5", "7.5"),
        ("B", "no", "yes"),
        ("B", "900", None),
        ("C", None, "partial"),
        ("C", None, "3"),
    ]
    assert rows(wave.table("loads"), "id", "outcome")[-1] == ("C", "partial")
    write(tmp_path, {"manual.csv": "id,variable,value,reason\nA,y,1,Call\nB,outcome,ineligible,Closed\nB,y,1,Call\n"})
    assert "MANUAL_UNUSED" in notes(load(tmp_path))


def test_a_manual_row_that_cannot_be_honoured_stops_the_stage(tmp_path):
    variables = 'c = { type = "category", values = ["yes", "no"] }\ny = { type = "number", applies_to = { c = "yes" } }'
    deliver(survey(tmp_path, 'manual = "manual.csv"', variables), b1="id,c,y A,yes,1 B,no,")
    for entry, message in [
        ("Z,y,1,Call", "not in the sample"),
        ("A,q,1,Call", "use one of c, y, outcome"),
        ("A,y,1,", "no reason"),
        ("A,y,much,Call", "not a number"),
        ("A,c,maybe,Call", "use one of yes, no"),
        ("A,outcome,done,Call", "outcome is unknown"),
        ("A,y,1,Call\nA,y,2,Call", "different values"),
        ("B,y,1,Call", "does not apply"),
    ]:
        write(tmp_path, {"manual.csv": f"id,variable,value,reason\n{entry}\n"})
        with pytest.raises(DataError, match=rf"(?s)manual.csv, lines? 2.*{message}"):
            load(tmp_path)


def test_a_value_a_thousand_times_its_last_is_warned_of_without_its_id(tmp_path):
    load(survey(tmp_path, ids=["unit-1", "unit-2", "unit-3"]), b1="id,y unit-1,120 unit-2,0 unit-3,50")
    wave = load(tmp_path, "2026-02", b1="id,y unit-1,118000 unit-2,9000 unit-3,500")
    assert rows(wave.table("jumps"), "id", "previous", "value") == [("unit-1", 120, 118000)]
    assert notes(wave)["VALUE_JUMP"].level == "warning"
    assert "unit-1" not in f"{wave.notes('editing')}{wave.facts(EditingFacts)}"
    assert b"unit-1" in wave.file("editing", "jumps.csv")


def test_a_copy_of_the_last_wave_s_file_is_warned_of(tmp_path):
    load(survey(tmp_path), b1="id,y A,1 B,2")
    assert "2026-01/b1.csv" in notes(load(tmp_path, "2026-02", b1="id,y A,1 B,2"))["FILE_FROM_LAST_WAVE"].text
    assert not notes(load(tmp_path, "2026-02", b1="id,y A,1 B,3"))


def test_a_variable_may_be_named_like_a_column_of_the_record(tmp_path):
    survey(tmp_path, variables='state = "category"\nmember = "number"\nunit = "number"')
    wave = load(tmp_path, b1="id,state,member,unit A,Ohio,2,3")
    assert rows(answers(wave).values, "state", "member", "unit")[0] == ("Ohio", 2, 3)
    assert rows(wave.table("returns"), "state", "state (2)") == [("used", "Ohio")]


@pytest.mark.parametrize(
    ("responses", "variables", "message"),
    [
        ('codes = { complete = ["1"] }', 'y = "number"', "no `status`"),
        (STATUS + 'codes = { complete = ["a"], refusal = ["A"] }', 'y = "number"', "both complete and refusal"),
        ('absent = "complete"', 'y = "number"', "cannot have responded"),
        ('member = "id"', 'y = "number"', "both name the column"),
        ("", 'Source = "category"', "rename"),
    ],
)
def test_settings_that_contradict_each_other_are_refused(tmp_path, responses, variables, message):
    with pytest.raises(SettingsError, match=message):
        load(survey(tmp_path, responses, variables))


@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        ("responses", lambda table: table[1:], "every sampled unit has one outcome"),
        ("responses", lambda table: table.assign(y=-1.0), "within its limits"),
        ("returns", lambda table: table[1:], "every row is used"),
    ],
)
def test_the_contract_stops_a_result_that_does_not_add_up(tmp_path, monkeypatch, table, change, message):
    spoil(monkeypatch, "responses", table, change)
    with pytest.raises(DataError, match=message):
        load(survey(tmp_path, variables='y = { type = "number", min = 0 }'), contracts=True, b1="id,y A,1 B,2")
    assert not stored(tmp_path).done("responses")
