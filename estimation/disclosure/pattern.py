"""A pattern of hidden cells: found by the search, and judged by the audit."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .audit import audit
from .search import search
from .table import CellTable, Progress

SEARCH_SHARE = 0.7  # of the work, roughly
STEPS = 1000  # in which progress is told


@dataclass(frozen=True, slots=True, kw_only=True)
class Pattern:
    """For each cell."""

    hidden: np.ndarray
    least: np.ndarray  # that an outsider can deduce
    greatest: np.ndarray
    exposed: np.ndarray  # it is confidential, and what is known already gives it away, whatever is hidden now
    unsafe: np.ndarray  # it is confidential, and this pattern gives it away
    widened: bool = False  # the search's own pattern failed the audit, and more was hidden


def protect(
    table: CellTable,
    costs: np.ndarray,
    known: np.ndarray | None = None,
    last: np.ndarray | None = None,
    progress: Progress | None = None,
) -> Pattern:
    """Hide cells of little cost until the confidential ones are safe. The caller must still look at `unsafe`.

    An outsider has the `known` cells from elsewhere. The pattern `last` is kept if it passes the audit.
    """
    known = np.zeros(len(costs), dtype=bool) if known is None else known
    if last is not None and not (kept := judge(table, last | table.confidential, known, progress)).unsafe.any():
        return kept
    hidden = search(table, costs, table.confidential, known, part_of(progress, 0, SEARCH_SHARE))
    found = judge(table, hidden, known, part_of(progress, SEARCH_SHARE, 1))
    if found.unsafe.any():  # rounding can make the two disagree
        found = replace(judge(table, hidden | _touching(table, found.unsafe), known), widened=True)
    return found


def judge(table: CellTable, hidden: np.ndarray, known: np.ndarray, progress: Progress | None = None) -> Pattern:
    """A cell is excused only if hiding everything would not save it, and must then be safe in this table by itself."""
    found = audit(table, hidden & ~known, progress=progress)
    unsafe, exposed = found.unsafe, np.zeros(len(hidden), dtype=bool)
    if unsafe.any():
        exposed = unsafe & audit(table, ~known, only=unsafe).unsafe
        unsafe = unsafe & ~exposed
    if exposed.any() and known.any() and (still := exposed & audit(table, hidden, only=exposed).unsafe).any():
        unsafe |= still & ~audit(table, np.ones(len(hidden), dtype=bool), only=still).unsafe
    least = np.where(np.abs(found.least) > 1e-10 * np.abs(table.values), found.least, 0)  # what rounding leaves of 0
    return Pattern(hidden=hidden, least=least, greatest=found.greatest, exposed=exposed, unsafe=unsafe)


def part_of(progress: Progress | None, start: float, end: float) -> Progress | None:
    """The progress of a piece of work that runs from the share `start` of the whole to the share `end`."""
    if progress is None:
        return None
    return lambda done, count: progress(int(STEPS * (start + (end - start) * done / max(count, 1))), STEPS)


def lone_contributors(sums: sparse.csr_array, owners: np.ndarray) -> np.ndarray:
    """For each cell, the one contributor that all of its atoms have, or -1. An atom of several has the owner -1."""
    lone, filled = np.full(sums.shape[0], -1), np.diff(sums.indptr) > 0
    if filled.any():
        low, high = (pick.reduceat(owners[sums.indices], sums.indptr[:-1][filled]) for pick in (np.minimum, np.maximum))
        lone[filled] = np.where(low == high, low, -1)
    return lone


def room_needed(values: np.ndarray, atoms: np.ndarray, protection: float) -> np.ndarray:
    """How far each value's bounds must reach. A zero is given the room of the smallest atom."""
    sizes = np.abs(atoms[atoms != 0])
    return protection * np.where(values != 0, np.abs(values), sizes.min() if len(sizes) else 1.0)


def costs_of(values: np.ndarray) -> np.ndarray:
    """What hiding each cell loses: its value, and a little more, so that hiding a zero is not free."""
    sizes = np.abs(values)
    return sizes + (0.01 * np.median(sizes[sizes > 0]) if sizes.any() else 1.0)


def _touching(table: CellTable, cells: np.ndarray) -> np.ndarray:
    """The cells that share an atom with these, or hold one that is tied to theirs."""
    atoms, ties = table.sums.T @ cells.astype(float), abs(table.ties)
    return table.sums @ (atoms + ties.T @ (ties @ atoms)) > 0
