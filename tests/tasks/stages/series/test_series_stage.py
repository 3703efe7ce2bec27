"""The series from files to tables, held against the tables of single waves and against X-13 run by hand."""

import io
import json
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from support import quarters
from support.commands import call
from support.quarters import LINK, SEASON, WAVES, export, rows
from support.reference import absent
from support.surveys import attempt, run, spoil, stored, write
from surveywave.cli.drivers import driver_lines
from surveywave.data_contracts.waves import Period
from surveywave.errors import DataError, SettingsError
from surveywave.figure_key import KEY
from surveywave.tasks.pipeline import open_survey
from surveywave.tasks.releases.releases import release
from surveywave.tasks.stages.estimates.inputs import EstimatedWave
from surveywave.tasks.stages.series import x13_program
from surveywave.tasks.stages.series.table import NUMBERS

ALL, LAST = f"{WAVES[0]}..{WAVES[-1]}", WAVES[-1]
EARLIER = [str(Period.parse("2022-Q1", "quarterly") + step) for step in range(16)]


@pytest.fixture(scope="module")
def whole(firms):
    return export(firms, ALL, unsuppressed=True)


@pytest.fixture(scope="module")
def history(whole):
    level = rows(whole)["estimate"].iloc[0] / SEASON[0]
    values = level * np.tile(SEASON, 4) * np.random.default_rng(2).lognormal(-0.003 * np.arange(16, 0, -1), 0.01)
    return pd.DataFrame({"wave": EARLIER, "name": "Sales", "estimate": values.round(), "se": 300.0})


def flags(row):
    return set() if pd.isna(row["flag"]) else set(row["flag"].split())


def test_levels_and_changes_are_those_of_the_waves_own_tables(firms, whole):
    levels = whole.merge(export(firms, ALL, "estimates"), left_on=["period", *KEY], right_on=["wave", *KEY])
    assert len(levels) == len(whole) > 70
    assert levels["estimate_x"].equals(levels["estimate_y"])
    np.testing.assert_allclose(levels["se_x"], levels["se_y"], rtol=1e-12)
    changes = export(firms, f"{WAVES[1]}..{LAST}", "changes")
    for comparison, prefix in (("previous", ""), ("year_ago", "year_")):
        own = changes[changes["comparison"] == comparison]
        both = own.merge(whole.add_suffix("_"), left_on=["wave", *KEY], right_on=[f"{n}_" for n in ("period", *KEY)])
        assert len(both) == len(own) > 20
        for column in ("relative_change", "relative_se"):
            np.testing.assert_allclose(both[f"{prefix}{column}_"], both[column], rtol=1e-9, atol=1e-12)
    sales = rows(whole)
    assert sales["index"].to_numpy() == pytest.approx(100 * sales["estimate"] / sales["estimate"].iloc[0])
    assert sales["index_se"].iloc[:2].tolist() == pytest.approx([0, 100 * sales["relative_se"].iloc[1]])
    assert sales["index_se"].iloc[4] == pytest.approx(100 * sales["year_relative_se"].iloc[4])


def test_a_year_sums_flows_averages_shares_and_divides_totals(firms, whole):
    said = []
    year, mean = (
        export(firms, ALL, per="year", unsuppressed=True, said=said),
        export(firms, "2026-Q1..2026-Q4", "averages"),
    )
    assert set(year["period"]) == {"2026"}
    for domain in (None, "toys"):
        found, average = rows(year, domain=domain).iloc[0], rows(mean, domain=domain).iloc[0]
        assert [found["estimate"], found["se"]] == pytest.approx([4 * average["estimate"], 4 * average["se"]])
        assert [found["index"], found["index_se"]] == pytest.approx([100, 0])
    sales, staff = (rows(whole, name)["estimate"].iloc[:4].sum() for name in ("Sales", "Staff"))
    assert rows(year, "Sales a head")["estimate"].item() == pytest.approx(sales / staff, rel=1e-12)
    assert rows(year, "Online")["estimate"].sum() == pytest.approx(1)
    assert rows(year, "Staff").empty
    assert len(said) == 1
    assert "staff is left out" in said[0]
    assert "over_time" in said[0]


