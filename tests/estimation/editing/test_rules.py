"""Deduction, mending and adjustment, against linear and quadratic programming and against sml-small."""

import json
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from scipy.optimize import linprog, minimize

from support.reference import absent
from surveywave.checks import parse_check
from surveywave.estimation.editing.adjustment import adjust
from surveywave.estimation.editing.expected import expect, in_thousands
from surveywave.estimation.editing.rules import Amounts, Rule, deduce, mend, standing

NAN = np.nan
NESTED = ("a + b == s", "s + c == t", "a - b == d")
MATRIX = np.array([[1, 1, 0, -1, 0, 0], [0, 0, 1, 1, -1, 0], [1, -1, 0, 0, 0, -1]])  # of a, b, c, s, t, d
POSITIVE = dict.fromkeys("abcst", (0, None))


def table(rows, names, *checks, limits=POSITIVE, skipped=None, **options):
    amounts = Amounts(dict(zip(names, np.array(rows, float).T, strict=True)), limits, skipped)
    every = np.ones(len(rows), bool)
    return amounts, [Rule(comparison=c, rows=every, **options) for check in checks for c in parse_check(check)]


def consistent(random, rows):
    a, b, c = random.integers(1, 999, (3, rows)) / 10
    return np.column_stack([a, b, c, a + b, a + b + c, a - b])


def test_failures_are_judged_against_the_larger_side_and_whatever_the_blanks_are():
    rows = [[60, 40, 100], [60, 39, 100], [60, 37, 100], [0.1, 0.2, 0.3], [120, NAN, 100], [20, NAN, 100], [NAN] * 3]
    amounts, (rule,) = table(rows, "abt", "a + b == t", tolerance=0.02)
    found = standing(amounts, rule)
    assert found.failed.tolist() == [False, True, True, False, True, False, False]
    assert found.beyond.tolist() == [False, False, True, False, True, False, False]
    assert found.excess.tolist() == [0, -1, -3, 0, 20, 0, 0]


def test_ratios_strict_rules_and_skipped_questions():
    amounts, (ratio, strict) = table([[3, 2], [-1, -2], [-3, -2], [1, 0], [0, 5]], "xy", "x / y <= 1", "x > 0")
    assert standing(amounts, ratio).failed.tolist() == [True, False, True, False, False]
    assert standing(amounts, strict).failed.tolist() == [False, True, True, False, True]
    skipped = {"a": np.array([True, True]), "b": np.array([False, True])}
    amounts, (rule,) = table([[NAN, 7, 9], [NAN, NAN, 9]], "abt", "a + b == t", skipped=skipped)
    assert standing(amounts, rule).failed.tolist() == [True, False]


def test_a_blank_is_deduced_exactly_when_linear_programming_leaves_it_one_value():
    random = np.random.default_rng(1)
    true = consistent(random, 40)
    given = np.where(random.random(true.shape) < 0.5, NAN, true)
    amounts, rules = table(given, "abcstd", *NESTED)
    deduced = deduce(amounts, rules)
    assert amounts.values[deduced] == pytest.approx(true[deduced])
    for row, column in np.argwhere(np.isnan(given)):
        bounds = [(v, v) if v == v else (0 if at < 5 else None, None) for at, v in enumerate(given[row])]
        ends = [linprog(sign * np.eye(6)[column], A_eq=MATRIX, b_eq=np.zeros(3), bounds=bounds).fun for sign in (1, -1)]
        assert deduced[row, column] == (None not in ends and abs(sum(ends)) < 1e-6)
    assert 20 < deduced.sum() < np.isnan(given).sum()


def test_limits_determine_blanks_and_no_value_is_deduced_outside_them():
    rows = [[NAN, NAN, 0], [100, NAN, 100], [120, NAN, 100], [20.1, NAN, 100.3], [101, NAN, 100]]
    amounts, rules = table(rows, "abt", "a + b == t", tolerance=0.02)
    deduce(amounts, rules)
    np.testing.assert_array_equal(amounts.values[:, :2], [[0, 0], [100, 0], [120, NAN], [20.1, 80.2], [101, 0]])


def test_prorating_runs_down_through_subtotals_and_spares_an_editor_s_values():
    rows = [[30, 30, 40, 60, 101], [30, 30, 39, 60, 100]]
    amounts, rules = table(rows, "abcst", *NESTED[:2], tolerance=0.02, fix="prorate")
    mend(amounts, rules, amounts.mask({"s": np.array([False, True])}))
    assert amounts.values == pytest.approx(np.array([[30.3, 30.3, 40.4, 60.6, 101], [30, 30, 40, 60, 100]]))


