"""The language of edit rules, and the search for rules that contradict each other."""

import numpy as np
import pytest
from scipy.optimize import linprog

from surveywave.checks import parse_check
from surveywave.data_contracts.settings.contradictions import contradiction
from surveywave.data_contracts.settings.loading import parse_settings
from surveywave.errors import SettingsError

SETTINGS = """
name = "Rules"
frame = { file = "frame.csv", id = "id" }
sample = { design = "census" }
responses = { files = "returns.csv", id = "id" }
[variables]
a = { type = "number", min = 0 }
b = { type = "number", min = 0 }
t = "number"
web = "category"
"""


def editing(*rules):
    entries = [rule if "\n" in rule else f'check = "{rule}"' for rule in rules]
    return parse_settings(SETTINGS + "".join(f"[[editing.rules]]\n{entry}\n" for entry in entries)).base.editing


@pytest.mark.parametrize(
    ("text", "terms", "constant", "relation"),
    [
        ("a + b == t", {"a": 1, "b": 1, "t": -1}, 0, "=="),
        ("2 * (a - 3) / 4 > -b", {"b": -1, "a": -0.5}, 1.5, "<"),
        ("import - `net sales`*1e2 <= .5", {"import": 1, "net sales": -100}, -0.5, "<="),
        ("100 * a / (a + b) <= 25", {"a": 75, "b": -25}, 0, "<="),
    ],
)
def test_a_rule_becomes_a_linear_form(text, terms, constant, relation):
    (found,) = parse_check(text)
    assert (dict(found.difference.terms), found.difference.constant, found.relation) == (terms, constant, relation)


def test_sums_are_known_however_they_are_written():
    found = editing("t == a + b", "t - a == b", "a <= t", "0 <= a / t <= 1").sums()
    assert [(rule.total, set(rule.parts)) for rule in found] == [("t", {"a", "b"})] * 2


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("a + b = t", "'a \\+ b = t' cannot be read.*write =="),
        ("a * b == t", "multiplies variables"),
        ("a / b <= t", "compare a ratio with a number"),
        ("a + b", "compares nothing"),
        ("a <= 2b", "sign is missing|out of place"),
        ("a <= 1,5", "out of place"),
        ("a != b", "out of place"),
        ("(a <= b", "not closed"),
        ("a / 0 <= b", "divides by 0"),
        ("a == a", "no variable"),
        ("abs(a) > 0", "out of place"),
        ("(" * 99 + "a", "nested too deeply"),
        ("a + bb == t", "did you mean 'b'"),
        ("web <= t", "is a category"),
        ('check = "a <= t"\nfix = "prorate"\ntolerance = 0.1', "has no total"),
        ('check = "a + b == t"\nfix = "total"', "tolerance"),
    ],
)
def test_a_bad_rule_is_a_settings_error(rule, message):
    with pytest.raises(SettingsError, match=f"(?s){message}"):
        editing(rule)


def test_rules_that_contradict_each_other_are_named_and_no_others():
    with pytest.raises(SettingsError, match=r"meet 'a \+ b == t' and 'a > t' and the `min` of b\n"):
        editing("t <= 900", "a + b == t", "a > t")
    with pytest.raises(SettingsError, match="meet 'a / t <= 1' and 'a / t >= 2'"):
        editing("a / t <= 1", "a / t >= 2")
    yes, no = ('check = "{}"\nwhere = {{ web = "%s" }}' % answer for answer in ("yes", "no"))  # noqa: UP031
    assert len(editing(yes.format("a > 0"), no.format("a == 0"), "b / a <= 9").rules) == 3
    with pytest.raises(SettingsError, match="'a == 0' and 'a > 0'"):
        editing(no.format("a == 0"), "a > 0")


def test_elimination_agrees_with_linear_programming():
    random, infeasible = np.random.default_rng(1), 0
    for _ in range(120):
        rows, limits = random.integers(1, 4, (6, 3)) * random.choice([-1, 1], (6, 3)), random.integers(-5, 5, 6)
        texts = [
            f"{a}*x + {b}*y + {c}*z {'<=' if number else '=='} {limits[number]}"
            for number, (a, b, c) in enumerate(rows)
        ]
        found = contradiction(tuple((text, parse_check(text)[0]) for text in texts))
        solved = linprog(np.zeros(3), rows[1:], limits[1:], rows[:1], limits[:1], bounds=(None, None))
        assert bool(found) == (solved.status == 2)
        infeasible += bool(found)
    assert 20 < infeasible < 100