def test_a_rolling_span_is_compared_with_the_span_before_it(firms, whole):
    single, rolled = rows(whole)["estimate"].to_numpy(), rows(export(firms, ALL, rolling=2, unsuppressed=True))
    sums = single[1:] + single[:-1]
    assert rolled.index.tolist() == list(WAVES[1:])
    assert rolled["estimate"].to_numpy() == pytest.approx(sums)
    assert rolled["index"].to_numpy() == pytest.approx(100 * sums / 2 / single[0])
    assert rolled["relative_change"].iloc[2:].to_numpy() == pytest.approx(sums[2:] / sums[:-2] - 1)
    assert rolled["year_relative_change"].iloc[4] == pytest.approx(sums[4] / sums[0] - 1)


def test_a_base_year_is_100_on_average_even_in_a_span_that_ends_before_it(copy, whole):
    folder, sales = copy('base = "2026"'), rows(whole)["estimate"]
    index = rows(export(folder, "2026-Q1..2026-Q2", unsuppressed=True))["index"]
    assert index.to_numpy() == pytest.approx(100 * sales.iloc[:2] / sales.iloc[:4].mean())
    said = []
    assert export(copy("base = 2027"), ALL, said=said)["index"].isna().all()
    assert "lacks part of its base, 2027" in said[0]


def test_what_a_wave_withholds_shows_in_no_figure_over_time(firms, whole):
    table, published = export(firms, ALL), export(firms, ALL, "published")
    both = table.merge(published, left_on=["period", *KEY], right_on=["wave", *KEY])
    assert len(both) == len(table)
    assert both["status_x"].equals(both["status_y"])
    np.testing.assert_array_equal(both["se_x"], both["se_y"])
    hidden = table[table["status"] == "confidential"]
    assert hidden.groupby("period").size().min() >= 2  # Isle, and a region that protects it
    assert hidden[[*NUMBERS, "flag"]].isna().all(axis=None)
    assert rows(whole, domain="Isle")["estimate"].notna().all()
    year = export(firms, ALL, per="year")
    assert set(year.loc[year["estimate"].isna(), "domain"]) == set(hidden.query("period < '2027'")["domain"])
    draft = pd.read_csv(firms / "output" / LAST / "publish" / "series.csv")
    assert draft["draft"].all()
    np.testing.assert_allclose(draft[list(NUMBERS)], table[list(NUMBERS)], rtol=1e-14)


def test_the_contract_stops_a_withheld_row_that_shows_a_number(copy, monkeypatch):
    spoil(monkeypatch, "series", "trends", lambda table: table.assign(index=100.0))
    with pytest.raises(DataError, match="a withheld row shows no number"):
        run(copy(), WAVES[0], until="series", start="series")


@pytest.mark.parametrize("wave", [WAVES[1], LINK])
def test_contributions_add_up_to_the_change(firms, wave):
    table, changes = export(firms, wave, "contributions"), export(firms, wave, "changes").query("statistic == 'total'")
    assert list(table) == ["base_wave", *KEY, "id", "contribution", "cause"]
    sums = table.groupby(["base_wave", *KEY], dropna=False)["contribution"].sum().reset_index()
    both = changes.merge(sums, on=["base_wave", *KEY], validate="1:1")
    assert len(both) == len(changes) == len(sums)
    np.testing.assert_allclose(both["contribution"], both["change"], rtol=1e-9)
    moved = set(quarters.frame().compare(quarters.frame(True)).index.map("ZQ{:03}".format))
    reclassified = table[table["cause"] == "reclassified"]
    assert set(reclassified["id"]) <= moved
    assert set(reclassified["domain"].dropna()) == ({"food", "tools"} if wave == LINK else set())
    causes = stored(firms, wave).table("causes").groupby(["base_wave", *KEY], dropna=False)["contribution"].sum()
    both = export(firms, wave, "changes").query("by.isna()").merge(causes.reset_index(), how="left")
    np.testing.assert_allclose(both["contribution"], both["change"], rtol=1e-9)  # ratios and proportions too


