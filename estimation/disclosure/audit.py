"""What an outsider, and each lone contributor, can deduce from the cells that are shown.

It shares no code with the search, so that a fault in one is caught by the other. All programmes are over the atoms'
departures from their true values, which no shown cell may notice.
"""

from collections import defaultdict
from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from .table import CellTable, Progress

SLACK = 1e-6  # of the room asked for, which rounding may take
PARALLEL = 1e-6  # a direction this close to those that a contributor knows is one of them
LARGEST = 1e4  # atom, as the solver sees it; more, and its rounding errors exceed its fixed tolerance
DUAL, PRIMAL = 1, 4  # HiGHS's simplex strategies
SPARE = 4  # random directions beyond the most that a contributor knows; each makes a false alarm rarer by PARALLEL


@dataclass(frozen=True, slots=True, kw_only=True)
class Audit:
    """For each cell. The bounds of a cell that is shown are its value."""

    least: np.ndarray
    greatest: np.ndarray
    narrow: np.ndarray  # it is confidential, and an outsider's bounds are too close on one side
    derivable: np.ndarray  # it is confidential, and the only contributor to other cells can work it out exactly

    @property
    def unsafe(self) -> np.ndarray:
        return self.narrow | self.derivable


def audit(
    table: CellTable, hidden: np.ndarray, only: np.ndarray | None = None, progress: Progress | None = None
) -> Audit:
    """With `only`, the result holds for those cells alone, and takes less time."""
    only = hidden if only is None else only
    equations = _simplified(sparse.vstack([table.sums[np.flatnonzero(~hidden)], table.ties], format="csr"))
    room = np.where(table.signed, np.inf, table.atoms)
    # An equation of one atom fixes it, which may leave another equation with one.
    open_ = np.ones(len(room), dtype=bool)
    while len(fixed := equations.indices[equations.indptr[:-1][np.diff(equations.indptr) == 1]]):
        open_[fixed] = False
        equations.data[~open_[equations.indices]] = 0
        equations.eliminate_zeros()
    atoms, cells = np.flatnonzero(open_), np.flatnonzero(hidden)
    equations = equations[np.flatnonzero(np.diff(equations.indptr))][:, atoms]
    parts = _Parts(equations, room[atoms])
    sums = table.sums[cells][:, atoms]

    down, up = np.zeros((2, len(hidden)))
    down[hidden & only], up[hidden & only] = parts.reach(sums[np.flatnonzero(only[cells])], progress)
    narrow = (down < table.below * (1 - SLACK)) | (up < table.above * (1 - SLACK))
    derivable = np.zeros(len(hidden), dtype=bool)
    derivable[cells] = _derivable(parts, sums, table.lone[cells], (table.confidential & only)[cells])
    return Audit(least=table.values - down, greatest=table.values + up, narrow=narrow, derivable=derivable)


def _simplified(equations: sparse.csr_array) -> sparse.csr_array:
    """The same equations, with each sum less the smaller sums inside it, so that a grand total links nothing."""
    sizes = np.diff(equations.indptr)
    rows = [equations.indices[a:b] for a, b in zip(equations.indptr[:-1], equations.indptr[1:], strict=True)]
    plain = (sizes > 0) & (equations.minimum(0).sum(axis=1) == 0) & (equations.sum(axis=1) == sizes)
    plain &= equations.multiply(equations).sum(axis=1) == sizes
    # A sum is looked up by the atom of it that fewest sums hold.
    held = np.bincount(equations.indices, minlength=equations.shape[1])
    by_atom: dict[int, list[frozenset[int]]] = defaultdict(list)
    result = equations.copy()
    for row in np.flatnonzero(plain)[np.argsort(sizes[plain], kind="stable")].tolist():
        whole = frozenset(rows[row].tolist())
        rest = set(whole)
        inside = [other for atom in rows[row].tolist() for other in by_atom.get(atom, ())]
        for other in sorted(inside, key=len, reverse=True):
            if other <= rest:
                rest -= other
        if len(rest) < len(whole):
            result.data[result.indptr[row] : result.indptr[row + 1]] = [atom in rest for atom in rows[row].tolist()]
        by_atom[int(rows[row][np.argmin(held[rows[row]])])].append(whole)
    result.eliminate_zeros()
    return result


