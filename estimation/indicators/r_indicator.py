"""The spread of fitted propensities, behind the R-indicator, and Särndal and Lundström's q².

Equation numbers are those of Shlomo, Skinner, Schouten, Bethlehem and Zhang (2009).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays.linearised import Linearised
from ..arrays.matrices import cross_product_times, quotient, scale_rows
from ..response.propensity import PropensityFit
from .indicator_design import Layout

NEGLIGIBLE = 1e-20  # a variance of propensities below this is rounding error


@dataclass(frozen=True, slots=True)
class Measure:
    """An unadjusted figure, or one for each category. A missing part is NaN."""

    value: Any
    se: Any = np.nan
    bias: Any = np.nan  # of value², which is where it is additive; for q², of the value


@dataclass(frozen=True)
class Spread:
    """Propensities as a distribution over the population. Without a `layout`, only values are worked out."""

    fit: PropensityFit
    weight: np.ndarray
    layout: Layout | None = None

    @cached_property
    def share(self) -> np.ndarray:
        """Each unit's part of the population: d/N̂, or d/(p·N̂) for respondents in the population-based model."""
        share = self.weight / self.weight.sum()
        if self.fit.model != "population":
            return share
        share = quotient(share * self.fit.responded, self.fit.values)
        return share / share.sum()

    @cached_property
    def p(self) -> np.ndarray:
        return np.where(self.share != 0, self.fit.values, 0.0)

    @cached_property
    def mean(self) -> float:
        return float(self.share @ self.p)

    @cached_property
    def z(self) -> Any:
        """∂p/∂β."""
        return scale_rows(self.fit.x, np.where(self.share != 0, self.fit.slope, 0.0))

    @cached_property
    def covariance(self) -> np.ndarray:
        """Σ, of the coefficients (A4.2). In a cluster sample, units of a cluster may respond alike."""
        fit, layout = self.fit, self.layout
        assert layout is not None
        if fit.means is not None:
            return fit.inverse_information @ _score_covariance(fit, layout) @ fit.inverse_information
        if layout.clustered:
            count = len(layout.stratum)
            scores, weights = fit.score_totals(layout.cluster, count), np.full(count, count / max(count - 1, 1))
        elif fit.link in ("logit", "probit"):
            scores, weights = fit.x, fit.gain**2 * fit.values * (1 - fit.values)
        else:
            scores, weights = fit.x, fit.residual**2
        return fit.inverse_information @ cross_product_times(scores, weights, fit.inverse_information)

    def design_variance(self, terms: Linearised) -> np.ndarray:
        """The variance due to which x were sampled; none where the population's are known."""
        assert self.layout is not None
        if self.fit.means is not None:
            return np.zeros(terms.shape[1])
        variance = self.layout.variance(terms)
        return np.where(variance > NEGLIGIBLE, variance, 0.0)

    def root(self, deviation: np.ndarray, product: np.ndarray, terms: np.ndarray) -> Measure:
        """√Δ for Δ = Σ share·deviation², with the bias tr(BΣ) of Annex 3 and the variance of Annex 4.

        `product` is BΣ, and `terms` are the units' effects on Δ with the coefficients held fixed.
        """
        delta = square(self.share, deviation)
        gradient = self.z.T @ (self.share * deviation)
        bias = max(float(np.trace(product)), 0.0)
        variance = 4 * gradient @ self.covariance @ gradient + 2 * (product * product.T).sum()
        variance += self.design_variance(Linearised.of(terms))[0]
        # Δ is expected to be at least its bias; a smaller one by chance would blow the error up.
        scale = max(delta, bias)
        se = np.sqrt(max(variance, 0) / (4 * scale)) if scale > NEGLIGIBLE else 0.0
        return Measure(np.sqrt(delta), se, bias)

    def deviation(self) -> Measure:
        """S, the propensities' standard deviation, with N̂ as its divisor."""
        gap = self.p - self.mean
        delta = square(self.share, gap)
        if self.layout is None:
            return Measure(np.sqrt(delta))
        centre = self.z.T @ self.share
        product = cross_product_times(self.z, self.share, self.covariance) - np.outer(centre, centre @ self.covariance)
        found = self.root(gap, product, self.share * (gap**2 - delta))
        return Measure(found.value, found.se, found.bias - self.design_variance(Linearised.of(self.share * gap))[0])


def square(share: np.ndarray, deviation: np.ndarray) -> float:
    delta = float(share @ deviation**2)
    return delta if delta > NEGLIGIBLE else 0.0


def q2(fit: PropensityFit, weight: np.ndarray, layout: Layout | None = None) -> Measure:
    """The variance of 1/p among respondents (4.12), with its bias (5.3) and the standard error of Annex 5.

    `fit` is the reciprocal or the population-based model. With a class that has no respondent, q² is undefined.
    """
    responded = fit.responded
    if fit.empty or not responded.any():
        return Measure(np.nan)
    if not fit.rank:
        return Measure(0.0, 0.0, 0.0)
    phi = fit.x @ fit.coefficients
    reached = weight @ responded
    share = weight * responded / reached
    mean = share @ phi
    value = square(share, phi - mean)
    if layout is None:
        return Measure(value)

    centre = fit.x.T @ share
    inverse = fit.inverse_information
    left = cross_product_times(fit.x, share, inverse) - np.outer(centre, centre @ inverse)
    bias = np.einsum("ij,ji", left, _score_covariance(fit, layout) @ inverse)
    # Annex 5's linearised variable. In the population-based model a unit adds to N̂ only, whatever its x.
    on_response = weight * (mean**2 - value - phi**2) / reached
    known = phi if fit.means is None else fit.means @ fit.coefficients
    terms = on_response * responded + 2 * weight * (known - mean) / reached
    noise = on_response * (responded - np.clip(fit.values, 0, 1))
    return Measure(value, np.sqrt(layout.total_variance(terms, noise)), max(float(bias), 0.0))


def _score_covariance(fit: PropensityFit, layout: Layout) -> np.ndarray:
    """Of the reciprocal models' equation, over samples and responses."""
    noise = fit.gain * (fit.responded - np.clip(fit.values, 0, 1))
    if fit.means is not None:  # nothing is known of a nonrespondent, so respondents stand for both
        noise = fit.gain * fit.responded * np.sqrt(1 - np.clip(fit.values, 0, 1))
    return layout.total_covariance(fit.score_totals(layout.cluster, len(layout.stratum)), scale_rows(fit.x, noise))
