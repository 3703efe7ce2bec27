import numpy as np
import pytest

from surveywave.data_contracts.settings.estimates import DisclosureSettings
from surveywave.tasks.stages.report.disclosure import Total, hidden_parts, sensitive


def total(values):
    second, largest = sorted([0, *values])[-2:]
    return Total(sum(values), len(values), largest, second)


@pytest.mark.parametrize(
    ("values", "rules", "expected"),
    [
        ([1, 1, 1], {}, True),
        ([1, 1, 1, 1], {}, False),
        ([50, 36, 7, 7], {}, True),
        ([50, 34, 8, 8], {}, False),
        ([50, 34, 8, 8], {"p": 0.4}, True),
        ([30, 30, 30, 5, 5], {"largest": 3}, True),
    ],
)
def test_small_and_dominated_totals_are_sensitive(values, rules, expected):
    assert sensitive(DisclosureSettings(**rules), total(values)) is expected


def test_what_the_whole_reveals_of_its_hidden_parts_is_itself_safe():
    rng, tried = np.random.default_rng(3), 0
    for _ in range(300):
        parts = [rng.lognormal(0, 2, rng.integers(1, 30)).tolist() for _ in range(rng.integers(2, 7))]
        hidden = hidden_parts(DisclosureSettings(), [total(part) for part in parts])
        rest = sorted(value for part, hide in zip(parts, hidden, strict=True) if hide for value in part)
        if rest and not all(hidden):
            tried += 1
            assert len(rest) > 3
            assert sum(rest[-2:]) <= 0.85 * sum(rest)
    assert tried > 100
