"""The link functions of the response models, and the solution of Σ k·h·(R − a·p)·x = 0.

k is the fit's weight, R the response indicator and a = 1; a replicate perturbs R and a. h is 1 for the logit
and linear models, f/(p(1−p)) for the probit, which gives the likelihood's own score, and 1/p for the reciprocal.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr

from ..arrays.matrices import cross_product

TOLERANCE = 3e-6  # on the last change of any unit's linear predictor; the error left is about its square
MAX_ITERATIONS = 100
WIDE = 200  # columns, beyond which it pays to look for a diagonal block
LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


def propensity(link: str, eta: np.ndarray) -> np.ndarray:
    """p at the linear predictor η."""
    if link == "logit":
        with np.errstate(over="ignore"):
            odds = np.exp(-eta)  # several times quicker than scipy's expit
        odds += 1
        return np.reciprocal(odds, out=odds)
    if link == "probit":
        return ndtr(eta)
    if link == "linear":
        return eta
    with np.errstate(divide="ignore"):
        return 1 / eta


def derivatives(link: str, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """p, its slope f = ∂p/∂η, and h."""
    p = propensity(link, eta)
    if link == "logit":
        return p, p * (1 - p), np.ones_like(p)
    if link == "probit":
        tail = np.minimum(np.abs(eta), 30.0)
        density, small = np.exp(-0.5 * tail**2 - LOG_ROOT_2PI), ndtr(-tail)
        return p, density, density / (small * (1 - small))
    if link == "linear":
        return p, np.ones_like(p), np.ones_like(p)
    return p, -(p**2), eta


def invert(matrix: np.ndarray) -> np.ndarray:
    """The inverse of a cross-product matrix whose columns may be on very different scales."""
    scale = np.sqrt(np.abs(np.diag(matrix)))
    if not (scale > 0).all():
        raise np.linalg.LinAlgError("a column carries no information")
    scales = np.outer(scale, scale)
    unit = matrix / scales
    apart = _uncorrelated(unit) if len(unit) > WIDE else None
    if apart is None or 2 * apart.sum() < len(unit):
        return np.linalg.inv(unit) / scales
    # The categories of one predictor share no unit, so their block is the identity and only the rest is inverted.
    link = unit[np.ix_(apart, ~apart)]
    lift = np.zeros((len(unit), link.shape[1]))
    lift[apart], lift[~apart] = -link, np.eye(link.shape[1])
    inverse = lift @ np.linalg.inv(unit[np.ix_(~apart, ~apart)] - link.T @ link) @ lift.T
    inverse[apart, apart] += 1
    return np.divide(inverse, scales, out=inverse)


def _uncorrelated(unit: np.ndarray) -> np.ndarray:
    """Marks a large set of columns with 1 on the diagonal and 0 between any two of them."""
    linked, chosen, free = unit != 0, np.zeros(len(unit), dtype=bool), np.diag(unit) > 0
    for column in np.argsort(linked.sum(axis=1), kind="stable"):
        if free[column]:
            chosen[column] = True
            free &= ~linked[column]
    return chosen


@dataclass(frozen=True, slots=True)
class Solution:
    coefficients: np.ndarray
    iterations: int
    converged: bool
    diverging: np.ndarray | None = None  # the units whose p is on its way to their own outcome, 0 or 1


def newton(link: str, x: Any, hits: np.ndarray, trials: np.ndarray, start: np.ndarray) -> Solution:
    """Maximise Σ hits·log p + (trials − hits)·log(1 − p), halving any step that lowers it.

    Under separation the likelihood levels off while some linear predictors keep growing by about the same amount
    at each step (Albert and Anderson, 1984). Those units are returned, since no coefficient is then finite.
    """
    beta, eta = start, x @ start
    likelihood = _log_likelihood(link, eta, hits, trials)
    for iteration in range(1, MAX_ITERATIONS + 1):
        p, pull, curvature = _newton_terms(link, eta, hits, trials)
        score = x.T @ pull
        try:
            step = invert(cross_product(x, curvature)) @ score
        except np.linalg.LinAlgError:
            return Solution(beta, iteration, False)
        change = x @ step
        largest = np.abs(change).max()
        if not np.isfinite(largest):
            return Solution(beta, iteration, False)
        if largest < TOLERANCE:
            return Solution(beta + step, iteration, True)
        if step @ score < 1e-9:
            outwards = np.where(hits > 0, change, -change) > 0.01
            if (diverging := outwards & (np.abs((hits > 0) - p) < 1e-4)).any():
                return Solution(beta, iteration, False, diverging)
        size = 1.0
        if largest > 0.1:  # a shorter step cannot overshoot
            if likelihood is None:
                likelihood = _log_likelihood(link, eta, hits, trials)
            while size > 1e-12:
                reached = _log_likelihood(link, eta + size * change, hits, trials)
                if reached >= likelihood - 1e-12 * abs(likelihood):
                    break
                size /= 2
            likelihood = reached
        else:
            likelihood = None
        beta, eta = beta + size * step, eta + size * change
    return Solution(beta, MAX_ITERATIONS, False)


def _newton_terms(link: str, eta: np.ndarray, hits: np.ndarray, trials: np.ndarray) -> tuple[np.ndarray, ...]:
    """p, and each unit's first and negated second derivative of the log-likelihood in η."""
    p = propensity(link, eta)
    if link == "logit":
        return p, hits - trials * p, trials * p * (1 - p)
    # The observed information: with the expected one, a small probit fit can take hundreds of steps.
    up, down = (np.sqrt(2 / np.pi) / erfcx(side * eta / np.sqrt(2)) for side in (-1, 1))
    misses = trials - hits
    return p, hits * up - misses * down, hits * up * (up + eta) + misses * down * (down - eta)


def _log_likelihood(link: str, eta: np.ndarray, hits: np.ndarray, trials: np.ndarray) -> Any:
    if link == "logit":
        return hits @ eta - trials @ (np.maximum(eta, 0) + np.log1p(np.exp(-np.abs(eta))))
    return hits @ log_ndtr(eta) + (trials - hits) @ log_ndtr(-eta)
