"""Last wave's answers as domains and predictors, and call records as predictors."""

import numpy as np
import pandas as pd
import pytest

from support.surveys import run, write
from surveywave import DataError, SettingsError
from surveywave.data_contracts.settings.loading import parse_settings

SETTINGS = """
name = "Panel"
[sample]
design = "given"
file = "sample/{wave}.csv"
id = "id"
weight = "w"
[responses]
files = "returns/{wave}.csv"
id = "id"
status = "status"
[variables]
work = { type = "category", values = ["working", "looking"] }
hours = "number"
attempts = "number"
effort = { from = "attempts", breaks = [3], labels = ["few", "many"] }
[propensity]
model = "groups"
categories = ["previous(work)", "effort"]
[quality]
categories = ["previous(work)"]
numbers = ["attempts", "previous(hours)"]
[[estimates]]
statistic = "proportion"
variable = "work"
by = ["previous(work)"]
[[estimates]]
statistic = "total"
variable = "hours"
where = { "previous(work)" = ["Looking"] }
"""


def returns(first, seed):
    rng, n = np.random.default_rng(seed), 900
    rows = pd.DataFrame({"id": [f"u{first + i:04}" for i in range(n)], "attempts": rng.integers(1, 6, n)})
    responded = rng.random(n) < np.where(rows["attempts"] < 3, 0.85, 0.6)
    work = pd.Series(rng.choice(["working", "looking"], n)).where(responded & (rng.random(n) > 0.05))
    hours = pd.Series(rng.integers(1, 40, n)).where(responded)
    return rows.assign(status=np.where(responded, "complete", "refusal"), work=work, hours=hours)


@pytest.fixture(scope="module")
def panel(tmp_path_factory):
    folder, waves = tmp_path_factory.mktemp("panel"), {"2026-01": returns(0, 1), "2026-02": returns(200, 2)}
    for wave, rows in waves.items():
        write(folder, {f"returns/{wave}.csv": rows, f"sample/{wave}.csv": rows[["id"]].assign(w=10)})
    write(folder, {"survey.toml": SETTINGS})
    first, second = (run(folder, wave, until="indicators") for wave in waves)
    last = waves["2026-01"].set_index("id")["work"]
    rows = waves["2026-02"].set_index("id").assign(last=last)
    rows["group"] = rows["last"].mask(rows["last"].isna(), np.where(rows.index.isin(last.index), "none", "new"))
    responded = rows["status"] == "complete"
    rows["rate"] = responded.groupby([rows["group"], rows["attempts"] < 3]).transform("mean")
    return first, second, rows


def test_response_groups_cross_last_answer_with_call_records(panel):
    _, second, rows = panel
    found = second.table("propensities").set_index("id")
    assert found["propensity"].to_numpy() == pytest.approx(rows["rate"].to_numpy())
    assert {"all ((new):few)", "all ((no answer):many)", "all (working:few)"} <= set(found["group"])


def test_domains_of_last_answers_leave_out_imputed_ones(panel):
    _, second, rows = panel
    table = second.table("estimates")
    expected = (10 / rows["rate"] * rows["hours"])[rows["last"] == "looking"].sum()
    assert table.query("statistic == 'total'")["estimate"].item() == pytest.approx(expected)
    assert list(table["domain"].dropna().unique()) == ["working", "looking", "(missing)"]
    assert "previous_totals" in [note.code for note in second.notes("estimates") if note.level == "warning"]


def test_indicators_use_both_and_the_first_wave_falls_back_on_nothing(panel):
    first, second, _ = panel
    partials = second.table("indicators").query("indicator == 'partial_unconditional' and category.isna()")
    assert partials.set_index("variable")["value"].idxmax() == "attempts"
    assert set(partials["variable"]) == {"previous(work)", "attempts", "previous(hours)"}
    for wave in (first, second):
        notes = [note for stage in ("propensity", "indicators") for note in wave.notes(stage)]
        assert [note.text for note in notes if note.level != "info"] == []


def test_an_answer_that_nonrespondents_lack_is_no_predictor_unless_the_frame_has_it(tmp_path):
    rows = returns(0, 1)
    settings = SETTINGS.replace('["previous(work)", "effort"]', '["work"]')
    sample = rows[["id"]].assign(w=10)
    write(tmp_path, {"survey.toml": settings, "returns/2026-01.csv": rows, "sample/2026-01.csv": sample})
    with pytest.raises(DataError, match="nonrespondents have no value"):
        run(tmp_path, until="propensity")
    write(tmp_path, {"sample/2026-01.csv": sample.assign(Work=["a", "b"] * 450)})
    assert set(run(tmp_path, until="propensity").table("propensities")["group"]) == {"all (a)", "all (b)"}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('by = ["previous(work)"]', 'by = ["previous(wrok)"]', "did you mean 'work'"),
        ('by = ["previous(work)"]', 'by = ["previous(hours)"]', "derive bands"),
        ('"previous(hours)"]', '"previous(work)"]', "under `categories`"),
        ('hours = "number"', 'hours = { type = "number", classes = ["previous(work)"] }', "serves only"),
    ],
)
def test_misuse_is_refused(old, new, message):
    with pytest.raises(SettingsError, match=message):
        parse_settings(SETTINGS.replace(old, new))
