"""The steps that divide weights by a fitted propensity."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from surveywave.notes import Note
from surveywave.wording import shortened

from ..arrays.linearised import Linearised
from ..arrays.matrices import Matrix, cross_product, quotient, scale_rows
from ..response.predictors import ModelMatrix
from ..response.propensity import PropensityFit, fit_propensity
from .steps import LEAST_MULTIPLIER, Perturbed, Phase, Pulled
from .weighting_groups import floor_note

LINEAR_FLOOR = 0.02  # a linear model's propensity can reach 0, where the weight has a pole
LEAST_FACTOR = 0.1  # a reciprocal model's 1/p can fall below 0
EXTREME = 10  # times the mean nonresponse factor


@dataclass(frozen=True, kw_only=True)
class ModelStep:
    """Weights w/p, with p from the equation Σ k·h·(R − p)·x = 0 over the units inside the phase."""

    phase: Phase
    start: np.ndarray
    weights: np.ndarray
    fit: PropensityFit
    floor: float | None
    weighted: bool
    limited: np.ndarray  # respondents whose weight a limit has set, and which the fit no longer moves
    lone: np.ndarray  # the only respondents of a category, whose p is taken as known so that they keep a variance
    notes: tuple[Note, ...]

    @property
    def floored(self) -> np.ndarray:
        return self.limited & (self.phase.propensity < 1)

    @property
    def inflation(self) -> float:
        """r/(r − coefficients), which corrects a variance from residuals; NaN if they leave nothing."""
        spare = int(self.phase.responded.sum()) - self.fit.rank
        return (spare + self.fit.rank) / spare if spare > 0 else np.nan

    def _on_sample(self, values: Matrix) -> Matrix:
        """The fit's rows at their places among all units, with zeros between."""
        inside = self.phase.inside
        if isinstance(values, np.ndarray):
            result = np.zeros((len(inside), *values.shape[1:]))
            result[inside] = values
            return result
        values, counts = sparse.csr_array(values), np.zeros(len(inside) + 1, dtype=np.int64)
        counts[1:][inside] = np.diff(values.indptr)
        return sparse.csr_array((values.data, values.indices, np.cumsum(counts)), shape=(len(inside), values.shape[1]))

    @cached_property
    def _x(self) -> Matrix:
        x = self._on_sample(self.fit.x)
        return sparse.csr_array(x) if x.shape[0] * x.shape[1] > 20_000 else x

    def _gamma(self, by_weight: Linearised) -> np.ndarray:
        fit = self.fit
        moved = self._on_sample(-quotient(fit.slope * fit.responded, fit.values)) * ~(self.limited | self.lone)
        return fit.solve(by_weight.cross(scale_rows(self._x, moved)), from_respondents=not self.weighted)

    def pull_back(self, by_weight: Linearised, by_count: Linearised | None) -> Pulled:
        by_response = by_weight.times(1.0 * self.phase.responded)
        if not self.fit.rank:
            return Pulled(by_weight, None, by_response)
        gamma = self._gamma(by_weight)
        through_fit = by_weight.zeros().plus(scale_rows(self._x, self._on_sample(self.fit.residual)), gamma)
        gain = self._on_sample(self.fit.gain * self.fit.responded)
        return Pulled(by_weight, through_fit, by_response.plus(scale_rows(self._x, gain), gamma))

    def refit(self, incoming: Perturbed, noise: np.ndarray) -> Perturbed:
        inside, responded = self.phase.inside, self.phase.responded
        counts = incoming.counts[inside]
        hits = np.maximum(counts + noise[inside], LEAST_MULTIPLIER) * self.fit.responded[:, None]
        refit = self.fit.refit(hits, counts)
        weights = self._answering(incoming, noise)
        weights[responded] *= self._held(_factors(refit.values[self.fit.responded], self.fit.link, self.floor))
        return Perturbed(weights, incoming.counts, incoming.approximated + refit.approximated)

    def _held(self, factors: np.ndarray) -> np.ndarray:
        """The respondents' refitted factors, with the lone ones' as in the full sample."""
        factors[self.lone[self.phase.responded]] = 1 / self.phase.propensity[self.lone, None]
        return factors

    def _answering(self, incoming: Perturbed, noise: np.ndarray) -> np.ndarray:
        start = self.start[:, None]
        return np.maximum(incoming.weights + start * noise, LEAST_MULTIPLIER * start) * (self.weights != 0)[:, None]


