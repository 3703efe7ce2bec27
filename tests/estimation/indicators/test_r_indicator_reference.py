"""R-indicators against the RISQ project's R code 2.0."""

import numpy as np
import pytest

from support import reference
from surveywave.estimation.arrays.classes import classify
from surveywave.estimation.indicators.indicator_design import Layout
from surveywave.estimation.indicators.partial_indicators import partial_indicators
from surveywave.estimation.indicators.r_indicator import Spread
from surveywave.estimation.indicators.representativeness import r_indicators

EQUAL_WEIGHTS = [
    "risq_test_w500",
    "risq_test_w1",
    "risq_test_w500_linear",
    "risq_test_w500_six_variables",
    "nhis_w1000",
]


def run(name):
    case = reference.cases("rindicator")[name]
    inputs = case["inputs"]
    data = reference.data(inputs["data"], inputs["categorical"] + inputs["other"])
    weight = data[inputs["weight"]] if inputs["weight"] else np.full(len(data), inputs["weight_constant"])
    found = r_indicators(
        data,
        data[inputs["response"]] == 1,
        weight,
        inputs["categorical"],
        model="logit" if inputs["family"] == "binomial" else "linear",
        strata=data[inputs["strata"]] if inputs["strata"] else None,
    )
    return found, case["outputs"], data


@pytest.mark.parametrize("name", [*EQUAL_WEIGHTS, "nhis_weighted", "apistrat_stratified"])
def test_indicators_match_risq(name):
    found, expected, _ = run(name)
    assert found["r_indicator_unadjusted"]["value"] == pytest.approx(expected["RUnadj"], rel=1e-6)
    assert found["r_indicator"]["rate"] == pytest.approx(expected["propMean"], rel=1e-6)
    # RISQ leaves ∂p/∂β uncentred and takes Σ from the model, which is the same thing for equal weights only.
    gap, error_gap = (0.001, 0.01) if name in EQUAL_WEIGHTS else (0.011, 0.11)
    assert found["r_indicator"]["value"] == pytest.approx(expected["R"], abs=gap)
    assert found["r_indicator"]["se"] == pytest.approx(expected["RSE"], rel=error_gap)

    values = found.table.fillna({"category": ""}).set_index(["indicator", "variable", "category"])["value"]
    compared = [row for row in expected["by_variable"] + expected["by_category"] if row["PcUnadj"] is not None]
    assert len(compared) == len(found.table.dropna(subset="variable")) / 2
    for row in compared:
        key = row["variable"], row.get("category", "")
        assert values["partial_unconditional", *key] == pytest.approx(row["PuUnadj"], rel=1e-4)
        assert values["partial_conditional", *key] == pytest.approx(row["PcUnadj"], rel=1e-4)


def test_variable_outside_the_model_matches_risq():
    found, expected, data = run("risq_test_w500")
    spread = Spread(found.fit, np.full(len(data), 500.0), Layout.of(np.full(len(data), 0.998)))
    partial = partial_indicators(spread, {}, {"job": classify(data["job"])})["partial_unconditional", "job"]
    assert partial.variable.value == pytest.approx(expected["by_variable"][-1]["PuUnadj"], rel=1e-4)
    assert partial.categories.value == pytest.approx([row["PuUnadj"] for row in expected["by_category"][-2:]], rel=1e-4)
