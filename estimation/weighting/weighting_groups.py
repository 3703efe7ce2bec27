"""The step that passes the weight of nonrespondents to the respondents of their group.

It serves the `uniform` and `groups` models of Rosén and Lundqvist (1998), unknown eligibility, propensity classes,
a tree's leaves and the cells of a follow-up. Each is a ratio adjustment on a measure s:

    p = Σ_r w·s / T,    T = base + Σ sign·w·s

T is either estimated from the group's sampled units (sign 1), or known from the frame and reduced by the
ineligible units (sign −1).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from surveywave.notes import Note
from surveywave.wording import shortened

from ..arrays.classes import Groups
from ..arrays.linearised import Linearised
from ..arrays.matrices import Matrix, quotient
from .response_cells import ResponseCells, merge_cells, pool_cells
from .steps import LEAST_MULTIPLIER, Perturbed, Phase, Pulled


@dataclass(frozen=True, kw_only=True)
class GroupStep:
    phase: Phase
    start: np.ndarray
    weights: np.ndarray
    groups: Groups  # after merging
    names: tuple[str, ...]
    pools: Groups  # the respondents with whom a group's only respondent is compared
    lone: np.ndarray  # those only respondents, or the respondents of a stratum's only responding cluster
    clusters: np.ndarray | None
    mass: np.ndarray  # w·s/p for respondents, else 0
    target: np.ndarray  # sign·w·s
    centring: np.ndarray  # weights of the mean that deviations are taken from
    estimated: np.ndarray  # False where a floor has replaced p
    spread: np.ndarray  # how much of a deviation belongs in the sampling variance, squared
    notes: tuple[Note, ...]

    @property
    def floored(self) -> np.ndarray:
        return self.phase.responded & ~self.estimated

    @property
    def stranded(self) -> np.ndarray:
        """Lone respondents with nobody to be compared with."""
        return self.lone & ~self.pools.inside

    @cached_property
    def _reference(self) -> tuple[Matrix, Matrix]:
        """Loadings and means, such that the deviations are x − loadings·means′x."""
        ordinary = self.estimated & ~self.lone
        means = quotient(self.centring, self.groups.spread(self.groups.sums(self.centring * self.mass)))
        parts = [(self.groups.matrix(self.mass * ordinary), self.groups.matrix(means * (self.mass > 0)))]
        if self.pools.count:
            means = quotient(1.0 * (self.mass > 0), self.pools.spread(self.pools.sums(self.mass)))
            parts.append((self.pools.matrix(self.mass * self.lone), self.pools.matrix(means)))
            return tuple(sparse.hstack([sparse.csr_array(m) for m in pair], "csr") for pair in zip(*parts, strict=True))
        return parts[0]

    @cached_property
    def _between(self) -> tuple[Matrix, Matrix]:
        """Loadings and means of the part that comes from estimating T."""
        means = quotient(1.0 * (self.mass > 0), self.groups.spread(self.groups.sums(self.mass)))
        return self.groups.matrix(self.target * self.estimated), self.groups.matrix(means)

    @cached_property
    def _corrections(self) -> tuple[np.ndarray, np.ndarray]:
        """What undoes the shrinking of a deviation from an estimated mean, in b and in u.

        It is √(r/(r − 1)) where the r masses are equal, and 1/√(1 − 2h + Σh²) in general, h being a share of the mass.
        """

        def retained(groups: Groups, clusters: np.ndarray | None) -> np.ndarray:
            own = h = groups.shares(self.mass)
            if clusters is not None and groups.count:
                pieces = Groups(np.unique(clusters * (groups.count + 1) + groups.codes, return_inverse=True)[1])
                h = pieces.spread(pieces.sums(own))
            return 1 - 2 * h + groups.spread(groups.sums(own * h))

        kept = np.where(self.lone, retained(self.pools, self.clusters), retained(self.groups, None))
        deviates = (self.mass > 0) & self.estimated & (kept > 1e-12)
        squared = quotient(np.ones(len(kept)), kept * deviates, 1)
        complete = self.groups.spread(self.groups.sums(self.phase.inside & ~self.phase.responded)) == 0
        plain = ~deviates | (complete & (self.target > 0) & ~self.lone)
        return np.sqrt(squared), np.where(plain, 1, np.sqrt(squared * np.where(self.lone, 1, self.spread)))

    def pull_back(self, by_weight: Linearised, by_count: Linearised | None) -> Pulled:
        loadings, means = self._reference
        deviations = by_weight.plus(loadings, -by_weight.cross(means))
        in_b, in_u = self._corrections
        loadings, means = self._between
        pulled = deviations.times(in_u).plus(loadings, by_weight.cross(means))
        by_response = deviations if by_count is None else deviations + by_count
        return Pulled(pulled, by_count, by_response.times(in_b * (self.mass > 0)))

    def refit(self, incoming: Perturbed, noise: np.ndarray) -> Perturbed:
        """The refitted ratio to first order, which meets the perturbed T exactly and cannot divide by 0."""
        in_b, in_u = self._corrections
        change = quotient(incoming.weights, self.start[:, None], 1) - 1
        noise = in_b[:, None] * noise
        own = in_u[:, None] * change + noise
        (loadings, means), (targets, shares) = self._reference, self._between
        multipliers = 1 + own - means @ (loadings.T @ own) + shares @ (targets.T @ change)
        weights = self.weights[:, None] * np.maximum(multipliers, LEAST_MULTIPLIER)
        return incoming._replace(weights=weights, counts=np.maximum(incoming.counts + noise, LEAST_MULTIPLIER))

    def centred_by(self, centring: np.ndarray) -> "GroupStep":
        """The step with Rosén's a in the groups' means. A group that all answered keeps its units as they are."""
        adjusted = self.groups.spread(self.groups.sums(self.phase.inside & ~self.phase.responded)) > 0
        usable = self.groups.spread(self.groups.sums(centring * self.mass)) > 0
        return replace(self, centring=np.where(usable & (adjusted | (self.target == 0)), centring, 1))


def adjust_in_groups(
    start: np.ndarray,
    cells: ResponseCells,
    *,
    role: str,
    inside: np.ndarray,
    responded: np.ndarray,
    measure: np.ndarray,
    floor: float | None = None,
    drawn: np.ndarray | None = None,
) -> GroupStep:
    """Raise the weights of the units that `responded` to stand for all `inside` their cell.

    Other units keep their weight, and where the cell has a frame total their measure comes off it. `drawn` is the
    size of each unit's stratum sample, which frame totals need.
    """
    responded = responded & inside
    known = cells.groups.spread(~np.isnan(cells.totals)) > 0
    cells, notes = merge_cells(cells, inside, responded, role)
    pools, lone, pooling = pool_cells(cells, inside, responded, role)
    groups, names, merged_base = cells.groups, tuple(cells.names), cells.totals
    amount = start * measure
    target = amount * np.where(known, -1.0 * ~inside, inside)
    total = merged_base + groups.sums(target)
    if (short := (total < groups.sums(measure * responded) * (1 - 1e-9)) & (groups.sums(known) > 0)).any():
        known &= groups.spread(short) == 0
        target = amount * np.where(known, -1.0 * ~inside, inside)
        total = np.where(short, 0, merged_base) + groups.sums(target)
        text = (
            f"In {shortened([names[g] for g in np.flatnonzero(short)])} the frame's size, less that of the "
            "ineligible units, is below the respondents' own, so the response rate in the sample is used."
        )
        notes.append(Note("group_total_unusable", text))

    rates = quotient(groups.sums(amount * responded), total, 1)
    floored = rates < (floor or 0)
    p = np.where(inside, groups.spread(np.maximum(rates, floor or 0), 1), 1)
    estimated = groups.spread(floored) == 0
    if floored.any():
        notes.append(floor_note(int((responded & ~estimated).sum()), floor or 0))
    weights = np.where(inside & ~responded, 0, start / p)
    units = groups.spread(groups.sums(inside), 1)
    size = units if drawn is None else np.where(known, drawn, units)
    return GroupStep(
        phase=Phase(role=role, inside=inside, responded=responded, propensity=p),
        start=start,
        weights=np.where(responded & (p > 1), np.maximum(weights, np.minimum(start, 1)), weights),
        groups=groups,
        names=names,
        pools=pools,
        lone=lone & estimated,
        clusters=cells.clusters,
        mass=amount * responded / p,
        target=target,
        centring=np.ones(len(start)),
        estimated=estimated,
        spread=1 - 1 / np.maximum(size, 2),
        notes=(*notes, *pooling),
    )


def floor_note(count: int, floor: float) -> Note:
    text = f"The floor of {floor:g} raised the propensity, and lowered the weight, of {count:,} of the respondents."
    return Note("propensity_floored", text)
