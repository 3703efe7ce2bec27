"""The national wave in svy: python wave_svy.py FOLDER REPLICATES

It starts from the drawn sample and the totals, and prints: step, CPU s, wall s, peak MiB so far.
"""

import sys
from pathlib import Path

import polars as pl
import svy
from steps import step

folder, replicates = Path(sys.argv[1]) / "peers", int(sys.argv[2])
variables = [f"y{number}" for number in range(1, 11)]
with step("read"):
    units = pl.read_csv(folder / "sample.csv").with_columns(log_size=pl.col("size").log())
    totals = pl.read_csv(folder / "totals.csv")
with step("propensity"):
    predictors = units.drop(variables)
    model = svy.Sample(predictors).glm.fit("responded", x=["log_size", svy.Cat("region")], family="binomial")
    units = units.with_columns(start=1 / (units["probability"] * pl.Series(model.predict(predictors).yhat)))
with step("weights"):
    sample = svy.Sample(units.filter(pl.col("responded") == 1), svy.Design(stratum="region", wgt="start"))
    controls = {
        svy.Cat(name): dict(totals.filter(variable=name).select("category", "total").rows())
        for name in ("region", "industry")
    } | {"size": totals.filter(variable="size")["total"].item()}
    calibrated = sample.weighting.calibrate(controls=controls)
with step("estimates"):
    figures = calibrated.estimation.total(variables, by="industry")
by_variable = {name: figure.to_polars().sort("industry") for name, figure in zip(variables, figures, strict=True)}
pl.DataFrame({name: rows["est"] for name, rows in by_variable.items()}).write_csv(folder / "svy.csv")
if replicates:
    with step("replicates"):
        replicated = sample.weighting.create_bs_wgts(replicates, psu="id", rstate=1).weighting.calibrate(
            controls=controls
        )
        replicated.estimation.total(variables, by="industry", method="replication")
