"""Secondary suppression: which further cells to hide, so that no confidential one can be worked out.

Each confidential cell, largest first, is given moves that take it far enough down and up, and whatever they move is
hidden. Then each secondary cell, dearest first, is shown again if other moves can do without it.
"""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from .moves import REGION, Move, Mover
from .table import CellTable, Progress

ENOUGH = 1 - 1e-9  # of the distance asked for
EXCHANGES = 60  # secondary cells; in a small table with no more, each is also tried in exchange for cheaper ones


def search(
    table: CellTable, costs: np.ndarray, hidden: np.ndarray, known: np.ndarray, progress: Progress | None = None
) -> np.ndarray:
    """The cells to hide, which include the confidential ones and those `hidden` already. Costs are positive.

    An outsider has the `known` cells from elsewhere, so they protect nothing. A cell that they give away is
    protected as if they were not known.
    """
    state = _Search(table, costs, hidden | table.confidential, known)
    cells = np.flatnonzero(table.confidential)
    cells = cells[np.argsort(-np.maximum(table.above, table.below)[cells], kind="stable")].tolist()
    for done, cell in enumerate(cells):
        state.protect(cell, buying=True)
        if progress:
            progress(done, 2 * len(cells))
    secondary = state.dearest_first(state.secondary)
    for done, cell in enumerate(secondary):
        state.show_again(cell)
        if progress:
            progress(len(cells) + done * len(cells) // len(secondary), 2 * len(cells))
    if len(state.secondary) <= EXCHANGES and len(table.atoms) <= REGION:
        for cell in state.dearest_first(state.secondary):
            if cell in state.secondary:
                state.exchange(cell)
    return np.isin(np.arange(len(costs)), list(state.hidden))


class _Search:
    def __init__(self, table: CellTable, costs: np.ndarray, hidden: np.ndarray, known: np.ndarray) -> None:
        self.table, self.costs, self.mover = table, costs, Mover(table)
        self.hidden: set[int] = set(np.flatnonzero(hidden).tolist())
        self.secondary: set[int] = set()
        self.known = frozenset(np.flatnonzero(known).tolist())
        self.barred: list[int] = []  # may not be hidden for now
        # What moving each cell and tie costs, if further cells may be hidden and if not.
        ties = np.full(table.ties.shape[0], np.inf)
        self.prices = {
            True: np.concatenate([np.where(hidden, 0.0, costs), ties]),
            False: np.concatenate([np.where(hidden, 0.0, np.inf), ties]),
        }
        self.moves: dict[int, list[Move]] = defaultdict(list)  # all that were found, by the cells that they move
        self.proofs: dict[int, list[Move]] = {}  # those on which each confidential cell's safety rests
        self.relying: dict[int, set[int]] = defaultdict(set)  # the confidential cells whose proofs may move a cell
        self.lost: set[tuple[int, object]] = set()  # a cell, and a need of it that the known cells make impossible
        self.own: dict[int, list[int]] = defaultdict(list)  # each lone contributor's cells
        for cell in np.flatnonzero(table.lone >= 0).tolist():
            self.own[int(table.lone[cell])].append(cell)

    def dearest_first(self, cells: Iterable[int]) -> list[int]:
        return sorted(cells, key=lambda cell: (-self.costs[cell], cell))

    def protect(self, cell: int, buying: bool) -> bool:
        """Find the cell's proof. Only with `buying` are further cells hidden for it."""
        proof, complete = [], True
        for up, step in ((True, self.table.above[cell]), (False, self.table.below[cell])):
            if step > 0 and (complete or buying):
                move = self._meet(cell, (up,), float(step), None, buying)
                proof += [move] if move else []
                complete &= move is not None
        # A lone contributor can rule out the moves that touch its own cells, so it must be left another. A move that
        # touches known cells is no help with that.
        sound = [move for move in proof if self.known.isdisjoint(move.cells)] or proof
        insiders = frozenset.intersection(*(move.seen_by for move in sound)) if sound else frozenset()
        insiders -= {int(self.table.lone[cell])}
        while insiders and (complete or buying):
            insider = min(insiders)
            move = self._meet(cell, (True, False), None, insider, buying)
            proof += [move] if move else []
            complete &= move is not None
            insiders = insiders & move.seen_by if move and self.known.isdisjoint(move.cells) else insiders - {insider}
        if complete or cell not in self.proofs:
            self.proofs[cell] = proof
            for moved in frozenset().union(*(move.cells for move in proof)):
                self.relying[moved].add(cell)
        return complete

    def show_again(self, cell: int) -> None:
        self._set(cell, hidden=False)
        if not all(self.protect(other, buying=False) for other in self._resting_on(cell)):
            self._set(cell, hidden=True)

    def exchange(self, cell: int) -> None:
        """Show a cell, hide what is needed instead, and keep the result if it is cheaper."""
        before, proofs = set(self.secondary), dict(self.proofs)
        self._set(cell, hidden=False)
        self.barred = [cell]
        possible = all(self.protect(other, buying=True) for other in self._resting_on(cell))
        self.barred = []
        if possible:
            # Only cells that moved along with the one given up, or with its substitutes, are likely to be spare now.
            changed = [other for other, proof in self.proofs.items() if proof is not proofs[other]]
            near = {c for other in changed for move in (*proofs[other], *self.proofs[other]) for c in move.cells}
            for other in self.dearest_first(self.secondary & near):
                self.show_again(other)
        if not possible or self.costs[sorted(self.secondary)].sum() >= self.costs[sorted(before)].sum():
            for other in before ^ self.secondary:
                self._set(other, hidden=other in before)
            self.proofs = proofs

    def _resting_on(self, cell: int) -> list[int]:
        found = [other for other in self.relying[cell] if any(cell in move.cells for move in self.proofs[other])]
        return sorted(found, key=lambda other: (-self.table.above[other], other))

    def _meet(
        self, cell: int, ways: tuple[bool, ...], step: float | None, insider: int | None, buying: bool
    ) -> Move | None:
        """A move of the cell by `step`, up (True) or down, that the insider cannot see."""
        need = (cell, ways if insider is None else insider)
        fixed = frozenset() if need in self.lost else self.known
        for move in reversed(self.moves[cell]):
            far = any(move.reach[cell][up] >= step * ENOUGH if step else move.reach[cell][up] > 0 for up in ways)
            if far and insider not in move.seen_by and move.cells <= self.hidden and fixed.isdisjoint(move.cells):
                return move
        prices = self.prices[buying].copy()
        prices[[*fixed, *self.barred, *(self.own[insider] if insider is not None else ())]] = np.inf
        found: list[tuple[float, Move]] = []
        for up in ways if cell not in fixed else ():
            if new := self.mover.cheapest(cell, step, up, prices):
                found.append((sum(prices[moved] for moved in new.cells), new))
                if not found[-1][0]:
                    break
        if not found:
            if fixed and cell not in self.proofs:
                self.lost.add(need)
                return self._meet(cell, ways, step, insider, buying)
            return None
        best = min(found, key=lambda pair: pair[0])[1]
        for moved in best.cells:
            self.moves[moved].append(best)
            if moved not in self.hidden:
                self._set(moved, hidden=True)
        return best

    def _set(self, cell: int, hidden: bool) -> None:
        for group in (self.hidden, self.secondary):
            (group.add if hidden else group.discard)(cell)
        self.prices[True][cell], self.prices[False][cell] = (0, 0) if hidden else (self.costs[cell], np.inf)
