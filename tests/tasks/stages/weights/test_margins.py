import numpy as np
import pandas as pd
import pytest

from support.surveys import run, write
from surveywave.errors import DataError, SettingsError

GIVEN = """
name = "Margins"
seed = 1
[sample]
design = "given"
file = "sample.csv"
id = "id"
weight = "w"
[responses]
files = "returns.csv"
id = "id"
status = "outcome"
{responses}
[variables]
y = "number"
{variables}
[weighting]
{weighting}
"""
FOUR = pd.DataFrame(
    {
        "id": list("abcd"),
        "w": 10,
        "region": ["North", "North", "South", "South"],
        "band": ["small", "large"] * 2,
        "x": [1, 2, 3, 10],
    }
)
RETURNS = pd.DataFrame({"id": list("abcd"), "outcome": "complete", "y": [5, 6, 7, 20]})
REGIONS = "region,North,30\nregion,South,20\n"


def weigh(folder, weighting, totals, sample=FOUR, returns=RETURNS, variables="", responses=""):
    settings = GIVEN.format(weighting=f'totals = "totals.csv"\n{weighting}', variables=variables, responses=responses)
    files = {"sample.csv": sample, "returns.csv": returns, "totals.csv": f"variable,category,total\n{totals}"}
    return run(write(folder, {"survey.toml": settings, **files}), until="weights")


@pytest.fixture(scope="module")
def four(tmp_path_factory):
    """One folder for the tests on four respondents, so that only the weights are computed again."""
    return tmp_path_factory.mktemp("four")


def weights(snapshot):
    return snapshot.table("weights")["weight"].to_numpy()


def test_category_with_no_respondent_stops_until_it_is_merged_as_advised(four):
    with pytest.raises(DataError, match=r"region \(Isles\)") as refusal:
        weigh(four, 'categories = ["region"]', REGIONS + "region,Isles,5")
    merge = refusal.value.fix.split("as in ")[1].split(", or ")[0]
    assert weights(weigh(four, f'categories = ["region"]\n{merge}', REGIONS + "region,Isles,5")) == pytest.approx(
        [15, 15, 12.5, 12.5]
    )


def test_crossed_cells_can_be_merged(four):
    totals = "".join(
        f"region:band,{cell},{n}\n"
        for cell, n in [
            ("north:small", 8),
            ("North : large", 9),
            ("South:small", 10),
            ("South:large", 11),
            ("South:huge", 1),
        ]
    )
    merge = 'merge = { "region:band" = { "South:large" = ["South:huge"] } }'
    assert weights(weigh(four, f'categories = ["region:band"]\n{merge}', totals)) == pytest.approx([8, 9, 10, 12])


def test_redundant_margins_are_met_and_inconsistent_ones_named(four):
    settings = 'method = "raking"\ncategories = ["region", "band"]'
    assert weights(weigh(four, settings, REGIONS + "BAND,Large,15\nband,small,35")) == pytest.approx([21, 9, 14, 6])
    with pytest.raises(DataError, match="region adds to 50 and band to 51"):
        weigh(four, settings, REGIONS + "band,large,16\nband,small,35")


def test_negative_weights_are_kept_with_a_warning_and_impossible_bounds_refused(four):
    wave = weigh(four, 'count = true\nnumbers = ["x"]', "count,,40\nx,,60")
    assert weights(wave) == pytest.approx([16, 14, 12, -2])
    assert ("negative_weights", "warning") in [(note.code, note.level) for note in wave.notes("weights")]
    assert run(four).table("estimates")["estimate"][0] == pytest.approx(208)
    with pytest.raises(DataError, match="x cannot go below 105"):
        weigh(four, 'count = true\nnumbers = ["x"]\nbounds = [0.5, 2]', "count,,40\nx,,60")


