"""The estimates stage, from files to tables, on samples small enough to work out by hand."""

import numpy as np
import pandas as pd
import pytest

from support.surveys import attempt, run, spoil, stored, write
from surveywave.data_contracts.suites.estimates import EstimatesFacts
from surveywave.data_contracts.validation import validate
from surveywave.errors import DataError, SettingsError
from surveywave.tasks.releases.averages import averages

SETTINGS = """
name = "Test"
[sample]
design = "given"
file = "samples/{{wave}}.csv"
id = "id"
weight = "pw"
{sample}
[responses]
files = "responses/{{wave}}/*.csv"
id = "id"
manual = "manual/{{wave}}.csv"
{responses}
[variables]
{variables}
"""
BY_REGION = """
[[estimates]]
statistic = "total"
variable = "y"
by = ["region"]
[[estimates]]
statistic = "mean"
variable = "y"
by = ["region"]
"""


@pytest.fixture(autouse=True)
def own_contract_only(monkeypatch):
    """The earlier stages' contracts would take most of the time, and have their own tests."""

    def checked(rules, tables):
        return validate(rules, tables) if "estimates" in tables else []

    monkeypatch.setattr("surveywave.tasks.engine.execution.validate", checked)


def settings(folder, variables='y = "number"', sample="", responses=""):
    return write(folder, {"survey.toml": SETTINGS.format(variables=variables, sample=sample, responses=responses)})


def wave(folder, y, name="2026-01", pw=10, answers=None, **frame):
    """Units A, B, ... that returned y; one whose y is ... returned nothing."""
    ids = list("ABCDEFGHIJKL")[: len(y)]
    returns = pd.DataFrame({"id": ids, "y": y, **(answers or {})})[[value is not ... for value in y]]
    sample = pd.DataFrame({"id": ids, "pw": pw, **frame})
    return write(folder, {f"samples/{name}.csv": sample, f"responses/{name}/returns.csv": returns.iloc[::-1]})


def figure(table, statistic="total", domain=None, **key):
    rows = table[(table["statistic"] == statistic) & (table["domain"].fillna("") == (domain or ""))]
    for column, value in {"variable": "y", **key}.items():
        rows = rows[rows[column] == value]
    assert len(rows) == 1
    return rows.iloc[0]


def flags(row):
    return set() if pd.isna(row["flag"]) else set(row["flag"].split())


def notes(snapshot):
    return {note.code: note for note in snapshot.notes("estimates")}


def test_a_stratum_with_one_respondent_adds_variance_and_is_named(tmp_path):
    y, pw = [10, 20, 30, 40, 50, ..., ..., 900], [5] * 4 + [10] * 3 + [1]
    wave(settings(tmp_path, sample='strata = ["stratum"]'), y, pw=pw, stratum=list("AAAABBBC"))
    result = run(tmp_path)
    total = figure(result.table("estimates"))
    assert total["estimate"] == pytest.approx(2900)
    assert total["se"] > 1.5 * 115.47  # which is A's alone
    said = [note for stage in ("propensity", "weights") for note in result.notes(stage) if note.level != "info"]
    assert any("B" in note.text.replace(",", " ").replace(".", " ").split() for note in said)

    y[4] = ...
    result = run(wave(tmp_path, y, pw=pw, stratum=list("AAAABBBC")))
    assert figure(result.table("estimates"))["estimate"] == pytest.approx(50 * 25 + 900)  # not 1400: A stands for B
    assert any(note.level == "fallback" for stage in ("propensity", "weights") for note in result.notes(stage))


def test_a_domain_keeps_the_whole_sample_in_its_variance(tmp_path):
    restricted = '[[estimates]]\nstatistic = "total"\nvariable = "y"\nwhere = { region = ["NORTH"] }\nname = "Alone"'
    settings(tmp_path, 'y = "number"' + BY_REGION + restricted)
    wave(tmp_path, [10, 20, 30, 40, 50, 60], region=["north"] * 3 + ["south", "south", None])
    result = run(tmp_path)
    table = result.table("estimates")
    for row in (figure(table, domain="north"), figure(table, name="Alone")):
        assert (row["estimate"], row["se"], row["respondents"]) == pytest.approx((600, 293.94, 3), abs=0.005)
    assert list(table.columns[:15]) == [
        *("name", "statistic", "variable", "category", "denominator", "q", "by", "domain"),
        *("estimate", "se", "cv", "lower", "upper", "respondents", "flag"),
    ]
    assert figure(table, domain="(missing)")["estimate"] == 600
    alone = figure(table, "mean", "(missing)")
    assert alone["estimate"] == 60 and np.isnan(alone["se"]) and alone["grade"] == "F" and alone["confidential"]
    top = result.table("influence").iloc[0]
    assert (top["id"], top["rank"], top["influence"]) == ("F", 1, 600)
    assert result.file("estimates", "estimates.csv").count(b"\n") == len(table) + 1


