"""What a follow-up can be expected to give, from the first phase alone.

For each target (a variable in a domain) this anticipates its total, its variance under full response, and the
spread S² of its weighted, linearised values among each cell's nonrespondents (Mantel and Hidiroglou, section 5).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..weighting.calibration import Calibration
from .subsampling import FollowUpCells

BLOCK_CELLS = 2_000_000

# Calibrates the starting weights that it is given, which are 0 for the rows that stay out.
Calibrator = Callable[[np.ndarray], Calibration]


@dataclass(frozen=True, slots=True, kw_only=True)
class FirstPhase:
    """The sampled units on the day of the draw."""

    probability: np.ndarray
    stratum: np.ndarray  # integer codes from 0
    resolved: np.ndarray  # responded, or found ineligible
    fpc: np.ndarray | None = None  # default: 1 − probability
    cluster: np.ndarray | None = None  # integer codes from 0, distinct across strata
    fixed: np.ndarray | None = None  # take-alls that keep weight 1 and are imputed if missing


@dataclass(frozen=True, slots=True, kw_only=True)
class Targets:
    """Every variable in every domain; target k is variable k // domains in domain k % domains."""

    values: np.ndarray  # rows × variables, NaN where unknown
    domains: Any  # rows × domains of 0 and 1, dense or sparse; ineligible rows are in none
    size: np.ndarray | None = None  # positive and roughly proportional to the values; a column, or one a variable
    applies: np.ndarray | None = None  # rows × variables; False puts a row outside that variable's domains
    means: bool = False  # the domains' means, or equally their totals by a ratio to known counts
    unit: np.ndarray | None = None  # each row's unit, where units have members


@dataclass(frozen=True, slots=True, kw_only=True)
class Forecast:
    """Variances are on the scale of the totals, for means too, so that a CV is always √variance/|total|."""

    totals: np.ndarray
    base: np.ndarray  # the variance that no choice of subsample changes: full response, and imputed take-alls
    spreads: np.ndarray  # targets × cells
    one_phase: np.ndarray  # the variance with no follow-up, if nonresponse were ignorable within strata


def forecast(
    phase: FirstPhase,
    cells: FollowUpCells,
    targets: Targets,
    calibrator: Calibrator | None = None,
    *,
    respondents_only: bool = False,
) -> Forecast:
    """Anticipate from a sample completed by predictions, or else from the respondents alone.

    A prediction is size × the stratum's mean of value/size, and carries its variance. `respondents_only` is the
    way when the nonrespondents' domains or calibration variables are unknown, and when units have members.
    """
    count = len(phase.probability)
    unit = np.arange(count) if targets.unit is None else targets.unit
    fixed = np.zeros(count, dtype=bool) if phase.fixed is None else phase.fixed
    fpc = np.where(fixed, 0, 1 - phase.probability if phase.fpc is None else phase.fpc)
    # Take-alls are a stratum of their own.
    strata = np.unique(2 * phase.stratum + (fpc == 0), return_inverse=True)[1]
    seen = phase.resolved | fixed if respondents_only else np.ones(count, dtype=bool)
    rate = _response_rates(strata, phase.resolved, fixed)

    start = (seen / phase.probability / (rate if respondents_only else 1))[unit]
    fit = calibrator(start * ~fixed[unit]) if calibrator else None
    weights = start if fit is None else start * fit.g
    filled, uncertainty = predict(targets.values, targets.size, phase.stratum[unit])

    by_stratum, by_cell = _Groups(strata, seen & ~fixed), _Groups(cells.code, seen & ~fixed, len(cells.units))
    members = None if targets.unit is None else _Groups(unit, np.ones(len(unit), dtype=bool), count)
    cell_stratum = np.zeros(len(cells.units), dtype=int)
    cell_stratum[cells.code[cells.code >= 0]] = strata[cells.code >= 0]
    lost = fixed & ~phase.resolved
    still_lost = np.where(lost, 1 - np.append(cells.response_rate, 0)[cells.code], 0)

    parts = []
    for variables, inside in _blocks(targets):
        y = filled[:, variables] * inside
        totals = weights @ y
        if targets.means:
            sizes = weights @ inside
            y = y - inside * np.divide(totals, sizes, out=np.zeros(len(sizes)), where=sizes != 0)
        u = y if fit is None else np.where((fit.start > 0)[:, None], fit.residuals(y), y)
        noise = uncertainty[:, variables] * inside
        if members:
            u, noise = members.sums(u), members.sums(noise)
        u, noise = u * (seen / phase.probability)[:, None], noise * (seen / phase.probability**2)[:, None]
        within = by_stratum.spreads(u, noise)
        # No respondent is in a cell, so without predictions each cell takes the spread of its stratum's respondents.
        spreads = within[cell_stratum] if respondents_only else by_cell.spreads(u, noise)
        # Predictions know nothing of clusters, and would hide how alike their units are.
        if respondents_only or phase.cluster is not None:
            full = _respondents_variance(u, noise, fpc, phase.resolved | fixed, strata, phase.cluster)
        else:
            full = _completed_variance(u, noise, fpc, strata)
        imputed = np.bincount(cells.code[lost & (cells.code >= 0)], minlength=len(cells.units)) > 0
        one_phase = full + np.bincount(strata, 1 / rate - 1) @ within + lost @ noise
        parts.append((totals, full + still_lost @ noise, spreads * ~imputed[:, None], one_phase))
    totals, base, spreads, one_phase = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
    return Forecast(totals=totals, base=base, spreads=np.ascontiguousarray(spreads.T), one_phase=one_phase)