@pytest.mark.parametrize(
    ("totals", "message"),
    [
        ("region,North,30", "no total for 1 category with 2 respondents"),
        ("area,North,30", "no total for the margin region; the file has area"),
        (REGIONS + "region,north,1", "lines 2.*4.*same category twice"),
        ("region,North,30\nregion,South,", "line 3.*blank total"),
        (REGIONS + "region,,50", "line 4.*no category"),
        (REGIONS + "region,Total,50", "line 4.*sum of its other rows"),
    ],
)
def test_faults_in_the_totals_are_named(four, totals, message):
    with pytest.raises(DataError, match=message):
        weigh(four, 'categories = ["region"]', totals)


@pytest.mark.parametrize(("scale", "warned"), [(1, False), (0.001, True), (1000, True)])
def test_totals_in_another_unit_of_measure_are_warned_of(four, scale, warned):
    wave = weigh(four, 'categories = ["region"]', f"region,North,{30 * scale}\nregion,South,{20 * scale}")
    assert (("totals_scale", "warning") in [(note.code, note.level) for note in wave.notes("weights")]) == warned


def test_ineligible_units_stay_out_of_outside_totals(tmp_path):
    returns = RETURNS.assign(outcome=["complete", "ineligible", "complete", "complete"])
    assert weights(weigh(tmp_path, 'categories = ["region"]', REGIONS, returns=returns)) == pytest.approx(
        [30, 10, 10, 10]
    )


def test_take_all_with_no_returned_number_cannot_be_taken_off_its_total(tmp_path):
    with pytest.raises(DataError, match="1 take-alls have no value"):
        weigh(tmp_path, 'numbers = ["y"]', "y,,200", sample=FOUR.assign(w=[10, 10, 10, 1]), returns=RETURNS[:3])


def test_households_meet_person_and_unit_totals_with_one_weight_and_a_missing_age_imputed(tmp_path):
    rng = np.random.default_rng(0)
    sample = pd.DataFrame({"id": [f"h{i:02}" for i in range(60)], "w": 10, "region": ["North", "South"] * 30})
    persons = sample.loc[sample.index.repeat(rng.integers(1, 5, 60)), ["id"]].reset_index(drop=True)
    persons = persons.assign(
        person=persons.groupby("id").cumcount() + 1,
        outcome="complete",
        y=1,
        age=rng.integers(0, 90, len(persons)),
        sex=rng.choice(["f", "m"], len(persons)),
    )
    persons["school"] = np.where(persons["age"] < 40, rng.choice(["short", "long"], len(persons)), None)
    persons.loc[persons.index[persons["age"] < 40][:2], ["age", "school"]] = None
    totals = {"young:f": 350, "young:m": 340, "old:f": 420, "old:m": 400}
    wave = weigh(
        tmp_path,
        'categories = ["ages:sex", "region", "school"]\nper_unit = ["region"]\nsame_weight = true',
        "".join(f"ages:sex,{cell},{n}\n" for cell, n in totals.items())
        + "region,North,310\nregion,South,295\nschool,short,300\nschool,long,390",
        sample=sample,
        returns=persons,
        responses='member = "person"',
        variables="""
        age = "number"
        sex = "category"
        ages = { from = "age", breaks = [40], labels = ["young", "old"] }
        school = { type = "category", applies_to = { ages = ["young"] } }
        """,
    )
    edits = wave.table("calibration_edits").query("variable == 'age'")
    assert len(edits) == 2
    persons.loc[persons["age"].isna(), "age"] = edits["used"].astype(float).to_numpy()
    persons["weight"] = weights(wave)
    cells = np.where(persons["age"] < 40, "young:", "old:") + persons["sex"]
    assert persons["weight"].groupby(cells).sum().to_dict() == pytest.approx(totals, rel=1e-9)
    households = persons.groupby("id")["weight"]
    assert (households.nunique() == 1).all()
    assert households.first()[::2].sum() == pytest.approx(310)


