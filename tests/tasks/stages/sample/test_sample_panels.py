"""Panels through the sample stage, on a frame with births and deaths."""

import numpy as np
import pandas as pd
import pytest

from support import samples, surveys
from surveywave.data_contracts.waves import Period
from surveywave.errors import SettingsError

FIRST = Period.parse("2026-01", "monthly")


def frame_of(month):
    """In every month about 1% of the units are born and as many die."""
    rng = np.random.default_rng(2)
    born, dies = rng.integers(-80, 12, 2400), rng.integers(1, 90, 2400)
    units = pd.DataFrame({"unit": [f"u{k:04}" for k in range(2400)], "area": [f"a{k % 20}" for k in range(2400)]})
    return units[(born <= month) & (month < dies)]


@pytest.mark.parametrize(
    ("lines", "ages"),
    [
        ('design = "srs"; strata = ["area"]; n = 240; min_per_stratum = 12; panels = [3]', [0, 1, 2]),
        ('cluster = "area"; n = 10; per_cluster = 9; panels = [2, 1, 1]', [0, 1, 3]),
    ],
)
def test_units_stay_exactly_as_the_pattern_says(tmp_path, lines, ages):
    months, drawn = [0, 1, 2, 3, 5], {}
    for month in months:
        wave = samples.draw(tmp_path, frame_of(month), lines, str(FIRST + month))
        drawn[month] = wave.table("sample")
        assert not {"PANEL_RETURNS", "PANEL_CUT_SHORT", "PANELS_RESTARTED"} & samples.notes(wave).keys()
        assert drawn[month]["design_weight"].sum() == pytest.approx(len(frame_of(month)), rel=0.1)
    everyone = pd.concat(drawn.values()).drop_duplicates(["id", "panel"])
    assert everyone["id"].is_unique
    entry = everyone["panel"].map(lambda name: Period.parse(name, "monthly").number - FIRST.number)
    for month in months:
        due = everyone["id"][(month - entry).isin(ages) & everyone["id"].isin(frame_of(month)["unit"])]
        assert set(drawn[month]["id"]) == set(due)
    assert "panel" in pd.read_csv(tmp_path / "output" / "2026-06" / "sample.csv")
    other = samples.draw(tmp_path, frame_of(6), 'design = "srs"; n = 30; panels = [3]', "2026-07")
    assert ("PANELS_RESTARTED" in samples.notes(other)) == (len(other.table("sample")) == 30) == ("cluster" in lines)


def test_a_small_frame_says_when_units_must_come_back(tmp_path):
    frame, lines = frame_of(0).head(16), 'design = "srs"; n = 8; panels = [2]'
    waves = [samples.draw(tmp_path, frame, lines, str(FIRST + month)) for month in range(4)]
    assert "new units for 3 waves" in samples.notes(waves[0])["PANEL_REACH"].text
    assert ["PANEL_RETURNS" in samples.notes(wave) for wave in waves] == [False, False, False, True]
    oldest = waves[0].table("sample").query("panel == '2025-12'")["id"]
    assert set(waves[3].table("sample").query("panel == '2026-04'")["id"]) == set(oldest)
    with pytest.raises(SettingsError, match="come in panels"):
        surveys.run(tmp_path, "2026-04", until="sample", reserve=2)
    with pytest.raises(SettingsError, match="has 16 and needs 20"):
        samples.draw(tmp_path, frame, lines.replace("[2]", "[1, 3, 1]"), "2026-05")
    renumbered = samples.draw(tmp_path, frame.assign(unit="n" + frame["unit"]), lines, "2026-05")
    assert "PANELS_RESTARTED" in samples.notes(renumbered) and len(renumbered.table("sample")) == 8
