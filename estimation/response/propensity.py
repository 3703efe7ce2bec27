"""Response propensities: the fits, and what linearisation and replicates need of them.

The models are those of Shlomo et al. (2009), sections 4.2 and 4.3, and Bethlehem's population-based model as
Dihidar (2014) gives it. Each solves Σ k·h·(R − p)·x = 0, with h as in `links`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from surveywave.errors import SettingsError, SurveyError
from surveywave.notes import Note
from surveywave.wording import shortened

from ..arrays.classes import Classes
from ..arrays.matrices import cross_product
from . import links
from .predictors import ModelMatrix, independent_columns
from .response_tree import grow_classes, merge_leaves

LINKS = {
    "logit": "logit",
    "probit": "probit",
    "linear": "linear",
    "reciprocal": "reciprocal",
    "population": "reciprocal",
    "tree": "linear",
}
BLOCK_CELLS = 400_000  # units x replicates that are refitted at once, to stay within the processor's cache
REPLICATE_TOLERANCE = 1e-6


@dataclass(frozen=True, slots=True)
class Refit:
    values: np.ndarray  # units x replicates
    approximated: int = 0  # replicates whose equation has no solution, and which take its first Newton step


@dataclass(frozen=True, kw_only=True)
class PropensityFit:
    """A fitted response model. Arrays have one entry for each row of `matrix`.

    A unit outside `free` is separated: its p is exactly its own outcome, and it has no part in the equation.
    Linear, reciprocal and population-based values are as fitted, and may lie outside (0, 1].
    """

    model: str
    matrix: ModelMatrix
    responded: np.ndarray
    weight: np.ndarray  # k, scaled to mean 1
    values: np.ndarray  # p
    free: np.ndarray
    x: Any  # the columns that have a coefficient, dense or sparse
    names: tuple[str, ...]
    kept: np.ndarray  # their positions in `matrix`; a tree's columns are its classes instead
    coefficients: np.ndarray
    slope: np.ndarray  # ∂p/∂η, so that ∂p/∂β = slope·x
    gain: np.ndarray  # k·h, the change in `residual` when a unit responds
    means: np.ndarray | None = None  # the population's means of x, in the population-based model
    leaves: Classes | None = None
    empty: tuple[str, ...] = ()  # the classes with no respondent
    iterations: int = 0
    notes: tuple[Note, ...] = ()

    @property
    def link(self) -> str:
        return LINKS[self.model]

    @property
    def rank(self) -> int:
        return len(self.coefficients)

    @cached_property
    def residual(self) -> np.ndarray:
        """A unit's term in the equation is residual·x, less weight·means in the population-based model."""
        if self.link != "reciprocal":
            return self.gain * (self.responded - self.values)
        return self.gain * self.responded - (self.weight * self.free if self.means is None else 0.0)

    def score_totals(self, group: np.ndarray, count: int) -> Any:
        """The units' terms in the equation, summed by integer codes; dense or sparse as x is."""
        n = len(group)
        totals = sparse.csr_array((self.residual, (group, np.arange(n))), shape=(count, n)) @ self.x
        return totals if self.means is None else totals - np.outer(np.bincount(group, self.weight, count), self.means)

    def solve(self, totals: np.ndarray, *, from_respondents: bool = False) -> np.ndarray:
        """J⁻¹·totals, where J = Σ k·h·slope·xx′ is minus the equation's derivative; totals may be a matrix.

        A statistic with derivatives t in the propensities moves by Σ residual·x′γ, with γ = solve(Σ t·slope·x).
        `from_respondents` weights J's terms by R/p, which is steadier in small unweighted fits. The reciprocal
        models have that form only.
        """
        return (self._respondent_inverse if from_respondents else self.inverse_information) @ totals

    @cached_property
    def inverse_information(self) -> np.ndarray:
        if self.link == "reciprocal":
            return -links.invert(cross_product(self.x, self.weight * self.responded * self.free))
        return links.invert(cross_product(self.x, self.gain * self.slope))

    @cached_property
    def _respondent_inverse(self) -> np.ndarray:
        if self.link in ("logit", "probit"):
            factor = np.divide(
                self.gain * self.slope, self.values, out=np.zeros(len(self.values)), where=self.responded
            )
            information = cross_product(self.x, factor)
            if len(independent_columns(information)) == self.rank:
                return links.invert(information)
        return self.inverse_information

    def require_cover(self, where: str) -> None:
        """Stop unless respondents can stand for every unit, as weights need and indicators do not."""
        if not self.responded.any():
            raise SurveyError(where, "no unit in the response model has responded", "run again when returns are in")
        if self.empty:
            raise SurveyError(
                where,
                f"nobody has responded in {shortened(self.empty)}, so no respondent can carry that weight",
                "merge those categories with others, drop the predictor, or wait for more returns",
            )
        if self.model != "population" and (lost := int((~self.free & ~self.responded).sum())):
            raise SurveyError(
                where,
                f"the predictors set {lost:,} nonrespondents apart, so no respondent can carry their weight",
                "use fewer or coarser predictors, or wait for more returns",
            )

    def refit(self, response: np.ndarray, factor: np.ndarray) -> Refit:
        """Propensities from Σ k·h·(R* − a·p)·x = 0, for each column of `response` (R*) and `factor` (a).

        Separated units keep their p, and a tree keeps its classes.
        """
        n, count = response.shape
        values = np.empty((count, n))
        approximated = 0
        width = max(1, BLOCK_CELLS // max(n, 1))
        k = self.weight * (self.free | (self.model == "population"))  # there, every unit counts in N̂
        for first in range(0, count if self.rank else 0, width):
            block = slice(first, first + width)
            hits, trials = (np.multiply(part[:, block].T, k, order="C") for part in (response, factor))
            beta, unsolved = self._solve_block(hits, trials)
            values[block] = links.propensity(self.link, self._predict(beta))
            approximated += unsolved
        values[:, ~self.free] = self.values[~self.free]
        return Refit(values.T, approximated)

    def _predict(self, beta: np.ndarray) -> np.ndarray:
        return beta @ self.x.T if isinstance(self.x, np.ndarray) else np.ascontiguousarray((self.x @ beta.T).T)

    def _score(self, eta: np.ndarray, hits: np.ndarray, trials: np.ndarray) -> np.ndarray:
        if self.means is not None:
            return (hits * eta) @ self.x - np.outer(trials.sum(axis=1), self.means)
        if self.link == "reciprocal":
            return (hits * eta - trials) @ self.x
        if self.link == "probit":
            p, _, h = links.derivatives("probit", eta)
            return (h * (hits - trials * p)) @ self.x
        return (hits - trials * links.propensity(self.link, eta)) @ self.x

    @cached_property
    def _reach(self) -> np.ndarray:
        """The largest size of each column, which bounds what a step does to any linear predictor."""
        largest = abs(self.x).max(axis=0)
        return largest if isinstance(largest, np.ndarray) else largest.toarray().ravel()

    def _solve_block(self, hits: np.ndarray, trials: np.ndarray) -> tuple[np.ndarray, int]:
        """Coefficients for each row of k·R* and k·a.

        All replicates step with the full sample's J, so that an iteration is two matrix products. One whose steps
        stop shrinking fast is finished on its own.
        """
        steps = self._score(self.x @ self.coefficients, hits, trials) @ self.inverse_information
        beta = self.coefficients + steps
        first_step, sizes = beta.copy(), np.abs(steps) @ self._reach
        active, slow = np.arange(len(beta)), []
        while len(active):
            rows = slice(None) if len(active) == len(beta) else active
            steps = self._score(self._predict(beta[rows]), hits[rows], trials[rows]) @ self.inverse_information
            latest = np.abs(steps) @ self._reach
            done = latest < REPLICATE_TOLERANCE
            shrinking = done | (latest < 0.6 * sizes[active])
            beta[active[shrinking]] += steps[shrinking]
            sizes[active] = latest
            slow.extend(active[~shrinking])
            active = active[shrinking & ~done]
        solutions = {j: self._solve_one(hits[j], trials[j]) for j in slow}
        for j, solution in solutions.items():
            beta[j] = first_step[j] if solution is None else solution
        return beta, sum(solution is None for solution in solutions.values())

    def _solve_one(self, hits: np.ndarray, trials: np.ndarray) -> np.ndarray | None:
        if self.link in ("logit", "probit"):
            with np.errstate(all="ignore"):
                solution = links.newton(self.link, self.x, hits, trials, self.coefficients)
            return solution.coefficients if solution.converged else None
        try:
            return _closed_form(self.link, self.x, hits, trials, self.means)
        except np.linalg.LinAlgError:
            return None


def fit_propensity(
    matrix: ModelMatrix,
    responded: np.ndarray,
    *,
    model: str = "logit",
    weight: np.ndarray | None = None,
    min_class: int = 50,
    merge_classes: bool = True,
    start: PropensityFit | None = None,
) -> PropensityFit:
    """Fit a response model to all the rows of `matrix`, with positive weights or none.

    Separation is taken to its limit: the units concerned get p = 1 or p = 0, and the rest are fitted without
    them. Call `require_cover` before making weights. `min_class` is the least size of a tree's class, and
    `merge_classes` joins those with fewer than two respondents to another. `start` is a fit on the same columns
    to start from. The population-based model needs the design weights, and a matrix with population means;
    it gives 1/p = N̂·x̄′(Σ_r d·xx′)⁻¹·x.
    """
    if model not in LINKS:
        raise SettingsError("the response model", f"{model!r} is not a model", f"choose one of {', '.join(LINKS)}")
    if model == "population" and matrix.population_means is None:
        what = "the population-based model needs the population's means of its predictors"
        raise SettingsError("the response model", what, "give a frame, or choose another model")
    n, link = len(matrix), LINKS[model]
    responded = np.asarray(responded, dtype=bool)
    k = np.ones(n) if weight is None else np.asarray(weight, dtype=float)
    if responded.shape != (n,) or k.shape != (n,) or not (np.isfinite(k) & (k > 0)).all():
        what = "it needs one outcome and one positive weight for each unit"
        raise SurveyError("the response model", what, "leave out the units with no weight")
    k = k / k.mean() if n else k
    notes = list(matrix.notes)
    x, names, leaves, means = matrix.values, matrix.names, None, None
    empty = _empty_classes(matrix, responded, model)

    if not responded.any() or (responded.all() and model != "population"):
        free = np.zeros(n, dtype=bool)
        if responded.any():
            notes = [
                Note("FULL_RESPONSE", "Every unit in the response model responded, so each propensity is 1.", "info")
            ]
    elif model == "tree":
        leaves = grow_classes(matrix, responded, k, min_class)
        leaves, merged = merge_leaves(leaves, responded, k) if merge_classes else (leaves, 0)
        empty = tuple(f"class {leaves.labels[i]}" for i in np.flatnonzero(leaves.sums(responded) == 0))
        x = sparse.csr_array((np.ones(n), leaves.codes, np.arange(n + 1)), shape=(n, len(leaves.labels)))
        names, free = leaves.labels, np.ones(n, dtype=bool)
        if merged:
            text = f"{merged} of the tree's classes had under two respondents, and joined the next lowest."
            notes.append(Note("TREE_CLASSES_MERGED", text))
    else:
        free = _mixed_classes(matrix, responded, link)

    beta, kept, iterations = np.zeros(0), np.zeros(0, dtype=np.int64), 0
    while free.any():
        rows = free & responded if link == "reciprocal" else free
        kept = independent_columns(cross_product(x, 1.0 * rows))
        if link in ("linear", "reciprocal"):
            if model == "population" and matrix.population_means is not None:
                means = matrix.population_means[kept]
            beta = _closed_form(
                link, _columns(x, kept), k * responded * free, k * (free | (model == "population")), means
            )
            break
        inside = _columns(x if free.all() else x[free], kept)
        solution = _maximise(link, inside, responded[free], k[free], start, kept)
        iterations += solution.iterations
        if solution.diverging is None:
            beta = solution.coefficients
            break
        free[np.flatnonzero(free)[solution.diverging]] = False
        kept = kept[:0]

    if free.any() and len(kept) < len(names):
        notes.extend(_dropped_notes(matrix, kept, free, link))
    if responded.any() and not responded.all():
        notes.extend(_separation_notes(responded, free | (model == "population"), empty))
    x = _columns(x, kept)
    p, slope, h = links.derivatives(link, x @ beta)
    return PropensityFit(
        model=model,
        matrix=matrix,
        responded=responded,
        weight=k,
        values=np.where(free, p, responded),
        free=free,
        x=x,
        names=tuple(names[j] for j in kept),
        kept=kept,
        coefficients=beta,
        slope=np.where(free, slope, 0.0),
        gain=np.where(free, k * h, 0.0),
        means=means,
        leaves=leaves,
        empty=empty,
        iterations=iterations,
        notes=tuple(notes),
    )


def _columns(x: Any, kept: np.ndarray) -> Any:
    return x if len(kept) == x.shape[1] else x[:, kept]


def _closed_form(link: str, x: Any, hits: np.ndarray, trials: np.ndarray, means: np.ndarray | None) -> np.ndarray:
    """Equations 4.4, 4.7 and 4.9."""
    if link == "linear":
        return links.invert(cross_product(x, trials)) @ (x.T @ hits)
    return links.invert(cross_product(x, hits)) @ (x.T @ trials if means is None else trials.sum() * means)


def _maximise(
    link: str, x: Any, responded: np.ndarray, k: np.ndarray, start: PropensityFit | None, kept: np.ndarray
) -> links.Solution:
    if start is not None and start.link == link and np.array_equal(start.kept, kept):
        solution = links.newton(link, x, k * responded, k, start.coefficients)
        if solution.converged:
            return solution
    solution = links.newton(link, x, k * responded, k, np.zeros(len(kept)))
    if not solution.converged and solution.diverging is None:
        raise SurveyError(
            "the response model",
            f"the {link} fit did not converge in {solution.iterations} iterations",
            "use fewer or coarser predictors, or the log of a skewed number",
        )
    return solution


def _empty_classes(matrix: ModelMatrix, responded: np.ndarray, model: str) -> tuple[str, ...]:
    if model == "tree":
        return ()
    shares = (matrix.population_shares or {}) if model == "population" else {}
    return tuple(
        f"{term} = {classes.labels[i]}"
        for term, classes in matrix.classes.items()
        for i in np.flatnonzero((shares.get(term, classes.sums()) > 0) & (classes.sums(responded) == 0))
    )


def _mixed_classes(matrix: ModelMatrix, responded: np.ndarray, link: str) -> np.ndarray:
    """The units left once every class that would need an infinite coefficient is set aside."""
    free = np.ones(len(matrix), dtype=bool)
    while link != "linear":
        before = free.sum()
        for classes in matrix.classes.values():
            hits = classes.sums(free & responded)
            mixed = (hits > 0) if link == "reciprocal" else (hits > 0) & (hits < classes.sums(free))
            free &= mixed[classes.codes]
        if free.sum() == before:
            break
    return free


def _dropped_notes(matrix: ModelMatrix, kept: np.ndarray, free: np.ndarray, link: str) -> list[Note]:
    """Say which columns went, other than those that are all zero or that left with the separated units."""
    notes = []
    gram = cross_product(matrix.values, np.ones(len(matrix)))
    independent = independent_columns(gram)
    collinear = np.setdiff1d(np.flatnonzero(np.diag(gram)), independent)
    if len(collinear):
        names = shortened([matrix.names[j] for j in collinear])
        text = f"The response model leaves out {names}, which its other predictors determine; no propensity changes."
        notes.append(Note("PREDICTORS_COLLINEAR", text, "info"))
    if link == "reciprocal":
        unsupported = np.setdiff1d(independent_columns(cross_product(matrix.values, 1.0 * free)), kept)
        if len(unsupported):
            names = shortened([matrix.names[j] for j in unsupported])
            text = f"The response model leaves out {names}, which its other predictors determine among respondents."
            notes.append(Note("PREDICTORS_DROPPED", text))
    return notes


def _separation_notes(responded: np.ndarray, free: np.ndarray, empty: tuple[str, ...]) -> list[Note]:
    notes = []
    if certain := int((~free & responded).sum()):
        text = f"The predictors single out {certain:,} units that all responded; their propensity is 1."
        notes.append(Note("SEPARATION_ALL_RESPOND", text, "info"))
    if empty:
        notes.append(Note("CLASS_WITHOUT_RESPONDENT", f"Nobody has responded in {shortened(empty)}.", "warning"))
    elif lost := int((~free & ~responded).sum()):
        text = f"The predictors single out {lost:,} units of which none responded; their propensity is 0."
        notes.append(Note("SEPARATION_NONE_RESPOND", text, "warning"))
    return notes
