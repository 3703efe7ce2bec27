"""Several files of one wave, and the exports of collection tools."""

import io

import openpyxl
import pytest

from support.returns import counts, load, notes, rows, survey
from support.surveys import write
from surveywave.errors import DataError
from surveywave.tasks.stages.responses.labels import file_labels


def warnings(wave):
    return {code for code, note in notes(wave).items() if note.level == "warning"}


def ys(wave):
    return rows(wave.table("responses"), "y")


def test_files_apply_in_the_order_of_their_dates(tmp_path):
    wave = load(survey(tmp_path, ids="AB"), **{"web_30-01-2026": "id,y A,900 B,5", "post_02-02-2026": "id,y A,9"})
    assert (ys(wave), warnings(wave)) == ([9, 5], set())
    assert rows(wave.table("loads"), "day") == ["2026-01-30"] * 2
    wave = load(tmp_path, **{"web_30-01-2026": None, "web_09-01-2026": "id,y A,900 B,5"})
    assert (ys(wave), warnings(wave)) == ([9, 5], {"ORDER_BY_NAME"})
    assert not warnings(load(survey(tmp_path, "day_first = true", ids="AB")))


def test_an_old_batch_saved_again_undoes_no_correction(tmp_path):
    survey(tmp_path, ids="ABC")
    wave = load(tmp_path, b1="id,y A,900 B,5", b2="id,y A,9", b3="Y;ID\r\n5,0;B\r\n900,0;A\r\n", contracts=True)
    assert (ys(wave), warnings(wave)) == ([9, 5, None], {"FILE_SENT_AGAIN"})
    assert counts(wave) == {"rows": 5, "used": 2, "replaced": 1, "repeated": 2}
    wave = load(tmp_path, b3="id,y A,900 B,5 C,1")
    assert (ys(wave), warnings(wave)) == ([900, 5, 1], {"CORRECTION_UNDONE"})


def test_files_must_agree_in_their_currency_and_their_names(tmp_path):
    survey(tmp_path, variables='y = "number"\nq1a = "number"')
    assert ys(load(tmp_path, b1="id,y,q1a A,5kr,1", b2="id,y,Q1A B,SEK6,1", b3="id,y,q1a C,7,1")) == [5, 6, 7, None]
    with pytest.raises(DataError, match=r"b3.csv, column y: its amounts are in £, and those of .*b1.csv in KR"):
        load(tmp_path, b3="id,y,q1a C,£7,1")
    with pytest.raises(DataError, match=r"b2.csv: it has no column named 'q1a'.*b3.csv those are two"):
        load(tmp_path, b3="id,y,q1a,Q1A C,7,1,2")


def test_too_many_rejections_name_the_file_and_reason_with_most(tmp_path):
    survey(tmp_path, ids="ABCDEF")
    with pytest.raises(DataError) as caught:
        load(tmp_path, b1="id,y Z,1 A,1", b2="id,y Y,1 B,x C,x D,x")
    assert caught.value.where == "responses/2026-01/b2.csv, lines 3, 4 and 5"
    assert "3 of them in this file because y is not a number" in caught.value.what


def test_a_code_among_amounts_is_warned_of_until_it_is_declared_or_corrected(tmp_path):
    survey(tmp_path, ids="ABC")
    wave = load(tmp_path, b1="id,y A,120 B,999998 C,80")
    assert "missing = { y = [999998] } in [responses]" in notes(wave)["MISSING_CODE"].text
    assert not warnings(load(tmp_path, b2="id,y B,100"))
    wave = load(survey(tmp_path, "missing = { y = [999998] }", ids="ABC"), b2=None)
    assert (ys(wave), warnings(wave)) == ([120, None, 80], set())


def test_skip_rows_does_not_lose_a_return_quietly(tmp_path):
    wave = load(survey(tmp_path, "skip_rows = [2]"), b1="id,y code,euros A,1", b2="id,y B,2 C,3")
    assert (ys(wave), warnings(wave)) == ([1, None, 3, None], {"SKIPPED_UNITS"})


def as_workbook(text):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for line in text.splitlines():
        book.active.append([int(cell) if cell.isdecimal() else cell for cell in line.split(",")])
    book.save(data)
    return data.getvalue()


