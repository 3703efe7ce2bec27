import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pyjstat import pyjstat
from pysdmx.io import read_sdmx

from support import firms_by_trade as firms
from support import shops
from support.commands import call
from support.surveys import WAVE, attempt, run, spoil, stored, write
from surveywave import DataError, SettingsError, Survey
from surveywave.estimation.disclosure import pattern
from surveywave.estimation.figures import suppression
from surveywave.figure_key import KEY
from surveywave.tasks.stages.estimates.inputs import EstimatedWave
from surveywave.tasks.stages.publication import pattern as steadiness
from surveywave.tasks.stages.publication.shown import keys_of

MARCH, NUMBERS = "2026-03", ["estimate", "se", "lower", "upper"]


def hidden(table):
    return set(keys_of(table.query("status == 'confidential'")))


def sheets(path):
    return {sheet.title: sheet for sheet in openpyxl.load_workbook(path)}


def test_a_hidden_row_has_only_its_key_and_its_status(released):
    wave = stored(released)
    published, estimates, audited = (wave.table(name) for name in ("published", "estimates", "suppression"))
    assert list(published) == [*KEY, *NUMBERS, "status", "region", "size"]
    assert list(audited) == [*KEY, "reason", "least", "greatest", "audit"]
    assert published[list(KEY)].equals(estimates[list(KEY)])
    secret, shown = published["status"].eq("confidential"), published["status"].isna()
    assert secret[estimates["confidential"]].all()
    assert published.loc[~shown, NUMBERS].isna().all(axis=None)
    assert published["estimate"][shown].equals(estimates["estimate"][shown])
    assert published["status"].eq("unreliable").equals(estimates["grade"].eq("F") & ~secret)
    assert audited["reason"].eq("primary").tolist() == estimates["confidential"][secret].tolist()
    assert 0 < audited["reason"].eq("secondary").sum() < shown.sum()
    crossed = published.query("by == 'region:size'")
    assert (crossed["region"] + ":" + crossed["size"]).equals(crossed["domain"])


def test_the_report_and_the_exports_hide_the_same_figures(released):
    survey = Survey(released)
    first, before = (survey.table(wave, "published", 1) for wave in (MARCH, "2026-02"))
    now = survey.table(MARCH, "published")
    report = json.loads((released / "output" / MARCH / "report.json").read_bytes())
    tables = report["sections"]["estimates"]["tables"]
    rows = [row for key, table in tables.items() if key.startswith("estimates_") for row in table["rows"]]
    assert [row["estimate"] == "x" for row in rows] == now["status"].eq("confidential").tolist()
    for row in (row for row in rows if row["estimate"] == "x"):
        assert {value for name, value in row.items() if name not in ("domain", "category")} <= {"x", "..."}
    changes = survey.table(MARCH, "changes")
    assert hidden(changes) == hidden(now) | hidden(before) > hidden(now)
    rows = [row for key, table in tables.items() if key.startswith("changes_") for row in table["rows"]]
    assert [row["change"] == "x" for row in rows] == changes["status"].notna().tolist()
    assert hidden(survey.table("2026-02..2026-03", "averages")) == hidden(now) | hidden(before)
    assert hidden(survey.table(MARCH, "revisions").query("release == 1")) == hidden(now) | hidden(first)


def test_only_a_releases_copy_is_free_of_the_draft_mark_and_none_holds_the_seed(released):
    draft, final = released / "output" / WAVE / "publish", released / "output" / WAVE / "release-1" / "publish"
    assert pd.read_csv(draft / "published.csv")["draft"].all()
    assert pd.read_csv(draft / "published.csv").drop(columns="draft").equals(pd.read_csv(final / "published.csv"))
    assert all(sheet["A3"].value.startswith("DRAFT") for sheet in sheets(draft / "tables.xlsx").values())
    assert all(sheet["A3"].value is None for sheet in sheets(final / "tables.xlsx").values())
    for path in (*final.iterdir(), *final.parent.glob("report.*")):
        parts = [path.read_bytes()]
        if path.suffix == ".xlsx":
            parts = [zipfile.ZipFile(path).read(name) for name in zipfile.ZipFile(path).namelist()]
        assert not any(b"918273645" in part or firms.GIANT.encode() + b"<" in part for part in parts), path


