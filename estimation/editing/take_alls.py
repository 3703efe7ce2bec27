"""What the largest donors say about imputing a missing take-all.

An imputation is fitted mostly to small units, and a take-all lies far beyond them. The take-alls that answered show
how well it would have done for them.
"""

import numpy as np

LEAST_PEERS = 10
FARTHEST = 4  # standard deviations, so that no one peer decides
CLEAR = 2  # standard errors


def peers(weights: np.ndarray) -> np.ndarray:
    """Among donors with these weights: the take-alls, made up to `LEAST_PEERS` by those of least weight."""
    return weights <= max(np.sort(weights)[:LEAST_PEERS][-1], 1)


def mean_suits_take_alls(y: np.ndarray, x: np.ndarray, weights: np.ndarray) -> bool:
    """Whether the ratio to x clearly misses the peers' total, and the mean by under half as much. NaN is no donor."""
    known = ~(np.isnan(y) | np.isnan(x)) & (weights != 0)
    y, x, w = y[known], x[known], weights[known]
    if len(y) < LEAST_PEERS or w @ x == 0 or w.sum() == 0:
        return False
    large = peers(w)
    by_ratio, by_mean = (y - x * (w @ y) / (w @ x))[large], (y - w @ y / w.sum())[large]
    chance = CLEAR * np.sqrt(by_ratio @ by_ratio)
    return bool(abs(by_ratio.sum()) > max(chance, 2 * abs(by_mean.sum())))


def take_all_errors(
    predicted: np.ndarray,
    deviation: np.ndarray,
    missing: np.ndarray,
    donors: np.ndarray,
    residuals: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """The `missing` take-alls' standard deviations, raised to what the peers' residuals show.

    `predicted`, `deviation` and `weights` are by row, and `residuals` follow the positions `donors`. Where the peers
    are off in one direction, by the share b of their predictions, all missing take-alls are taken to be so too. That
    adds (b·Σ predicted)² to the variance of their sum, and each gets its part of it.
    """
    usable = deviation[donors] > 0
    if usable.sum() < LEAST_PEERS:
        return deviation[missing]
    large = np.flatnonzero(usable)[peers(weights[donors[usable]])]
    scores = np.clip(residuals[large] / deviation[donors[large]], -FARTHEST, FARTHEST)
    signal = np.abs(predicted / np.where(deviation > 0, deviation, 1))[donors[large]]
    information = signal @ signal
    drift = signal @ scores / information if information > 0 else 0.0
    scatter = max(np.square(scores - drift * signal).sum() / (len(large) - 1), 1)
    shared = drift**2 - scatter / information if drift**2 * information > CLEAR**2 * scatter else 0.0
    sizes = np.abs(predicted[missing])
    return np.sqrt(scatter * np.square(deviation[missing]) + shared * sizes * sizes.sum())
