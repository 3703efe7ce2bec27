"""Fieller's interval for a relative change."""

import numpy as np

from ..arrays.matrices import quotient


def fieller(
    base: np.ndarray, errors: np.ndarray, change: np.ndarray, se: np.ndarray, limits: tuple[np.ndarray, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The relative changes δ for which D − δ·|θ₁| lies within t standard errors of 0.

    `errors` has the standard errors of the base θ₁ and of the later figure, and `se` and `limits` are those of their
    difference D, whose t is used at each end. At δ = 0 the test is that of D, so the two intervals exclude 0
    together. Where the base cannot be told from 0 the set is unbounded, and its limits are NaN.
    """
    first, second = np.square(errors)
    covariance = np.sign(base) * (second - first - se**2) / 2  # of D with |θ₁|
    ends = []
    for side, limit in zip((-1, 1), limits, strict=True):
        t2 = np.square(quotient(limit - change, se))
        a, b = base**2 - t2 * first, change * np.abs(base) - t2 * covariance
        # The discriminant without its terms in D²·θ₁², which cancel and would leave only their rounding.
        spread = (base * se) ** 2 + first * change**2 - 2 * change * np.abs(base) * covariance
        spread = t2 * (spread + t2 * (covariance**2 - first * se**2))
        root = quotient(b + side * np.sqrt(np.maximum(spread, 0)), a, np.nan)
        ends.append(np.where((a > 0) & ~np.isnan(limit), root, np.nan))
    return ends[0], ends[1]