def test_the_workbook_is_laid_out_for_readers(released):
    book, published = (
        sheets(released / "output" / WAVE / "publish" / "tables.xlsx"),
        stored(released).table("published"),
    )
    assert list(book)[:3] == ["Contents", "1 Total sales", "2 Total sales by size"]
    links = [row[1].hyperlink.location for row in book["Contents"].iter_rows(min_row=5, max_row=3 + len(book))]
    assert links == [f"'{name}'!A1" for name in list(book)[1:]]

    down = book["1 Total sales"]
    assert down["A2"].value == "Firms & co, January 2026; euros"
    stubs = [(cell.value.split(" (")[0], cell.alignment.indent) for cell in down["A"][4:] if cell.value]
    start = stubs.index(("Division", 0))
    assert stubs[start + 1 : start + 9] == [
        *(("46", 1), ("Agents", 2), ("Farm goods", 2), ("Tobacco", 2)),
        *(("47", 1), ("Food", 2), ("Stores", 2), ("Fuel", 2)),
    ]

    across = book["2 Total sales by size"]
    heads = {cell.value: cell.column for cell in across[4][1:] if cell.value}
    assert list(heads) == ["All", "Small", "Medium", "=Large"]
    assert across.cell(4, heads["=Large"]).data_type == "s"
    rows = {cell.value: cell.row for cell in reversed(across["A"])}
    crossed = published.query("statistic == 'total' and variable == 'sales' and by in ('region', 'region:size')")
    for row in crossed.itertuples():
        head = {"s": "Small", "m": "Medium", "l": "=Large"}.get(row.size, "All")
        value = across.cell(rows[row.region], heads[head]).value
        expected = {"confidential": "x", "unreliable": "F"}.get(row.status, ".." if np.isnan(row.estimate) else None)
        assert value == (expected or pytest.approx(row.estimate, abs=max(row.se / 19, 0.5)))
    assert any("x confidential" in str(cell.value) for cell in across["A"])


def test_letters_mark_significant_differences_among_the_shown_figures_alone(released):
    wave, sheet = stored(released), sheets(released / "output" / WAVE / "publish" / "tables.xlsx")["1 Total sales"]
    chosen = "statistic == 'total' and variable == 'sales' and by == 'trade'"
    shown = set(wave.table("published").query(chosen).dropna(subset="estimate")["domain"])
    pairs = wave.table("differences").query(f"{chosen} and p_value < 0.05 and difference > 0")
    codes = {label: code for code, label in (line.split(";") for line in firms.TRADES.splitlines())}
    rows = {row[0].rstrip(")").split(" (")[-1]: row for row in sheet.values if (row[0] or "").split(" (")[0] in codes}
    code = {letter: codes[row[0].split(" (")[0]] for letter, row in rows.items()}
    lettered = {
        (code[own], code[other]) for own, row in rows.items() for other in (row[2] or "").split() if other != "E"
    }
    every = set(zip(pairs["domain"], pairs["other"], strict=True))
    assert every > lettered == {pair for pair in every if set(pair) <= shown} != set()


def test_sdmx_is_read_back_by_pysdmx(released, tmp_path):
    path = tmp_path / "out.csv"
    result = call(
        "export", "2026-01..2026-02", "published", "--format", "sdmx-csv", "--output", path, "--survey", released
    )
    assert (result.returncode, result.stderr) == (0, "")
    (dataset,) = read_sdmx(path).data
    ours, theirs = Survey(released).table("2026-01..2026-02", "published"), dataset.data
    assert dataset.short_urn == "Dataflow=SURVEYWAVE:FIRMS_CO(1.0)"
    assert theirs["TIME_PERIOD"].tolist() == ours["wave"].tolist()
    for column, name in (("OBS_VALUE", "estimate"), ("SE", "se"), ("UPPER", "upper")):
        np.testing.assert_allclose(
            pd.to_numeric(theirs[column]).to_numpy(float, na_value=np.nan), ours[name], rtol=1e-14
        )
    assert theirs["CONF_STATUS"].tolist() == np.where(ours["status"] == "confidential", "C", "F").tolist()
    observed = ours["status"].map({"confidential": "Q", "unreliable": "U"}).fillna("A")
    assert theirs["OBS_STATUS"].tolist() == observed.mask(ours["estimate"].isna() & ours["status"].isna(), "O").tolist()
    assert theirs["REGION"].tolist() == ours["region"].fillna("_T").tolist()
    assert not theirs.loc[:, :"TIME_PERIOD"].duplicated().any()


def test_json_stat_is_read_back_by_pyjstat(released):
    text = call("export", WAVE, "published", "--format", "json-stat", "--release", 1, "--survey", released).stdout
    dataset, ours = pyjstat.Dataset.read(text), stored(released).table("published")
    theirs = dataset.write("dataframe", naming="id")
    theirs["status"] = [dataset["status"].get(str(place)) for place in theirs.index]
    theirs = theirs.query("period == @WAVE and measure == 'estimate' and status != '...'")
    assert theirs["value"].count() == ours["estimate"].count()
    totals = theirs.query("figure == 'statistic=total;variable=sales'").set_index("domain")
    for row in ours.query("statistic == 'total' and variable == 'sales' and by == by").itertuples():
        cell = totals.loc[f"{row.by}={row.domain}"]
        assert (cell["status"] == "x") == (row.status == "confidential")
        assert cell["value"] == pytest.approx(row.estimate, nan_ok=True)
    assert "region: North, size: Small" in set(dataset.write("dataframe")["domain"])


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ("estimates", ["--format", "sdmx-csv"], "only for figures that may be published"),
        ("published", ["--format", "sdmx"], "use sdmx-csv or json-stat"),
        ("published", ["--format", "json-stat", "--output", "x.xlsx"], "end it in .json"),
    ],
)
def test_a_format_that_does_not_fit_is_refused(released, table, options, message):
    result = call("export", WAVE, table, *options, "--survey", released)
    assert result.returncode
    assert message in " ".join(result.stderr.split())


