"""How far the units that a follow-up converted differ from the first respondents: direct evidence of bias."""

from dataclasses import dataclass

import numpy as np

from ..figures.intervals import student


@dataclass(frozen=True, slots=True, kw_only=True)
class Contrast:
    first: float
    followed_up: float
    se: float  # of the difference
    significant: bool  # at 5%


def contrast(
    y: np.ndarray, x: np.ndarray, weights: np.ndarray, followed_up: np.ndarray, cluster: np.ndarray
) -> Contrast:
    """Σw·y/Σw·x among the followed-up rows and among the rest; x = 1 gives means.

    The standard error is linearised as if the clusters (integer codes; or the units) were drawn with replacement.
    """
    ratios, linearised = [], np.zeros(len(y))
    for sign, rows in ((-1, ~followed_up), (1, followed_up)):
        base, count = weights[rows] @ x[rows], len(np.unique(cluster[rows]))
        ratios.append(float(weights[rows] @ y[rows] / base))
        scale = sign * np.sqrt(count / max(count - 1, 1)) / base
        linearised[rows] = scale * weights[rows] * (y[rows] - ratios[-1] * x[rows])
    se = float(np.sqrt(np.square(np.bincount(cluster, linearised)).sum()))
    df = min(len(np.unique(cluster[rows])) for rows in (followed_up, ~followed_up)) - 1
    significant = df > 0 and abs(ratios[1] - ratios[0]) > student(df) * se + 1e-12 * abs(ratios[0])
    return Contrast(first=ratios[0], followed_up=ratios[1], se=se, significant=bool(significant))
