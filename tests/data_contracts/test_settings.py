import codecs
from datetime import date, timedelta

import pytest

from support.shops import SETTINGS
from surveywave.data_contracts.settings.loading import load_settings, parse_settings
from surveywave.data_contracts.settings.selection import flatten, select
from surveywave.data_contracts.waves import Period
from surveywave.errors import SettingsError

NAMED = SETTINGS.replace("Shops", "Läden")


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + NAMED.replace("\n", "\r\n").encode(),
        NAMED.encode("utf-16"),
        NAMED.encode("cp1252"),
        NAMED.replace("\n", "\r").encode(),
    ],
)
def test_settings_saved_on_windows_are_the_same_settings(tmp_path, data):
    (tmp_path / "survey.toml").write_bytes(data)
    assert load_settings(tmp_path) == parse_settings(NAMED)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("strata", "stratum", r"sample.stratum: there is no such setting.*did you mean 'strata'"),
        ("[weighting]", "[weigthing]", "did you mean 'weighting'"),
        ('"ratio"', '"rato"', "did you mean 'ratio'"),
        ("min = 0", "mni = 0", "variables.sales.mni"),
        ('variable = "sales"', "", r"estimates.1.variable: this is required"),
        ('"Shops"', "“Shops”", "curly quotes"),
        ("frames/{wave}", "frames\\{wave}", "write paths with /"),
        ('by = ["trade"]', 'by = ["staff"]', "both as a number and as a category"),
        ("seed = 1", 'seed = 1\nschedule = { timezone = "Mars/Base" }', "no time zone"),
        ("seed = 1", 'seed = 1\nschedule = { first_wave = "2026-Q1" }', "not the name of a monthly wave"),
        ("seed = 1", 'seed = 1\nfrom = { "2026-03" = { sample = { m = 1 } } }', r'from."2026-03"\], sample.m'),
    ],
)
def test_a_wrong_setting_is_named_with_its_cure(old, new, message):
    with pytest.raises(SettingsError, match=f"(?s){message}"):
        parse_settings(SETTINGS.replace(old, new))


def test_overrides_hold_from_their_wave_on_and_add_up():
    later = '[from."2026-09"]\nunset = ["weighting"]\n[from."2026-06".sample]\nn = 100\n'
    file = parse_settings(SETTINGS + later)
    seen = [(file.of(wave).sample.n, file.of(wave).weighting.method) for wave in ("2026-05", "2026-06", "2027-01")]
    assert seen == [(80, "ratio"), (100, "ratio"), (100, None)]
    assert file.of("2027-01").sample.strata == ["region"]


def test_a_stage_cannot_read_a_setting_that_it_did_not_declare():
    chosen = select(parse_settings(SETTINGS).base, ["sample.n", "variables.*.min"])
    assert flatten(chosen) == {"sample.n": "80", "variables": '["sales"]', "variables.sales.min": "0.0"}
    with pytest.raises(AttributeError):
        _ = chosen.sample.strata


@pytest.mark.parametrize("wave", ["../2026-01", "2026-13", "2026-1", "2026-01/..", "2026-01\n", "", "２０２６-01"])
def test_a_wave_name_is_only_ever_a_period(wave):
    with pytest.raises(SettingsError, match="write it like 2026-01"):
        Period.parse(wave, "monthly")


@pytest.mark.parametrize("frequency", ["monthly", "quarterly", "weekly", "yearly"])
def test_periods_tile_the_calendar_and_sort_by_name(frequency):
    for day in (date(2019, 12, 20) + timedelta(days) for days in range(0, 2700, 5)):
        period = Period.containing(day, frequency)
        assert period.start <= day <= period.end
        assert Period.parse(str(period), frequency) == period
        assert str(period) < str(period + 1)
        if frequency == "weekly":
            assert str(period) == f"{day:%G-W%V}"
