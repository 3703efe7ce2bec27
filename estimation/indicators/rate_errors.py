"""Standard errors and intervals of response rates, over the draw of the sample and of its responses.

There is no finite population correction, since take-alls respond at random too.
"""

import numpy as np

from ..arrays.matrices import quotient
from ..figures.intervals import korn_graubard
from .indicator_design import Layout
from .outcome_rates import INELIGIBLE, OUTCOMES, outcome_sums, rates_from_sums

STEP = 1e-5  # of a sum, for the rates' derivatives
ROUNDING = 1e-9
OF_THE_FRAME = ("eligibility_rate", "over_coverage")  # no response makes these random, so the formula is not theirs


def rates_with_errors(
    codes: np.ndarray,
    weight: np.ndarray | None,
    layout: Layout,
    *,
    by_stratum: bool = False,
    eligibility_rate: float | None = None,
) -> dict[str, np.ndarray]:
    """For each rate of `rates_from_sums`, four rows: its value, standard error, and lower and upper limit.

    There is one column, or one for each stratum. A rate that rests on one unit or cluster has no error.
    """
    strata = layout.stratum.max() + 1
    totals = np.bincount(layout.cluster * len(OUTCOMES) + codes, weight, len(layout.stratum) * len(OUTCOMES))
    totals = totals.reshape(-1, len(OUTCOMES)).astype(float)
    sums, covariance = _moments(totals, layout.stratum)
    clusters = np.bincount(layout.stratum, totals.any(axis=1), strata)
    counted = (codes != INELIGIBLE) & (True if weight is None else weight > 0)
    units = np.bincount(layout.stratum[layout.cluster], counted, strata)
    df = np.maximum(clusters - 1, 0)
    if not by_stratum:
        sums, covariance = outcome_sums(codes, weight), covariance.sum(axis=0, keepdims=True)
        clusters, units = clusters.sum(keepdims=True), units.sum(keepdims=True)
        df = df.sum(keepdims=True) if layout.clustered else clusters - 1

    steps = 1 + STEP * np.eye(len(OUTCOMES))
    moved = [[rates_from_sums(sums * factors, eligibility_rate) for factors in (up, 2 - up)] for up in steps]
    found = {}
    for name, value in rates_from_sums(sums, eligibility_rate).items():
        slopes = quotient(np.column_stack([up[name] - down[name] for up, down in moved]), 2 * STEP * sums)
        se = np.sqrt(np.maximum(np.einsum("hj,hjk,hk->h", slopes, covariance, slopes), 0))
        known = (clusters > 1) & (units > 0) & ~np.isnan(value) & (name not in OF_THE_FRAME)
        se = np.where(known, np.where(se < ROUNDING, 0, se), np.nan)
        interval = korn_graubard(value, se, units, df)
        found[name] = np.array([value, se, *(np.where(known, end, np.nan) for end in (interval.lower, interval.upper))])
    return found


def _moments(totals: np.ndarray, stratum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each stratum, the sums of its clusters' totals and their covariance. A lone cluster is not centred."""
    n = np.bincount(stratum)
    sums = np.column_stack([np.bincount(stratum, column) for column in totals.T])
    covariance, used = np.zeros((len(n), len(OUTCOMES), len(OUTCOMES))), np.flatnonzero(sums.any(axis=0))
    centred = (totals[:, used] - quotient(sums[:, used], (n * (n > 1))[:, None])[stratum]).T
    for j, one in zip(used, centred, strict=True):
        for k, other in zip(used, centred, strict=True):
            covariance[:, j, k] = np.bincount(stratum, one * other) * quotient(n, n - 1, 1)
    return sums, covariance