def test_a_reclassification_is_counted_and_flags_only_the_changes_that_it_moves(firms, whole):
    changes = export(firms, f"{WAVES[1]}..{LAST}", "changes")
    flagged = changes[changes["flag"].fillna("").str.contains("reclassified")]
    assert set(zip(flagged["wave"], flagged["comparison"], strict=True)) == {
        (LINK, "previous"),
        (LINK, "year_ago"),
        (LAST, "year_ago"),
    }
    assert set(flagged["domain"].fillna(flagged["name"])) == {"food", "tools", "Food sales"}
    notes = [note.text for note in stored(firms, LINK).notes("estimates") if note.code == "RECLASSIFIED"]
    assert "Since 2026-Q4 the frame has moved 70 units to another trade." in notes[0]
    food = rows(whole, domain="food")
    assert flags(food.loc[LINK]) >= {"reclassified", "year_reclassified", "index_reclassified"}
    assert flags(food.loc[LAST]) & {"reclassified", "year_reclassified"} == {"year_reclassified"}
    assert not any("reclassified" in word for word in flags(rows(whole, domain="toys").loc[LINK]))


def test_a_link_gives_the_changes_and_errors_of_the_survey_that_kept_its_classes(firms, copy, whole):
    kept = firms.with_name("before")
    quarters.field(kept, LINK, reclassified=False)
    linked, unmoved = export(copy(f'links = "{LINK}"'), ALL), export(kept, ALL)
    for figure in ({"domain": "food"}, {"domain": "tools"}, {"name": "Food sales"}, {"domain": "toys"}):
        found, wanted, plain = (rows(table, **figure) for table in (linked, unmoved, whole))
        assert found.loc[LINK, list(NUMBERS[2:])].tolist() == pytest.approx(
            wanted.loc[LINK, list(NUMBERS[2:])].tolist()
        )
        assert found["estimate"].equals(plain["estimate"])
        onward = 1 + plain.loc[LAST, "relative_change"]
        assert found.loc[LAST, "index"] == pytest.approx(wanted.loc[LINK, "index"] * onward)
        assert flags(found.loc[LINK]) - flags(wanted.loc[LINK]) == (
            set() if figure == {"domain": "toys"} else {"linked", "year_linked"}
        )


def test_a_pure_reclassification_turns_the_verdict_and_its_link_shows_no_break(tmp_path):
    settings = quarters.SETTINGS.replace("waves_in_sample = 6", "") + '[report]\nheadlines = ["Food sales"]\n'
    write(tmp_path, {"survey.toml": settings.replace('"euros"', '"euros", impute = ["ratio"]')})
    quarters.field(tmp_path, "2026-Q4")
    quarters.field(tmp_path, LINK, answers_of="2026-Q4")
    span, reason = f"2026-Q4..{LINK}", "Units that changed class move the change of “Food sales"
    assert rows(export(tmp_path, span), domain="food").loc[LINK, "index"] > 120
    run(tmp_path, LINK, until=None)
    assert any(reason in text for text in attempt(tmp_path, LINK).reasons)

    write(tmp_path, {"survey.toml": (tmp_path / "survey.toml").read_text() + f'[series]\nlinks = ["{LINK}"]\n'})
    assert not any(reason in text for text in attempt(tmp_path, LINK).reasons)
    table = export(tmp_path, span, unsuppressed=True)
    assert table["index"].to_numpy() == pytest.approx(100, abs=1e-9)
    assert rows(table, domain="food").loc[LINK, "index_se"] == pytest.approx(0, abs=1e-4)

    lines = list(driver_lines(tmp_path, LINK))
    assert lines[0].startswith("Food sales, where trade = food: +")
    assert "= reclassified +" in lines[0]
    assert lines[1].count("ZQ") == 3
    for name in ("report.html", "report.json", "publish/series.csv", "../index.html"):
        assert "ZQ" not in (tmp_path / "output" / LINK / name).read_text(encoding="utf-8")
    assert "</svg> Break</li>" in (tmp_path / "output" / "index.html").read_text(encoding="utf-8")
    report = json.loads((tmp_path / "output" / LINK / "report.json").read_bytes())
    (causes,) = report["sections"]["series"]["tables"]["causes"]["rows"]
    assert causes["reclassified"] == causes["change"] > 0

    # With one firm moved, the link would give away what it sold.
    one = quarters.frame()
    sold = stored(tmp_path, LINK).table("responses").dropna(subset="sales")["id"]
    one.loc[one.index[one["unit"].isin(sold) & (one["trade"] == "tools")][-1], "trade"] = "food"
    write(tmp_path, {f"frames/{LINK}.csv": one})
    assert not attempt(tmp_path, LINK).errors
    food = rows(export(tmp_path, span), domain="food").loc[LINK]
    assert np.isnan(food[["index", "relative_change"]].to_numpy(float)).all()
    assert "partly_withheld" in flags(food)
    report = json.loads((tmp_path / "output" / LINK / "report.json").read_bytes())
    assert report["sections"]["series"]["tables"]["causes"]["rows"][0]["reclassified"] == "x"


