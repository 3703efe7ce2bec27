"""Multiple choice, grids, nets, excluded answers, and questions that come and go."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from support.surveys import run, write
from surveywave import DataError, SettingsError
from surveywave.data_contracts.settings.loading import parse_settings
from surveywave.data_contracts.settings.questions import starred
from surveywave.data_contracts.settings.variables import VariableSettings
from surveywave.tasks.pipeline import open_survey
from surveywave.tasks.stages.responses.choices import with_choices

HEAD = """
name = "Tracker"
[sample]
design = "given"
file = "data/{wave}.csv"
id = "id"
weight = "w"
fpc = false
[responses]
files = "data/{wave}.csv"
id = "id"
"""
SETTINGS = (
    HEAD
    + """
[variables]
sex = "category"
"q5_*" = { type = "category", values = ["5", "4", "3", "2", "1"], exclude = ["99"], nets = { agree = ["4", "5"] } }
brands = { type = "multiple", nets = { foreign = ["Beta", "Gamma"] } }
owns = { type = "multiple", columns = "has_*" }
liking = { type = "number", applies_to = { brands = ["beta"] } }
[[estimates]]
statistic = "proportion"
variable = ["q5_*", "brands", "owns"]
by = ["sex"]
[[estimates]]
statistic = "total"
variable = "brands"
where = { q5_2 = ["agree"], owns = ["car"] }
[[estimates]]
statistic = "mean"
variable = "liking"
[report]
headlines = ["q5_1:agree", "liking"]
[from."2026-02"]
unset = ["variables.liking"]
[from."2026-02".variables]
"q5_*" = { type = "category", values = ["5", "4", "3", "2", "1"], exclude = ["99"], nets = { agree = ["3", "4", "5"] } }
"""
)
BRANDS = ["Alpha", "Beta", "Gamma"]


def returns(seed, items=(1, 2, 10)):
    rng, n = np.random.default_rng(seed), 400
    rows = pd.DataFrame({"id": range(n), "w": rng.integers(5, 30, n), "sex": rng.choice(["f", "m"], n)})
    rows = rows.assign(**{f"Q5_{item}": rng.choice([1, 2, 3, 4, 5, 99], n) for item in items})
    chosen = [rng.permutation(BRANDS)[: rng.integers(1, 4)] for _ in range(n)]
    rows["brands"] = ["; ".join(names) if i % 9 else ";".join(names).upper() for i, names in enumerate(chosen)]
    rows["has_car"], rows["has_bike"] = rng.choice(["Yes", "no"], n), rng.choice(["Bicycle", None], n)
    return rows.assign(liking=rng.integers(0, 11, n))


@pytest.fixture(scope="module")
def tracker(tmp_path_factory):
    folder, rows = tmp_path_factory.mktemp("tracker"), returns(1)
    write(folder, {"survey.toml": SETTINGS, "data/2026-01.csv": rows, "data/2026-02.csv": returns(2, (1, 2, 3))})
    return rows, run(folder), run(folder, "2026-02")


def share(rows, inside, base):
    """A ratio and its standard error with replacement, as any textbook has them."""
    w, n = rows["w"] * base, len(rows)
    p = (w * inside).sum() / w.sum()
    return [p, np.sqrt(n / (n - 1) * ((w * (inside - p) / w.sum()) ** 2).sum())]


def figures(wave, variable, statistic="proportion", domain=None):
    table = wave.table("estimates").query("variable == @variable and statistic == @statistic")
    return table[table["domain"].eq(domain) if domain else table["by"].isna()].set_index("category")


def test_a_grid_has_its_own_order_a_net_and_a_base_without_the_excluded(tracker):
    rows, wave, _ = tracker
    assert list(wave.table("estimates")["variable"].unique()[:3]) == ["q5_1", "q5_2", "q5_10"]
    found, answers = figures(wave, "q5_10", domain="f"), rows["Q5_10"]
    base = (answers != 99) & (rows["sex"] == "f")
    assert list(found.index) == ["5", "4", "3", "2", "1", "agree"]
    assert list(found.loc["agree", ["estimate", "se"]]) == pytest.approx(share(rows, answers.isin([4, 5]), base))
    assert list(found.loc["2", ["estimate", "se"]]) == pytest.approx(share(rows, answers == 2, base))
    assert set(found["respondents"]) == {base.sum()}


def test_a_multiple_choice_counts_a_respondent_once_in_each_option_and_net(tracker):
    rows, wave, _ = tracker
    found, chose = figures(wave, "brands"), {name: rows["brands"].str.contains(name, case=False) for name in BRANDS}
    assert list(found.index) == [*BRANDS, "foreign"]
    for name, inside in (chose | {"foreign": chose["Beta"] | chose["Gamma"]}).items():
        assert list(found.loc[name, ["estimate", "se"]]) == pytest.approx(share(rows, inside, 1))
    car, bike, found = rows["has_car"] == "Yes", rows["has_bike"].notna(), figures(wave, "owns")
    expected = {
        name: share(rows, inside, 1)[0] for name, inside in {"car": car, "bike": bike, "(none)": ~car & ~bike}.items()
    }
    assert found["estimate"].to_dict() == pytest.approx(expected)


def test_options_and_nets_serve_as_conditions(tracker):
    rows, wave, _ = tracker
    beta = rows["brands"].str.contains("beta", case=False)
    inside = beta & rows["Q5_2"].isin([4, 5]) & (rows["has_car"] == "Yes")
    assert figures(wave, "brands", "total").loc["Beta", "estimate"] == pytest.approx(rows["w"][inside].sum())
    assert figures(wave, "liking", "mean")["estimate"].item() == pytest.approx(share(rows, rows["liking"], beta)[0])


def test_dropped_and_new_questions_are_named(tracker):
    said = {note.code: note.text for note in tracker[2].notes("estimates")}
    assert said["question_dropped"].endswith("q5_10, liking.")
    assert said["question_added"].endswith("q5_3.")


def test_a_changed_net_has_no_change_and_the_other_categories_keep_theirs(tracker):
    changes = tracker[2].table("changes").query("variable == 'q5_1' and by.isna()").set_index("category")
    assert list(changes.index[changes["change"].isna()]) == ["agree"]
    assert "definition_changed" in changes.loc["agree", "flag"]


def test_what_the_file_lacks_or_garbles_is_named(tmp_path):
    rows = returns(1)
    write(tmp_path, {"survey.toml": SETTINGS})
    assert "q5_*" in open_survey(tmp_path).settings.of("2026-01").variables
    write(tmp_path, {"data/2026-01.csv": rows.drop(columns=["has_car", "has_bike"])})
    with pytest.raises(DataError, match=r"no column named 'has_\*'"):
        run(tmp_path)
    write(tmp_path, {"data/2026-01.csv": rows.assign(has_car=[1, 2] * 200)})
    with pytest.raises(DataError, match="neither yes nor no"):
        run(tmp_path)


def test_a_word_is_taken_for_a_tick_only_where_the_file_shows_that_it_is_one():
    variable = VariableSettings(type="multiple", columns={"a": "x", "b": "y", "c": "z"})

    def read(*rows):
        return with_choices(pd.DataFrame(rows, columns=list("xyz")), {"q": variable})["q"].tolist()

    assert read(["Tea", None, None], ["Tea", "Coffee", None], [None] * 3) == ["a", "a;b", np.nan]
    assert read(["Ja", "Nein", "Nein"]) == ["x=Ja;y=Nein;z=Nein"]
    assert read(["1", "NA", None]) == ["a;y=NA"]


def test_spss_scales_keep_their_order_and_the_run_asks_about_dont_know(tmp_path):
    labels = {1: "Strongly disagree", 2: "Disagree", 3: "Agree", 9: "Don't know"}
    rows = pd.DataFrame({"id": np.arange(100.0), "w": 10.0, "q": np.repeat([1.0, 2, 3, 9], [10, 20, 50, 20])})
    pyreadstat.write_sav(rows, tmp_path / "q.sav", variable_value_labels={"q": labels}, missing_ranges={"q": [9]})
    settings = HEAD.replace(".csv", ".sav") + 'labels = true\n[variables]\nq = { type = "category" }\n'
    write(tmp_path, {"survey.toml": settings, "data/2026-01.sav": (tmp_path / "q.sav").read_bytes()})
    (warning,) = (note.text for note in run(tmp_path).notes("estimates") if note.level == "warning")
    assert """exclude = ["Don't know"]""" in warning
    write(tmp_path, {"survey.toml": settings.replace('"category"', '"category", exclude = ["Don\'t know"]')})
    wave = run(tmp_path)
    assert list(figures(wave, "q")["estimate"].items()) == list(
        zip(labels.values(), [0.125, 0.25, 0.625], strict=False)
    )
    assert wave.table("edits").empty


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('by = ["sex"]', 'by = ["brands"]', "multiple choice"),
        ('agree = ["4", "5"]', 'agree = ["4", "6"]', "not in `values`"),
        ('agree = ["4", "5"]', '4 = ["5"]', "name of a category"),
        ('type = "number", ', 'type = "number", exclude = ["99"], ', "for a category"),
        ('variable = "brands"', 'variable = "brans"', "number 2: .brans. is not in"),
        ('variable = "brands"', 'variable = "x*"', "not in"),
    ],
)
def test_misuse_is_refused(old, new, message):
    with pytest.raises(SettingsError, match=message):
        parse_settings(SETTINGS.replace(old, new))


def test_a_pattern_is_no_regular_expression_and_never_slow():
    assert starred("q(*)_*", "Q(a)_b_c") == ("a", "b_c")
    assert starred("q.*", "qx") is None
    assert starred("*a" * 30 + "b", "a" * 200) is None