def test_a_blank_is_imputed_and_never_read_as_zero(tmp_path):
    settings(tmp_path, 'y = "number"\nz = "number"' + BY_REGION + '[[estimates]]\nstatistic = "total"\nvariable = "z"')
    wave(tmp_path, [10, None, 0, 50], answers={"z": [1, 2, 3, 4]}, region=["north", "isles", "north", "north"])
    result = run(tmp_path)
    table = result.table("estimates")
    assert (figure(table)["estimate"], figure(table, "mean")["estimate"]) == pytest.approx((800, 20))
    assert figure(table)["se"] == pytest.approx(np.sqrt(40**2 * (1 - 3 / 40) * 700 / 3), rel=0.02)
    assert figure(table, variable="z")["estimate"] == 100
    assert np.isnan(figure(table, domain="isles")["estimate"])
    # The total less the other domains would give its imputed value, so it is confidential too.
    assert flags(figure(table, domain="isles")) == {"no_respondents", "small"}
    assert figure(table, domain="north")["estimate"] == 600
    assert result.facts(EstimatesFacts)["items"][0]["a5"] == 0.25
    edit = result.table("edits").iloc[0]
    assert (edit["id"], edit["variable"], edit["used"], edit["method"]) == ("B", "y", "20", "mean")

    settings(tmp_path, 'y = { type = "number", impute = "none" }')
    total = figure(run(tmp_path).table("estimates"))
    assert total["estimate"] == 600 and "reported_only" in flags(total)


def test_change_and_average_of_overlapping_waves(tmp_path):
    settings(tmp_path, 'y = "number"\nz = "number"\nv = "number"\nc = "category"')
    wave(tmp_path, [10, 20, 30, 40], answers={"z": [0] * 4, "v": [0, 0, 0, 5], "c": list("aaab")})
    wave(tmp_path, [12, 21, 33, 42], "2026-02", answers={"z": [5, 0, 0, 0], "v": [0] * 4, "c": list("aacc")})
    first, second = run(tmp_path), run(tmp_path, "2026-02")
    assert first.table("changes").empty
    changes = second.table("changes")
    total = figure(changes)
    assert (total["base_wave"], total["comparison"], total["significant"]) == ("2026-01", "previous", True)
    assert (total["change"], total["relative_change"], total["se"]) == pytest.approx((80, 0.08, 15.49), abs=0.005)
    residuals = np.array([12, 21, 33, 42]) - 1.08 * np.array([10, 20, 30, 40])
    assert total["relative_se"] == pytest.approx(np.sqrt(40**2 * 0.9 * residuals.var(ddof=1) / 4) / 1000)
    from_zero = figure(changes, variable="z")
    assert from_zero["change"] == 50 and np.isnan(from_zero["relative_change"]) and "zero_base" in flags(from_zero)
    assert figure(changes, variable="v")["relative_change"] == -1
    shares = changes[changes["variable"] == "c"].set_index("category")["change"]
    assert shares.to_dict() == pytest.approx({"a": -0.25, "b": -0.25, "c": 0.5})

    mean = figure(averages([first, second]))
    by_unit = np.array([11, 20.5, 31.5, 41])
    assert (mean["estimate"], mean["se"]) == pytest.approx((1040, np.sqrt(40**2 * 0.9 * by_unit.var(ddof=1) / 4)))


@pytest.mark.parametrize("dominated_in", ["2026-01", "2026-02"])
def test_the_change_of_a_figure_that_is_dominated_in_either_wave_is_confidential(tmp_path, dominated_in):
    settings(tmp_path, 'y = "number"\n' + BY_REGION)
    for name in ("2026-01", "2026-02"):
        first = 900 if name == dominated_in else 12
        wave(tmp_path, [first, 11, 12, 13, 14, 200, 210, 220, 230, 240], name, pw=1, region=list("nnnnnsssss"))
        changes = run(tmp_path, name).table("changes")
    totals = changes[(changes["statistic"] == "total") & changes["by"].notna()].set_index("domain")
    assert totals["confidential"].to_dict() == {"n": True, "s": False}
    assert "dominated" in flags(totals.loc["n"]) and "small" not in flags(totals.loc["n"])


