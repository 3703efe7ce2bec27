"""Order πps samples and Rosén and Lundqvist's (1998) estimators for many simulation runs at once.

Arrays have a row for each run, and one stratum with no take-alls is assumed. A run in which every group has two
respondents gets the same total and variance as from the estimation chain; the chain merges thinner groups.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays.matrices import quotient
from ..planning.anticipated import variance_parts
from ..sampling.order_sampling import OrderDesign, centring


def draw_runs(design: OrderDesign, prn: np.ndarray) -> np.ndarray:
    """Each run's sampled positions, ascending, from random numbers of shape (runs, N)."""
    (n,) = design.n
    return np.sort(np.argpartition(design.ranking(prn), n - 1, axis=1)[:, :n], axis=1)


@dataclass(frozen=True)
class RespondingSamples:
    """Samples and their responses, under a model of uniform response within each group."""

    design: OrderDesign
    samples: np.ndarray  # shape (runs, n)
    responded: np.ndarray  # shape (runs, n)
    group: np.ndarray  # shape (N,), numbered from 0

    @cached_property
    def respondents(self) -> np.ndarray:
        """n′, of shape (runs, groups)."""
        return np.column_stack([members.sum(axis=1) for members in self._members(self.group)])

    @cached_property
    def group_totals(self) -> np.ndarray:
        """Σλ over each group's units in the frame."""
        return np.bincount(self.group, self.design.probability)

    @cached_property
    def achieved(self) -> np.ndarray:
        """λ′ of (4.30), and 1 for nonrespondents."""
        rate = self._by_unit(self.respondents / self.group_totals)
        return np.where(self.responded, np.minimum(self.design.probability[self.samples] * rate, 1), 1.0)

    def total(self, y: np.ndarray) -> np.ndarray:
        """(4.31), for y on the whole population. A group with no respondent adds nothing."""
        return (y[self.samples] * self.responded / self.achieved).sum(axis=1)

    def variance(self, y: np.ndarray, variance_type: int = 1, centred_in: np.ndarray | None = None) -> np.ndarray:
        """(4.33), or (4.35) for type 2. `centred_in` gives other groups to take the means in."""
        expanded, scheme = y[self.samples] / self.achieved, self.design.scheme
        if variance_type == 1 or scheme == "uniform":
            a = centring(self.design.probability, scheme)[self.samples]
        else:
            a = centring(self.achieved.ravel(), scheme).reshape(expanded.shape)
        deviations = np.zeros(expanded.shape)
        for members in self._members(self.group if centred_in is None else centred_in):
            inside = a * members
            deviations += members * (expanded - quotient((inside * expanded).sum(axis=1), inside.sum(axis=1))[:, None])
        factor = self._by_unit(quotient(self.respondents, self.respondents - 1.0))
        return (factor * deviations**2 * (1 - self.achieved)).sum(axis=1)

    def conditional_variance(self, y: np.ndarray) -> np.ndarray:
        """(4.42), the approximate true variance given n′; NaN where a group has no respondent."""
        groups = len(self.group_totals)
        parts = variance_parts(y[:, None], self.design.probability, self.group, groups, scheme=self.design.scheme)
        rate = np.where(self.respondents > 0, self.respondents / self.group_totals, np.nan)
        return np.maximum(parts.scaled[:groups, 0] / rate - parts.fixed[:groups, 0], 0).sum(axis=1)

    def _by_unit(self, by_group: np.ndarray) -> np.ndarray:
        return np.take_along_axis(by_group, self.group[self.samples], axis=1)

    def _members(self, group: np.ndarray) -> list[np.ndarray]:
        sampled = group[self.samples]
        return [self.responded & (sampled == g) for g in range(group.max() + 1)]
