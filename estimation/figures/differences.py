"""Tests between the domains of one `by`, in pairs.

    se² = se₁² + se₂² − 2·ρ·se₁·se₂

ρ comes from the figures' linearised variables, so it allows for shared clusters, calibration, imputation and the
errors that composite weights carry.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import stdtr

from ..arrays.classes import MISSING
from ..arrays.linearised import Linearised
from ..arrays.matrices import quotient
from ..editing.items import NOT_ASKED
from .domains import Block
from .estimates import ROUNDING, Estimates, key_frame

MOST_DOMAINS = 26  # one for each letter
PAIRS_AT_ONCE = 500


@dataclass(frozen=True, slots=True)
class _Pairs:
    """Positions among all figures, `one` before `other`. The pairs of one category and one `by` are a family."""

    one: np.ndarray
    other: np.ndarray
    ends: np.ndarray  # where each family's pairs start, and then their number


def differences(estimates: Estimates) -> pd.DataFrame:
    """The key, other, difference (the key's figure less the other's), se and p_value, with each pair both ways.

    p-values are two-sided, and adjusted by Holm's (1979) method among the pairs of one category and one `by`.
    """
    pairs = _pairs(estimates)
    a, b, value, error = pairs.one, pairs.other, estimates.estimate, estimates.se
    correlation = _correlations(estimates, a, b)

    def spread(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.sqrt(np.square(first - second) + 2 * (1 - correlation) * first * second)

    difference, se = value[a] - value[b], spread(error[a], error[b])
    tested = np.maximum(se, spread(*_errors_if_equal(estimates, a, b)))
    unsure = error[a] ** 4 / np.maximum(estimates.df[a], 1) + error[b] ** 4 / np.maximum(estimates.df[b], 1)
    df = quotient(np.square(error[a] ** 2 + error[b] ** 2), unsure, np.inf)  # Welch's
    df = np.clip(df, 1, np.maximum(estimates.chain.df, 1))
    distance = np.abs(difference) * (np.abs(difference) > ROUNDING * np.abs(value[a]))
    p = 2 * stdtr(df, -np.where(distance > 0, quotient(distance, tested, np.inf), 0))
    for first, end in pairwise(pairs.ends):
        p[first:end] = holm(p[first:end])

    rows, others = np.concatenate([a, b]), np.concatenate([b, a])
    order, keys = np.lexsort((others, rows)), key_frame(estimates.keys)
    table = keys.take(rows[order]).reset_index(drop=True)
    return table.assign(
        other=keys["domain"].array.take(others[order]),
        difference=np.concatenate([difference, -difference])[order],
        se=np.tile(se, 2)[order],
        p_value=np.tile(p, 2)[order],
    )


def holm(p: np.ndarray) -> np.ndarray:
    order, adjusted = np.argsort(p, kind="stable"), np.empty(len(p))
    adjusted[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)), 1)
    return adjusted


def compared(block: Block) -> list[int]:
    """The domains to compare, however many: all but those of rows with no value."""
    labels = [domain.label for domain in block.domains]
    return [at for at, label in enumerate(labels) if label and MISSING not in label and NOT_ASKED not in label]


def _pairs(estimates: Estimates) -> _Pairs:
    known = ~np.isnan(estimates.estimate + estimates.se)
    families = [np.zeros((2, 0), dtype=np.int64)]
    for block in (statistic.block for statistic in estimates.statistics):
        if 2 <= len(domains := np.array(compared(block))) <= MOST_DOMAINS:
            for part in range(len(block.parts)):
                columns = block.first + domains * len(block.parts) + part
                columns = columns[known[columns]]
                families.append(columns[np.array(np.triu_indices(len(columns), 1))])
    one, other = np.hstack(families)
    return _Pairs(one, other, np.cumsum([family.shape[1] for family in families]))


def _errors_if_equal(estimates: Estimates, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two proportions' standard errors if both were their pooled value; 0 for other figures.

    A share near 0 or 1 has a small error only because it is there, and would otherwise differ from others too often.
    """
    blocks = [statistic.block for statistic in estimates.statistics]
    shares = np.repeat([block.figure.description.percent for block in blocks], [block.width for block in blocks])
    p, se = np.clip(np.nan_to_num(estimates.estimate), 0, 1), np.nan_to_num(estimates.se)
    # One over the effective number of respondents.
    noise = np.where(
        p * (1 - p) > 0, quotient(se**2, p * (1 - p)), ~estimates.certain / np.maximum(estimates.respondents, 1)
    )
    noise = noise * shares
    pooled = quotient(p[a] * noise[b] + p[b] * noise[a], noise[a] + noise[b])
    return np.sqrt(pooled * (1 - pooled) * noise[a]), np.sqrt(pooled * (1 - pooled) * noise[b])


def _correlations(estimates: Estimates, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    if not len(a):
        return np.zeros(0)
    influence, errors = estimates.influence, estimates.derivatives.errors
    starts = np.array([statistic.block.first for statistic in estimates.statistics] + [len(estimates.estimate)])
    covariance = sum(_products(term, weights, a, b, starts) for term, weights in _sampling_terms(estimates))
    covariance = covariance * influence.scale[a] * influence.scale[b]
    for first in range(0, len(a), PAIRS_AT_ONCE) if influence.carried is not None else ():
        at = slice(first, first + PAIRS_AT_ONCE)
        covariance[at] += influence.columns(a[at]).carried_covariance(influence.columns(b[at]))
    for term in (*errors.seen.values(), *errors.unseen.values()):
        covariance += _products(term, np.ones(term.shape[0]), a, b, starts)
    spread = np.sqrt(influence.variance + errors.variance)
    return np.clip(np.nan_to_num(quotient(covariance, spread[a] * spread[b])), -1, 1)


def _sampling_terms(estimates: Estimates) -> Iterator[tuple[Linearised, np.ndarray]]:
    chain, influence = estimates.chain, estimates.influence
    yield influence.sampling, chain.variance_units.fpc
    for phase, passed, b in influence.responses:
        if (factors := (1 - chain.design.fpc) * passed * (1 - phase.chance) * phase.responded).any():
            yield b, factors


def _products(term: Linearised, weights: np.ndarray, a: np.ndarray, b: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Σ weight·term[a]·term[b] over the rows. Each block is multiplied once, however many pairs it has."""
    found, block = np.zeros(len(a)), np.searchsorted(starts, a, side="right") - 1
    wanted = np.flatnonzero(term.filled[a] & term.filled[b])
    for at in filter(len, np.split(wanted, np.flatnonzero(np.diff(block[wanted])) + 1)):
        first, end = starts[block[at[0]]], starts[block[at[0]] + 1]
        found[at] = term.columns(np.arange(first, end)).column_products(a[at] - first, b[at] - first, weights)
    return found
