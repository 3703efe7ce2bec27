"""The table `microdata`, as CSV and as labelled SPSS and Stata files, and the table `differences`."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from support.commands import call
from support.surveys import run, write
from surveywave import Survey

SETTINGS = """
name = "Homes"
[sample]
design = "given"
file = "sample.csv"
id = "id"
weight = "w"
strata = ["region"]
cluster = "area"
[responses]
files = "returns/{wave}.csv"
id = "id"
member = "person"
status = "status"
[variables]
weight = { type = "number", label = "Body weight", unit = "kg", winsorise = 95 }
"Åsikt om köp" = { type = "category", values = ["Bra", "Sådär", "=Dålig"], exclude = ["Vet ej"], label = "Opinion" }
in = { type = "category", values = ["5", "1"] }
owns = { type = "multiple", applies_to = { in = ["5"] } }
[labels]
in = { 5 = "Inside", 1 = "Outside" }
[[estimates]]
statistic = "total"
variable = "weight"
by = ["region"]
[[estimates]]
statistic = "proportion"
variable = ["Åsikt om köp", "owns"]
by = ["in"]
"""


@pytest.fixture(scope="module")
def homes(tmp_path_factory):
    folder, rng, n = tmp_path_factory.mktemp("homes"), np.random.default_rng(1), 120
    sample = pd.DataFrame({"id": [f"{i:03}" for i in range(n)], "w": 20, "area": np.arange(n) // 6})
    sample["region"] = np.where(sample["area"] < 8, "North", "South")
    rows = sample[["id"]].assign(status=rng.choice(["complete", "refusal", "ineligible"], n, p=[0.8, 0.15, 0.05]))
    rows = rows.merge(pd.DataFrame({"person": [1, 2]}), how="cross")
    answers = {
        "weight": rng.normal(75, 12, 2 * n).round(),
        "Åsikt om köp": rng.choice(["Bra", "Sådär", "=Dålig", "Vet ej"], 2 * n),
        "in": rng.choice([1, 5], 2 * n).astype(str),
        "owns": rng.choice(["car", "car;bike", "bike"], 2 * n),
    }
    rows = rows.join(pd.DataFrame(answers).mask(rng.random((2 * n, 4)) < 0.1))
    write(folder, {"survey.toml": SETTINGS, "sample.csv": sample, "returns/2026-01.csv": rows})
    return folder, rows, run(folder)


def test_microdata_give_the_figures_and_flag_what_was_imputed(homes):
    folder, rows, wave = homes
    data, figures = Survey(folder).table("2026-01", "microdata"), wave.table("estimates").query("by.isna()")
    expected = figures.set_index(figures["category"].fillna("total"))["estimate"]
    given = rows[rows["status"] == "complete"]
    assert list(data["id"]) == list(given["id"]) and {"stratum", "cluster", "fpc", "region"} <= set(data)
    assert list(data["weight_imputed"]) == list(given["weight"].isna())
    assert list(data["weight_winsorised"]) == list(given["weight"] > 95)
    assert data["weight"] @ data["weight (2)"] == pytest.approx(expected["total"])
    asked, opinion = data[data["in"] == "5"], data[data["Åsikt om köp"] != "Vet ej"]
    assert data["owns_car"].count() == len(asked)
    assert np.average(asked["owns_car"].astype(float), weights=asked["weight"]) == pytest.approx(expected["car"])
    assert np.average(opinion["Åsikt om köp"] == "Bra", weights=opinion["weight"]) == pytest.approx(expected["Bra"])


def test_spss_and_stata_files_have_labels_and_the_same_values(homes, tmp_path):
    plain = Survey(homes[0]).table("2026-01", "microdata")
    for name in ("m.sav", "m.dta", "again.dta"):
        assert call("export", "2026-01", "microdata", "--survey", homes[0], "--output", tmp_path / name).returncode == 0
    assert {path.name for path in tmp_path.iterdir()} == {"m.sav", "m.dta", "again.dta"}
    assert b"01 Jan 2000" in (tmp_path / "m.dta").read_bytes() == (tmp_path / "again.dta").read_bytes()
    spss, about = pyreadstat.read_sav(tmp_path / "m.sav", user_missing=True)
    assert about.variable_value_labels["Asikt_om_kop"] == {1: "Bra", 2: "Sådär", 3: "=Dålig", 4: "Vet ej"}
    assert about.missing_ranges == {"Asikt_om_kop": [{"lo": 4, "hi": 4}]} and about.creation_time.year == 2000
    assert about.column_names_to_labels["weight_2"] == "Body weight, kg"
    assert list(spss["v_in"]) == list(plain["in"].astype(int)) and list(spss["id"]) == list(plain["id"])
    assert about.variable_value_labels["v_in"] == {5: "Inside", 1: "Outside"}
    stata = pd.read_stata(tmp_path / "m.dta")  # a reader that shares no code with the writer
    assert list(stata["Asikt_om_kop"]) == list(plain["Åsikt om köp"])
    assert list(stata["weight"]) == list(spss["weight"]) == list(plain["weight"])
    assert stata["owns_car"].isna().sum() == plain["owns_car"].isna().sum() > 0


def test_differences_are_stored_for_each_pair_of_domains(homes):
    wave = homes[2]
    totals = wave.table("estimates").query("by == 'region'").set_index("domain")
    found = wave.table("differences").query("by == 'region'").set_index(["domain", "other"])
    assert found.loc[("North", "South"), "difference"] == pytest.approx(totals["estimate"].diff().iloc[1] * -1)
    # The strata are independent but for the few imputed means that they share.
    assert found["se"].tolist() == pytest.approx([np.hypot(*totals["se"])] * 2, rel=0.05)
