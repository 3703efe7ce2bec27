"""Calibration of weights to known totals (Deville and Särndal, 1992).

The factors are g = F(h′λ), with λ such that Σ d·g·z equals the totals. The instruments h are z itself, but for
the ratio estimator, where they are z/Σz. λ minimises a convex dual, which damped Newton steps solve.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.special import expit

from surveywave.errors import DataError, SettingsError
from surveywave.notes import Note

from ..arrays.arguments import amounts
from ..arrays.matrices import Matrix, cross_product
from . import calibration_failures as failures

Method = Literal["linear", "ratio", "raking", "logit"]

TOLERANCE = 1e-11  # of a margin's size
REPLICATE_TOLERANCE = 1e-9
RANK_TOLERANCE = 1e-12  # a column is redundant when the others leave this share of its sum of squares
DENSE_CELLS = 60_000
BLOCK_CELLS = 1_000_000
NEWTON_STEPS = 100
CHORD_STEPS = 25


@dataclass(frozen=True, slots=True)
class _Distance:
    """The function F of one method, with F(0) = F′(0) = 1 unless it is truncated there."""

    method: Method
    lower: float = -np.inf
    upper: float = np.inf
    limits: tuple[np.ndarray, np.ndarray] | None = None  # in place of those, for each row that has a weight

    def factors(self, u: np.ndarray) -> np.ndarray:
        if self.method == "logit":
            below, above = 1 - self.lower, self.upper - 1
            return self.lower + (below + above) * expit(u * (1 / below + 1 / above) + np.log(below / above))
        with np.errstate(over="ignore"):
            g = np.exp(u) if self.method == "raking" else 1 + u
        if self.limits is not None:
            return np.clip(g.T, *self.limits).T
        return g if self.lower == -np.inf else np.clip(g, self.lower, self.upper, out=g)

    def slopes(self, g: np.ndarray) -> np.ndarray:
        if self.method == "logit":
            return (g - self.lower) * (self.upper - g) / ((1 - self.lower) * (self.upper - 1))
        lower, upper = self.limits or (self.lower, self.upper)
        inside = (g > lower) & (g < upper)
        return g * inside if self.method == "raking" else inside.astype(float)


@dataclass(frozen=True, slots=True)
class _Equations:
    """The independent calibration equations on the rows that have a weight, each column scaled to length 1."""

    z: Matrix
    h: Matrix
    totals: np.ndarray
    sizes: np.ndarray  # what each margin's gap is measured against
    ridge: np.ndarray  # keeps Newton's step finite when all of a category's factors are at a bound

    def solve(self, d: np.ndarray, distance: _Distance, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """λ and g, or None if the margins were not met."""

        def evaluate(multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
            g = distance.factors(self.h @ multipliers)
            gaps = self.totals - (d * g) @ self.z
            return g, gaps, np.abs(gaps / self.sizes).max(initial=0)

        with np.errstate(over="ignore", invalid="ignore"):
            multipliers = guess
            g, gaps, best = evaluate(multipliers)
            if best <= TOLERANCE:
                return multipliers, g
            for _ in range(NEWTON_STEPS):
                try:
                    step = np.linalg.solve(cross_product(self.z, d * distance.slopes(g), self.h) + self.ridge, gaps)
                except np.linalg.LinAlgError:
                    return None
                for _ in range(60):
                    g, gaps, worst = evaluate(multipliers + step)
                    # The dual is convex, so it has fallen if it still slopes down at the end of the step.
                    if worst <= best / 2 or (np.isfinite(worst) and gaps @ step >= 0):
                        break
                    step /= 2
                else:
                    return None
                multipliers, best = multipliers + step, min(best, worst)
                if worst <= TOLERANCE:
                    return multipliers, g
        return None


@dataclass(frozen=True, slots=True)
class Refit:
    """Calibration factors of a block of replicates."""

    g: np.ndarray  # rows × replicates
    relaxed: int  # replicates that could not meet the margins by the method asked for, and were calibrated linearly


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """Calibrated weights. Rows that start from 0 keep weight 0 and have g = 1."""

    start: np.ndarray
    g: np.ndarray
    achieved: np.ndarray  # Σ w·z for every column, redundant ones included
    kept: np.ndarray  # positions of the independent columns
    notes: tuple[Note, ...]
    _rows: np.ndarray
    _equations: _Equations
    _distance: _Distance
    _multipliers: np.ndarray

    @property
    def weights(self) -> np.ndarray:
        return self.start * self.g

    def regression(self) -> tuple[sparse.csr_array, sparse.csr_array, np.ndarray]:
        """z, h and (h′·diag(start)·z)⁻¹, so that the residuals are y − z·inverse·h′(start·y).

        z and h hold the independent columns, rescaled, and are 0 in rows that have no weight.
        """
        z, h, count = self._equations.z, self._equations.h, len(self._rows)
        spread = sparse.csr_array((np.ones(count), (self._rows, np.arange(count))), shape=(len(self.g), count))
        inverse = np.linalg.inv(cross_product(h, self.start[self._rows], z))
        return spread @ sparse.csr_array(z), spread @ sparse.csr_array(h), inverse

    def residuals(self, y: np.ndarray) -> np.ndarray:
        """y − z′B for one variable or a few columns, with B fitted under the starting weights; 0 where those are 0."""
        z, h, d = self._equations.z, self._equations.h, self.start[self._rows]
        observed = np.asarray(y, dtype=float)[self._rows]
        residuals = np.zeros(np.shape(y))
        residuals[self._rows] = observed - z @ np.linalg.solve(cross_product(h, d, z), h.T @ (observed.T * d).T)
        return residuals

    def refit(self, starts: np.ndarray) -> Refit:
        """Calibrate each column of `starts` (rows × replicates) to the same totals, from this solution.

        Replicates share the full sample's Newton matrix, so a step costs two sparse products for a whole block.
        One that this does not settle gets Newton's method to itself.
        """
        if np.count_nonzero(starts[self.start == 0]):
            raise ValueError("a replicate gives weight to a row that has none in the full sample")
        equations, rows, inverse = self._equations, self._rows, self._newton_inverse
        g, relaxed = np.ones(starts.shape), 0
        width = max(BLOCK_CELLS // max(len(rows), 1), 8)
        for first in range(0, starts.shape[1], width):
            d = starts[rows, first : first + width]
            block, settled = self._chord(d, inverse)
            for column in np.flatnonzero(~settled):
                solution = equations.solve(d[:, column], self._distance, self._multipliers)
                if solution is None:
                    relaxed += 1
                    solution = equations.solve(d[:, column], _Distance("linear"), np.zeros(len(self.kept)))
                if solution is None:
                    raise failures.empty_in_replicate()
                block[:, column] = solution[1]
            g[rows, first : first + width] = block
        return Refit(g, relaxed)

    @cached_property
    def _newton_inverse(self) -> np.ndarray:
        equations, rows = self._equations, self._rows
        slopes = self.start[rows] * self._distance.slopes(self.g[rows])
        return np.linalg.inv(cross_product(equations.z, slopes, equations.h) + equations.ridge)

    def _chord(self, d: np.ndarray, inverse: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Factors for a block, and which columns meet the margins. No column's result depends on the others."""
        equations = self._equations
        result, settled = np.empty(d.shape), np.zeros(d.shape[1], dtype=bool)
        active, previous = np.arange(d.shape[1]), np.inf
        multipliers = np.repeat(self._multipliers[:, None], d.shape[1], axis=1)
        g = np.broadcast_to(self.g[self._rows, None], d.shape)
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(CHORD_STEPS):
                gaps = equations.totals[:, None] - equations.z.T @ (d * g)
                worst = np.abs(gaps / equations.sizes[:, None]).max(axis=0, initial=0)
                met = worst <= REPLICATE_TOLERANCE
                result[:, active[met]], settled[active[met]] = g[:, met], True
                going = ~met & (worst < previous)
                if not going.any():
                    break
                if not going.all():
                    active, d = active[going], np.compress(going, d, axis=1)
                multipliers, previous = multipliers[:, going] + inverse @ gaps[:, going], worst[going]
                g = self._distance.factors(equations.h @ multipliers)
        return result, settled


