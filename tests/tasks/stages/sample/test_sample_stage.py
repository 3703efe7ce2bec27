import io
import os
import subprocess
import sys
from hashlib import sha256

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from support import reference, samples, surveys
from support.samples import draw, firms, notes, sized
from surveywave.data_contracts.suites.sample import SampleFacts
from surveywave.errors import DataError, SettingsError
from surveywave.estimation.arrays.keyed import keyed_uniform
from surveywave.estimation.sampling.midzuno_brewer import SizeFirstDesign
from surveywave.tasks.stages.sample.numbers import hashed_pair
from surveywave.tasks.stages.sample.stored_design import quadratic_form

PARETO = 'size = "size"; n = 60; strata = ["region"]'


@pytest.mark.parametrize("scheme", ["pareto", "exponential", "uniform"])
def test_the_stage_draws_the_schools_that_r_draws(tmp_path, scheme):
    expected = reference.cases("order_samples")[f"apipop_enroll_by_stype_{scheme}"]["outputs"]
    frame = reference.data("apipop.csv").dropna(subset="enroll").rename(columns={"cds": "unit"})
    design = f'design = "{scheme}"; size = "enroll"; strata = "stype"; prn = "prn"; n = {{ e = 300, H = 400, M = 350 }}'
    sample = draw(tmp_path, frame[["unit", "enroll", "stype", "prn"]], design).table("sample")
    assert list(sample)[:7] == ["id", "stratum", "size", "prn", "probability", "design_weight", "take_all"]
    assert sample["id"].tolist() == sorted(expected["ids"])
    assert sample.set_index("id")["probability"][expected["ids"]].tolist() == pytest.approx(expected["pi"], rel=1e-12)
    assert set(sample["id"][sample["take_all"]]) == set(expected["take_all"])


def test_the_hash_for_frames_equals_the_keyed_hash_and_is_pinned():
    ids = ["007", "7", "Süd", "a'b", *map(str, range(140_000))]
    first, second = hashed_pair("0:prn", pa.array(ids))
    assert (first == keyed_uniform("0:prn", ids)).all()
    assert second[0] == (int(sha256(b"0:prn:007").hexdigest()[13:26], 16) + 0.5) / 2**52


def test_the_same_units_come_from_another_order_process_and_frame(tmp_path):
    frame = pd.DataFrame({"unit": [f"{s}{k}" for s in "PQR" for k in range(6)], "s": np.repeat(list("PQR"), 6)})
    design = 'design = "srs"; strata = "s"; n = { P = 2, Q = 2 }'
    first = draw(tmp_path / "first", frame[:12], design).table("sample")
    wider = draw(tmp_path / "wider", frame, design.replace("}", ", R = 2 }")).table("sample")
    surveys.write(tmp_path / "other", {"survey.toml": samples.settings(design), "frame.csv": frame[:12][::-1]})
    script = "import sys, pathlib; from support import surveys; surveys.run(pathlib.Path(sys.argv[1]), until='sample')"
    environment = os.environ | {"PYTHONHASHSEED": "12", "PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", script, tmp_path / "other"], env=environment, check=True)
    assert len(first) == 4
    assert surveys.stored(tmp_path / "other").table("sample").equals(first)
    assert wider[:4].equals(first)
    assert first["prn"].tolist() == keyed_uniform("0:prn", first["id"]).tolist()


