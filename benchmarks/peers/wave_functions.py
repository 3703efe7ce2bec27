"""The national wave in surveywave's functions, from the files that the peers get: wave_functions.py FOLDER REPLICATES

It prints: step, CPU s, wall s, peak MiB so far.
"""

import sys
from pathlib import Path

import pandas as pd
from scipy import sparse
from steps import step
from threadpoolctl import threadpool_limits

from surveywave.estimation import Design, Figure, Margins, Response, build_chain, estimate, model_matrix

threadpool_limits(1)  # as in the stages
folder, replicates = Path(sys.argv[1]) / "peers", int(sys.argv[2])
figures = [Figure(statistic="total", variable=f"y{number}", by=["industry"]) for number in range(1, 11)]
with step("read"):
    units, totals = pd.read_csv(folder / "sample.csv"), pd.read_csv(folder / "totals.csv")
with step("propensity"):
    design = Design.of(units["probability"], stratum=units["region"], ids=units["id"], scheme="pareto")
    response = Response(model="logit", predictors=model_matrix(units, ["region"], ["log(size)"]))
    chain = build_chain(design, units["responded"], response=response, take_all="reweight")
with step("weights"):
    cells = pd.Index(totals["category"].iloc[:-1])
    rows = sparse.eye_array(len(cells), format="csr")
    dummies = rows[cells.get_indexer(units["region"])] + rows[cells.get_indexer(units["industry"])]
    z = sparse.hstack([dummies, sparse.csr_array(units[["size"]].to_numpy())], format="csr")
    chain = chain.calibrated(Margins(z=z, totals=totals["total"].to_numpy()))
with step("estimates"):
    found = estimate(chain, units, figures).to_frame().dropna(subset="domain")
found.pivot(index="domain", columns="variable", values="estimate").to_csv(folder / "functions.csv")
if replicates:
    with step("replicates"):
        estimate(chain, units, figures, replicates=replicates)
