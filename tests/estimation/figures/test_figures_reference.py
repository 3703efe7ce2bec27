"""Totals, means and ratios, overall and by domain, against R's survey 4.5."""

import numpy as np
import pytest

from support import reference
from surveywave.estimation.arrays import matrices
from surveywave.estimation.figures.domains import Figure
from surveywave.estimation.figures.estimates import estimate
from surveywave.estimation.sampling.design import Design
from surveywave.estimation.weighting.calibration_step import Margins
from surveywave.estimation.weighting.chain import build_chain


def chain_and_data(inputs):
    data, stratum, cluster, drawn = reference.sample(inputs)
    fpc = 1 - drawn / data[inputs["fpc"][0]] if inputs["fpc"] else 1
    margins = None
    if known := inputs.get("totals"):
        columns = [(np.ones(len(data)), known["N"])] if known["N"] else []
        for name, counts in known["categorical"].items():
            columns += [(data[name].astype(str) == level, count) for level, count in counts.items()]
        z, totals = zip(*columns, *((data[name], total) for name, total in known["numeric"].items()), strict=True)
        method = "ratio" if "variance" in inputs else inputs["method"]
        margins = Margins(z=np.column_stack(z), totals=totals, method=method, bounds=inputs["bounds"])
    design = Design.of(1 / data[inputs["weight"]], stratum=stratum, cluster=cluster, fpc=fpc)
    return build_chain(design, margins=margins), data


@pytest.mark.parametrize("dense_cells", [0, 10**9], ids=["sparse", "dense"])
@pytest.mark.parametrize(("file", "count"), [("estimates", 5), ("calibration", 15)])
def test_every_case_agrees_with_r(file, count, dense_cells, monkeypatch):
    monkeypatch.setattr(matrices, "DENSE_CELLS", dense_cells)
    cases = reference.cases(file)
    assert len(cases) == count
    for name, case in cases.items():
        wanted = case["outputs"]["estimates"]
        figures = [
            Figure(statistic=row["stat"], variable=row["y"], denominator=row["x"], by=[row["by"]] if row["by"] else [])
            for row in wanted
        ]
        found = estimate(*chain_and_data(case["inputs"]), figures)
        for row in wanted:
            level = None if row["by"] is None else str(row["level"])
            at = found.keys.index((None, row["stat"], row["y"], None, row["x"], None, row["by"], level))
            assert found.estimate[at] == pytest.approx(row["estimate"], rel=1e-6), (name, row)
            # R leaves rounding error where a calibrated total has no variance.
            assert found.se[at] == pytest.approx(row["se"], rel=1e-6, abs=1e-10 * row["estimate"]), (name, row)