def calibrate(
    start: np.ndarray,
    z: Matrix,
    totals: np.ndarray | Sequence[float],
    *,
    method: Method = "linear",
    bounds: tuple[float, float] | None = None,
    labels: Sequence[tuple[str, str | None]] | None = None,
) -> Calibration:
    """The weights nearest to `start` whose sums over the columns of `z` are `totals`, as in R's survey package.

    Parameters
    ----------
    start : array_like
        The weights before calibration.
    z : array or sparse array
        A row for each weight and a column for each total. Redundant columns are welcome if their totals agree.
    totals : array_like
        The population's total of each column.
    method : {"linear", "ratio", "raking", "logit"}
        "ratio" is linear calibration with q = 1/Σz; a unit whose number is 0 takes its category's factor if `z` is
        sparse and stores that 0, or has one column.
    bounds : (float, float), optional
        The limits of g = weight/start. "logit" needs them, and they truncate the other methods.
    labels : sequence of (str, str or None), optional
        Each column's margin and category, for the messages.

    Returns
    -------
    Calibration
        The `weights`, their factors `g`, and `notes`.

    Raises
    ------
    DataError
        If no such weights exist. It names the margins at fault.

    Examples
    --------
    >>> from surveywave import estimation as sw
    >>> sw.calibrate([10, 10, 10], [[1, 0], [1, 0], [0, 1]], [24, 9]).weights.round(1).tolist()
    [12.0, 12.0, 9.0]
    """
    return _calibrate(start, z, totals, _distance(method, bounds), labels)


