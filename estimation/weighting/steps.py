"""What every nonresponse step of the chain can do: refit itself, and pull a linearised variable back."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from surveywave.notes import Note

from ..arrays.linearised import Linearised

LEAST_MULTIPLIER = 0.02  # keeps a replicate's weight positive where a cell has two or three units


class Pulled(NamedTuple):
    """Derivatives of the figures, as units × figures."""

    by_weight: Linearised  # in the logarithm of the weight that a unit brings to the step
    by_count: Linearised | None  # in the number of times that it counts in later fits
    by_response: Linearised  # b: in its response at this step


class Perturbed(NamedTuple):
    """A block of replicates, as units × replicates."""

    weights: np.ndarray
    counts: np.ndarray
    approximated: int = 0  # replicates whose refit had no solution


@dataclass(frozen=True, kw_only=True)
class Phase:
    """A step's random outcome, which is all that variances need of it."""

    role: str  # eligibility, response or follow-up; two waves' outcomes are correlated within a role
    inside: np.ndarray  # the units that took part
    responded: np.ndarray
    propensity: np.ndarray  # 1 outside; it can exceed 1

    @property
    def chance(self) -> np.ndarray:
        return np.where(self.propensity > 0, np.minimum(self.propensity, 1), 0)


class Step(Protocol):
    @property
    def phase(self) -> Phase: ...

    @property
    def weights(self) -> np.ndarray:
        """Each unit's weight after the step."""

    @property
    def floored(self) -> np.ndarray:
        """The respondents whose propensity was raised to a floor."""

    @property
    def notes(self) -> tuple[Note, ...]: ...

    def pull_back(self, by_weight: Linearised, by_count: Linearised | None) -> Pulled:
        """From derivatives in what the step gives out to derivatives in what it takes in."""

    def refit(self, incoming: Perturbed, noise: np.ndarray) -> Perturbed:
        """The step repeated on perturbed units, with `noise` added to the count of each response."""