def test_all_sizes_that_cannot_be_drawn_come_in_one_message(tmp_path):
    with pytest.raises(
        DataError, match=r"frame\.csv, column size.*1 unit with a negative.*2 units with a miss"
    ) as error:
        draw(tmp_path, sized(10, 20, 30, 40, 0, -5, None), 'size = "size"; n = 2')
    assert sorted(error.value.examples) == sorted(error.value.rows["id"]) == ["E", "F", "G"]
    assert not surveys.stored(tmp_path).done("sample")


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ("n = 601", "has 600 and is asked for 601"),
        ('strata = "region"; n = 601', "only 600 to draw from"),
        ('strata = "region"; n = 5', "need at least 6"),
        ('strata = "region"; n = { east = 5, nort = 5, south = 5 }', r"no stratum nort \(is it north\?\)"),
        ('strata = "region"; n = { east = 5, south = 5 }', "nothing is given for stratum north"),
        ('strata = "region"; n = { east = 5, north = 5, south = 500 }', "stratum south has"),
        ("n = 5; max_weight = 10", "needs 60"),
        ("n = 5; take_all_above = 100", "too small to hold the take-alls"),
        ('design = "midzuno"; n = 9; waves_in_sample = 4', "waves_in_sample does not apply"),
        ('design = "census"; n = 9', "n does not apply"),
        ('n = 9; weight = "size"', "weight does not apply"),
        ("n = { east = 5 }", "needs strata"),
        ('n = 9; allocation = "neyman"', "there are none"),
        ('allocation = "optimal"', "needs targets"),
        ("start = 0.5", "has no size"),
    ],
)
def test_a_design_that_cannot_be_drawn_is_refused(tmp_path, design, message):
    with pytest.raises(SettingsError, match=message):
        draw(tmp_path, firms(), f'size = "size"; {design}')


@pytest.mark.parametrize(
    ("design", "values", "message"),
    [
        ('prn = "x"', [0.1, 0.2, 0.3, 1.5], "outside"),
        ('strata = "x"', ["a", "a", "a", None], "no stratum"),
        ('cluster = "x"', ["a", "b", "c", None], "no cluster"),
        ('take_all_column = "x"', ["Yes", "no", None, "perhaps"], "neither yes nor no"),
    ],
)
def test_a_bad_design_column_names_its_unit(tmp_path, design, values, message):
    with pytest.raises(DataError, match=f"column x.*{message}") as error:
        draw(tmp_path, sized(1, 2, 3, 4).assign(x=values), f'size = "size"; n = 2; {design}')
    assert error.value.examples == ("D",)


def test_missing_sizes_get_their_stratums_median_and_are_counted(tmp_path):
    frame = sized(10, 20, 60, 0, 100, 300, None, None).assign(s=list("aaaabbbc"))
    drawn = draw(tmp_path, frame, 'design = "census"; size = "size"; strata = "s"; missing_size = "median"')
    assert drawn.table("sample")["size"].tolist() == [10, 20, 60, 20, 100, 300, 200, 60]
    assert drawn.facts(SampleFacts)["sizes_replaced"] == 3
    assert set(notes(drawn)) == {"SIZE_REPLACED", "SIZE_FROM_FRAME"}
    assert drawn.table("strata")[["largest", "second"]].values.tolist() == [[60, 20], [300, 200], [60, 0]]


def test_take_alls_come_by_probability_threshold_column_and_stratum(tmp_path):
    frame = sized(5, 10, 15, 20, 100, 850, 1, 2, 3).assign(key=[None] * 6 + ["yes", "no", "no"], s=list("aaaaaaabb"))
    design = 'size = "size"; strata = "s"; n = { a = 5, b = "all" }; take_all_column = "key"'
    population = draw(tmp_path / "a", frame, design).table("population")
    assert population["probability"].tolist() == pytest.approx([0.2, 0.4, 0.6, 0.8, 1, 1, 1, 1, 1])
    by_threshold = draw(tmp_path / "b", frame[:6], 'design = "srs"; size = "size"; n = 4; take_all_above = 20')
    assert by_threshold.table("population")["probability"].tolist() == [0.5] * 4 + [1, 1]


def test_births_too_small_to_be_drawn_are_warned_of_until_weights_are_capped(tmp_path):
    frame = firms(1000).assign(size=lambda f: np.where(f.index < 40, np.nan, f["size"] * 1000))
    design = 'size = "size"; n = 100; missing_size = 1'
    assert "40 units (4% of the frame)" in notes(draw(tmp_path / "a", frame, design))["GROUP_NOT_DRAWN"].text
    capped = draw(tmp_path / "b", frame, f"{design}; max_weight = 30")
    assert set(notes(capped)) == {"SIZE_REPLACED"}
    assert capped.table("population")["probability"].min() == pytest.approx(1 / 30)


def test_numbers_that_are_not_uniform_and_a_single_draw_are_warned_of(tmp_path):
    drawn = draw(tmp_path, firms().assign(u=np.linspace(0, 0.5, 600)), 'design = "srs"; n = 1; prn = "u"')
    assert set(notes(drawn)) == {"PRN_NOT_UNIFORM", "SINGLE_DRAW"}


