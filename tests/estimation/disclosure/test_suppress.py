import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from support import census_tables as tables
from surveywave.cli import step_bar
from surveywave.errors import SurveyError
from surveywave.estimation import suppress
from surveywave.estimation.disclosure import pattern
from surveywave.estimation.disclosure.audit import audit
from surveywave.estimation.disclosure.table import CellTable


def two_way(atoms, confidential=(), lone=None, signed=False):
    """The inner cells row by row, then the rows' totals, the columns' and the grand total."""
    atoms = np.array(atoms, dtype=float)
    rows, columns = atoms.shape
    margins = np.kron(np.eye(rows), np.ones(columns)), np.kron(np.ones(rows), np.eye(columns)), np.ones(atoms.size)
    sums = np.vstack([np.eye(atoms.size), *margins])
    room = np.where(np.isin(np.arange(len(sums)), confidential), 0.1 * np.abs(sums @ atoms.ravel()), 0)
    return CellTable(
        sums=sparse.csr_array(sums),
        ties=sparse.csr_array((0, atoms.size)),
        atoms=atoms.ravel(),
        signed=np.full(atoms.size, signed),
        below=room,
        above=room,
        lone=np.array([(lone or {}).get(cell, -1) for cell in range(len(sums))]),
    )


def marked(table, *cells):
    return np.isin(np.arange(len(table.lone)), cells)


