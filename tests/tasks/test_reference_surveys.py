"""Public samples as survey folders, from their files to the table of estimates, against R's survey."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

from support import reference
from support.surveys import run, write

PAGE = Path(__file__).parents[2] / "docs" / "from-r.md"


def toml(header, **settings):
    return "\n".join(
        [header, *(f"{key} = {json.dumps(value)}" for key, value in settings.items() if value is not None)]
    )


def survey_files(inputs, figures):
    data = pd.read_csv(reference.path(f"data/{inputs['data']}"), dtype=str)
    for column, value in inputs.get("where", {}).items():
        data = data[data[column] == str(value)]
    design = {"weight": inputs["weight"], "strata": inputs["strata"] and [inputs["strata"]]}
    design |= {"cluster": inputs["cluster"] and inputs["cluster"][0], "fpc": (inputs["fpc"] or [False])[0]}
    sections = [
        'name = "Reference"',
        toml("[sample]", design="given", file="sample.csv", id=inputs["id"], **design),
        toml("[responses]", files="returns/{wave}/*.csv", id=inputs["id"]),
        toml("[variables]", **{figure[key]: "number" for figure in figures for key in "yx" if figure[key]}),
    ]
    for statistic, y, x, by in dict.fromkeys((f["stat"], f["y"], f["x"], f["by"]) for f in figures):
        sections.append(toml("[[estimates]]", statistic=statistic, variable=y, denominator=x, by=by and [by]))
    files = {"sample.csv": data, "returns/2026-01/all.csv": data}
    if totals := inputs.get("totals"):
        margins = {"categories": list(totals["categorical"]), "numbers": list(totals["numeric"])}
        sections.append(
            toml("[weighting]", totals="t.csv", method=inputs["method"], bounds=inputs["bounds"], **margins)
        )
        rows = [(name, *cell) for name, cells in totals["categorical"].items() for cell in cells.items()]
        rows += [(name, None, total) for name, total in totals["numeric"].items()]
        files["t.csv"] = pd.DataFrame(rows, columns=["variable", "category", "total"])
    return {**files, "survey.toml": "\n".join(sections)}


@pytest.mark.parametrize(
    ("kind", "name"),
    [("estimates", "apistrat"), ("calibration", "apiclus1_logit"), ("calibration", "nhis_respondents_raking")],
)
def test_a_survey_folder_gives_the_figures_of_r(tmp_path, kind, name):
    case = reference.cases(kind)[name]
    figures = case["outputs"]["estimates"]
    table = run(write(tmp_path, survey_files(case["inputs"], figures))).table("estimates")
    key = ["statistic", "variable", "denominator", "by", "domain"]
    found = table.fillna(dict.fromkeys(key, "")).set_index(key)
    for figure in figures:
        row = found.loc[tuple(str(figure[part] or "") for part in ("stat", "y", "x", "by", "level"))]
        assert row["estimate"] == pytest.approx(figure["estimate"], rel=1e-9)
        assert row["se"] == pytest.approx(figure["se"], rel=1e-9, abs=1e-12 * figure["estimate"])


def test_the_example_for_users_of_r(tmp_path):
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL))
    schools = reference.data("apiclus1.csv")
    files = {"survey.toml": blocks["toml"], "totals.csv": blocks["csv"]}
    wave = run(write(tmp_path, {**files, "sample.csv": schools, "returns/2026-01/all.csv": schools}))
    names = {"schools": schools}
    exec(blocks["python"], names)
    for table in (wave.table("estimates"), names["table"]):
        assert table.loc[0, ["estimate", "se"]].tolist() == pytest.approx([642.3108, 23.9204864], rel=1e-7)