def predict(values: np.ndarray, size: np.ndarray | None, stratum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values with each NaN predicted, and the predictions' variances.

    A stratum with fewer than two values borrows the mean and variance of value/size from the whole sample.
    """
    size = np.ones((len(values), 1)) if size is None else size.reshape(len(values), -1)
    known = ~np.isnan(values)
    ratios = np.where(known, values / size, 0)
    groups = _Groups(stratum, np.ones(len(values), dtype=bool))
    counts, overall = groups.sums(known.astype(float)), np.maximum(known.sum(axis=0), 1)
    means = np.where(counts > 1, groups.sums(ratios) / np.maximum(counts, 1), ratios.sum(axis=0) / overall)[stratum]
    pooled = (known * (ratios - ratios.sum(axis=0) / overall) ** 2).sum(axis=0) / np.maximum(overall - 1, 1)
    variances = np.where(counts > 1, groups.sums(known * (ratios - means) ** 2) / np.maximum(counts - 1, 1), pooled)
    return np.where(known, values, means * size), np.where(known, 0, variances[stratum] * size**2)


def size_from_previous(values: np.ndarray, previous: np.ndarray, size: np.ndarray, stratum: np.ndarray) -> np.ndarray:
    """A better measure of size for one variable: its fit on the size and last wave's value, in each stratum.

    The fit has no intercept, and weights (size + previous)⁻². Where it is missing or not positive, the size
    stands in, scaled to the values.
    """
    scaled = predict(np.r_[values, np.full(len(values), np.nan)][:, None], np.tile(size, 2), np.tile(stratum, 2))[0]
    fallback = np.where(scaled[len(values) :, 0] > 0, scaled[len(values) :, 0], size)
    x = np.column_stack([size, previous])
    used = ~np.isnan(values) & ~np.isnan(previous)
    groups, weight = _Groups(stratum, used), np.where(used, 1 / (size + np.abs(previous)) ** 2, 0)
    plain = np.nan_to_num(x)
    gram = groups.sums((plain[:, :, None] * plain[:, None, :]).reshape(-1, 4) * weight[:, None]).reshape(-1, 2, 2)
    moments = groups.sums(plain * (weight * np.nan_to_num(values))[:, None])
    fitted = (x * (np.linalg.pinv(gram) @ moments[:, :, None])[stratum, :, 0]).sum(axis=1)
    return np.where((fitted > 0) & (groups.counts[stratum] >= 5), fitted, fallback)


class _Groups:
    """Sums over the chosen rows of each group; a negative code is no group."""

    def __init__(self, codes: np.ndarray, chosen: np.ndarray, count: int | None = None) -> None:
        self.chosen = chosen & (codes >= 0)
        self.codes = np.maximum(codes, 0)
        count = int(self.codes.max(initial=0)) + 1 if count is None else count
        starts = np.r_[0, np.cumsum(self.chosen)]
        self.adder = sparse.csc_array((np.ones(starts[-1]), codes[self.chosen], starts), shape=(count, len(codes)))
        self.counts = np.bincount(codes[self.chosen], minlength=count)

    def sums(self, values: np.ndarray) -> np.ndarray:
        return self.adder @ values

    def spreads(self, values: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The variance of the values plus the mean of their prediction variances."""
        counts = np.maximum(self.counts, 1)[:, None]
        if not len(counts):
            return np.zeros((0, values.shape[1]))
        centred = values - (self.sums(values) / counts)[self.codes]
        return self.sums(centred**2) / np.maximum(counts - 1, 1) + self.sums(noise) / counts


def _blocks(targets: Targets) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The targets a few at a time, so that memory does not grow with their number: variables and indicators."""
    rows, count = targets.domains.shape
    domains = sparse.csc_array(targets.domains) if sparse.issparse(targets.domains) else targets.domains
    total, width = targets.values.shape[1] * count, max(BLOCK_CELLS // rows, 1)
    for first in range(0, total, width):
        variables, columns = np.divmod(np.arange(first, min(first + width, total)), count)
        inside = domains[:, columns]
        inside = inside.toarray(order="C") if sparse.issparse(inside) else inside
        yield variables, inside if targets.applies is None else inside * targets.applies[:, variables]


def _response_rates(strata: np.ndarray, resolved: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """Each unit's stratum's response rate, as if one had answered where nobody has; 1 for fixed take-alls."""
    rates = np.maximum(np.bincount(strata, resolved & ~fixed), 1) / np.maximum(np.bincount(strata, ~fixed), 1)
    return np.where(fixed, 1, rates[strata])


def _centred(u: np.ndarray, fpc: np.ndarray, groups: _Groups) -> tuple[np.ndarray, np.ndarray]:
    """u less its fpc-weighted stratum mean, and each unit's share in that mean. A lone unit is left as it is."""
    totals = groups.sums(fpc)[groups.codes]
    shares = np.where(groups.chosen & (groups.counts[groups.codes] > 1), fpc / np.maximum(totals, 1e-300), 0)
    return u - groups.sums(u * shares[:, None])[groups.codes], shares


def _completed_variance(
    u: np.ndarray, noise: np.ndarray, fpc: np.ndarray, strata: np.ndarray, cluster: np.ndarray | None = None
) -> np.ndarray:
    """The expectation of Rosén's variance estimator when u has these prediction variances."""
    if cluster is not None:
        clusters, first = _Groups(cluster, np.ones(len(u), dtype=bool)), np.unique(cluster, return_index=True)[1]
        u, noise, fpc, strata = clusters.sums(u), clusters.sums(noise), fpc[first], strata[first]
    groups = _Groups(strata, np.ones(len(u), dtype=bool))
    centred, shares = _centred(u, fpc, groups)
    factor = fpc * (groups.counts / np.maximum(groups.counts - 1, 1))[strata]
    return factor @ centred**2 + (factor * (1 - shares)) @ noise


def _respondents_variance(
    u: np.ndarray, noise: np.ndarray, fpc: np.ndarray, seen: np.ndarray, strata: np.ndarray, cluster: np.ndarray | None
) -> np.ndarray:
    """The full-response variance when the respondents are a random part of their stratum."""
    groups = _Groups(strata, seen)
    centred, sampled = _centred(u, fpc, groups)[0], np.bincount(strata)
    if cluster is None:
        return (fpc * seen * (sampled / np.maximum(groups.counts - 1, 1))[strata]) @ (centred**2 + noise)
    # Cluster totals estimated from their respondents vary more than the true ones, by the response variance.
    factor = seen * (sampled / np.maximum(groups.counts, 1))[strata]
    estimated = u - centred + factor[:, None] * centred
    between = _completed_variance(estimated, noise * factor[:, None], fpc, strata, cluster)
    return np.maximum(between - (fpc * factor * (factor - 1)) @ centred**2, 0)
