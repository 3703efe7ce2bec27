"""Reserve samples and the quota estimator (Rosén and Lundqvist 1998, section 6)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from surveywave.errors import DataError

from ..arrays.arguments import amounts, column, mask
from .order_sampling import OrderDesign, centring, inverse_shape, shape


def extended_probabilities(design: OrderDesign, n: np.ndarray) -> np.ndarray:
    """Inclusion probabilities once the first `n` units in each stratum's rank order are in the sample.

    The ranking variables keep their distributions, so the probabilities are H(ξ·H⁻¹(λ)), with ξ ≥ 1 such that they
    add up to n (6.8). They are no longer proportional to size; under Pareto's scheme the odds grow by ξ.
    """
    probability = design.probability.copy()
    whole = n >= np.bincount(design.stratum)
    probability[whole[design.stratum]] = 1.0
    grows = np.flatnonzero((probability < 1) & (n > design.n)[design.stratum])
    stratum, scale = design.stratum[grows], inverse_shape(probability[grows], design.scheme)
    wanted = np.bincount(stratum, probability[grows], len(n)) + np.where(whole, 0, n - design.n)
    xi = np.ones(len(n))
    # The sum is concave in ξ, so Newton's method climbs to the root from below and cannot overshoot.
    for _ in range(500):
        reached = shape(xi[stratum] * scale, design.scheme)
        missing = wanted - np.bincount(stratum, reached, len(n))
        if (missing <= 1e-11 * wanted).all():
            break
        slope = np.bincount(stratum, centring(reached, design.scheme) * reached, len(n)) / xi
        xi += np.divide(missing, slope, out=np.zeros(len(n)), where=slope > 0)
    probability[grows] = reached
    return probability


@dataclass(frozen=True, slots=True, kw_only=True)
class QuotaEstimate:
    total: float
    variance: float
    respondents: np.ndarray  # positions in the population, ascending
    weights: np.ndarray  # of the respondents
    approached: int


def quota_estimate(
    y: ArrayLike, probability: ArrayLike, prn: ArrayLike, responds: ArrayLike, quota: int, *, scheme: str = "pareto"
) -> QuotaEstimate:
    """The total from one stratum whose units were approached in rank order until `quota` had responded.

    With ρ the response rate among those approached, the weights are 1/(ρ·H(ξ·H⁻¹(λ))), and the variance is that of
    Rosén and Lundqvist (1998): equations (6.12) and (6.16)–(6.17). All arrays cover the population.

    Parameters
    ----------
    y : array_like
        The values. Only those of the respondents are read.
    probability : array_like
        The probabilities of a sample that is no larger than the number approached, and has no take-alls.
    prn : array_like
        Each unit's random number in [0, 1).
    responds : array_like of bool
        Whether each unit responds. Read only for the units approached.
    quota : int
        The number of respondents at which fieldwork stopped, 2 or more.
    scheme : {"pareto", "exponential", "uniform"}
        The distribution by which units are ranked.

    Returns
    -------
    QuotaEstimate
        The `total`, its `variance`, the `respondents` with their `weights`, and the number `approached`.

    Examples
    --------
    >>> from surveywave import estimation as sw
    >>> prn = [0.1, 0.2, 0.3, 0.5, 0.7, 0.9]
    >>> found = sw.quota_estimate([4, 9, 6, 2, 8, 1], [1 / 3] * 6, prn, [1, 0, 1, 1, 1, 1], quota=2)
    >>> found.approached, round(found.total, 1)
    (3, 30.0)
    """
    design = OrderDesign.prepare(np.asarray(probability, dtype=float), scheme=scheme)
    units = len(design.probability)
    order = np.argsort(design.ranking(amounts(prn, "prn", units, most=1)), kind="stable")
    responds = column(responds, "responds", units)[order]
    answered = np.flatnonzero(responds == 1)
    if not 2 <= quota <= len(answered):
        raise DataError(
            "quota",
            f"is {quota:,}, with {len(answered):,} respondents",
            "ask for two or more, and no more than respond",
        )
    approached = int(answered[quota - 1]) + 1
    mask(responds[:approached], "responds", approached)
    if approached < design.n[0] or (design.probability == 1).any():
        raise DataError(
            "probabilities",
            "have take-alls, or add up to more than the number approached",
            "set the take-alls aside, and use the probabilities of a sample no larger than the quota",
        )
    respondents = np.sort(order[answered[:quota]])
    reached = extended_probabilities(design, np.array([approached]))[respondents]
    retained = reached * quota / approached
    expanded = column(y, "y", units, float)[respondents] / retained
    if not np.isfinite(expanded).all():
        raise DataError("y", "is missing for a respondent", "give its value, or count it as a nonrespondent")
    a = centring(reached, scheme)
    centre = np.average(expanded, weights=a if a.any() else None)
    return QuotaEstimate(
        total=float(expanded.sum()),
        variance=float(quota / (quota - 1) * ((expanded - centre) ** 2 * (1 - retained)).sum()),
        respondents=respondents,
        weights=1 / retained,
        approached=approached,
    )
