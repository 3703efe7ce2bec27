"""From errors in the returns, through review.xlsx and back, to a verdict."""

import io
import json

import openpyxl
import pandas as pd
import pytest

from support.firms import FEBRUARY, load, returns, survey, total
from support.returns import notes, rows
from support.surveys import write
from surveywave.cli.review import show_review
from surveywave.errors import DataError

WRONG = ["0030", "0041", "0052"]
WORKBOOK = f"output/{FEBRUARY}/review.xlsx"


def typed(path, decisions):
    """The workbook after an editor has filled in {id: (decision, value)}."""
    book = openpyxl.load_workbook(path)
    header, *lines = book["Review"].iter_rows()
    for line in lines:
        cells = {name.value: cell for name, cell in zip(header, line, strict=True)}
        if decided := decisions.get(cells["id"].value):
            for name, value in zip(("decision", "value", "reason", "editor"), (*decided, "Rang", "ed"), strict=True):
                cells[name].value = value
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def states(wave):
    return dict(rows(wave.table("review"), "id", "state"))


def verdict(wave):
    return wave.results["report"].facts["verdict"]


def test_errors_are_named_decided_and_recorded(tmp_path, capsys):
    load(survey(tmp_path), until="estimates", b1=returns().drop("0001"))
    true = returns(FEBRUARY).drop("0001")
    spoilt = true.copy()
    spoilt.loc[WRONG, "sales"] *= 30
    wave = load(tmp_path, FEBRUARY, None, contracts=True, b1=spoilt)
    listed = wave.table("review")
    assert (verdict(wave), sorted(listed["id"])) == ("Review", WRONG)
    assert listed["effect"].is_monotonic_decreasing
    assert listed["expected"].tolist() == pytest.approx(true.loc[listed["id"], "sales"].tolist(), rel=0.07)
    assert float(wave.table("edits").set_index(["id", "variable"]).loc[("0001", "sales"), "used"]) < 3000
    report = json.loads(wave.file("report", "report.json"))
    assert report["sections"]["editing"]["tables"]["open_values"]["rows"][0]["raised_by"] == "x"
    assert not [unit for unit in WRONG if f'"{unit}' in json.dumps(report) or f" {unit}" in json.dumps(report)]
    show_review(tmp_path, FEBRUARY, listing=True)
    assert "0041  sales" in capsys.readouterr().out
    sheet = pd.read_excel(tmp_path / WORKBOOK, dtype={"id": str}, engine="openpyxl").set_index("id")
    assert sheet.loc["0030", ["2026-01", "phone"]].tolist() == [returns().loc["0030", "sales"], "=555"]

    # Typed but not saved elsewhere: the run leaves the workbook alone, and says so.
    first = typed(tmp_path / WORKBOOK, {"0030": ("correct", true.loc["0030", "sales"]), "0041": ("Impute", None)})
    write(tmp_path, {WORKBOOK: first})
    load(tmp_path, FEBRUARY)
    show_review(tmp_path, FEBRUARY, listing=False)
    assert "in no manual file" in capsys.readouterr().out
    assert (tmp_path / WORKBOOK).read_bytes() == first

    write(tmp_path, {f"manual/{FEBRUARY}/review.xlsx": first})
    assert states(load(tmp_path, FEBRUARY)) == {"0030": "corrected", "0041": "corrected", "0052": "open"}
    assert [path.name for path in (tmp_path / WORKBOOK).parent.glob("review*")] == ["review.xlsx"]

    # The next copy replaces the first, as CSV with decimal commas, and still holds the first one's decisions.
    second = pd.read_excel(
        io.BytesIO(typed(tmp_path / WORKBOOK, {"0052": ("confirm", "right")})), dtype={"id": str}, engine="openpyxl"
    )
    second = second.to_csv(index=False, sep=";", decimal=",").replace(".", ",")
    write(tmp_path, {f"manual/{FEBRUARY}/review.xlsx": None, f"manual/{FEBRUARY}/review.csv": second})
    wave = load(tmp_path, FEBRUARY, None, contracts=True)
    edits = wave.table("edits").query("id in @WRONG")
    assert rows(edits, "method", "reason", "editor") == [
        (way, "Rang", "ed") for way in ("manual", "ratio", "confirmed")
    ]
    assert edits["returned"].astype(float).tolist() == pytest.approx(spoilt.loc[WRONG, "sales"].tolist())
    assert not [
        reason for reason in wave.results["report"].facts["reasons"] if "Open" in reason or "One unit" in reason
    ]

    # A later return replaces a decision, and is reviewed afresh.
    wave = load(tmp_path, FEBRUARY, b2=true.loc[["0030", "0052"]].assign(sales=lambda sent: sent["sales"] * [1, 20]))
    assert states(wave) == {"0041": "corrected", "0052": "open"}
    assert "2 decisions" in notes(wave)["DECISIONS_LAPSED"].text


def test_a_new_unit_s_error_is_caught_in_the_first_wave_and_a_weight_of_1_tames_a_true_outlier(tmp_path):
    clean = load(survey(tmp_path), until=None, b1=returns())
    assert (verdict(clean), states(clean)) == ("Pass", {})
    clean, odd = total(clean), returns()
    odd.loc["0070", "sales"] = 9000
    assert states(load(tmp_path, b1=odd)) == {"0070": "open"}
    entries = "id,variable,returned,decision,value,reason\n0070,sales,9000,confirm,,Sale\n0070,(weight),,,1,Unique\n"
    wave = load(write(tmp_path, {"manual/2026-01/a.csv": entries}), until="estimates")
    assert wave.table("weights").set_index("id").loc["0070", "weight"] == 1
    assert total(wave) == pytest.approx(clean + 9000, rel=0.005)
    assert rows(wave.table("edits"), "variable", "method") == [("(weight)", "manual"), ("sales", "confirmed")]


def test_a_largely_imputed_headline_turns_the_verdict(tmp_path):
    gaps = returns()
    gaps.loc[gaps.index[::3], "sales"] = None
    assert (
        "% imputed, above the limit of 25%"
        in load(survey(tmp_path), until=None, b1=gaps).results["report"].facts["reasons"][0]
    )
    assert verdict(load(survey(tmp_path, "[quality]\nmax_imputed_share = 0.5"), until=None)) == "Pass"


def test_a_plain_manual_value_stands_with_a_warning_when_the_unit_corrects_it(tmp_path):
    write(survey(tmp_path), {"manual/2026-01/a.csv": "id,variable,value,reason,who\n0000,sales,3900,Guess,ed\n"})
    assert "MANUAL_OVERTAKEN" not in notes(load(tmp_path, b1=returns()))
    wave = load(tmp_path, b2=returns()[:1].assign(sales=4400))
    assert notes(wave)["MANUAL_OVERTAKEN"].level == "warning"
    assert rows(wave.table("answer_log"), "returned", "used", "editor") == [("4400", "3900", "ed")]

    header = "id,variable,returned,decision,value,reason\n"
    for entry, message in [
        ("0000,sales,4400,confirm,,Fine", "a.csv, line 2 and .*b.csv, line 2.*different values or decisions"),
        ("0002,sales,,confirm,,Fine", "which value is confirmed"),
        ("0002,sales,1,accept,,Fine", "decision is unknown"),
        ("0002,sales,1,correct,,Call", "has no value"),
        ("0002,sales,1,impute,5,Call", "beside impute"),
        ("0002,sales,1,confirm,,", "no reason"),
        ("0002,(weight),,,2,Call", "other than 1"),
    ]:
        with pytest.raises(DataError, match=message):
            load(write(tmp_path, {"manual/2026-01/b.csv": header + entry}))
