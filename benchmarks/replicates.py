"""CPU time of the chain on 50,000 units with a logit and raking to 60 totals: python benchmarks/replicates.py [UNITS]

The peer is the plain way in numpy: dense Newton steps from a cold start for each replicate, and a dense residual
matrix for the standard errors.
"""

import sys
from collections.abc import Callable
from time import process_time

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit
from threadpoolctl import threadpool_limits

from surveywave.estimation.response.predictors import model_matrix
from surveywave.estimation.sampling.design import Design
from surveywave.estimation.weighting.calibration_step import Margins
from surveywave.estimation.weighting.chain import Chain, build_chain
from surveywave.estimation.weighting.nonresponse import Response

REPLICATES, PLAIN_REPLICATES = 200, 4


def timed(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = process_time()
        work()
        times.append(process_time() - start)
    return min(times)


def plain_weights(d: np.ndarray, responded: np.ndarray, x: np.ndarray, z: np.ndarray, totals: np.ndarray) -> np.ndarray:
    beta, multipliers, z = np.zeros(x.shape[1]), np.zeros(z.shape[1]), z[responded]
    while np.abs(score := (responded - (p := expit(x @ beta))) @ x).max() > 1e-6:
        beta += np.linalg.solve((x.T * p * (1 - p)) @ x, score)
    start = (d / p)[responded]
    while np.abs((gaps := totals - (w := start * np.exp(z @ multipliers)) @ z) / totals).max() > 1e-9:
        multipliers += np.linalg.solve((z.T * w) @ z, gaps)
    return w


def plain_variances(chain: Chain, x: np.ndarray, z: np.ndarray, y: np.ndarray) -> np.ndarray:
    r, p, fpc = chain.responded, chain.adjustments[0].steps[0].phase.propensity, chain.design.fpc
    weighted = z.T * chain.adjusted
    we = chain.weights[:, None] * (y - z @ np.linalg.solve(weighted @ z, weighted @ y))
    m = x @ np.linalg.solve((x.T * r * (1 - p)) @ x, (x.T * (1 - p)) @ we)
    u, variances = we - (r - p)[:, None] * m, (r * (1 - fpc) * (1 - p)) @ (we - m) ** 2
    for stratum in range(len(chain.design.strata.labels)):
        a, values = fpc[rows := chain.design.strata.codes == stratum], u[rows]
        variances += len(a) / (len(a) - 1) * a @ (values - a @ values / a.sum()) ** 2
    return variances * chain.inflation


def main(n: int) -> None:
    rng = np.random.default_rng(1)
    region, industry, size = rng.integers(10, size=n), rng.integers(50, size=n), rng.lognormal(0, 0.8, n)
    probability, responded = (
        np.minimum(0.04 * size, 0.9),
        rng.random(n) < expit(0.6 + 0.3 * np.log(size) - 0.03 * region),
    )
    predictors = model_matrix(pd.DataFrame({"region": region, "size": size}), ["region"], ["log(size)"])
    z = np.column_stack([np.eye(10)[region], np.eye(50)[industry][:, 1:], size])
    totals = (rng.uniform(0.9, 1.1, n) / probability) @ z
    margins, ids = Margins(z=sparse.csr_array(z), totals=totals, method="raking"), np.arange(n).astype(str)
    domains = sparse.csr_array((np.ones(n), (np.arange(n), rng.integers(50, size=n))))
    y = sparse.hstack([domains * (size * rng.lognormal(0, 0.4, n))[:, None] for _ in range(10)], format="csr")

    def fit() -> Chain:
        design = Design.of(probability, stratum=region, scheme="pareto", ids=ids)
        return build_chain(design, responded, response=Response(model="logit", predictors=predictors), margins=margins)

    chain, x, dense = fit(), predictors.values, y[:, :100].toarray()
    np.testing.assert_allclose(chain.weights[responded], plain_weights(1 / probability, responded, x, z, totals), 1e-6)
    np.testing.assert_allclose(chain.pull_back(y).variance[:100], plain_variances(chain, x, z, dense), 1e-8)
    once = timed(lambda: plain_weights(1 / probability, responded, x, z, totals), PLAIN_REPLICATES)
    print(f"| {n:,} units | CPU s | plain numpy, CPU s | times faster |\n|---|---|---|---|")
    for name, ours, theirs in (
        ("logit and raking", timed(fit), once),
        (
            "500 standard errors",
            timed(lambda: chain.pull_back(y)),
            5 * timed(lambda: plain_variances(chain, x, z, dense)),
        ),
        (f"{REPLICATES} refitted replicates", timed(lambda: chain.replicates(REPLICATES, 1), 1), REPLICATES * once),
    ):
        print(f"| {name} | {ours:.2f} | {theirs:.2f} | {theirs / ours:.1f} |")
    print("\nThe plain times for 500 errors and 200 replicates are scaled up from 100 errors and one fit.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 50_000)