@dataclass(frozen=True, kw_only=True)
class PopulationStep(ModelStep):
    """Bethlehem's model: 1/p = x′β, with β from Σ_r w·x·x′β + Σ_ineligible w·x = x̄·Σ w."""

    predictors: ModelMatrix  # of every unit, with the population's means
    ineligible: np.ndarray

    @cached_property
    def _x(self) -> Matrix:
        return self.predictors.values[:, self.fit.kept]

    @cached_property
    def _means(self) -> np.ndarray:
        return np.asarray(self.predictors.population_means)[self.fit.kept]

    def pull_back(self, by_weight: Linearised, by_count: Linearised | None) -> Pulled:
        responded, start = self.phase.responded, self.start
        moved = self.phase.propensity * responded * ~(self.limited | self.lone)
        slopes = np.linalg.solve(cross_product(self._x, start * responded), by_weight.cross(scale_rows(self._x, moved)))
        carried = start * (responded * (self._x @ self.fit.coefficients) + self.ineligible)
        residuals = by_weight.plus(scale_rows(self._x, -carried), slopes)
        counted = start * (self.phase.inside | self.ineligible)
        pulled = residuals.plus(counted[:, None], self._means[None, :] @ slopes)
        return Pulled(pulled, None, residuals.times(1.0 * responded))

    def refit(self, incoming: Perturbed, noise: np.ndarray) -> Perturbed:
        responded, weights = self.phase.responded, self._answering(incoming, noise)
        targets = np.outer(self._means, (self.phase.inside | self.ineligible) @ incoming.weights)
        targets -= self._x[self.ineligible].T @ incoming.weights[self.ineligible]
        x, answering = self._x[responded], weights[responded]
        beta, unsolved = np.repeat(self.fit.coefficients[:, None], weights.shape[1], axis=1), weights.shape[1]
        for j in range(weights.shape[1]):
            with suppress(np.linalg.LinAlgError):
                beta[:, j] = np.linalg.solve(cross_product(x, answering[:, j]), targets[:, j])
                unsolved -= 1
        weights[responded] *= self._held(np.clip(x @ beta, LEAST_FACTOR, 1 / self.floor if self.floor else np.inf))
        return Perturbed(weights, incoming.counts, incoming.approximated + unsolved)


def fit_response(
    start: np.ndarray,
    design_weights: np.ndarray,
    predictors: ModelMatrix,
    *,
    model: str,
    inside: np.ndarray,
    responded: np.ndarray,
    ineligible: np.ndarray,
    weighted: bool,
    min_class: int,
) -> PropensityFit:
    """The model fitted to the eligible units. The population's means are first cleared of the ineligible ones."""
    matrix = predictors if inside.all() else predictors.take(inside)
    weight = design_weights[inside] if weighted else None
    if model == "population" and predictors.population_means is not None:
        weight = start[inside]
        totals = (
            predictors.population_means * (start @ (inside | ineligible)) - (start * ineligible) @ predictors.values
        )
        matrix = replace(matrix, population_means=totals / weight.sum())
    return fit_propensity(matrix, responded[inside], model=model, weight=weight, min_class=min_class)