def test_history_prices_and_factors_come_from_files_as_people_save_them(copy, whole, history):
    waves, prices = [*EARLIER, *WAVES], np.linspace(90, 111, 22)
    by_trade = pd.DataFrame({"wave": waves, "variable": "sales", "by": "trade", "domain": "FOOD", "index": prices + 5})
    files = {
        "history.csv": history.assign(wave=history["wave"].str.replace("-", " ")).to_csv(
            sep=";", decimal=",", index=False
        ),
        "prices.csv": pd.concat([pd.DataFrame({"wave": waves, "variable": "sales", "index": prices}), by_trade]),
        "factors.csv": pd.DataFrame({"wave": waves[:-1], "name": "Sales", "factor": np.resize(SEASON, 21)}),
    }
    folder = copy('base = "2025"\nhistory = "history.csv"\ndeflator = "prices.csv"\nseasonal = "factors.csv"', files)
    said = []
    table = export(folder, f"{EARLIER[0]}..{LAST}", unsuppressed=True, said=said)
    plain, own = rows(table), rows(whole)
    assert plain["estimate"].tolist() == [*history["estimate"], *own["estimate"]]
    assert plain["flag"].fillna("").str.contains("history").tolist() == [True] * 16 + [False] * 6
    base, now, se = history["estimate"].iloc[-4:].mean(), own["estimate"].iloc[0], own["se"].iloc[0]
    assert plain.loc["2026-Q1", "index_se"] == pytest.approx(100 * now / base * np.hypot(se / now, 300 / 2 / base))
    for column in ("estimate", "se"):
        real = plain[column].to_numpy() * 100 / prices
        assert rows(table, adjustment="deflated")[column].to_numpy() == pytest.approx(real)
        assert rows(table, adjustment="deflated seasonal")[column].to_numpy() == pytest.approx(
            real[:-1] / np.resize(SEASON, 21)
        )
    for domain, more in (("food", 5), ("toys", 0)):
        wanted = rows(whole, domain=domain)["estimate"].to_numpy() * 100 / (prices[16:] + more)
        assert rows(table, domain=domain, adjustment="deflated")["estimate"].to_numpy() == pytest.approx(wanted)
    assert set(table.loc[table["adjustment"] == "deflated", "name"]) == {"Sales", "Food sales"}
    assert said == ["factors.csv lacks a factor for 2027-Q2, so those figures are not seasonally adjusted."]
    years = rows(export(folder, f"{EARLIER[0]}..{LAST}", per="year", unsuppressed=True))
    assert years.loc["2025", ["estimate", "se", "index"]].tolist() == pytest.approx([4 * base, 600, 100])