def test_clusters_are_drawn_whole_by_their_total_size(tmp_path):
    frame = firms().assign(block=lambda f: f["region"] + (f.index % 20).astype(str))
    drawn = draw(
        tmp_path, frame, 'size = "size"; cluster = "block"; strata = "region"; n = 9; allocation = "proportional"'
    )
    sample, totals = drawn.table("sample"), frame.groupby("block")["size"].sum()
    assert sample.groupby("stratum")["cluster"].nunique().tolist() == [3, 3, 3]
    assert set(sample["id"]) == set(frame["unit"][frame["block"].isin(sample["cluster"])])
    expected = 3 * sample["cluster"].map(totals) / sample["stratum"].map(frame.groupby("region")["size"].sum())
    np.testing.assert_allclose(sample["probability"], expected)
    np.testing.assert_allclose(sample["fpc"], 1 - expected)
    with pytest.raises(DataError, match="lies in several strata"):
        draw(tmp_path / "other", frame, 'cluster = "block"; strata = "kind"; n = 9')


@pytest.mark.parametrize("scheme", ["midzuno", "brewer"])
def test_midzuno_and_brewer_store_their_exact_variance_estimator(tmp_path, scheme):
    frame = firms()
    drawn = draw(tmp_path, frame, f'design = "{scheme}"; {PARETO}; take_all_above = 900')
    sample, strata = drawn.table("sample"), drawn.table("strata")
    codes = pd.factorize(frame["region"], sort=True)[0]
    design = SizeFirstDesign.prepare(
        frame["size"].to_numpy(),
        strata["planned"].to_numpy(),
        codes,
        [],
        scheme=scheme,
        take_all=frame["size"].to_numpy() > 900,
    )
    rows = np.flatnonzero(frame["unit"].isin(sample["id"]))
    u = frame["sales"].to_numpy()[rows] * sample["design_weight"].to_numpy()
    assert sample["probability"].tolist() == design.probability[rows].tolist()
    assert quadratic_form(drawn)(u) == pytest.approx(design.quadratic_form(rows)(u), rel=1e-12)


def test_a_drawn_sample_survives_a_changed_frame_and_settings_until_it_is_redrawn(tmp_path):
    first = draw(tmp_path, firms(), PARETO).table("sample")
    corrected = firms()[lambda f: f["unit"] != first["id"][0]]
    kept = draw(tmp_path, corrected, PARETO.replace("60", "70"), top="seed = 1")
    assert kept.table("sample").equals(first)
    assert "(n, seed)" in notes(kept)["SAMPLE_KEPT"].text
    assert "0 units added and 1 removed, 1 of them sampled" in notes(kept)["SAMPLE_KEPT"].text
    assert "SAMPLE_KEPT" not in notes(draw(tmp_path, firms().assign(sales=0), PARETO))
    assert len(draw(tmp_path, corrected, PARETO.replace("60", "70"), request={"redraw": True}).table("sample")) == 70


def test_the_field_list_follows_corrected_contact_details(tmp_path):
    frame, design = sized(1, 2, 3).assign(phone=["01", "02", "03"]), 'design = "census"; contact = "phone"'
    draw(tmp_path, frame, design)
    drawn = draw(tmp_path, frame[1:].replace("02", "09"), design)
    listed = pd.read_csv(io.BytesIO(drawn.file("sample", "sample.csv")), dtype=str)
    assert listed[["id", "status", "phone"]].values.tolist() == [
        ["A", "new", "01"],
        ["B", "new", "09"],
        ["C", "new", "03"],
    ]


@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        ("sample", lambda rows: rows.assign(probability=1.5), r"lies in \(0, 1\]"),
        ("sample", lambda rows: rows[1:], "has its sample size"),
        ("population", lambda rows: rows.assign(probability=rows["probability"] * 0.99), "add up to n"),
    ],
)
def test_the_contract_stops_a_wrong_sample(tmp_path, monkeypatch, table, change, message):
    surveys.spoil(monkeypatch, "sample", table, change)
    with pytest.raises(DataError, match=message):
        draw(tmp_path, firms(), PARETO)
    assert not surveys.stored(tmp_path).done("sample")
