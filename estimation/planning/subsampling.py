"""The cells of nonrespondents, and the simple random subsample that is followed up in each."""

from dataclasses import dataclass

import numpy as np

from ..sampling.order_sampling import smallest


@dataclass(frozen=True, slots=True, kw_only=True)
class FollowUpCells:
    """Groups of nonrespondents, each inside one stratum."""

    code: np.ndarray  # each sampled unit's cell, or -1
    units: np.ndarray  # M, the nonrespondents of each cell
    cost: np.ndarray  # of one case
    response_rate: np.ndarray  # q, expected of the follow-up
    minimum: np.ndarray  # the fewest cases to follow up


def form_cells(
    missing: np.ndarray,
    stratum: np.ndarray,
    group: np.ndarray | None = None,
    *,
    cost: np.ndarray | float = 1.0,
    response_rate: np.ndarray | float = 1.0,
    take_all: np.ndarray | None = None,
    min_answers: int = 5,
) -> FollowUpCells:
    """Cross the integer codes `stratum` and `group` among the `missing` units.

    A cell is given enough cases to expect `min_answers` answers. A stratum's cells that are too small for that
    are pooled, and a pool that is still too small joins the stratum's smallest other cell. Its missing take-alls
    are a cell of their own, followed up whole. Costs and rates given by unit are averaged in each cell.
    """
    rows = np.flatnonzero(missing)
    rates, costs = (np.broadcast_to(values, missing.shape)[rows] for values in (response_rate, cost))
    groups = np.zeros(len(rows), dtype=np.int64) if group is None else np.asarray(group, dtype=np.int64)[rows]
    width = groups.max(initial=0) + 2
    if take_all is not None:
        groups[take_all[rows]] = width - 1
    keys, code = np.unique(np.asarray(stratum, dtype=np.int64)[rows] * width + groups, return_inverse=True)
    strata, whole = keys // width, keys % width == width - 1

    answers = np.bincount(code, rates, len(keys))
    small = (answers < min_answers - 1e-9) & ~whole
    joins = np.arange(len(keys))
    for home in np.unique(strata[small]):
        pool = np.flatnonzero(small & (strata == home))
        others = np.flatnonzero(~small & ~whole & (strata == home))
        enough = answers[pool].sum() >= min_answers - 1e-9
        joins[pool] = pool[0] if enough or not len(others) else others[np.argmin(answers[others])]
    remaining, code = np.unique(joins[code], return_inverse=True)

    units = np.bincount(code, minlength=len(remaining))
    rate = np.bincount(code, rates, len(units)) / units
    codes = np.full(len(missing), -1)
    codes[rows] = code
    return FollowUpCells(
        code=codes,
        units=units,
        cost=np.bincount(code, costs, len(units)) / units,
        response_rate=rate,
        minimum=np.where(whole[remaining], units, np.minimum(units, np.ceil(min_answers / rate - 1e-9))).astype(int),
    )


def subsample(cell: np.ndarray, sizes: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """A mask of the `sizes[g]` units with the smallest random numbers in each cell g; -1 is no cell."""
    rows = np.flatnonzero(cell >= 0)
    selected = np.zeros(len(cell), dtype=bool)
    selected[rows[smallest(uniform[rows], cell[rows], sizes)]] = True
    return selected


def thin_cells(selected: np.ndarray, answers: np.ndarray) -> np.ndarray:
    """The cells, given their counts, that have neither two answers nor one from every unit selected."""
    return (answers < 2) & ((answers < selected) | (answers == 0))