class _Parts:
    """The groups of atoms that equations link. What happens in one has no bearing on another."""

    def __init__(self, equations: sparse.csr_array, room: np.ndarray) -> None:
        self.equations, self.room = equations, room
        links = sparse.block_array([[None, abs(equations).T], [abs(equations), None]], format="csr")
        self.count: int
        self.count, labels = connected_components(links, directed=False) if len(room) else (0, np.zeros(0, int))
        self.of_atom = labels[: len(room)]
        self.atoms, self.rows = (_groups(part, self.count) for part in (self.of_atom, labels[len(room) :]))

    def reach(self, sums: sparse.csr_array, progress: Progress | None) -> np.ndarray:
        """2 x sums: how far each can fall and rise."""
        found, by_atom, done = np.zeros((2, sums.shape[0])), sums.tocsc(), 0
        for atoms, rows in zip(self.atoms, self.rows, strict=True):
            own = by_atom[:, atoms].tocsr()
            if len(cells := np.flatnonzero(np.diff(own.indptr))):
                programme = _Programme(self.equations[rows][:, atoms], self.room[atoms], own[cells])
                for place, cell in enumerate(cells):
                    found[:, cell] += programme.reach(place)
                    done += own.indptr[cell + 1] - own.indptr[cell]
                    if progress:
                        progress(int(done), sums.nnz)
        return found

    def stuck(self, parts: np.ndarray, more: sparse.csr_array | None = None) -> np.ndarray:
        """The atoms of these parts that are 0 and cannot rise, given `more` equations too."""
        atoms = np.concatenate([self.atoms[part] for part in parts])
        zeros = np.flatnonzero(self.room[atoms] == 0)
        if not len(zeros):
            return zeros
        equations = self.equations[np.concatenate([self.rows[part] for part in parts])]
        equations = (equations if more is None else sparse.vstack([equations, more], format="csr"))[:, atoms]
        if not equations.shape[0]:
            return zeros[:0]
        # Each zero's rise is split into a part up to 1, which earns, and the rest. Directions can be scaled and added,
        # so at the optimum every zero that can rise at all has earned 1.
        bounds = np.tile([-np.inf, np.inf], (len(atoms) + len(zeros), 1))
        bounds[zeros, 0], bounds[len(atoms) :] = 0, (0, 1)
        gains = np.concatenate([np.zeros(len(atoms)), -np.ones(len(zeros))])
        both = sparse.hstack([equations, equations[:, zeros]])
        solved = linprog(gains, A_eq=both, b_eq=np.zeros(both.shape[0]), bounds=bounds)
        return atoms[zeros[solved.x[len(atoms) :] < 0.5] if solved.success else zeros]


class _Programme:
    """The least and greatest departure of some sums. Each solve starts from the last, and may settle other sums."""

    def __init__(self, equations: sparse.csr_array, room: np.ndarray, sums: sparse.csr_array) -> None:
        self.sums = sums
        self.unit = np.max(room[np.isfinite(room)], initial=0) / LARGEST or 1.0
        room = room / self.unit
        # No sum can fall by more than it holds, or rise by more than the rest of a plain equation that contains it.
        fall, rise = sums @ room, np.full(sums.shape[0], np.inf)
        plain = equations[np.flatnonzero(abs(equations - abs(equations).sign()).sum(axis=1) == 0)]
        plain = plain[np.flatnonzero(np.isfinite(plain @ room))]
        overlap = (sums @ plain.T).tocoo()
        inside = overlap.data == np.diff(sums.indptr)[overlap.row]
        np.minimum.at(rise, overlap.row[inside], (plain @ room)[overlap.col[inside]] - fall[overlap.row[inside]])
        self.limit, self.seen = np.array([fall, rise]), np.zeros((2, sums.shape[0]))
        self.solver = None
        if equations.shape[0]:
            self.solver = solver = highspy.Highs()
            options: dict[str, bool | str | int] = {
                "output_flag": False,
                "presolve": "off",
                "threads": 1,
                "simplex_strategy": PRIMAL,
            }
            for name, value in options.items():
                solver.setOptionValue(name, value)
            solver.addVars(len(room), -room, np.full(len(room), np.inf))
            zeros = np.zeros(equations.shape[0])
            solver.addRows(len(zeros), zeros, zeros, equations.nnz, equations.indptr, equations.indices, equations.data)

    def reach(self, place: int) -> np.ndarray:
        if self.solver is None:
            return self.limit[:, place] * self.unit
        atoms = self.sums.indices[self.sums.indptr[place] : self.sums.indptr[place + 1]]
        for side, sign in enumerate((1.0, -1.0)):
            if self.seen[side, place] >= self.limit[side, place] * (1 - 1e-12):
                continue
            self.solver.changeColsCost(len(atoms), atoms, np.full(len(atoms), sign))
            status = self._solve()
            if status == highspy.HighsModelStatus.kOptimal:
                moved = self.sums @ np.array(self.solver.getSolution().col_value)
                self.seen = np.maximum(self.seen, [-moved, moved])
            elif status in _UNBOUNDED:
                self.seen[side, place] = np.inf
            # After any other outcome the bound stays at what has been seen, which errs towards calling a cell unsafe.
            self.solver.changeColsCost(len(atoms), atoms, np.zeros(len(atoms)))
        return np.minimum(self.seen[:, place], self.limit[:, place]) * self.unit

    def _solve(self) -> highspy.HighsModelStatus:
        assert self.solver
        self.solver.run()
        if self.solver.getModelStatus() not in (highspy.HighsModelStatus.kOptimal, *_UNBOUNDED):
            self.solver.clearSolver()
            self.solver.setOptionValue("simplex_strategy", DUAL)
            self.solver.run()
            self.solver.setOptionValue("simplex_strategy", PRIMAL)
        return self.solver.getModelStatus()