def calibrate_trimmed(
    weights: np.ndarray,
    counts: np.ndarray,
    z: Matrix,
    totals: np.ndarray,
    trim: tuple[float, float],
    *,
    method: Method,
    labels: Sequence[tuple[str, str | None]] | None,
) -> Calibration:
    """Calibrate `weights·counts` so that every weight ends between the multiples `trim` of their mean.

    Each row stands for `counts` rows with its weight. One that is in no margin keeps it, and is not in the mean.
    """
    if method not in ("linear", "raking") or not 0 <= trim[0] < 1 < trim[1] < np.inf:
        what = "it takes linear calibration or raking, and a limit on either side of 1"
        raise SettingsError("[weighting] trim", what, "write, for example, trim = [0.3, 3]")
    start, names = weights * counts, labels or _numbered(len(totals))
    inside = (start != 0) & (abs(z).sum(axis=1) > 0)
    mean = _calibrate(start, z, totals, _Distance("linear"), names).weights[inside].sum() / counts[inside].sum()
    rows = np.flatnonzero(start)
    lower, upper = (np.where(inside[rows], limit * mean / weights[rows], 1) for limit in trim)
    try:
        found = _calibrate(start, z, totals, _Distance(method, limits=(lower, upper)), names)
    except _NoSolution:
        # Which final weights are possible does not depend on where they start.
        even = mean * counts[inside]
        raise failures.unreachable(names, totals, sparse.csr_array(z)[inside], even, method, trim, "trim") from None
    g = found.g[rows]
    trimmed = counts[rows][inside[rows] & ((g <= lower) | (g >= upper))].sum()
    limits = f"{trim[0]:g} or {trim[1]:g}"
    text = f"{trimmed:,.0f} of {counts[inside].sum():,.0f} weights are trimmed to {limits} times the mean."
    return replace(found, notes=(*found.notes, Note("weights_trimmed", text, "info")))


class _NoSolution(Exception):
    pass


def _numbered(count: int) -> list[tuple[str, str | None]]:
    return [(f"column {column + 1}", None) for column in range(count)]


def _calibrate(
    start: np.ndarray,
    z: Matrix,
    totals: np.ndarray | Sequence[float],
    distance: _Distance,
    labels: Sequence[tuple[str, str | None]] | None,
) -> Calibration:
    method = distance.method
    start, totals = amounts(start, "the starting weight", len(start)), np.asarray(totals, dtype=float)
    z = z if sparse.issparse(z) else np.asarray(z, dtype=float)
    if z.shape != (len(start), *totals.shape) or totals.ndim != 1:
        what = f"z has the shape {z.shape}, for {len(start):,} weights and {totals.size:,} totals"
        raise DataError(failures.WHERE, what, "give z a row for each weight and a column for each total")
    names = labels or _numbered(len(totals))
    rows = np.flatnonzero(start)
    d = start[rows]
    z, h = _matrices(z, rows, ratio=method == "ratio")
    sums, masses = d @ z, d @ abs(z)
    if not (np.isfinite(masses).all() and np.isfinite(totals).all()):
        raise DataError(failures.WHERE, "a total, or a value of z, is missing or infinite", "give finite numbers")
    failures.check_categories(names, totals, sums, masses)

    gram = cross_product(z, d, h)
    lengths = np.sqrt(np.where(masses > 0, gram.diagonal(), 1))
    gram = gram / np.outer(lengths, lengths)
    kept, redundant = _independent(gram, masses > 0)
    notes = []
    if len(redundant):
        relations = np.zeros((len(redundant), len(totals)))
        relations[:, kept] = -np.linalg.solve(gram[np.ix_(kept, kept)], gram[np.ix_(kept, redundant)]).T
        relations[np.arange(len(redundant)), redundant] = 1
        failures.check_agreement(names, totals, masses, relations * lengths[redundant, None] / lengths)
        text = f"{len(redundant)} of the {len(totals)} calibration totals follow from the others, and agree with them."
        notes.append(Note("calibration_redundant", text, "info"))

    scaled = _scaled(z, kept, lengths)
    sizes = np.maximum(np.abs(totals), np.where(np.abs(sums) < masses * (1 - 1e-9), masses, 0))
    equations = _Equations(
        z=scaled,
        h=scaled if h is z else _scaled(h, kept, lengths),
        totals=totals[kept] / lengths[kept],
        sizes=sizes[kept] / lengths[kept],
        ridge=1e-13 * gram[np.ix_(kept, kept)],
    )
    solution = equations.solve(d, distance, np.zeros(len(kept)))
    if solution is None:
        if distance.limits is not None:
            raise _NoSolution
        bounds = None if distance.lower == -np.inf else (distance.lower, distance.upper)
        raise failures.unreachable(names, totals, sparse.csr_array(z), d, method, bounds)
    g = np.ones(len(start))
    g[rows] = solution[1]
    achieved = (d * solution[1]) @ z
    # Nearly dependent columns pass for redundant, so they too are judged by what the weights give.
    failures.check_met(names, totals, achieved, sizes)
    return Calibration(
        start=start,
        g=g,
        achieved=achieved,
        kept=kept,
        notes=(*notes, *_factor_notes(solution[1], distance)),
        _rows=rows,
        _equations=equations,
        _distance=distance,
        _multipliers=solution[0],
    )