DRAWN = """
name = "Frame margins"
seed = 1
[frame]
file = "frame.csv"
id = "id"
[sample]
size = "size"
n = 60
[responses]
files = "returns.csv"
id = "id"
status = "outcome"
[variables]
y = "number"
[weighting]
"""


@pytest.fixture
def frame():
    rng = np.random.default_rng(1)
    units = pd.DataFrame(
        {
            "id": [f"u{i:03}" for i in range(400)],
            "size": rng.uniform(1, 3, 400),
            "region": rng.choice(["a", "b", None], 400),
            "staff": rng.integers(0, 6, 400),
        }
    )
    units.loc[:1, ["size", "region", "staff"]] = [500, "giants", 90]
    return units


def weigh_drawn(folder, frame, weighting):
    """Of the 60 sampled units, a take-all and nine others are missing, and three are ineligible."""
    sampled = run(write(folder, {"survey.toml": DRAWN + weighting, "frame.csv": frame}), until="sample").table("sample")
    returns = sampled[["id"]][1:-9].assign(outcome=["complete"] * 47 + ["ineligible"] * 3, y=1)
    return run(write(folder, {"returns.csv": returns}), until="weights").table("weights").merge(frame, on="id")


def test_frame_totals_are_met_with_take_alls_at_one_and_ineligibles_in(tmp_path, frame):
    rows = weigh_drawn(tmp_path, frame, 'categories = ["region"]\nnumbers = ["log(size)"]')
    assert rows["weight"][:2].tolist() == [1, 1]
    assert rows["weight"].groupby(rows["region"].fillna("")).sum().to_dict() == pytest.approx(
        frame["region"].fillna("").value_counts().to_dict()
    )
    assert rows["weight"] @ np.log(rows["size"]) == pytest.approx(np.log(frame["size"]).sum())


def test_ratio_gives_one_factor_to_a_category_even_where_the_number_is_zero(tmp_path, frame):
    rows = weigh_drawn(tmp_path, frame, 'method = "ratio"\nnumbers = ["region:staff"]')
    assert (rows["staff"] == 0).any()
    assert rows.groupby(rows["region"].fillna(""))["calibration_factor"].agg(np.ptp).max() < 1e-12
    assert rows["weight"] @ rows["staff"] == pytest.approx(frame["staff"].sum())


def test_take_all_that_left_a_corrected_frame_is_not_taken_off_its_totals(tmp_path, frame):
    weigh_drawn(tmp_path, frame, "count = true")
    rows = run(write(tmp_path, {"frame.csv": frame.drop(1)}), until="weights").table("weights")
    assert rows["weight"][rows["id"] != "u001"].sum() == pytest.approx(399)


def test_logarithm_of_zero_is_refused(tmp_path, frame):
    with pytest.raises(DataError, match=f"0 or negative for {(frame['staff'] == 0).sum()} frame units"):
        weigh_drawn(tmp_path, frame, 'numbers = ["log(staff)"]')


@pytest.mark.parametrize(
    ("weighting", "message"),
    [
        ('method = "raking"', "no margin"),
        ('method = "ratio"\ncategories = ["region"]\nnumbers = ["staff"]', "one number"),
        ('method = "logit"\ncategories = ["region"]', "needs bounds"),
        ('categories = ["region"]\nbounds = [1.5, 3]', "either side of 1"),
        ('categories = ["region"]\nmerge = { area = { a = ["b"] } }', "in no margin"),
        ('categories = ["region"]\nmerge = { region = { a = ["b"], b = ["c"] } }', "two groups"),
        ('categories = ["region"]\ndelimiter = ";"', "there is none"),
        ("same_weight = true", "units with members"),
        ('categories = ["y"]\ntotals = "totals.csv"', "derive bands"),
    ],
)
def test_settings_that_cannot_be_honoured_are_refused(tmp_path, weighting, message):
    with pytest.raises(SettingsError, match=message):
        run(write(tmp_path, {"survey.toml": DRAWN + weighting}))
