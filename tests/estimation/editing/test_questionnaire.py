import numpy as np
import pandas as pd
import pytest

from surveywave.errors import SettingsError
from surveywave.estimation.editing.questionnaire import Question, applies, band, hot_deck, in_order, recode, route

LABOUR = [
    Question(name="long_hours", source="hours", breaks=[45], labels=["no", "yes"]),
    Question(name="hours", applies_to={"status": ["employed"]}),
    Question(name="status", applies_to={"age_band": ["15 or more"]}),
    Question(name="age_band", source="age", breaks=[15]),
    Question(name="age"),
]


def text(*values):
    return pd.Series(values, dtype="str")


def listed(values):
    return [None if pd.isna(value) else value for value in values]


def test_questions_follow_their_filters_and_sources():
    assert [q.name for q in in_order(LABOUR)] == ["age", "age_band", "status", "hours", "long_hours"]


def test_a_circle_is_named():
    with pytest.raises(SettingsError, match=r"circle: (a → b → a|b → a → b)"):
        in_order([Question(name="a", applies_to={"b": ["1"]}), Question(name="b", source="a", breaks=[1])])


def test_routing_tells_skipped_from_missing_and_unknown():
    data = pd.DataFrame(
        {
            "age": [40, 40, 70, 40, 9, 9, np.nan, np.nan],
            "status": text("employed", "employed", "retired", None, None, "employed", "employed", "retired"),
            "hours": [50, np.nan, 10, 20, np.nan, 5, 30, np.nan],
        }
    )
    routed = route(data, LABOUR)
    assert listed(routed.applies["hours"]) == [True, True, False, None, False, False, None, False]
    assert listed(routed.values["hours"]) == [50, None, None, 20, None, None, 30, None]
    assert listed(routed.values["long_hours"]) == ["yes", None, None, "no", None, None, "no", None]
    assert routed.applies["long_hours"].equals(routed.applies["hours"])
    assert routed.set_aside.sum().to_dict() == {"age": 0, "age_band": 0, "status": 1, "hours": 2, "long_hours": 0}
    assert data["hours"].count() == 5 and "long_hours" not in data


def test_routing_again_after_imputing_the_filter_settles_the_question():
    data = pd.DataFrame({"age": [40.0, 40.0], "status": text(None, None), "hours": [50.0, 50.0]})
    again = route(route(data, LABOUR).values.assign(status=text("employed", "retired")), LABOUR)
    assert listed(again.applies["hours"]) == [True, False]
    assert listed(again.values["long_hours"]) == ["yes", None]


def test_one_failed_condition_decides_whatever_else_is_missing():
    data = pd.DataFrame({"a": text("1", "2", "1"), "b": [np.nan, np.nan, 3.0]})
    assert listed(applies(data, {"a": ["1"], "b": ["3"]})) == [None, False, True]


def test_a_break_belongs_to_the_band_above():
    bands = band(pd.Series([99_999.5, 1e5, 1e6, np.nan]), [1e5, 1e6])
    assert listed(bands) == ["under 100000", "100000 to under 1000000", "1000000 or more", None]


def test_recodes_apply_once_and_keep_what_they_do_not_list():
    assert listed(recode(text("1", "2", "3", None), {"2": ["1"], "high": ["2"]})) == ["2", "high", "3", None]
    assert listed(recode(pd.Series([4.0, 1.0, 2.5, np.nan]), {"high": ["4"]})) == ["high", "1", "2.5", None]
    assert listed(recode(pd.Series([np.nan]), {"high": ["4"]})) == [None]


def test_donors_are_drawn_in_proportion_to_their_weights_within_the_class():
    grid = (np.arange(1000) + 0.5) / 1000
    values = text("a", "b", "c", "z", "never", *[None] * 1002)
    donor = hot_deck(
        values,
        donors=np.ones(1007, dtype=bool),
        recipients=values.isna().to_numpy(),
        uniform=np.r_[np.full(5, 0.5), grid, 0.3, 0.3],
        classes=np.r_[1, 1, 1, 0, 1, np.full(1000, 1), 0, 2],
        weights=np.r_[1, 3, 6, 100, 0, np.ones(1002)],
    )
    assert np.bincount(donor[5:1005]).tolist() == [100, 300, 600]
    assert donor[:5].tolist() == [-1] * 5
    assert donor[1005:].tolist() == [3, -1]


def test_hot_deck_without_donors_gives_none():
    values = text(None, None)
    everyone = np.ones(2, dtype=bool)
    assert hot_deck(values, donors=everyone, recipients=everyone, uniform=np.array([0.2, 0.7])).tolist() == [-1, -1]


@pytest.mark.parametrize("seed", range(5))
def test_hot_deck_ignores_the_order_of_rows_and_the_numbering_of_classes(seed):
    rng = np.random.default_rng(seed)
    values = text(*rng.choice(["a", "b", "c", None], 300))
    classes, weights, uniform = rng.integers(0, 6, 300), rng.choice([0.1, 1.7, 30], 300), rng.random(300)

    def donors(rows, classes):
        missing = values.isna().to_numpy()[rows]
        chosen = hot_deck(
            values.iloc[rows],
            donors=~missing,
            recipients=missing,
            uniform=uniform[rows],
            classes=classes[rows],
            weights=weights[rows],
        )
        return dict(zip(rows[missing], rows[chosen[missing]], strict=True))

    straight = donors(np.arange(300), classes)
    assert straight == donors(rng.permutation(300), 5 - classes)
    assert all(classes[taker] == classes[giver] for taker, giver in straight.items())
