"""The covariance of two waves' figures, from the units or clusters that are in both samples.

    cov = Σ f·c₁·c₂ + Σ (1 − f)·(1 − p₁p₂/p₁₂)·b₁·b₂,    f = 1 − λ₁λ₂/π₁₂

p₁₂, the chance of responding in both waves, allows for units that keep on not responding. With several stages, the
first sum has a term for each, whose f is multiplied by the 1 − f of the stages above.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from surveywave.notes import Note

from ..arrays.matrices import quotient
from ..sampling.levels import Level
from ..weighting.chain import Chain
from ..weighting.steps import Phase
from ..weighting.variance import Influence

FEW_MOVED = 0.05  # of the units in both waves

Joint = Callable[[np.ndarray, np.ndarray], np.ndarray | None]


@dataclass(frozen=True, kw_only=True)
class Pairing:
    """What two waves' samples share, for `change`. Make one with `Pairing.of`, not from its fields.

    Each pair of arrays holds positions in the first sample and in the second.

    Examples
    --------
    >>> from surveywave import estimation as sw
    >>> first = sw.build_chain(sw.Design.of([0.1] * 3, ids=["a", "b", "c"]))
    >>> second = sw.build_chain(sw.Design.of([0.1] * 3, ids=["b", "c", "d"]))
    >>> [positions.tolist() for positions in sw.Pairing.of(first, second).units]
    [[1, 2], [0, 1]]
    """

    sampled: tuple[np.ndarray, np.ndarray]  # variance units
    overlap: np.ndarray  # f, for each of them
    units: tuple[np.ndarray, np.ndarray]
    unit_overlap: np.ndarray
    notes: tuple[Note, ...] = ()

    @classmethod
    def of(cls, first: Chain, second: Chain, joint: Joint | None = None) -> Self:
        """Pair the units of two waves by their ids.

        Parameters
        ----------
        first, second : Chain
            The earlier and the later wave. Both designs need `ids`.
        joint : callable, optional
            Gives π₁₂, the chance of being in both samples, from λ₁ and λ₂. Without it, the factor for a shared unit is
            f = √((1 − λ₁)(1 − λ₂)), as for samples drawn elsewhere.

        Examples
        --------
        With permanent random numbers and no rotation, a unit is in both samples with the smaller of its chances.

        >>> import numpy as np
        >>> from surveywave import estimation as sw
        >>> chain = sw.build_chain(sw.Design.of([0.1] * 3, ids=["a", "b", "c"]))
        >>> sw.Pairing.of(chain, chain, joint=np.minimum).overlap.round(1).tolist()
        [0.9, 0.9, 0.9]
        """
        one, two = first.design, second.design
        if one.ids is None or two.ids is None:
            raise ValueError("two designs can be paired only if both have ids")
        units = match(one.ids, two.ids)
        if one.clustered != two.clustered:
            text = "Only one of the two waves has clusters, so their samples are taken as independent."
            nothing = np.zeros(0, dtype=np.int64)
            return cls(
                sampled=(nothing, nothing),
                overlap=np.zeros(0),
                units=units,
                unit_overlap=_overlap(one.levels[0], two.levels[0], units, joint),
                notes=(Note("clusters_unpaired", text),),
            )
        before, after = one.levels[0], two.levels[0]
        sampled, notes = _match_level(before, after, units)
        overlap = _overlap(before, after, (before.leaders[sampled[0]], after.leaders[sampled[1]]), joint)
        unit_overlap = _overlap(before, after, units, joint)
        parts, starts = [(*sampled, overlap)], (len(before), len(after))
        left_out = np.zeros(len(before))  # for each cluster of the level above: 1 − f, and 0 if it is not shared
        left_out[sampled[0]] = 1 - overlap
        for before, after in zip(one.levels[1:], two.levels[1:], strict=False):
            if (before.clusters is None) != (after.clusters is None):
                break
            i, j = _match_level(before, after, units)[0]
            above, own = left_out[before.strata.codes[before.leaders[i]]], _overlap_within(before, after, i, j)
            parts.append((starts[0] + i, starts[1] + j, above * own))
            starts, left_out = (starts[0] + len(before), starts[1] + len(after)), np.zeros(len(before))
            left_out[i] = above * (1 - own)
            unit_overlap = 1 - left_out[before.codes[units[0]]]
        earlier, later, overlap = map(np.concatenate, zip(*parts, strict=True))
        return cls(sampled=(earlier, later), overlap=overlap, units=units, unit_overlap=unit_overlap, notes=notes)

    def covariance(self, first: Influence, second: Influence) -> np.ndarray:
        """Of each figure of the first wave with the one in the same column of the second; correlations stay in ±1."""
        total = first.sampling.paired_products(second.sampling, self.sampled, self.overlap)
        i, j = self.units
        for one in first.responses:
            for two in second.responses:
                if one.phase.role == two.phase.role:
                    weights = (1 - self.unit_overlap) * np.sqrt(one.passed[i] * two.passed[j])
                    weights *= _persistence(one.phase, two.phase, i, j)
                    if len(both := np.flatnonzero(weights)):
                        total = total + one.b.paired_products(two.b, (i[both], j[both]), weights[both])
        limit = np.sqrt(first.variance * second.variance)
        return np.clip(total * first.scale * second.scale + first.carried_covariance(second), -limit, limit)


def match(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    position = pd.Index(second, dtype=object).get_indexer(pd.Index(first, dtype=object))
    return np.flatnonzero(position >= 0), position[position >= 0]


def _match_level(
    earlier: Level, later: Level, units: tuple[np.ndarray, np.ndarray]
) -> tuple[tuple[np.ndarray, np.ndarray], tuple[Note, ...]]:
    """Clusters are paired by label, unless the units in both waves show that whole clusters have been renamed."""
    one, two = earlier.clusters, later.clusters
    if one is None or two is None:
        return units, ()
    first, second = match(np.array(one.labels, dtype=object), np.array(two.labels, dtype=object))
    partner = np.full(len(one.labels), -1)
    partner[first] = second
    before, after = one.codes[units[0]], two.codes[units[1]]
    moved = partner[before] != after
    if not moved.any():
        return (first, second), ()
    old, new = np.divmod(np.unique(before * len(two.labels) + after), len(two.labels))
    if len(np.unique(old)) == len(np.unique(new)) == len(old):
        text = f"{(partner[old] != new).sum():,} clusters have another name or stratum, and were paired by their units."
        partner[np.isin(partner, new)] = -1
        partner[old] = new
        return (np.flatnonzero(partner >= 0), partner[partner >= 0]), (Note("clusters_renamed", text),)
    text = (
        f"{moved.sum():,} of the {len(moved):,} units in both waves have changed cluster. Clusters are paired by name, "
        "so the standard errors of changes miss what those units have in common."
    )
    return (first, second), (Note("clusters_unpaired", text, "warning" if moved.mean() > FEW_MOVED else "info"),)


def _overlap(one: Level, two: Level, units: tuple[np.ndarray, np.ndarray], joint: Joint | None) -> np.ndarray:
    i, j = units
    unknown = np.sqrt(one.fpc[i] * two.fpc[j])
    both = None if joint is None else joint(one.probability[i], two.probability[j])
    if both is None:
        return unknown
    exact = np.where(both > 0, 1 - quotient(one.probability[i] * two.probability[j], both), 0)
    corrected = np.abs(one.fpc[i] + one.probability[i] - 1) + np.abs(two.fpc[j] + two.probability[j] - 1) < 1e-9
    return np.where(corrected, exact, unknown)


def _overlap_within(one: Level, two: Level, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """f for the pairs (i, j) of a later stage, given that k of a cluster's n₁ and n₂ draws are the same.

    Then π₁₂ = k/N, however the two samples were coordinated.
    """
    strata = [level.strata.codes[level.leaders] for level in (one, two)]
    n1, n2 = (np.bincount(codes)[codes[at]] for codes, at in zip(strata, (i, j), strict=True))
    shared = np.bincount(strata[0][i])[strata[0][i]]
    return 1 - np.sqrt(one.probability[one.leaders[i]] * two.probability[two.leaders[j]] * n1 * n2) / shared


def _persistence(one: Phase, two: Phase, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """1 − p₁p₂/p₁₂ for the units that responded twice, with one correlation of response for all units."""
    inside = one.inside[i] & two.inside[j]
    p, q = one.chance[i], two.chance[j]
    residuals = inside * np.array([one.responded[i] - p, two.responded[j] - q])
    variances = inside * np.array([p * (1 - p), q * (1 - q)])
    sigma = np.sqrt(variances[0] * variances[1])
    # Scaling by observed over expected squares makes the correlation exactly 1 for identical outcomes.
    squares = np.sqrt(quotient(np.square(residuals).sum(axis=1), variances.sum(axis=1)).prod())
    rho = quotient(residuals[0] @ residuals[1], sigma.sum() * squares)
    both = np.clip(p * q + rho * sigma, np.maximum(p + q - 1, p * q / 2), np.minimum(p, q))
    return (1 - quotient(p * q, both, 1)) * (one.responded[i] & two.responded[j])
