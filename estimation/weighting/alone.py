"""Units that an editor has made stand for themselves alone. The rest of the stratum takes their other weight."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays.classes import Groups
from ..arrays.linearised import Linearised
from ..arrays.matrices import quotient
from ..sampling.design import Design


@dataclass(frozen=True, slots=True, kw_only=True)
class Alone:
    """The step between nonresponse and calibration. Each stratum's weighted size, or count, stays as it was."""

    units: np.ndarray  # a mask
    peers: np.ndarray  # the other respondents whose weights can change
    groups: Groups
    size: np.ndarray

    @classmethod
    def of(cls, design: Design, alone: np.ndarray, weighted: np.ndarray) -> Self:
        """`weighted` marks the respondents whose weights are not fixed. If a stratum has no peer, all strata share."""
        alone, peers, codes = alone & weighted, weighted & ~alone, design.strata.codes
        if not np.isin(codes[alone], codes[peers]).all():
            codes = np.zeros_like(codes)
        return cls(units=alone, peers=peers, groups=Groups(codes), size=design.size)

    def applied(self, weights: np.ndarray) -> np.ndarray:
        """The new weights, from a vector of old ones or from a column for each replicate."""
        if weights.ndim > 1:
            return np.column_stack([self.applied(column) for column in weights.T])
        return np.where(self.units, 1, weights * self._growth(weights))

    def pull_back(self, e: Linearised, weights: np.ndarray) -> Linearised:
        """From derivatives in the new weights to those in the old `weights`.

        A unit that stands alone then counts as its peers do on average, for its size.
        """
        growth, members = self._growth(weights), self.groups.members()
        held = weights * self.peers
        ratios = e.times(quotient(held, self.groups.spread(self.groups.sums(held * self.size)))).summed(members)
        passed = ratios.summed(members.T.tocsr()).times(self.size * np.where(self.units, 1, 1 - growth))
        return e.times(growth * ~self.units) + passed

    def _growth(self, weights: np.ndarray) -> np.ndarray:
        lost, held = (self.groups.sums(w * self.size) for w in ((weights - 1) * self.units, weights * self.peers))
        return 1 + self.groups.spread(quotient(lost, held)) * self.peers
