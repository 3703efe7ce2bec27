import pandas as pd
import pytest

from support import samples, surveys
from support.samples import notes
from surveywave.errors import DataError

ROWS = pd.DataFrame(
    {
        "unit": ["7", "007", "a", "b", "c"],
        "w": [4, 4, 4, 1, 10],
        "s": list("xxxyz"),
        "psu": list("11211"),
        "N": [12, 12, 12, 1, 10],
    }
)


def given(folder, lines='weight = "w"', rows=ROWS, frame=None, **request):
    section = f'design = "given"; file = "sample.csv"; id = "unit"; {lines}'
    toml = samples.settings(section, frame="") if frame is None else samples.settings(section)
    surveys.write(folder, {"survey.toml": toml, "sample.csv": rows} | ({} if frame is None else {"frame.csv": frame}))
    return surveys.run(folder, until="sample", **request)


@pytest.mark.parametrize(
    ("lines", "fpc"),
    [
        ("fpc = true", [0.75, 0.75, 0.75, 0, 0.9]),
        ("fpc = false", [1] * 5),
        ('fpc = "N"', [0.75, 0.75, 0.75, 0, 0.9]),
        ('cluster = "psu"', [1] * 5),
        ('cluster = "psu"; fpc = "N"', [10 / 12] * 3 + [0, 0.9]),
    ],
)
def test_the_finite_population_correction_follows_the_settings(tmp_path, lines, fpc):
    drawn = given(tmp_path, f'weight = "w"; strata = "s"; {lines}')
    sample = drawn.table("sample")
    assert sample["id"].tolist() == ["007", "7", "a", "b", "c"]
    assert sample["fpc"].tolist() == pytest.approx(fpc)
    assert sample["take_all"].tolist() == [factor == 0 for factor in fpc]
    assert sample["cluster"].nunique() == (4 if "cluster" in lines else 0)
    assert drawn.table("strata")["units"].tolist() == [12, 1, 10]


def test_design_columns_come_from_the_samples_file_or_else_the_frame(tmp_path):
    frame = pd.concat([ROWS[["unit", "s"]], pd.DataFrame({"unit": ["0"], "s": ["x"]})]).assign(size=range(1, 7))
    rows = ROWS[["unit", "psu"]].assign(pi=1 / ROWS["w"])
    drawn = given(tmp_path, 'probability = "pi"; strata = "s"; cluster = "psu"; size = "size"', rows, frame)
    sample = drawn.table("sample")
    assert sample["design_weight"].tolist() == [4, 4, 4, 1, 10]
    assert sample["cluster"].tolist() == ["x:1", "x:1", "x:2", "y:1", "z:1"]
    assert sample["size"].tolist() == drawn.units(["size"])["size"].tolist() == [2, 1, 3, 4, 5]


@pytest.mark.parametrize(
    ("lines", "rows", "message"),
    [
        ('weight = "w"', ROWS.assign(w=[4, 4, None, 0.5, 2]), "2 units with a weight that is missing or below 1"),
        ('probability = "w"', ROWS, "4 units with a probability"),
        ('weight = "pw"', ROWS, "column pw: there is no such column"),
        ('weight = "w"; strata = "t"', ROWS, "column t: there is no such column"),
        ('weight = "w"; strata = "s"; fpc = "N"', ROWS.assign(N=2), "3 units with a stratum size .* below"),
        ('weight = "w"; fpc = "N"', ROWS.assign(N=[9, 9, 9, 9, 10]), "differs within"),
        ('weight = "w"', ROWS.replace("a", "b"), "repeated id"),
        ('weight = "w"', ROWS.replace("a", "d"), r"1 unit with an id that is not in frame\.csv"),
        ('weight = "w"', ROWS[:0], "no rows"),
    ],
)
def test_a_bad_sample_file_is_a_breach(tmp_path, lines, rows, message):
    with pytest.raises(DataError, match=rf"sample\.csv.*{message}"):
        given(tmp_path, lines, rows, ROWS[["unit"]].assign(other=1))


def test_weights_can_be_corrected_but_the_units_are_frozen(tmp_path):
    given(tmp_path)
    corrected = given(tmp_path, rows=ROWS.assign(w=5))
    assert set(corrected.table("sample")["design_weight"]) == {5}
    assert "SAMPLE_CORRECTED" in notes(corrected)
    kept = given(tmp_path, rows=ROWS[1:])
    assert kept.table("sample").equals(corrected.table("sample"))
    assert "gained 0 units and lost 1" in notes(kept)["SAMPLE_KEPT"].text
    assert len(given(tmp_path, rows=ROWS[1:], redraw=True).table("sample")) == 4