@pytest.mark.parametrize(
    ("setting", "text", "message"),
    [
        ("history", "wave,estimate\n2025-Q4,5\n", "say which in a column name"),
        ("history", "wave,name,estimate\n2025-12,Sales,5\n", "line 2.*not a quarterly one"),
        ("history", "wave,name,estimate\n2025-Q4,Sale,5\n", "no row fits a figure"),
        ("history", "wave,name,estimate,se\n2025-Q4,Sales,5,-1\n", "standard error is negative"),
        ("deflator", "wave,index\n2026-Q1,100\n2026-Q1,101\n", "a wave comes twice"),
        ("deflator", "wave,index\n2026-Q1,1.02\n", "base of 100"),
        ("deflator", "wave,index\n2026-Q1,0\n", "not above 0"),
        ("deflator", "wave,index\n", "no rows"),
        ("seasonal", "wave,factor\n2026-Q1,104.2\n", "neither percentages nor amounts"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(copy, setting, text, message):
    with pytest.raises(DataError, match=message):
        export(copy(f'{setting} = "file.csv"', {"file.csv": text}), WAVES[0])


def test_history_in_another_unit_is_a_warning(copy, history):
    said, thousands = [], history.assign(estimate=history["estimate"] / 1000).drop(columns="se")
    table = export(copy('history = "h.csv"', {"h.csv": thousands}), "2025-Q4..2026-Q1", said=said)
    assert "over 5 times above or below" in said[0]
    assert rows(table)[["relative_se", "year_relative_se"]].isna().all(axis=None)


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        ('base = "2026-01"', {}, "neither a year nor a quarterly wave"),
        ('links = ["2027"]', {}, "no quarterly wave"),
        ('deflator = "absent.csv"', {}, "no such file"),
        ("", {"per": "month"}, "use quarter or year"),
        ("", {"rolling": 0}, "give 1 to 60"),
        ("", {"rolling": 7}, "no whole period"),
        ("", {"name": "estimates", "per": "year"}, "only for the table series"),
    ],
)
def test_a_wrong_setting_or_option_is_refused(copy, series, options, message):
    with pytest.raises(SettingsError, match=message):
        export(copy(series), ALL, **options)


def test_the_adjusted_series_is_that_of_x13_run_by_hand(copy, history, tmp_path_factory):
    program = x13_program() or absent("needs X-13ARIMA-SEATS (x13as_ascii) on PATH")
    folder, said = copy('history = "history.csv"\nseasonal = "x13"', {"history.csv": history}), []
    table = export(folder, f"{EARLIER[0]}..{LAST}", unsuppressed=True, said=said)
    plain, adjusted, scratch = rows(table), rows(table, adjustment="seasonal"), tmp_path_factory.mktemp("x13")
    plain["estimate"].to_csv(scratch / "sales.dat", index=False, header=False)
    (scratch / "sales.spc").write_text(
        'series{file="sales.dat" start=2022.1 period=4}\ntransform{function=auto}\nregression{aictest=(td easter)}\n'
        "automdl{}\noutlier{}\nx11{save=(d11)}\n"
    )
    subprocess.run([program, "sales"], cwd=scratch, check=True, capture_output=True)
    by_hand = np.loadtxt(scratch / "sales.d11", skiprows=2)[:, 1]
    np.testing.assert_allclose(adjusted["estimate"], by_hand, rtol=1e-12)
    assert adjusted["relative_change"].std() < plain["relative_change"].std() / 5
    assert table.loc[table["adjustment"] == "seasonal", "domain"].isna().all()
    assert "X-13 needs 3 unbroken years" in said[0]


def test_without_x13_the_rest_is_given_with_what_is_needed(copy, history, monkeypatch):
    monkeypatch.setenv("PATH", "")
    said = []
    table = export(copy('history = "history.csv"\nseasonal = "x13"', {"history.csv": history}), ALL, said=said)
    assert set(table["adjustment"]) == {"none"}
    assert "Install x13as from conda-forge" in said[0]


def test_a_release_keeps_its_factors_and_the_command_gives_it(copy):
    factors = pd.DataFrame({"wave": WAVES, "factor": np.resize(SEASON, 6)})
    folder = copy('seasonal = "factors.csv"', {"factors.csv": factors})
    run(folder, LAST, until=None)
    release(open_survey(folder), [LAST])
    before = export(folder, ALL)
    write(folder, {"factors.csv": factors.assign(factor=1.0)})
    run(folder, LAST, until="series")
    assert not export(folder, ALL).equals(before)
    assert export(folder, ALL, release=1).equals(before)
    printed = call("export", ALL, "series", "--survey", folder, "--release", 1).stdout
    assert printed == (folder / "output" / LAST / "release-1" / "publish" / "series.csv").read_text()
    assert printed.splitlines()[0].split(",") == ["period", *KEY, "adjustment", *NUMBERS, "status", "flag"]
    sdmx = pd.read_csv(io.StringIO(call("export", ALL, "series", "--survey", folder, "--format", "sdmx-csv").stdout))
    assert sorted(sdmx["INDEX"].dropna()) == pytest.approx(sorted(export(folder, ALL)["index"].dropna()))
    assert set(sdmx.loc[sdmx["OBS_STATUS"] == "B", "TIME_PERIOD"]) == {LINK}
    options = "--per", "year", "--rolling", 1, "--unsuppressed"
    year = pd.read_csv(io.StringIO(call("export", ALL, "series", "--survey", folder, *options).stdout))
    assert year.query("domain == 'Isle'")["estimate"].notna().tolist() == [True, True]


def test_a_revised_wave_is_measured_again_and_the_others_are_not(copy, monkeypatch):
    folder, rebuilt, rebuild = copy(), [], EstimatedWave.rebuild
    monkeypatch.setattr("surveywave.tasks.stages.series.measurement.NEAR", 1)
    monkeypatch.setattr(EstimatedWave, "rebuild", lambda wave: rebuilt.append(wave.wave) or rebuild(wave))
    run(folder, LAST, until="series", start="series")
    assert sorted(rebuilt) == [WAVES[0], WAVES[1], LINK, LAST]  # the base, a year ago, and the wave before
    monkeypatch.undo()

    answers = pd.read_csv(folder / "responses" / WAVES[2] / "1.csv")
    write(folder, {f"responses/{WAVES[2]}/1.csv": answers.iloc[:150]})
    run(folder, WAVES[2], until="series")
    revised = export(folder, ALL, per="year", unsuppressed=True)
    mean = rows(export(folder, "2026-Q1..2026-Q4", "averages")).iloc[0]
    assert rows(revised).iloc[0][["estimate", "se"]].tolist() == pytest.approx([4 * mean["estimate"], 4 * mean["se"]])
    with pytest.raises(SettingsError, match="never released, and have been replaced"):
        export(folder, WAVES[3], "contributions")


def test_nothing_crosses_a_change_of_unit_or_bridges_a_missing_wave(firms, tmp_path):
    shutil.copytree(firms, tmp_path, dirs_exist_ok=True)
    write(tmp_path, {"survey.toml": quarters.SETTINGS.replace('"euros"', '"dollars"')})
    quarters.field(tmp_path, "2027-Q4")
    table = export(tmp_path, f"{LAST}..2027-Q4", unsuppressed=True)
    sales, staff = (rows(table, name) for name in ("Sales", "Staff"))
    assert sales.index.tolist() == [LAST, "2027-Q4"]
    assert sales.iloc[1][["index", "relative_change", "year_relative_change"]].isna().all()
    assert flags(sales.iloc[1]) >= {"year_definition_changed", "index_definition_changed"}
    assert staff.iloc[1][["index", "relative_change", "year_relative_change"]].isna().tolist() == [False, True, False]
    year = rows(export(tmp_path, "2027-Q4", per="year", unsuppressed=True), "Online")
    assert year["estimate"].isna().all()
    assert "no_estimate" in flags(year.iloc[0])