QUALTRICS = """\
StartDate,Status,Finished,ResponseId,unit,y
Start Date,Response Type,Finished,Response ID,unit,How many staff?
{ids}2026-01-09 10:00:00,{preview},{yes},R_0,A,77
2026-01-09 11:00:00,{real},{yes},R_1,A,10
2026-01-09 12:00:00,{real},{no},R_2,B,20
"""
IMPORT_IDS = ",".join(f'"{{""ImportId"":""{name}""}}"' for name in "abcdef") + "\n"
AS_TEXT = {"preview": "Survey Preview", "real": "IP Address", "yes": "True", "no": "False"}
AS_CODES = {"preview": 1, "real": 0, "yes": 1, "no": 0}
# Each export, whether it holds B's return to be unfinished, and how many rows it has discarded.
EXPORTS = {
    "Qualtrics": (QUALTRICS.format(ids=IMPORT_IDS, **AS_TEXT), True, 1),
    "Qualtrics, TSV": (QUALTRICS.format(ids=IMPORT_IDS, **AS_CODES).replace(",", "\t").encode("utf-16"), True, 1),
    "Qualtrics, xlsx": (as_workbook(QUALTRICS.format(ids="", **AS_CODES)), True, 1),
    "SurveyMonkey": ("Respondent ID,Collector ID,unit,y\n,,,Open-Ended Response\n1,9,A,10\n2,9,B,20\n", False, 0),
    "LimeSurvey": (
        '"id. Response ID";"submitdate. Date submitted";"lastpage. Last page";"unit. Unit";"y. How many staff?"\n'
        '"1";"2026-01-09 10:00:00";"2";"A";"10.0000000000"\n"2";"";"1";"B";"20.0000000000"\n',
        True,
        0,
    ),
    "LimeSurvey, VV": (
        "Response ID\tDate submitted\tLast page\tWhich unit?\tHow many staff?\nid\tsubmitdate\tlastpage\tunit\ty\n"
        "1\t2026-01-09\t2\tA\t10\n2\t{question_not_shown}\t1\tB\t20\n",
        True,
        0,
    ),
    "Survey Solutions": (
        "interview__key\tunit\ty\tinterview__status\n1\tA\t77\t65\n2\tA\t10\t120\n3\tB\t20\t60\n",
        True,
        1,
    ),
    "KoboToolbox": (
        "about/unit;work/y;work/y/other;_id;_uuid;_submission_time;_validation_status\n"
        "A;77;0;1;a;2026-01-09;validation_status_not_approved\nA;10;0;2;b;2026-01-09;Approved\nB;20;0;3;c;2026-01-09;\n",
        False,
        1,
    ),
    "ODK": (
        "SubmissionDate,about-unit,work-staff-y,KEY,ReviewState\n"
        "2026-01-09T10:00:00.000Z,A,77,a,rejected\n2026-01-09T11:00:00.000Z,A,10,b,approved\n2026-01-09,B,20,c,\n",
        False,
        1,
    ),
    "REDCap": ("record_id,unit,y,staff_complete,costs_complete\n1,A,10,2,0\n2,B,20,0,0\n", True, 0),
}


@pytest.mark.parametrize("tool", EXPORTS)
def test_an_unedited_export(tmp_path, tool):
    content, unfinished, discarded = EXPORTS[tool]
    write(survey(tmp_path, "key", ids="AB"), {"responses/2026-01/export.csv": content})
    settings = (tmp_path / "survey.toml").read_text().replace('id = "id"\nkey', 'id = "unit"')
    wave = load(write(tmp_path, {"survey.toml": settings}))
    assert rows(wave.table("responses"), "outcome", "y") == [
        ("complete", 10),
        ("partial" if unfinished else "complete", 20),
    ]
    assert [tool.split(",")[0] in reason for reason in wave.table("rejected")["reason"]] == [True] * discarded
    assert not warnings(wave)
    assert not tool.startswith("Qualtrics") or file_labels(wave)["y"].title == "How many staff?"


def test_the_tools_codes_for_no_answer(tmp_path):
    wave = load(
        survey(tmp_path, variables='y = "number"\nc = "category"'),
        b1="id,y,c A,-999999999,##N/A##",
        b2="id,y,c B,{question_not_shown},-999999999",
        b3="record_id,id,y,c,form_complete 1,C,NASK,UNK,2",
    )
    assert rows(wave.table("responses"), "y", "c")[:3] == [(None, None), (None, None), (None, "UNK")]
    assert warnings(wave) == {"MISSING_WORD", "RETURNS_EMPTY"}