def test_a_pattern_that_fails_its_audit_is_never_written_and_the_report_stays_safe(folder, monkeypatch):
    def careless(table, costs, known, last, progress):
        return pattern.judge(table, table.confidential, np.zeros(len(costs), dtype=bool))

    monkeypatch.setattr("surveywave.tasks.documents.page.svg", lambda chart: "")
    monkeypatch.setattr(suppression, "protect", careless)
    firms.draw(folder, "2026-04")
    (error,) = attempt(folder, "2026-04").errors
    assert "the audit passes every confidential figure" in str(error)
    assert not (folder / "output" / "2026-04" / "publish").exists()
    report = json.loads((folder / "output" / "2026-04" / "report.json").read_bytes())
    assert report["verdict"] == "Hold"
    assert {row["estimate"] for row in report["sections"]["estimates"]["tables"]["estimates_1"]["rows"][1:]} == {"x"}


@pytest.mark.parametrize(
    ("change", "rule"),
    [
        (lambda rows: rows.assign(se=1.0), "a figure with a status has no number"),
        (lambda rows: rows.assign(status=rows["status"].shift()), "the hidden figures are those that were audited"),
    ],
)
def test_a_table_that_departs_from_the_pattern_is_refused(folder, monkeypatch, change, rule):
    spoil(monkeypatch, "publication", "published", change)
    with pytest.raises(DataError, match=rule):
        run(folder, until="publication", start="publication")


def test_a_rerun_whose_pattern_still_passes_only_audits_it(folder, monkeypatch):
    monkeypatch.setattr(pattern, "search", None)
    before = stored(folder, MARCH).results["publication"]
    assert run(folder, MARCH, until="publication", start="publication").results["publication"] == before


def test_a_revision_that_drops_released_figures_is_warned_of(folder):
    write(folder, {"survey.toml": firms.SETTINGS.replace('by = ["trade", "size"]', 'by = ["trade"]')})
    notes = {note.code: note.text for note in run(folder, until="publication").notes("publication")}
    assert "showed 3 figures that it no longer has" in notes["released_figures_dropped"]


def test_categories_are_rows_where_there_is_no_domain(folder):
    alone = firms.SETTINGS.replace('variable = "exports"\nby = ["region"]', 'variable = "exports"')
    write(folder, {"survey.toml": alone + 'exports = { no = "Home only", yes = "Exports" }\n'})
    share = run(folder, until="publication").table("published").query("category == 'no'")["estimate"].item()
    rows = list(sheets(folder / "output" / WAVE / "publish" / "tables.xlsx")["9 Exports"].values)
    assert [row[0] for row in rows[4:7]] == ["Exports", "Home only", "Exports"]
    assert rows[5][1] == round(share, 3)


def test_last_waves_pattern_keeps_this_one_steady(folder, monkeypatch):
    january, steady = (hidden(stored(folder, wave).table("published")) for wave in (WAVE, "2026-02"))
    monkeypatch.setattr(steadiness, "HIDDEN_LAST_WAVE", 1)
    monkeypatch.setattr(steadiness, "_last_pattern", lambda *_: None)
    afresh = hidden(run(folder, "2026-02", until="publication", start="publication").table("published"))
    assert len(steady - january) < len(afresh - january)


@pytest.mark.parametrize(
    ("files", "kind", "message"),
    [
        ({"trades.csv": None}, SettingsError, "labels.trade: there is no file trades.csv"),
        ({"trades.csv": "code,label\n471,Stores\n471,Shops\n"}, DataError, "'471' has two labels"),
        ({"trades.csv": "nace,name\n471,Stores\n"}, DataError, "code"),
        ({"frame.csv": firms.frame().assign(consents="perhaps")}, DataError, "neither yes nor no"),
    ],
)
def test_faulty_labels_and_waivers_are_named(folder, files, kind, message):
    write(folder, files)
    with pytest.raises(kind, match=message):
        run(folder, until="publication")


def test_a_wave_with_nothing_to_hide_is_not_estimated_again_and_a_guessable_seed_is_noted(tmp_path, monkeypatch):
    shops.start(tmp_path, settings=shops.SETTINGS.replace("seed = 1\n", ""))
    run(tmp_path)
    monkeypatch.setattr(EstimatedWave, "rebuild", None)
    wave = run(tmp_path, until="publication")
    assert wave.table("published")["status"].isna().all()
    assert wave.table("suppression").empty
    assert [note.code for note in wave.notes("publication")] == ["seed_guessable"]
    assert "draft" in call("export", WAVE, "published", "--survey", tmp_path).stderr
