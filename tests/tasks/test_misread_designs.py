"""Frames and given samples whose values could be taken for others."""

import numpy as np
import pandas as pd
import pytest

from support.surveys import run, write
from surveywave.errors import SettingsError

SETTINGS = """
name = "Misread"
frame = {{ file = "frame.csv", id = "id" }}
sample = {{ design = "given", file = "sample.csv", id = "id", weight = "w", {sample} }}
responses = {{ files = "returns.csv", id = "id" }}
variables = {{ y = "number" }}
estimates = [{{ statistic = "total", variable = "y", by = ["a:b"] }}]
[weighting]
{weighting}
"""
FRAME = pd.DataFrame({"id": [f"u{n:02}" for n in range(40)], "a": ["n:e", "n"] * 20, "b": ["s", "e:s"] * 20})
Y = np.array([3.0, 40, 5, 70, 4, 20, 9, 55])


def surveyed(folder, sample="fpc = false", weighting="", w=5, x=1.0, until="estimates"):
    files = {
        "survey.toml": SETTINGS.format(sample=sample, weighting=weighting),
        "frame.csv": FRAME.assign(x=x),
        "sample.csv": FRAME[:8][["id"]].assign(w=w),
        "returns.csv": FRAME[:8][["id"]].assign(y=Y),
    }
    return run(write(folder, files), until=until)


def warnings(wave, stage):
    return {note.code: note.text for note in wave.notes(stage) if note.level == "warning"}


def test_colons_in_categories_merge_no_strata_margins_or_domains(tmp_path):
    wave = surveyed(tmp_path, 'strata = ["a", "b"], fpc = false', 'categories = ["a:b"]')
    figures = wave.table("estimates")
    assert figures["estimate"].tolist() == pytest.approx([5 * Y.sum(), 5 * Y[::2].sum(), 5 * Y[1::2].sum()])
    assert figures["se"][0] == pytest.approx(20 * np.sqrt((Y[::2].var(ddof=1) + Y[1::2].var(ddof=1)) / 4), rel=1e-9)
    cells = ['"n:e":s', 'n:"e:s"']
    assert figures["domain"][1:].tolist() == wave.table("margins")["category"].tolist() == cells
    assert wave.table("strata")["stratum"].tolist() == cells


def test_weights_that_lost_their_decimal_mark(tmp_path):
    said = warnings(surveyed(tmp_path, w="000500", until="sample"), "sample")
    assert "100 times the 40 units" in said["WEIGHTS_EXCEED_FRAME"]


def test_blanks_and_codes_in_a_column_of_calibration(tmp_path):
    x, ratio = np.array([np.nan, *range(1, 39), 200]), 'method = "ratio"\nnumbers = ["x"]\n'
    said = warnings(surveyed(tmp_path, weighting=ratio, x=x, until="weights"), "weights")
    assert "x is blank for 1 frame unit" in said["calibration_blank_numbers"]
    for fill, value in {"0": 0, '"mean"': np.nanmean(x), '"median"': 20}.items():
        wave = surveyed(tmp_path, weighting=f"{ratio}fill = {{ x = {fill} }}", x=x)
        filled = np.nan_to_num(x, nan=value)
        assert wave.table("estimates")["estimate"][0] == pytest.approx(Y.sum() * filled.sum() / filled[:8].sum())
        assert "calibration_blank_numbers" not in warnings(wave, "weights")
    with pytest.raises(SettingsError, match="`fill` names 'z'"):
        surveyed(tmp_path, weighting=f"{ratio}fill = {{ z = 0 }}")
    wave = surveyed(tmp_path, weighting=ratio, x=np.nan_to_num(x, nan=99999999), until="frame")
    assert "missing = { x = [99999999] } in [frame]" in warnings(wave, "frame")["MISSING_CODE"]