def test_imputed_values_move_as_little_as_a_quadratic_programme_finds():
    random = np.random.default_rng(2)
    true = consistent(random, 30)[:, :5]
    imputed = (random.random(true.shape) < 0.6) & [True, True, True, True, False]
    start = np.where(imputed, true * random.lognormal(0, 0.5, true.shape), true)
    amounts, rules = table(start, "abcst", *NESTED[:2])
    assert not len(adjust(amounts, rules, imputed))
    assert (amounts.values[~imputed] == start[~imputed]).all()
    for found, x, free, known in zip(amounts.values, start, imputed, true, strict=True):
        ease = np.maximum(x, 0.01 * (x * free).max())
        best = minimize(
            lambda y, x=x, ease=ease: ((y - x) ** 2 / ease).sum(),
            known,
            method="SLSQP",
            bounds=[(0, None) if moves else (v - 1e-9, v + 1e-9) for v, moves in zip(x, free, strict=True)],
            constraints={"type": "eq", "fun": lambda y: MATRIX[:2, :5] @ y},
            tol=1e-12,
        )
        assert found == pytest.approx(best.x, abs=1e-3)


def test_an_imputed_total_moves_only_where_it_must():
    rows = [[30, 90, 100], [150, 20, 100], [150, 20, 100]]
    amounts, rules = table(rows, "abt", "a + b == t")
    unmet = adjust(amounts, rules, np.array([[1, 1, 1], [0, 1, 1], [0, 1, 0]], bool))
    assert amounts.values[0] == pytest.approx([25, 75, 100])
    assert (amounts["t"][1], amounts["b"][1] >= 0) == (pytest.approx(150 + amounts["b"][1]), True)
    assert (unmet.tolist(), amounts.values[2].tolist()) == ([2], [150, 0, 100])


# In a process of its own, since importing it resets the logging of every other library.
PEER = """
import json, sys
from sml_small.editing import thousand_pounds, totals_and_components
thousands, sums = json.load(sys.stdin)
found = [thousand_pounds(y, 1350, 250, {}, "id", last, expected).tpc_marker == "C" for y, last, expected in thousands]
mended = [
    [totals_and_components("id", t, [a, b], amend, t, None, None, 0.05) for a, b, t in sums] for amend in (False, True)
]
json.dump([found, [[[*map(float, m.final_components), float(m.final_total)] for m in of] for of in mended]], sys.stdout)
"""


def test_thousands_and_prorating_agree_with_sml_small(tmp_path):
    if not find_spec("sml_small"):
        absent("needs sml-small: pip install --no-deps sml-small")
    random, n = np.random.default_rng(3), 600
    usual = random.lognormal(5, 0.3, n).round(1)
    last = np.where(random.random(n) < 0.3, NAN, (usual * random.lognormal(0, 0.1, n)).round(1))
    y = usual * np.where(random.random(n) < 0.3, random.lognormal(6.4, 1, n), 1)
    y[:4], last[:4] = [25_000, 25_001, 135_000, 134_999], 100
    expected = expect(y, np.zeros(n, int), {})
    thousands = [[v, None if np.isnan(p) else p, e] for v, p, e in zip(y, last, expected.values, strict=True)]

    parts = random.integers(0, 500, (n, 2)) * (random.random((n, 2)) < 0.9)
    total = (np.maximum(parts.sum(axis=1), 5) * random.uniform(0.9, 1.1, n)).round(1)
    # sml-small takes its 5% of the parts' sum, and we of the larger side: rows between the two limits are left out.
    same = ~((total >= 1.05 * parts.sum(axis=1) - 1e-9) & (0.95 * total <= parts.sum(axis=1) + 1e-9))
    sums = np.column_stack([parts, total])[same]
    command, cases = [sys.executable, "-c", PEER], json.dumps([thousands, sums.tolist()])
    found, mended = json.loads(
        subprocess.run(command, input=cases, cwd=tmp_path, capture_output=True, text=True).stdout
    )

    assert in_thousands(y, last, expected).tolist() == found
    assert 60 < sum(found) < 180
    for fix, theirs in zip(("prorate", "total"), mended, strict=True):
        amounts, rules = table(sums, "abt", "a + b == t", tolerance=0.05, fix=fix)
        changed = mend(amounts, rules, amounts.mask({}))
        assert amounts.values == pytest.approx(np.array(theirs), rel=1e-12)
        assert 200 < sum(mask.any(axis=1).sum() for mask in changed.values()) < 400
