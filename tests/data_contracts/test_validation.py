from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pytest

from support import shops
from support.surveys import attempt, run, stored, write
from surveywave.data_contracts import validation
from surveywave.data_contracts.suites.rule import between, has_rows, present, unique
from surveywave.data_contracts.validation import validate
from surveywave.errors import DataError, SettingsError


def test_chunks_find_the_same_rows_as_a_plain_comparison(monkeypatch):
    monkeypatch.setattr(validation, "CHUNK_ROWS", 300)
    x = np.random.default_rng(1).normal(size=1000)
    ids = [str(number) for number in range(999)] + ["0"]  # the repeat is in another chunk
    table = {"t": pa.table({"id": ids, "x": x})}
    positive, distinct = validate([between("t", "x", "x is positive", 0), unique("t", "id")], table)
    assert positive.rows["x"].to_pylist() == x[x < 0].tolist()
    assert (distinct.passed, distinct.rows["id"].to_pylist()) == (False, ["0", "0"])


def test_each_table_gets_its_own_verdict_in_turn_and_across_threads():
    def negatives(count):
        table = {"t": pa.table({"x": [-1.0] * count + [1.0] * (20 - count)})}
        return validate([between("t", "x", "x is positive", 0)], table)[0].unexpected

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(negatives, range(12))) == list(range(12))


@pytest.mark.parametrize(
    ("rule", "values"),
    [
        (between("t", "x", "finite"), [np.inf]),
        (present("t", "x"), [None, 1.0]),
        (has_rows("t"), []),
        (between("t", "absent", "finite"), [1.0]),
        (unique("t", "absent"), [1.0]),
    ],
)
def test_what_a_range_check_would_let_through_is_caught(rule, values):
    assert not validate([rule], {"t": pa.table({"x": pa.array(values, pa.float64())})})[0].passed


def expecting(*blocks):
    return shops.SETTINGS + "".join(f'\n[[expectations]]\ntable = "frame"\n{block}\n' for block in blocks)


SMALL = 'expect = "column_values_to_be_between"\ncolumn = "turnover"\nwith = { max_value = 200 }'
NORTH = 'expect = "expect_column_values_to_be_in_set"\ncolumn = "region"\nwith = { value_set = ["north"] }'


def test_a_breach_lists_every_broken_expectation_and_writes_their_rows(tmp_path):
    frame = shops.frame()
    write(tmp_path, {"survey.toml": expecting(SMALL, NORTH), "frames/2026-01.csv": frame})
    (error,) = attempt(tmp_path, until="sample").errors
    large, south = frame[frame.turnover > 200], frame[frame.region == "south"]
    assert isinstance(error, DataError)
    for part in (f"{len(large)} rows", f"{len(south)} rows", large.unit.iloc[0], "frames/2026-01.csv"):
        assert part in str(error)
    rows = tmp_path / error.rows_file
    assert len(rows.read_text().splitlines()) == 1 + len(large) + len(south)
    assert not stored(tmp_path).done("frame")

    write(tmp_path, {"survey.toml": expecting(SMALL + '\nseverity = "warning"')})
    (note,) = run(tmp_path, until="frame").notes("frame")
    assert (note.level, f"{len(large)} rows" in note.text) == ("warning", True)
    assert not rows.exists()
    assert large.unit.iloc[0] in (tmp_path / "output/2026-01/warnings-frame.csv").read_text()


@pytest.mark.parametrize(
    ("block", "message"),
    [
        ('expect = "column_values_to_be_nice"\ncolumn = "region"', "no such expectation"),
        (SMALL.replace("max_value", "maximum"), "maximum"),
        (SMALL.replace("max_value = 200", 'max_value = 1, row_condition = "@x"'), "never evaluated as code"),
        ('expect = "column_values_to_not_be_null"\ncolumn = "regoin"', "no column 'regoin'"),
    ],
)
def test_a_wrong_expectation_is_a_wrong_setting(tmp_path, block, message):
    write(tmp_path, {"survey.toml": expecting(block), "frames/2026-01.csv": shops.frame()})
    with pytest.raises(SettingsError, match=message):
        run(tmp_path, until="frame")
