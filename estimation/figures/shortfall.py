"""How far an estimated variance falls short of what the weights lead one to expect.

A sample can look tamer than its population in two ways. Its few heavily weighted units may happen to have ordinary
values, or it may have missed such units altogether. The other units' residuals show the first, and the frame's
probabilities the second. The standard error stays as it is: a shortfall lowers the degrees of freedom, and a large one
makes the interval unreliable.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from surveywave.errors import DataError
from surveywave.terms import category_term

from ..arrays.classes import Groups, classify
from ..arrays.matrices import quotient
from ..editing.items import Items
from ..weighting.chain import Chain
from .domains import Block
from .intervals import student
from .shares import Shares, degrees_of_freedom

UNRELIABLE = 2  # times the estimated variance
UNRELIABLE_QUANTILE = 1.6  # wider limits soon reach the most extreme answers
MODEL_UNITS = 40  # with as many equally weighted units, a figure's own variance counts as much as the model's
RANKS = 20  # the k-th least likely unit counts with a weight of at most this many times k
LEAST_DF, MOST_DF = 3, 1000
ENTRIES = 500_000  # of units × figures, that are worked on at once


@dataclass(frozen=True, slots=True)
class Shortfall:
    """One entry for each figure."""

    ratio: np.ndarray  # of the expected variance to the estimated one
    concentration: np.ndarray  # of the shares of the variance that the weights alone would give
    unreliable: np.ndarray

    @classmethod
    def of(
        cls, blocks: Sequence[Block], items: Items, chain: Chain, shares: Shares, frame: pd.DataFrame | None
    ) -> Self:
        missed = _missed_weight(blocks, chain, frame)
        ratio, concentration = missed.copy(), np.zeros(len(missed))
        roots = sparse.csc_array(shares.roots)
        for batch in _batches([block for block in blocks if items[block.figure.variable].variable.kind == "number"]):
            at = np.concatenate([np.arange(block.first, block.first + block.width) for block in batch])
            ratio[at], concentration[at] = _modelled(batch, chain, roots[:, at], missed[at])
        limits = [UNRELIABLE if block.figure.description.smooth else UNRELIABLE_QUANTILE for block in blocks]
        return cls(ratio, concentration, ratio > np.repeat(limits, [block.width for block in blocks]))

    def degrees_of_freedom(self, most: np.ndarray, quantile: np.ndarray) -> np.ndarray:
        """The fewest that keep the interval within that of the expected variance."""
        expected = student(degrees_of_freedom(self.concentration * ~quantile, most, quantile)) * np.sqrt(self.ratio)
        wider = np.searchsorted(-student(np.arange(1, MOST_DF + 1)), -expected, side="right")
        return np.minimum(np.where(wider < MOST_DF, np.maximum(wider + 1, LEAST_DF), np.inf), most)


def _batches(blocks: Sequence[Block]) -> list[list[Block]]:
    batches: dict[int, list[Block]] = {}
    for block, end in zip(blocks, np.cumsum([len(block.rows) * len(block.parts) for block in blocks]), strict=True):
        batches.setdefault(end // ENTRIES, []).append(block)
    return list(batches.values())


def _modelled(
    blocks: Sequence[Block], chain: Chain, roots: sparse.csc_array, missed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The ratio and the concentration, if a unit's effect is u^g times a residual that does not depend on u.

    u is √(w·(w − 1)), added up over the unit's or cluster's rows in the figure. The power g is 0 for a total that
    follows the size, and 1 for a variable that has nothing to do with it; it is fitted to all domains of a `by`.
    """
    weights, primary = chain.adjusted[chain.unit], chain.design.primary[chain.unit]
    spread = np.sqrt(np.maximum(weights * (weights - 1), 0)) * ~chain.fixed
    rows, columns, spreads, fits, sizes, first = [], [], [], [], [], 0
    for block in blocks:
        parts = len(block.parts)
        rows.append(np.repeat(block.rows, parts))
        columns.append((first + block.domain[:, None] * parts + np.arange(parts)).ravel())
        spreads.append(np.repeat(spread[block.rows] * block.count, parts))
        fits.append(first + np.tile(np.arange(parts), len(block.domains)))
        # A unit draws a mean or a quantile towards its own value, and a total it does not.
        size = block.sums(weights[block.rows] * block.count) * (not block.figure.description.adds_up)
        sizes.append(block.spread(size))
        first += block.width
    row, column, u, fit, size = map(np.concatenate, (rows, columns, spreads, fits, sizes))
    # As one complex matrix, each u and its effect share an entry.
    both = sparse.coo_array(sparse.csc_array((u, (primary[row], column)), shape=roots.shape) + 1j * roots)
    sampled = both.data.real > 0
    certain = np.bincount(both.col[~sampled], np.square(both.data.imag[~sampled]), first)
    u, effect, figure = both.data.real[sampled], np.abs(both.data.imag[sampled]), both.col[sampled]

    def sums(values: np.ndarray | None) -> np.ndarray:
        return np.bincount(figure, values, first).astype(float)

    units, own, logs = sums(None), sums(np.square(effect)), np.log(u)
    logs -= quotient(sums(logs), units)[figure]
    least = np.where(own > 0, quotient(sums(effect), units), 1) / 1000  # a residual of 0 has no logarithm
    rise, run = (np.bincount(fit, sums(logs * x), first)[fit] for x in (np.log(effect + least[figure]), logs))
    power = np.clip(quotient(rise, run * (run > 1e-9), 1), 0, 1)
    expected = np.exp(2 * power[figure] * logs)
    modelled = sums(expected) * quotient(sums(np.square(effect) / expected), units)
    kept = np.maximum(1 - quotient(u, size[figure]), 0.05)
    ratio = np.maximum(1 + modelled - own, 0.1) * quotient(sums(np.square(effect) / kept), own, 1)
    concentration = quotient(sums(np.square(expected)), np.square(sums(expected)))
    ratio = ratio ** (MODEL_UNITS * concentration / (MODEL_UNITS * concentration + 1)) * missed**power
    return certain + (1 - certain) * ratio, concentration * np.square(1 - certain)


