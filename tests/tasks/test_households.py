"""Questions about a whole household, which only one of its members answers."""

import numpy as np
import pandas as pd
import pytest

from support.surveys import run, write
from surveywave.errors import SettingsError

SETTINGS = """
name = "Homes"
[sample]
design = "given"
file = "sample.csv"
id = "home"
weight = "w"
[responses]
files = "returns/{wave}/*.csv"
id = "home"
member = "person"
[variables]
pay = "number"
rent = { type = "number", applies_to = { tenure = ["rent"] } }
dear = { from = "rent", breaks = [520] }
"""


def figure(statistic, variable, *lines):
    return "\n".join(["", "[[estimates]]", f'statistic = "{statistic}"', f'variable = "{variable}"', *lines])


def homes(folder, settings, unanswered=()):
    """24 homes of weight 10 with one to four members; the first member answers for the home."""
    number = np.arange(24)
    home = pd.DataFrame({"home": number + 100, "w": 10, "area": 40 + number, "members": 1 + number % 4})
    home["tenure"] = np.where(number % 3 == 0, "rent", "own")
    home["rent"] = (500.0 + 3 * number) * np.where(number % 3 == 0, 1, np.nan)
    people = home.loc[home.index.repeat(home["members"])].reset_index(names="number")
    people["person"], people["pay"] = people.groupby("home").cumcount() + 1, 1000.0 + 10 * people.index
    people.loc[(people["person"] > 1) | people["number"].isin(unanswered), ["tenure", "rent"]] = np.nan
    files = {
        "survey.toml": SETTINGS + settings,
        "sample.csv": home[["home", "w", "area"]],
        "returns/2026-01/all.csv": people,
        "totals.csv": "variable,category,total\ntenure,own,150\ntenure,rent,100\n",
    }
    return run(write(folder, files)), home, people


def test_a_households_filter_and_numbers_count_once(tmp_path):
    summed = ('of = "units"', "sum_members = true")
    settings = 'tenure = "category"' + "".join(
        [
            figure("total", "rent", 'of = "units"'),
            figure("ratio", "pay", 'denominator = "area"', *summed),
            figure("ratio", "rent", 'denominator = "pay"', *summed),
            figure("proportion", "dear", 'of = "units"'),
        ]
    )
    wave, home, people = homes(tmp_path, settings)
    table = wave.table("estimates")
    rent, pay = home["rent"].sum(), people["pay"].sum()
    assert table["estimate"].tolist() == pytest.approx([10 * rent, pay / home["area"].sum(), rent / pay, 3 / 8, 5 / 8])
    assert table["se"][0] == pytest.approx(240 * np.sqrt(0.9 * home["rent"].fillna(0).var() / 24))
    assert not table["flag"].str.contains("reported_only").any()
    assert wave.table("edits").empty


def test_members_are_classed_by_their_households_answer(tmp_path):
    declared = 'tenure = { type = "category", of = "units" }'
    wave, home, _ = homes(tmp_path, declared + figure("total", "tenure", 'of = "members"'))
    assert wave.table("estimates")["estimate"].tolist() == (10 * home.groupby("tenure")["members"].sum()).tolist()
    with pytest.raises(SettingsError, match="once for every member"):
        homes(tmp_path, declared + figure("total", "tenure"))


@pytest.mark.parametrize("unanswered", [(), (3, 7)])
def test_a_margin_of_units_takes_the_one_answer_given(tmp_path, unanswered):
    weighting = '\n[weighting]\ncategories = ["tenure"]\nper_unit = ["tenure"]\ntotals = "totals.csv"'
    settings = 'tenure = "category"' + weighting + figure("total", "tenure", 'of = "units"')
    wave, home, _ = homes(tmp_path, settings, unanswered)
    drawn = wave.table("calibration_edits").groupby("id")["used"].agg(set)
    assert drawn.map(len).to_dict() == {str(100 + number): 1 for number in unanswered}
    home.loc[list(unanswered), "tenure"] = [min(values) for values in drawn]
    expected = home["tenure"].map({"own": 150, "rent": 100}) / home.groupby("tenure")["w"].transform("size")
    assert wave.table("weights")["weight"].tolist() == pytest.approx(expected.repeat(home["members"]).tolist())
    assert wave.table("estimates")["estimate"].tolist() == pytest.approx([150, 100])
