"""How unequal response is, where only the respondents and the population's margins are known.

Under a linear model of response on the margins' columns z (Shlomo et al., 2009, section 4.4), the propensities have

    CV² = δ′·S⁻¹·δ,    δ = the respondents' mean of z less the population's,

whatever the response rate ρ̄, and R = 1 − 2·ρ̄·CV. The margins do not give S, the population's covariance of z, so it is
estimated with the weights 1/ρ of that model.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import chndtr, chndtrinc

from ..arrays.matrices import Matrix, dense, scale_rows

NEWTON_STEPS = 500


@dataclass(frozen=True, slots=True, kw_only=True)
class Spread:
    """The coefficient of variation of the response propensities."""

    unadjusted: float
    value: float  # less what sampling alone would give
    se: float
    lower: float  # of the 95% interval
    upper: float


def _inverse_propensities(x: np.ndarray) -> np.ndarray:
    """Shares in proportion to 1/(1 + x′λ) under which x has the mean 0. λ maximises Σ log(1 + x′λ)."""
    relative = np.ones(len(x))
    for _ in range(NEWTON_STEPS):
        scores = x / relative[:, None]
        step = x @ np.linalg.solve(scores.T @ scores, scores.sum(axis=0))
        if (decrement := np.linalg.norm(step / relative)) < 1e-8:
            break
        relative += step / (1 + decrement)  # damped so that every propensity stays above 0
    return 1 / relative / (1 / relative).sum()


def propensity_spread(z: Matrix, calibrated: np.ndarray) -> Spread | None:
    """From the respondents' z and calibrated weights; None if z does not vary. Respondents are taken as independent.

    The estimate of CV² is taken as c times a noncentral χ², with c and the degrees of freedom that match its
    variance, and the interval is the CVs under which the estimate would not be in a tail.
    """
    z, n = sparse.csr_array(z), len(calibrated)

    def moments(shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean = shares @ z
        return mean, dense(z.T @ scale_rows(z, shares)) - np.outer(mean, mean)

    (own, spread), (target, covariance) = moments(np.full(n, 1 / n)), moments(calibrated / calibrated.sum())
    size = np.sqrt(covariance.diagonal() + target**2)
    size[size == 0] = 1
    values, vectors = np.linalg.eigh(covariance / np.outer(size, size))
    if n < 2 or not (kept := values > 1e-10).any():
        return None
    whitening = vectors[:, kept] / np.sqrt(values[kept]) / size[:, None]
    covariance = moments(_inverse_propensities(z @ whitening - target @ whitening))[1]
    whitening = whitening @ np.linalg.inv(np.linalg.cholesky(whitening.T @ covariance @ whitening)).T
    gap, noise = (own - target) @ whitening, whitening.T @ spread @ whitening / (n - 1)
    square, bias, noise_squared = float(gap @ gap), float(np.trace(noise)), float(np.square(noise).sum())
    signal = max(square - bias, 0)
    along = float(gap @ noise @ gap) / square if square else 0.0
    scale = (noise_squared + 2 * along * signal) / (bias + 2 * signal)

    def limit(tail: float) -> float:
        if chndtr(square / scale, bias / scale, 0) <= tail:
            return 0.0
        return float(np.sqrt(scale * chndtrinc(square / scale, bias / scale, tail)))

    value, lower, upper = float(np.sqrt(signal)), limit(0.975), limit(0.025)
    # An estimate far below what sampling alone gives would otherwise leave no interval at all.
    upper = max(upper, value, float(np.sqrt(scale)))
    return Spread(
        unadjusted=float(np.sqrt(square)), value=value, se=(upper - lower) / 3.92, lower=min(lower, value), upper=upper
    )