def test_skipped_waves_the_year_before_and_new_definitions(tmp_path):
    variables = 'y = "number"\nband = { from = "y", breaks = [25] }'
    settings(tmp_path, variables + '\n[from."2027-01".variables]\nband = { from = "y", breaks = [15] }')
    for name in ("2026-01", "2026-11", "2027-01"):
        result = run(wave(tmp_path, [10, 20, 30, 40, None], name), name)
    changes = result.table("changes")
    late, yearly = figure(changes, base_wave="2026-11"), figure(changes, base_wave="2026-01")
    assert late["comparison"] == "earlier" and "not_adjacent" in flags(late)
    assert yearly["comparison"] == "year_ago" and "not_adjacent" not in flags(yearly)
    assert (yearly["change"], yearly["se"], yearly["significant"]) == pytest.approx((0, 0, False), abs=1e-4)
    assert "2026-12" in notes(result)["wave_skipped"].text
    banded = changes[changes["variable"] == "band"]
    assert banded["change"].isna().all() and banded["flag"].str.contains("definition_changed").all()
    with pytest.raises(SettingsError, match="no estimates of 2026-12"):
        averages([stored(tmp_path, "2026-11"), result])


def test_a_missing_take_all_follows_its_size_then_its_last_value_and_its_revisions(tmp_path):
    settings(tmp_path, 'y = "number"\nc = "category"', sample='size = "size"')
    design = {"pw": [10] * 4 + [1, 1], "size": [5, 10, 15, 20, 500, 1000], "answers": {"c": list("aaaabb")}}
    wave(tmp_path, [10, 20, 30, 40, 700, ...], **design)
    wave(tmp_path, [11, 22, 33, 44, ..., ...], "2026-02", **design)

    def imputed(name):
        edits = run(tmp_path, name).table("edits").query("variable == 'y'")
        return {row.id: (row.method, float(row.used)) for row in edits.itertuples()}

    assert imputed("2026-01") == {"F": ("ratio", pytest.approx(1700))}
    assert imputed("2026-02") == {"E": ("previous", pytest.approx(770)), "F": ("previous", pytest.approx(1870))}
    write(tmp_path, {"responses/2026-01/zlate.csv": "id,y,c\nF,3000,a\n"})
    assert imputed("2026-01") == {}
    assert imputed("2026-02")["F"] == ("previous", pytest.approx(3300))
    later = stored(tmp_path, "2026-02")
    assert figure(later.table("estimates"))["estimate"] == pytest.approx(1100 + 770 + 3300)
    assert later.table("edits").set_index(["id", "variable"]).loc[("E", "c"), ["used", "method"]].tolist() == [
        "b",
        "previous",
    ]
    assert figure(averages([stored(tmp_path), later]))["estimate"] == pytest.approx((4700 + 5170) / 2)


def test_manual_values_override_imputation_and_winsorisation(tmp_path):
    settings(tmp_path, 'y = { type = "number", winsorise = 100 }')
    wave(tmp_path, [10, 1100, 7, None, ...], pw=[10] * 4 + [1])
    write(tmp_path, {"manual/2026-01.csv": "id,variable,value,reason\nC,y,500,phoned\nD,y,40,guess\nE,y,900,press\n"})
    result = run(tmp_path)
    assert figure(result.table("estimates"))["estimate"] == pytest.approx(10 * (10 + 200 + 500 + 40) + 900)
    edits = result.table("edits").fillna("").to_numpy().tolist()
    assert edits[:2] == [
        ["B", "y", "1100", "200", "winsorised", "", ""],
        ["C", "y", "7", "500", "manual", "phoned", ""],
    ]
    facts = result.facts(EstimatesFacts)["items"][0]
    assert (facts["manual"], facts["imputed"], facts["winsorised_share"]) == pytest.approx((3, 0, 9000 / 17400))


