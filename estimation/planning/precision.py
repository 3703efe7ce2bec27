"""The precision that many figures can expect from a design, and the sample size that a target needs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays.classes import Groups
from ..arrays.linearised import Linearised
from ..arrays.matrices import Matrix, dense, quotient, scale_rows
from ..sampling.order_sampling import centring

MOST_TRIALS = 45


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """What is known of the figures: a row for each unit of the frame, or for each of an earlier wave's respondents."""

    y: Linearised  # rows × figures: y for a total, else the linearised variable; residuals after calibration
    weight: np.ndarray  # the units that a row stands for
    response_rate: np.ndarray
    size: np.ndarray
    standing_in: np.ndarray | None = None  # the part of that weight that makes up for nonrespondents
    subsampled: np.ndarray | float = 1.0  # the part that makes up for units that were not drawn within their cluster
    noise: Matrix = None  # rows × figures: the variance of the true values around y
    response_group: np.ndarray | None = None  # numbered from 0; crossed with the strata
    accounted: np.ndarray | bool = False  # rows whose nonresponse as take-alls is counted elsewhere

    def variance(
        self,
        probability: np.ndarray,
        stratum: np.ndarray,
        scheme: str,
        cluster: np.ndarray | None = None,
        second: np.ndarray | float = 1.0,
    ) -> np.ndarray:
        """Rosén and Lundqvist's (4.36), (4.41) and (4.42), as sampling variance plus response variance.

        Each is N/(N−1)·Σ f·(y − λ·R)² over a group, with R = Σa·y/Σa·λ; f is 1/λ − 1 for sampling and
        (1/ρ − 1)/λ for response. Missing take-alls are made up by their size. With clusters, the first sum is
        over the clusters' totals, and `probability` is theirs. A `second` stage with these probabilities adds
        Σ (1/λ)·M²·(1/m − 1/M)·S² over the clusters.
        """
        first_stage, probability = probability, probability * second
        certain = probability >= 1
        rate = np.where(certain & self.accounted, 1.0, self.response_rate)
        sampling, response = 1 / probability - 1, (1 / rate - 1) / probability
        group = 2 * stratum + certain
        if self.response_group is not None:
            group = np.unique(group * (self.response_group.max() + 1) + self.response_group, return_inverse=True)[1]
        x, a = np.where(certain, self.size, probability), np.where(certain, 1.0, centring(probability, scheme))
        noise = 0 if self.noise is None else (self.weight * (sampling + response)) @ self.noise
        if cluster is None:
            return _centred_squares(self.y, self.weight, group, x, a, sampling + response) + noise
        _, first, cluster = np.unique(cluster, return_index=True, return_inverse=True)
        standing_in = np.ones(len(cluster)) if self.standing_in is None else self.standing_in
        within, sampling = standing_in * self.subsampled, 1 / first_stage - 1
        totals = self.y.times(within).summed(Groups(cluster).members())
        weight = np.bincount(cluster, self.weight) / np.bincount(cluster, within)
        drawn = first_stage[first]
        strata = 2 * stratum[first] + (drawn >= 1)
        between = _centred_squares(totals, weight, strata, drawn, centring(drawn, scheme), sampling[first])
        # Estimated totals differ by the variance of response, and of the second stage that they come from, too.
        seen = self.y.squares(self.weight * (within - self.subsampled) * sampling)
        seen += self._within_clusters(cluster, within, (self.subsampled - 1) * sampling)
        inside = self._within_clusters(cluster, within, (1 / second - 1) / first_stage)
        of_response = _centred_squares(self.y, self.weight, group, x, a, response)
        return np.maximum(between - seen, 0) + inside + of_response + noise

    def _within_clusters(self, cluster: np.ndarray, within: np.ndarray, factor: np.ndarray) -> np.ndarray | float:
        """Σ factor·M·S² over the population's clusters. `within` is the weight of a row inside its own."""
        if not factor.any():
            return 0.0
        groups, ones = Groups(cluster), np.ones(len(cluster))
        rows = groups.spread(groups.sums(ones))
        centred = self.y.plus(groups.matrix(ones), -self.y.cross(groups.matrix(groups.shares(within))))
        return centred.squares(self.weight * factor * quotient(rows, rows - 1))


def _centred_squares(
    y: Linearised, weight: np.ndarray, group: np.ndarray, x: np.ndarray, a: np.ndarray, factor: np.ndarray
) -> np.ndarray:
    groups = Groups(group)
    ratio = quotient(y.cross(groups.matrix(weight * a)), groups.sums(weight * a * x)[:, None])
    units = groups.spread(groups.sums(weight))
    factor = factor * weight * np.where(units >= 2, quotient(units, units - 1), 1)
    squares = y.plus(groups.matrix(x), -ratio).squares(factor)
    return np.where(squares > 1e-20 * Linearised(y.values).squares(factor), squares, 0.0)


def calibration_residuals(y: Linearised, z: Matrix, weight: np.ndarray, *, ratio: bool = False) -> Linearised:
    """y − z′B for every row, with B fitted under `weight`; the ratio estimator weights by 1/Σz as well."""
    z = sparse.csr_array(z)
    weighted = scale_rows(z, weight * quotient(np.ones(len(weight)), z.sum(axis=1)) if ratio else weight)
    gram = dense(weighted.T @ z)
    scale = quotient(np.ones(len(gram)), np.sqrt(np.abs(gram.diagonal())))[:, None]
    inverse = scale * np.linalg.pinv(scale * gram * scale.T, 1e-10, hermitian=True) * scale.T
    return y.plus(z, -inverse @ y.cross(weighted))


def needed_sizes(cv_at: Callable[[int], np.ndarray], target: float, least: int, planned: int, most: int) -> np.ndarray:
    """For each figure, the smallest n from `least` to `most` whose CV meets the target; NaN if none does.

    The largest of them is found exactly, by bisection. The rest are interpolated between the sizes tried.
    """
    tried = {n: cv_at(n) for n in {least, planned, most}}
    while True:
        sizes = np.array(sorted(tried))
        cvs = np.array([tried[n] for n in sizes])
        met = cvs <= target
        reachable, upper = met.any(axis=0), met.argmax(axis=0)
        low, high = sizes[np.maximum(upper - 1, 0)], sizes[upper]
        unsettled = reachable & (high - low > 1)
        hardest = unsettled & (high == high[reachable].max(initial=0))
        width = np.where(hardest, np.inf, unsettled * high / low)
        if not hardest.any() and (len(tried) >= MOST_TRIALS or width.max() < 1.1):
            break
        k = width.argmax()
        middle = int(np.clip(round(np.sqrt(low[k] * high[k])), low[k] + 1, high[k] - 1))
        tried[middle] = cv_at(middle)
    figures = np.arange(len(upper))
    with np.errstate(divide="ignore", invalid="ignore"):
        above, below = cvs[np.maximum(upper - 1, 0), figures] ** 2, cvs[upper, figures] ** 2
        share = np.nan_to_num((above - target**2) / (above - below), nan=1)
        between = 1 / ((1 - share) / low + share / high)  # a variance is nearly linear in 1/n
    return np.where(reachable, np.where(unsettled, np.ceil(between - 1e-9), high), np.nan)