def _distance(method: Method, bounds: tuple[float, float] | None) -> _Distance:
    if method not in ("linear", "ratio", "raking", "logit"):
        raise SettingsError("[weighting] method", f"{method!r} is unknown", "use linear, ratio, raking or logit")
    if bounds is None and method != "logit":
        return _Distance(method)
    if bounds is None or not -np.inf < bounds[0] < 1 < bounds[1] < np.inf:
        raise SettingsError(
            "[weighting] bounds",
            f"{method} calibration needs a finite bound on either side of 1",
            "write, for example, bounds = [0.3, 3.0]",
        )
    return _Distance(method, *bounds)


def _matrices(z: Matrix, rows: np.ndarray, *, ratio: bool) -> tuple[Matrix, Matrix]:
    """z and the instruments on the rows that have a weight."""
    small = z.shape[0] * z.shape[1] <= DENSE_CELLS
    if not ratio:
        if small:
            z = (z.toarray() if sparse.issparse(z) else np.asarray(z))[rows].astype(float, copy=False)
        else:
            z = sparse.csr_array(z, dtype=float)[rows]
        return z, z
    z = sparse.csr_array(z, dtype=float)[rows]
    if (z.data < 0).any():
        raise failures.negative_for_ratio(int((z.data < 0).sum()))
    counts = np.diff(z.indptr)
    sums = np.repeat(z.sum(axis=1), counts)
    shares = np.divide(z.data, sums, out=1 / np.repeat(counts, counts), where=sums > 0)
    h = sparse.csr_array(np.ones(z.shape) if z.shape[1] == 1 else (shares, z.indices, z.indptr), shape=z.shape)
    return (z.toarray(), h.toarray()) if small else (z, h)


def _scaled(matrix: Matrix, columns: np.ndarray, lengths: np.ndarray) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return matrix[:, columns] / lengths[columns]
    matrix = matrix[:, columns]
    matrix.data /= lengths[columns][matrix.indices]
    return matrix


def _independent(gram: np.ndarray, filled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The filled columns, split by a pivoted Cholesky factorisation into a basis and the rest."""
    columns = np.flatnonzero(filled)
    if not len(columns):
        return columns, columns
    _, order, rank, _ = lapack.dpstrf(gram[np.ix_(columns, columns)], tol=RANK_TOLERANCE * len(columns))
    return np.sort(columns[order[:rank] - 1]), np.sort(columns[order[rank:] - 1])


def _factor_notes(g: np.ndarray, distance: _Distance) -> list[Note]:
    notes = []
    if negative := int((g < 0).sum()):
        text = (
            f"Calibration made {negative} of {len(g)} weights negative (lowest factor {g.min():.3g}). They are used "
            'as they are; `bounds` or method = "raking" in [weighting] would keep them positive.'
        )
        notes.append(Note("negative_weights", text, "warning"))
    if bounded := int(((g <= distance.lower) | (g >= distance.upper)).sum()):
        text = f"{bounded} of {len(g)} calibration factors are at the bounds [{distance.lower:g}, {distance.upper:g}]."
        notes.append(Note("calibration_bounded", text, "info"))
    return notes
