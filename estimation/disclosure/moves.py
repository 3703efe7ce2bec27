"""The cheapest change of the atoms that moves one cell: a linear programme over the atoms near that cell.

A change that leaves all other atoms alone is a change of the whole table, so a solution found nearby is always valid.
Looking only nearby keeps the work for one cell the same however large the table is.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import highspy
import numpy as np
from scipy import sparse

from .table import CellTable

CLUSTER = 250  # atoms
REGION = 400  # atoms; a table with no more than this is always searched whole
NEIGHBOURS = 100  # atoms; the least that are tried at first, when a move must leave its own clusters
KEPT = 1024  # regions whose solvers are kept for the next cell
STILL = 1e-8  # a cell that moves by less than this share of the target's move has not moved
FREE = 1e-6  # what moving a hidden cell costs, against the cheapest shown one, so that no more move than need to


@dataclass(frozen=True, slots=True, eq=False)
class Move:
    """Another table that an outsider cannot tell from the true one, as long as `cells` are hidden."""

    cells: frozenset[int]
    reach: dict[int, tuple[float, float]]  # how far down and up each can go, with the change scaled or reversed
    seen_by: frozenset[int]  # the lone contributors whose own cells move, and who can therefore rule it out


class Region:
    """The programme over some atoms: each row's sum equals its rise less its fall, and those two have its price."""

    def __init__(self, table: CellTable, by_atom: sparse.csc_array, atoms: np.ndarray) -> None:
        part = by_atom[:, atoms]
        self.table, self.atoms = table, atoms
        self.rows, inner, self.sizes = np.unique(part.indices, return_inverse=True, return_counts=True)
        self.room = np.where(table.signed[atoms], np.inf, table.atoms[atoms])
        n, m = len(atoms), len(self.rows)
        self.columns = np.arange(n + 2 * m, dtype=np.int32)
        model = highspy.HighsLp()
        model.num_col_, model.num_row_ = n + 2 * m, m
        model.col_cost_ = model.col_lower_ = model.col_upper_ = np.zeros(n + 2 * m)
        model.row_lower_ = model.row_upper_ = np.zeros(m)
        model.a_matrix_.start_ = np.concatenate([part.indptr, part.nnz + 1 + np.arange(2 * m)])
        model.a_matrix_.index_ = np.concatenate([inner, np.arange(m), np.arange(m)])
        model.a_matrix_.value_ = np.concatenate([part.data, -np.ones(m), np.ones(m)])
        self.solver = highspy.Highs()
        for name, value in (("output_flag", False), ("presolve", "off"), ("threads", 1)):
            self.solver.setOptionValue(name, value)
        self.solver.setOptionValue("primal_feasibility_tolerance", 1e-9)
        self.solver.passModel(model)

    def cheapest(self, cell: int, step: float | None, up: bool, prices: np.ndarray) -> Move | None:
        """`prices` follow `rows`, and are infinite for a row that must stay. With no `step`, any move will do."""
        n, m, at = len(self.atoms), len(self.rows), int(np.searchsorted(self.rows, cell))
        free = np.isfinite(prices)
        paid = prices[free & (prices > 0)]
        unit = max(paid.min(), 1e-7 * paid.max()) if len(paid) else 1.0
        costs = np.where(free, prices / unit + FREE, 0)
        floor = -self.room / step if step else np.where(self.room > 0, -np.inf, 0)
        lower = np.concatenate([floor, np.zeros(2 * m)])
        upper = np.concatenate([np.full(n, np.inf), np.tile(np.where(free, np.inf, 0), 2)])
        lower[n + at], lower[n + m + at] = upper[n + at], upper[n + m + at] = (1, 0) if up else (0, 1)
        self.solver.changeColsBounds(n + 2 * m, self.columns, lower, upper)
        self.solver.changeColsCost(n + 2 * m, self.columns, np.concatenate([np.zeros(n), costs, costs]))
        self.solver.run()
        if self.solver.getModelStatus() not in (
            highspy.HighsModelStatus.kOptimal,
            highspy.HighsModelStatus.kInfeasible,
        ):
            self.solver.clearSolver()
            self.solver.run()
        if self.solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = np.array(self.solver.getSolution().col_value)
        return self._move(solution[:n], solution[n : n + m] - solution[n + m :])

    def _move(self, change: np.ndarray, moved: np.ndarray) -> Move:
        forward, backward = (
            np.min(self.room[falling] / np.abs(change[falling]), initial=np.inf)
            for falling in (change < -STILL, change > STILL)
        )
        kept = np.abs(moved) > STILL
        cells = self.rows[kept]
        reach = {
            cell: (by * backward, by * forward) if by > 0 else (-by * forward, -by * backward)
            for cell, by in zip(cells.tolist(), moved[kept].tolist(), strict=True)
        }
        return Move(
            frozenset(reach), reach, frozenset(self.table.lone[cells[cells < len(self.table.lone)]].tolist()) - {-1}
        )


