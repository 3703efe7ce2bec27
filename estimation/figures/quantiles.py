"""Quantiles by domain, with Woodruff's (1952) intervals."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays.matrices import quotient

# A cumulative share that reaches q only by rounding error has reached it.
TOLERANCE = 1e-11


@dataclass(frozen=True, slots=True)
class Distributions:
    """The weighted distribution function of each domain."""

    values: np.ndarray  # sorted by domain, then by value
    ladder: np.ndarray  # 2·domain + F(value), which never falls
    start: np.ndarray
    end: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, weights: np.ndarray, domain: np.ndarray, domains: int) -> Self:
        order = np.lexsort((values, domain))
        domain = domain[order]
        steps = quotient(weights[order], np.bincount(domain, weights[order], domains)[domain])
        start, end = (np.searchsorted(domain, np.arange(domains) + shift) for shift in (0, 1))
        running = np.append(0, np.cumsum(steps))
        # Negative weights can make F fall; a quantile is then where F first gets to q.
        ladder = np.maximum.accumulate(2 * domain + np.clip(running[1:] - running[start][domain], 0, 1))
        return cls(values[order], ladder, start, end)

    def quantiles(self, q: np.ndarray) -> np.ndarray:
        """The least value at which F is at least q, for domains x quantiles; NaN for an empty domain."""
        start, end = self.start[:, None], self.end[:, None]
        place = np.searchsorted(self.ladder, 2 * np.arange(len(start))[:, None] + q - TOLERANCE)
        place = np.where((end > start) & ~np.isnan(q), np.clip(place, start, end - 1), -1)
        return np.append(self.values, np.nan)[place]

    def woodruff(self, q: np.ndarray, se: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The quantiles at q ± t·se, where se is that of F at the estimate, and the standard error they imply."""
        below, above = np.maximum(q - t * se, 0), np.minimum(q + t * se, 1)
        lower, upper = self.quantiles(below), self.quantiles(above)
        return lower, upper, se * quotient(upper - lower, above - below)
