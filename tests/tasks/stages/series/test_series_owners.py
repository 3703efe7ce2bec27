"""Six firms are enough for a sum to be shown, unless they all have one owner."""

import json

import pytest

from support import quarters
from support.quarters import LINK, export, rows
from support.surveys import run, write

BEFORE = "2026-Q4"
SETTINGS = (
    quarters.SETTINGS.replace("waves_in_sample = 6", "")
    + f"""
[report]
headlines = ["Food sales"]
[editing]
thousands = ["sales"]
[series]
links = ["{LINK}"]
[disclosure]
contributor = "owner"
"""
)


@pytest.mark.parametrize(("owners", "hidden"), [([*"ABCDE", None], False), (["Big", "BIG"] * 3, True)])
def test_a_link_a_cause_and_an_edit_of_one_owner_are_hidden(tmp_path, owners, hidden):
    frame = quarters.frame().assign(owner=None)
    write(tmp_path, {"survey.toml": SETTINGS, f"frames/{BEFORE}.csv": frame})
    returns = quarters.returns(BEFORE, run(tmp_path, BEFORE, until="sample").table("sample")["id"]).dropna()
    six = frame.index[frame["unit"].isin(returns["unit"]) & (frame["trade"] == "tools")][-6:]
    frame.loc[six, "owner"] = owners
    write(tmp_path, {f"frames/{BEFORE}.csv": frame, f"responses/{BEFORE}/1.csv": returns})
    run(tmp_path, BEFORE, until="series")

    # They move to another trade, and answer in the wrong unit.
    frame.loc[six, "trade"] = "food"
    returns.loc[returns["unit"].isin(frame["unit"][six]), "sales"] *= 1000
    write(tmp_path, {f"frames/{LINK}.csv": frame, f"responses/{LINK}/1.csv": returns})
    run(tmp_path, LINK, until=None)

    food = rows(export(tmp_path, f"{BEFORE}..{LINK}"), domain="food").loc[LINK]
    assert ("partly_withheld" in food["flag"]) == food[["index", "relative_change"]].isna().all() == hidden
    sections = json.loads((tmp_path / "output" / LINK / "report.json").read_bytes())["sections"]
    (causes,), (edits,) = (
        sections[section]["tables"][table]["rows"]
        for section, table in (("series", "causes"), ("editing", "changes_made"))
    )
    assert edits["values"] == 6
    assert (causes["reclassified"] == "x") == ("x" in edits.values()) == hidden
