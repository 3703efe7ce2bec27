import re
import tomllib

import numpy as np
import pandas as pd
import pytest

from support.surveys import run, write
from surveywave.cli import main
from surveywave.data_contracts.settings.loading import parse_settings

rng = np.random.default_rng(3)
REGISTER = pd.DataFrame(
    {
        "Name": [f"Shop {number}" for number in range(400)],
        "OrgNr": [f"{number:06}" for number in range(400)],
        "Postcode": rng.integers(10000, 99999, 400),
        "Legal form": rng.choice(["ltd", "sole"], 400),
        "Region": rng.choice(["North", "South", "Süd"], 400),
        "Staff": rng.geometric(0.1, 400),
        "Turnover": np.r_[np.nan, 0, rng.lognormal(12, 1, 398).round(2)],
        "prn": rng.uniform(size=400),
    }
)


def init(*arguments):
    with pytest.raises(SystemExit) as ended:
        main(["init", *map(str, arguments)])
    return ended.value.code


def proposed(folder, name, content, *options):
    write(folder, {name: content})
    assert init(folder / name, "--survey", folder, *options) == 0
    return tomllib.loads((folder / "survey.toml").read_text(encoding="utf-8"))


def test_the_proposal_draws_a_sample_as_it_stands(tmp_path, capsys):
    settings = proposed(tmp_path, "frames/shops-2026-Q1.csv", REGISTER.to_csv(sep=";", decimal=",").encode("cp1252"))
    assert settings["frequency"] == "quarterly"
    assert settings["frame"] == {"file": "frames/shops-{wave}.csv", "id": "OrgNr"}
    assert settings["sample"] == {
        "design": "pareto",
        "size": "Turnover",
        "missing_size": "median",
        "prn": "prn",
        "strata": ["Region"],
        "n": 40,
    }
    assert "surveywave run 2026-Q1" in capsys.readouterr().out
    assert len(run(tmp_path, "2026-Q1", until="sample").table("sample")) == 40


def test_each_proposal_has_a_long_seed_of_its_own(tmp_path):
    seeds = [proposed(tmp_path / name / "shops", "frame.csv", REGISTER)["seed"] for name in "abc"]
    assert len(set(seeds)) == 3
    assert max(seeds) > 2**50


def test_the_commented_settings_are_valid_too(tmp_path):
    proposed(tmp_path, "frame.csv", REGISTER)
    text = re.sub(r"(?m)^# (?=\[|\w+ = )", "", (tmp_path / "survey.toml").read_text(encoding="utf-8"))
    assert parse_settings(text).base.weighting.numbers == ["Turnover"]


def test_a_frame_with_no_size_gets_a_simple_random_sample(tmp_path):
    settings = proposed(tmp_path, "2026-01-15.csv", REGISTER[["OrgNr", "Postcode"]][:12])
    assert (settings["frame"]["file"], settings["sample"]) == ("2026-01-15.csv", {"design": "srs", "n": 12})


def test_odd_names_stay_text(tmp_path):
    name = 'sales "net"\\\n[red]'
    data = REGISTER[["Name", "Turnover"]].rename(columns={"Turnover": name})
    settings = proposed(tmp_path, "f.csv", data.to_csv().encode())
    assert (settings["frame"]["id"], settings["sample"]["size"]) == ("Name", name)


def test_an_ambiguous_size_is_left_to_the_user(tmp_path, capsys):
    assert "decimal" not in proposed(tmp_path, "f.csv", "id;sales\nA;1.250\nB;2.000\nC;300\n")["frame"]
    assert "set `decimal`" in capsys.readouterr().out


def test_a_faulty_id_is_reported_and_not_passed_over(tmp_path, capsys):
    write(tmp_path, {"f.csv": REGISTER.replace("000001", "000002")})
    assert init(tmp_path / "f.csv", "--survey", tmp_path) == 3
    assert "column OrgNr: this comes nearest to an id, but has 1 blank or repeated" in capsys.readouterr().err
    assert proposed(tmp_path, "f.csv", REGISTER, "--id", "name")["frame"]["id"] == "name"


def test_settings_are_never_overwritten(tmp_path):
    assert init(tmp_path / "f.csv", "--survey", tmp_path) == 2
    write(tmp_path, {"f.csv": REGISTER, "survey.toml": "mine"})
    assert init(tmp_path / "f.csv", "--survey", tmp_path) == 2
    assert (tmp_path / "survey.toml").read_text() == "mine"