def test_the_audit_agrees_with_enumeration():
    """The corners of a two-way table of whole numbers are whole, so trying all whole tables gives the exact bounds."""
    random, wide, derived = np.random.default_rng(1), 0, 0
    for _ in range(60):
        inner = random.choice(9, 6, replace=False)
        table = two_way(random.integers(0, 3, (3, 3)), inner[:4], lone={inner[0]: 0, inner[1]: 1, inner[2]: 1})
        hidden, values = marked(table, *inner, random.integers(9, 12), *random.choice([12, 13, 14], 2)), table.values
        sizes = values[9:12][inner // 3].astype(int) + 1  # no cell exceeds its row, and each row's total is deducible
        tried = np.tile(table.atoms, (np.prod(sizes), 1))
        tried[:, inner] = np.indices(sizes).reshape(6, -1).T
        cells = tried @ table.sums.T
        cells = cells[(cells[:, ~hidden] == values[~hidden]).all(axis=1)]
        found = audit(table, hidden)
        assert found.least == pytest.approx(cells.min(axis=0), abs=1e-7)
        assert found.greatest == pytest.approx(cells.max(axis=0), abs=1e-7)
        exact = np.zeros(len(values), dtype=bool)
        for insider in (0, 1):
            own = table.lone == insider
            exact |= ~own & (np.ptp(cells[(cells[:, own] == values[own]).all(axis=1)], axis=0) == 0)
        exact &= table.confidential & (np.ptp(cells, axis=0) > 0)
        assert found.derivable.tolist() == exact.tolist()
        wide, derived = wide + np.ptp(cells, axis=0).any(), derived + exact.any()
    assert wide > 40
    assert derived > 10


def test_the_pattern_is_safe_and_near_the_best_of_all():
    random, excess = np.random.default_rng(2), []
    for _ in range(20):
        table, by = tables.random_table(random, 3, 3)
        found = suppress(table, by, "value", contributors="units")
        assert not tables.unsafe(table, by, found["reason"].notna().to_numpy())
        loss = found["value"][found["reason"] == "secondary"].sum()
        excess.append(loss / tables.least_loss(table, by, loss) if loss else 1)
    assert np.mean(excess) < 1.15


@pytest.mark.parametrize(("name", "cells", "primary"), [("municipalities", 229, 126), ("counties", 230, 44)])
def test_a_census_is_protected_for_little_more_than_gauss_hides(name, cells, primary):
    table, by = tables.census_table(name)
    found = suppress(table, by, "value", contributors="units")
    assert (len(found), found["reason"].eq("primary").sum()) == (cells, primary)
    assert not tables.unsafe(table, by, found["reason"].notna().to_numpy())
    assert found["value"][found["reason"] == "secondary"].sum() <= 1.25 * tables.GAUSS[name]


def test_two_lone_contributors_do_not_protect_each_other():
    table = pd.DataFrame({"area": [*"abcd", None], "value": [50, 60, 70, 900, 1080], "units": [1, 1, 9, 9, 20]})
    table["confidential"] = table["units"] == 1
    assert suppress(table, "area", "value")["reason"].count() == 2
    assert suppress(table, "area", "value", contributors="units")["reason"][2] == "secondary"


def test_a_small_neighbour_protects_a_cell_only_if_it_may_be_negative():
    table = pd.DataFrame({"area": [*"abc", "Total"], "value": [1000, 5, 400, 1405], "confidential": [1, 0, 0, 0]})
    assert suppress(table, "area", "value")["reason"].notna().tolist() == [True, False, True, False]
    either = suppress(table, "area", "value", signed=True)
    assert either["reason"].notna().tolist() == [True, True, False, False]
    assert (either["least"][0], either["greatest"][0]) == (-np.inf, np.inf)


def test_a_confidential_zero_may_be_more_for_all_an_outsider_knows():
    table = pd.DataFrame({"area": [*"abc", "Total"], "value": [0, 0, 40, 40], "confidential": [1, 0, 0, 0]})
    assert suppress(table, "area", "value")["greatest"][0] >= 40


def test_known_cells_protect_nothing_and_what_they_give_away_is_said():
    table = two_way([[10, 20, 900], [30, 40, 800], [700, 600, 500]], confidential=[0])
    assert np.flatnonzero(pattern.protect(table, table.values).hidden).tolist() == [0, 1, 3, 4]
    found = pattern.protect(table, table.values, known=marked(table, 1))
    assert (np.flatnonzero(found.hidden).tolist(), found.exposed.any()) == ([0, 2, 3, 5], False)
    found = pattern.protect(table, table.values, known=marked(table, 1, 2, 9))
    assert (found.exposed[0], found.least[0], found.greatest[0], found.unsafe.any()) == (True, 10, 10, False)
    assert not audit(table, found.hidden).unsafe.any()


def test_a_last_pattern_that_passes_is_kept_and_one_that_fails_is_not(monkeypatch):
    table = two_way([[10, 20, 900], [30, 40, 800]], confidential=[0])
    assert pattern.protect(table, table.values, last=marked(table, 0, 1, 3)).hidden[4]
    monkeypatch.setattr(pattern, "search", None)
    assert pattern.protect(table, table.values, last=marked(table, 2, 3, 5)).hidden[5]


def test_a_faulty_search_is_caught_by_the_audit(monkeypatch):
    monkeypatch.setattr(pattern, "search", lambda table, *_: table.confidential)
    table = two_way([[10, 20], [30, 40]], confidential=[0])
    found = pattern.protect(table, table.values)
    assert (found.widened, found.unsafe.any(), np.flatnonzero(found.hidden).tolist()) == (True, False, [0, 4, 6, 8])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"value": [1, 2, 4]}, {}, "1 total is not the sum"),
        ({"value": [1, None, 3]}, {}, "1 cell has no number"),
        ({"value": [4, -1, 3]}, {}, "signed=True"),
        ({"area": [*"aa", "Total"]}, {}, "1 row repeats a cell"),
        ({"area": [*"ab", "All"]}, {}, "it has no totals"),
        ({"confidential": ["yes", "no", "no"]}, {}, "neither true nor false"),
        ({}, {"protection": 10}, "no share between 0 and 1"),
        ({}, {"contributors": "n"}, "no column n"),
    ],
)
def test_a_table_that_cannot_be_protected_as_given_is_refused(change, options, message):
    table = pd.DataFrame({"area": [*"ab", "Total"], "value": [1, 2, 3], "confidential": [1, 0, 0], **change})
    with pytest.raises(SurveyError, match=message):
        suppress(table, ["area"], "value", **options)


def test_the_manuals_example_runs():
    page = (Path(__file__).parents[3] / "docs/publication.md").read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    assert names["found"]["greatest"][0] == pytest.approx(145)


@pytest.mark.parametrize(("quiet", "lines"), [(0, 5), (3600, 0)])
def test_only_long_work_shows_its_progress(monkeypatch, capsys, quiet, lines):
    monkeypatch.setattr(step_bar, "QUIET_SECONDS", quiet)
    suppress(*tables.census_table("counties"), "value", progress=step_bar.StepBar().steps)
    told = [int(share) for share in re.findall(r"(\d+)% done", capsys.readouterr().err)]
    assert told == sorted(set(told))
    assert min(len(told), 5) == lines