# The true table is always a solution, so no programme is infeasible.
_UNBOUNDED = (highspy.HighsModelStatus.kUnbounded, highspy.HighsModelStatus.kUnboundedOrInfeasible)


def _derivable(parts: _Parts, sums: sparse.csr_array, lone: np.ndarray, confidential: np.ndarray) -> np.ndarray:
    """Which confidential sums become exact for one who knows the sums to which it alone contributes.

    Along random directions in which the table can move, such a sum moves as a fixed combination of the known ones.
    """
    found, count = np.zeros(len(lone), dtype=bool), len(parts.room)
    insiders = [cells for cells in _groups(lone + 1, lone.max(initial=-1) + 2)[1:] if len(cells)]
    if not insiders or not count:
        return found
    each_atom = sparse.eye_array(count, format="csr")
    touched = (sums @ sparse.csr_array((np.ones(count), (np.arange(count), parts.of_atom)))).tocsr()
    with_zeros = np.bincount(parts.of_atom, parts.room == 0) > 0
    stuck = parts.stuck(np.flatnonzero(with_zeros)) if with_zeros.any() else np.zeros(0, dtype=int)
    homes = [np.unique(np.concatenate([_row(touched, cell) for cell in cells])) for cells in insiders]
    # What a contributor knows may also pin zeros that an outsider must allow to be positive.
    pinned = [
        np.setdiff1d(parts.stuck(home, sums[cells]), stuck) if with_zeros[home].any() else stuck[:0]
        for cells, home in zip(insiders, homes, strict=True)
    ]
    most = max(len(cells) + len(zeros) for cells, zeros in zip(insiders, pinned, strict=True))
    directions = _directions(sparse.vstack([parts.equations, each_atom[stuck]], format="csr"), min(most, count) + SPARE)
    moves = sums @ directions
    at_risk = np.flatnonzero(confidential & (np.linalg.norm(moves, axis=1) > PARALLEL))
    by_part = touched[at_risk].T.tocsr()
    for cells, home, zeros in zip(insiders, homes, pinned, strict=True):
        if len(home):
            near = at_risk[np.concatenate([_row(by_part, part) for part in home])]
            near = near[lone[near] != lone[cells[0]]]
            _, sizes, axes = np.linalg.svd(np.vstack([moves[cells], directions[zeros]]), full_matrices=False)
            axes = axes[sizes > PARALLEL]
            unknown = moves.take(near, axis=0) @ (np.eye(moves.shape[1]) - axes.T @ axes)
            found[near] |= np.einsum("ij,ij->i", unknown, unknown) < PARALLEL**2
    return found


def _directions(equations: sparse.csr_array, count: int) -> np.ndarray:
    """Atoms x count: random solutions of the equations, by projection. Repeating it removes the ridge's error."""
    found = np.random.default_rng(0).standard_normal((equations.shape[1], count))
    if equations.shape[0]:
        normal = equations @ equations.T + 1e-8 * sparse.eye_array(equations.shape[0])
        factor = splu(normal.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
        for _ in range(6):
            found -= equations.T @ factor.solve(equations @ found)
    return found


def _groups(labels: np.ndarray, count: int) -> list[np.ndarray]:
    """The positions of each label."""
    ends = np.cumsum(np.bincount(labels, minlength=count))
    return np.split(np.argsort(labels, kind="stable"), ends[:-1]) if count else []


def _row(matrix: sparse.csr_array, row: int) -> np.ndarray:
    return matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]]
