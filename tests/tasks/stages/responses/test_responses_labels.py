import pandas as pd
import pyreadstat
import pytest

from support.returns import SETTINGS, load
from support.surveys import write
from surveywave.tasks.files.labels import Labels
from surveywave.tasks.stages.responses.labels import file_labels

SCALE = {10: "Very good", 2: "Fair", 1: "Poor", 99: "Don't know"}


def saved(path, writer, data, **labels):
    writer(pd.DataFrame(data), path, **labels)
    return path.read_bytes()


@pytest.mark.parametrize("as_labels", [False, True])
def test_labels_and_the_order_of_categories_are_kept(tmp_path, as_labels):
    variables = 'health = "category"\ny = { type = "number", classes = ["region"] }'
    settings = SETTINGS.format(responses=f"labels = {str(as_labels).lower()}", variables=variables)
    frame = saved(
        tmp_path / "f",
        pyreadstat.write_dta,
        {"id": ["A", "B"], "region": [2, 1], "owner": [1, 2]},
        column_labels={"region": "Region of the head office"},
        variable_value_labels={"region": {2: "North", 1: "South"}, "owner": {1: "A. Person"}},
    )
    returns = saved(
        tmp_path / "r",
        pyreadstat.write_sav,
        {"id": ["A", "B"], "health": [10, 99], "y": [1.5, 2]},
        column_labels={"health": "How is your health?", "y": "Income"},
        variable_value_labels={"health": SCALE},
        missing_ranges={"health": [99]},
    )
    write(tmp_path, {"survey.toml": settings, "frame.csv": frame, "responses/2026-01/b.csv": returns})
    scale = [(label if as_labels else str(code), label) for code, label in sorted(SCALE.items())]
    labels = file_labels(load(tmp_path))
    assert labels == {
        "region": Labels("Region of the head office", {"1": "South", "2": "North"}),
        "health": Labels("How is your health?", dict(scale), (scale[-1][0],)),
        "y": Labels("Income"),
    }
    assert list(labels["health"].values.items()) == scale