def adjust_by_model(
    start: np.ndarray,
    fit: PropensityFit,
    predictors: ModelMatrix,
    *,
    inside: np.ndarray,
    ineligible: np.ndarray,
    weighted: bool,
    floor: float | None,
) -> ModelStep:
    fit.require_cover("[propensity]")
    floor = floor or (LINEAR_FLOOR if fit.link == "linear" else None)
    responded, p = np.zeros(len(start), dtype=bool), np.ones(len(start))
    responded[inside], p[inside] = fit.responded, fit.values
    fitted = p.copy()
    factors = _factors(p[inside], fit.link, floor)
    limited = np.zeros(len(start), dtype=bool)
    limited[inside] = factors != _factors(p[inside], "", None)
    p[limited] = 1 / factors[limited[inside]]
    limited &= responded
    notes = list(fit.notes)
    if floor and (count := int((limited & (p < 1)).sum())):
        notes.append(floor_note(count, floor))
    if count := int((limited & (p > 1)).sum()):
        text = (
            f"The {fit.model} model gave {count:,} of the respondents a nonresponse factor below {LEAST_FACTOR} "
            f"(lowest {(1 / fitted[limited & (p > 1)]).min():.2g}), and {LEAST_FACTOR} is used. Categories in place "
            "of numbers, or a logit, would avoid it."
        )
        notes.append(Note("nonresponse_factor_limited", text))
    lone = np.zeros(len(start), dtype=bool)
    lone[inside], alone = _lone_respondents(fit)
    parts: dict[str, Any] = {
        "phase": Phase(role="response", inside=inside, responded=responded, propensity=p),
        "start": start,
        "weights": np.where(inside & ~responded, 0, quotient(start, p)),
        "fit": fit,
        "floor": floor,
        "weighted": weighted,
        "limited": limited,
        "lone": lone,
        "notes": (*notes, *alone, *_few_respondents(int(responded.sum()), fit.rank), *_extreme(1 / p[responded])),
    }
    if fit.model == "population":
        return PopulationStep(**parts, predictors=predictors, ineligible=ineligible)
    return ModelStep(**parts)


def _factors(p: np.ndarray, link: str, floor: float | None) -> np.ndarray:
    """1/p within its limits."""
    with np.errstate(divide="ignore"):
        if link == "reciprocal":
            return np.clip(1 / p, LEAST_FACTOR, 1 / floor if floor else np.inf)
        return 1 / (np.maximum(p, floor) if floor else p)


def _lone_respondents(fit: PropensityFit) -> tuple[np.ndarray, list[Note]]:
    """A category's coefficient takes up the whole residual of its only respondent."""
    lone, names = np.zeros(len(fit.values), dtype=bool), []
    for term, classes in fit.matrix.classes.items():
        single = classes.sums(fit.responded & fit.free) == 1
        single &= (classes.sums(fit.free) > 1) | (fit.model == "population")
        lone |= fit.responded & fit.free & single[classes.codes]
        names += [f"{term} = {classes.labels[c]}" for c in np.flatnonzero(single)]
    text = (
        f"One respondent stands for {shortened(names)}. Its propensity is taken as known in the standard "
        "errors, which errs upwards; merge such a category with another."
    )
    return lone, [Note("category_with_one_respondent", text)] if names else []


def _extreme(factors: np.ndarray) -> list[Note]:
    if not (count := int((factors > EXTREME * factors.mean()).sum())):
        return []
    text = (
        f"The response model gives {count:,} of the respondents more than {EXTREME} times the mean nonresponse factor. "
        "`floor` or `classes` in [propensity] would limit it."
    )
    return [Note("nonresponse_factor_extreme", text, "warning")]


def _few_respondents(respondents: int, coefficients: int) -> list[Note]:
    if respondents >= 6 * coefficients:
        return []
    effect = "are likely to be too small" if respondents > coefficients else "cannot be estimated"
    text = (
        f"The response model has {coefficients} coefficients for {respondents} respondents, so standard errors "
        f"{effect}. Use fewer predictors."
    )
    return [Note("response_model_overfitted", text, "warning")]
