"""Dihidar's (2014) composite of the estimates under uniform and under modelled response.

    θ = λ·θ₀ + (1 − λ)·θ₁,    λ = v_D/(v_D + D²),    D = θ₀ − θ₁

Her own λ neglects the covariance of the two. This one moves towards the uniform estimate only as far as their
difference looks like noise. It differs from figure to figure, so composite totals do not add up over domains.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from surveywave.notes import Note
from surveywave.statistic_table import STATISTICS

from ..arrays.linearised import Linearised
from ..arrays.matrices import quotient
from ..weighting.chain import Chain

if TYPE_CHECKING:
    from .estimates import Estimates


def difference_variance(modelled: Chain, y: Linearised, uniform: Chain, y_uniform: Linearised) -> np.ndarray:
    """v_D, for two chains that weight the same outcomes, and each one's linearised variables."""
    (_, u, responses), (_, u_uniform, uniform_responses) = modelled.differentiate(y), uniform.differentiate(y_uniform)
    variance = modelled.sampling_variance(u_uniform + u.times(-1))
    for first, second in zip(uniform_responses, responses, strict=True):
        gap = first.b.times(np.sqrt(1 - first.phase.chance)) + second.b.times(-np.sqrt(1 - second.phase.chance))
        variance = variance + gap.squares((1 - modelled.design.fpc) * second.passed)
    return variance * modelled.inflation


def uniform_share(difference: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """λ, and 0 where it cannot be estimated."""
    return np.nan_to_num(quotient(variance, variance + difference**2))


def composite(modelled: Estimates, uniform: Estimates) -> Estimates:
    """The modelled figures moved towards the uniform ones, with the modelled standard errors; quantiles stay."""
    position = {key: column for column, key in enumerate(uniform.keys)}
    columns = np.array([position.get(key, -1) for key in modelled.keys])
    other = uniform.derivatives.linearised.columns(columns)
    variance = difference_variance(modelled.chain, modelled.derivatives.linearised, uniform.chain, other)
    described = [STATISTICS[key.statistic] for key in modelled.keys]
    difference = np.nan_to_num(uniform.estimate[columns] - modelled.estimate) * (columns >= 0)
    shift = uniform_share(difference, variance) * difference * np.array([each.smooth for each in described])
    lower, upper = modelled.lower + shift, modelled.upper + shift
    bounded = np.array([each.percent for each in described]) & (modelled.lower >= 0) & (modelled.upper <= 1)
    text = (
        "Each figure is a composite of its estimates under uniform and modelled response, so figures need not add "
        "up, and the exported weights give the modelled estimate."
    )
    return replace(
        modelled,
        estimate=modelled.estimate + shift,
        lower=np.where(bounded, np.maximum(lower, 0), lower),
        upper=np.where(bounded, np.minimum(upper, 1), upper),
        notes=(*modelled.notes, Note("composite_estimator", text, "info")),
    )