def test_members_keep_their_calibration_values_and_can_be_counted_as_units(tmp_path):
    variables = """
sex = "category"
work = "category"
hours = { type = "number", applies_to = { work = ["yes"] } }
rent = "number"
[weighting]
categories = ["sex"]
totals = "totals.csv"
[[estimates]]
statistic = "total"
variable = "sex"
[[estimates]]
statistic = "mean"
variable = "hours"
[[estimates]]
statistic = "total"
variable = "rent"
of = "units"
"""
    settings(tmp_path, variables, responses='member = "person"')
    returns = """
        id,person,sex,work,hours,rent
        A,1,f,yes,40,500
        A,2,m,no,,
        B,1,m,yes,,500
        B,2,,,40,500
        C,1,f,no,,
        C,2,f,no,,
        D,1,m,no,,500
    """
    files = {"samples/2026-01.csv": "id,pw\nA,10\nB,10\nC,10\nD,10\n", "responses/2026-01/r.csv": returns}
    result = run(write(tmp_path, files | {"totals.csv": "variable,category,total\nsex,f,36\nsex,m,34\n"}))
    table = result.table("estimates")
    women = figure(table, variable="sex", category="f")
    assert (women["estimate"], women["se"]) == pytest.approx((36, 0), abs=1e-9)
    assert figure(table, "mean", variable="hours")["estimate"] == pytest.approx(40)
    households = result.table("weights").groupby("id")["weight"].mean().sum()
    rent = figure(table, variable="rent")
    assert (rent["estimate"], rent["respondents"]) == pytest.approx((500 * households, 3))
    edits = result.table("edits").set_index(["id", "member", "variable"])["used"]
    assert edits["B", "2", "work"] == "yes"
    assert list(edits.xs("hours", level="variable").index) == [("B", "1")]


def test_a_drawn_sample_with_a_tree_and_a_follow_up(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": np.arange(1500).astype(str), "size": rng.lognormal(0, 0.5, 1500)})
    frame["region"] = rng.choice(["north", "south"], 1500)
    frame.loc[0, ["size", "region"]] = 1e-9, "isles"
    toml = """
        name = "Test"
        frame = { file = "frame.csv", id = "id" }
        sample = { size = "size", n = 400, waves_in_sample = 12 }
        responses = { files = "responses/{wave}/*.csv", id = "id" }
        variables = { y = "number" }
        propensity = { model = "tree", categories = ["region"] }
        estimates = [{ statistic = "ratio", variable = "y", denominator = "size", by = ["region"] }]
        [from."2026-02".follow_up]
        budget = 30
    """
    write(tmp_path, {"survey.toml": toml, "frame.csv": frame})
    frame["y"] = frame["size"] * rng.normal(3, 0.5, 1500)
    answering = frame[rng.random(1500) < np.where(frame["region"] == "north", 0.9, 0.5)]
    for name in ("2026-01", "2026-02"):
        drawn = run(tmp_path, name, until="sample").table("sample")["id"]
        write(tmp_path, {f"responses/{name}/r.csv": answering.loc[answering["id"].isin(drawn), ["id", "y"]]})
        result = run(tmp_path, name, follow_up=name == "2026-02")
    table = result.table("estimates")
    ratio = figure(table, "ratio")
    assert ratio["method"] == "replicates" and flags(ratio) == {"provisional"}
    assert ratio["se"] == pytest.approx(0.5 / np.sqrt(280) * np.sqrt(1 - 0.2), rel=0.25)
    assert "no_respondents" in flags(figure(table, "ratio", "isles"))
    moved = figure(result.table("changes"), "ratio")
    assert moved["correlation"] > 0.8 and "provisional" in flags(moved)


@pytest.mark.parametrize(
    ("change", "says"),
    [
        (lambda table: table.assign(se=np.nan), "flag that says why"),
        (lambda table: table.assign(lower=table["upper"]), "interval holds"),
        (lambda table: table.assign(respondents=0), "no respondent"),
        (lambda table: pd.concat([table, table]), "twice"),
    ],
)
def test_the_contract_stops_a_spoilt_table(tmp_path, monkeypatch, change, says):
    wave(settings(tmp_path), [10, 20, 30, 40])
    spoil(monkeypatch, "estimates", "estimates", change)
    (error,) = attempt(tmp_path, until="estimates").errors
    assert isinstance(error, DataError) and says in str(error)
    assert not stored(tmp_path).done("estimates")