class Mover:
    def __init__(self, table: CellTable) -> None:
        self.table = table
        self.by_row = sparse.vstack([table.sums, table.ties], format="csr")
        self.by_atom = self.by_row.tocsc()
        self.sizes = np.diff(self.by_row.indptr)
        self.cluster = _clusters(self.by_row)
        order = np.argsort(self.cluster, kind="stable")
        self.counts = np.bincount(self.cluster)  # of each cluster's atoms
        self.members = np.split(order, np.cumsum(self.counts)[:-1])
        self._order, self._rows_of = order, abs(self.by_atom).T.tocsr()[order]
        self._region = lru_cache(maxsize=KEPT)(self._build)

    def cheapest(self, cell: int, step: float | None, up: bool, prices: np.ndarray) -> Move | None:
        """The move of `cell` by `step` that costs least. `prices` has one for each cell and then each tie."""
        own = self.table.sums.indices[self.table.sums.indptr[cell] : self.table.sums.indptr[cell + 1]]
        if not len(own):
            return None
        home = tuple(dict.fromkeys(self.cluster[own[np.argsort(-np.abs(self.table.atoms[own]))]].tolist()))
        if sum(len(self.members[number]) for number in home) <= REGION:
            # Suppose that other atoms could make up, for nothing, for any row that reaches beyond the home clusters.
            # If no move exists even so, there is none; and one that needs no such help is the best of all.
            region = self._region(tuple(sorted(home)))
            beyond = region.sizes < self.sizes[region.rows]
            asked = prices[region.rows]
            token = 1e-3 * np.min(asked[(asked > 0) & np.isfinite(asked)], initial=1)
            move = region.cheapest(cell, step, up, np.where(beyond & (asked > 0), token, asked))
            if move is None or move.cells.isdisjoint(region.rows[beyond & (asked > 0)].tolist()):
                return move
        best, least = None, np.inf
        for attempt, region in enumerate(self._wider(own, home, step or 0, prices)):
            move = region.cheapest(cell, step, up, prices[region.rows])
            cost = sum(prices[moved] for moved in move.cells) if move else np.inf
            gained = cost < 0.9 * least
            best, least = (move, cost) if cost < least else (best, least)
            if best is None:
                # A failed attempt to do without a further cell only leaves that cell hidden.
                if not np.any(np.isfinite(prices) & (prices > 0)):
                    break
            elif (attempt and not gained) or all(self.sizes[c] <= CLUSTER or not prices[c] for c in best.cells):
                break
        return best

    def _wider(self, own: np.ndarray, home: tuple[int, ...], step: float, prices: np.ndarray) -> Iterator[Region]:
        """Ever larger regions: the cell's clusters, and those whose atoms could most cheaply trade with its largest."""
        largest = own[np.argmax(np.abs(self.table.atoms[own]))]
        finite = np.isfinite(prices)
        signed = np.where(finite, prices, 10 * np.max(prices[finite], initial=1))
        shared = self.by_atom.indices[self.by_atom.indptr[largest] : self.by_atom.indptr[largest + 1]]
        start = signed[shared].sum()
        signed[shared] *= -1
        too_small = (~self.table.signed & (self.table.atoms < step))[self._order]
        distance, sizes = (start + self._rows_of @ signed) * (1 + 2 * too_small) + 1e-9 * too_small, self.counts
        ranked = np.argsort(np.minimum.reduceat(distance, np.cumsum(sizes) - sizes), kind="stable")
        budget = min(REGION, max(NEIGHBOURS, 2 * sizes[list(home)].sum()))
        while True:
            near = np.array(home)[np.cumsum(sizes[list(home)]) - sizes[list(home)] <= budget // 2]
            others = ranked[np.bincount(near, minlength=len(sizes))[ranked] == 0]
            others = others[np.cumsum(sizes[others]) - sizes[others] < budget - sizes[near].sum()]
            yield self._build((*near.tolist(), *others.tolist()))
            if len(near) + len(others) == len(sizes):
                return
            budget *= 4

    def _build(self, clusters: tuple[int, ...]) -> Region:
        return Region(self.table, self.by_atom, np.concatenate([self.members[number] for number in clusters]))


def _clusters(rows: sparse.csr_array) -> np.ndarray:
    """Each atom's cluster. The atoms of a row join, smallest rows first, unless the cluster would grow too large."""
    count = rows.shape[1]
    if count <= REGION:
        return np.zeros(count, dtype=np.int64)
    cluster, members = np.arange(count), {atom: [atom] for atom in range(count)}
    sizes = np.diff(rows.indptr)
    for row in np.argsort(sizes, kind="stable")[: np.count_nonzero(sizes <= CLUSTER)]:
        joining = sorted(set(cluster[rows.indices[rows.indptr[row] : rows.indptr[row + 1]]].tolist()))
        if len(joining) > 1 and sum(len(members[number]) for number in joining) <= CLUSTER:
            members[joining[0]] = [atom for number in joining for atom in members.pop(number)]
            cluster[members[joining[0]]] = joining[0]
    return np.unique(cluster, return_inverse=True)[1]