def _missed_weight(blocks: Sequence[Block], chain: Chain, frame: pd.DataFrame | None) -> np.ndarray:
    """The mean design weight of the frame's units in each figure's domain, over the sample's estimate of it.

    A domain that the frame does not know is taken to have fared like the whole population.
    """
    if frame is None:
        return np.ones(sum(block.width for block in blocks))
    probability = frame["probability"].to_numpy(float, na_value=np.nan) if "probability" in frame else np.zeros(1)
    if not (len(frame) and ((probability > 0) & (probability <= 1)).all()):
        what = "it needs a column `probability`, above 0 and at most 1"
        raise DataError("the frame", what, "give each unit's inclusion probability")
    units = frame["units"].to_numpy(float) if "units" in frame else np.ones(len(frame))
    leaders, known, found = np.unique(chain.unit, return_index=True)[1], {}, []

    def sampled(domains: Groups) -> np.ndarray:
        return quotient(domains.sums(chain.adjusted * chain.design.weights), domains.sums(chain.adjusted))

    overall = _mean_weights(np.zeros(len(frame), dtype=np.int64), probability, units)
    overall = quotient(overall, sampled(Groups(np.zeros(len(leaders), dtype=np.int64))), 1)
    for block in blocks:
        names = category_term(block.by).categories if block.by else ()
        if not names or not all(name in frame for name in names):
            found.append(np.repeat(overall, block.width))
            continue
        if block.by not in known:
            classes = classify(*(frame[name] for name in names))
            known[block.by] = dict(zip(classes.labels, _mean_weights(classes.codes, probability, units), strict=True))
        of_frame = np.array([known[block.by].get(domain.label or "", 0) for domain in block.domains])
        of_sample = sampled(Groups(block.everywhere[leaders], len(block.domains)))
        found.append(block.spread(quotient(of_frame, of_sample * (of_frame > 0), 1)))
    return np.concatenate(found)


def _mean_weights(domain: np.ndarray, probability: np.ndarray, units: np.ndarray) -> np.ndarray:
    """A few units that are hardly ever drawn do no more harm than their number, whatever their weights would be."""
    order = np.lexsort((probability, domain))
    domain, probability, units = domain[order], probability[order], units[order]
    last = np.flatnonzero(np.append((np.diff(domain) != 0) | (np.diff(probability) != 0), True))
    totals = np.bincount(domain, units)
    rank = np.repeat(np.cumsum(units)[last], np.diff(last, prepend=-1)) - (np.cumsum(totals) - totals)[domain]
    return quotient(np.bincount(domain, units * np.minimum(1 / probability, RANKS * rank)), totals)
