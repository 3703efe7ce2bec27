"""Dihidar's (2014) estimators of a population mean from an unequal-probability sample with nonresponse.

Equation numbers are hers. Throughout, `y` has an entry for each sampled unit, and NaN for a nonrespondent.
"""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import stdtrit

from surveywave.errors import DataError, SettingsError
from surveywave.notes import Note

from ..arrays.linearised import Linearised
from ..arrays.matrices import quotient
from ..figures.response_composite import difference_variance, uniform_share
from ..response.predictors import ModelMatrix, model_matrix
from ..sampling.design import Design
from ..sampling.midzuno_brewer import SizeFirstDesign
from ..weighting.chain import Chain, build_chain
from ..weighting.nonresponse import Response

MODELS = ("uniform", "logit", "probit", "population")


@dataclass(frozen=True, slots=True, kw_only=True)
class PropensityMean:
    """An estimated mean. `variance` allows for the fitting of the propensities, and is the one to publish.

    `plug_in_variance` is the paper's (31) or (41), which takes them as known; where they were fitted it is two to
    three times too large. It is her v₂ (12), and `first_variance` her v₁ (11).
    """

    value: float
    variance: float
    plug_in_variance: float
    df: int
    weights: np.ndarray  # 0 for nonrespondents
    uniform_share: float | None = None  # a composite's λ
    notes: tuple[Note, ...] = ()
    _sample: "_Sample" = field(repr=False)
    _linearised: np.ndarray | None = field(default=None, repr=False)

    @property
    def se(self) -> float:
        return float(np.sqrt(self.variance))

    @property
    def first_variance(self) -> float:
        """As unbiased as `plug_in_variance` where the propensities are known, and as much too large where not."""
        return self._sample.first_variance(self.weights)

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """By Student's t."""
        margin = float(stdtrit(self.df, (1 + level) / 2)) * self.se
        return self.value - margin, self.value + margin


@dataclass(frozen=True, slots=True)
class _Sample:
    chain: Chain
    y: np.ndarray  # 0 for nonrespondents
    units: float | None

    def mean(self, weights: np.ndarray) -> tuple[float, np.ndarray]:
        """The mean under these weights, and its derivatives in them."""
        if self.units is not None:
            return float(weights @ self.y / self.units), self.y / self.units
        value = float(weights @ self.y / weights.sum())
        return value, (self.y - value) * (weights != 0) / weights.sum()

    def plug_in_variance(self, weights: np.ndarray) -> float:
        design, weighted = self.chain.design, weights * self.mean(weights)[1]
        response = (1 - design.fpc) * (1 - quotient(design.weights, weights)) @ weighted**2
        return float(self.chain.sampling_variance(Linearised.of(weighted))[0] + response)

    def first_variance(self, weights: np.ndarray) -> float:
        """Each unit's response variance is added whole, less what the design's estimator already counts of it."""
        weighted = weights * self.mean(weights)[1]
        alone = self.chain.sampling_variance(Linearised.of(sparse.diags_array(weighted)))
        response = (1 - quotient(self.chain.design.weights, weights)) @ (weighted**2 - alone)
        return float(self.chain.sampling_variance(Linearised.of(weighted))[0] + response)


def size_first_design(size: ArrayLike, n: int, scheme: str = "midzuno", *, omega: float = 0.5) -> SizeFirstDesign:
    """Midzuno's scheme or the modified Brewer scheme: Dihidar's equations (27) and (36).

    Parameters
    ----------
    size : array_like
        The positive size of each unit of the population.
    n : int
        The sample size.
    scheme : {"midzuno", "brewer"}
        Both draw the first unit by its size.
    omega : float
        The modified Brewer scheme draws n units with this probability, and otherwise n + 1.

    Returns
    -------
    SizeFirstDesign
        For `size_first_sample`. `probability` holds the inclusion probabilities.

    Examples
    --------
    >>> from surveywave import estimation as sw
    >>> sw.size_first_design([10, 20, 30, 40], 2).probability.round(2).tolist()
    [0.4, 0.47, 0.53, 0.6]
    """
    size = np.asarray(size, dtype=float)
    if scheme not in ("midzuno", "brewer") or not 0 < omega < 1:
        raise SettingsError("the design", "the scheme or ω is not valid", 'use "midzuno" or "brewer", and 0 < ω < 1')
    if size.ndim != 1 or not (np.isfinite(size) & (size > 0)).all():
        raise DataError("size", "is not one positive number for each unit", "give every unit a size")
    return SizeFirstDesign.prepare(size, np.array([n]), np.zeros(len(size), int), ["all"], scheme=scheme, omega=omega)


def size_first_sample(design: SizeFirstDesign, rng: np.random.Generator) -> tuple[np.ndarray, Design]:
    """Draw a sample by Midzuno's or the modified Brewer scheme.

    Parameters
    ----------
    design : SizeFirstDesign
        From `size_first_design`.
    rng : numpy.random.Generator
        The source of random numbers.

    Returns
    -------
    (ndarray, Design)
        The positions of the sampled units, and their design with the scheme's unbiased variance estimator (38).

    Examples
    --------
    >>> import numpy as np
    >>> from surveywave import estimation as sw
    >>> positions, design = sw.size_first_sample(sw.size_first_design([10, 20, 30, 40], 2), np.random.default_rng(1))
    >>> len(positions), len(design)
    (2, 2)
    """
    sample = design.draw(rng.random((4, len(design.probability))))
    return sample, Design.of(
        design.probability[sample], stratum=design.stratum[sample], form=design.quadratic_form(sample)
    )


def known_propensity_mean(y: ArrayLike, design: Design, propensity: ArrayLike, *, units: float) -> PropensityMean:
    """Σ y/(π·ρ) over the respondents, divided by the population's size (29). It and its variance are unbiased.

    Parameters
    ----------
    y : array_like
        Each sampled unit's value, and NaN for a nonrespondent.
    design : Design
        The sample.
    propensity : array_like
        Each sampled unit's known probability ρ of responding.
    units : float
        The number of units in the population.

    Returns
    -------
    PropensityMean
        The `value`, its `variance` and `se`, and the `weights`.

    Examples
    --------
    >>> import numpy as np
    >>> from surveywave import estimation as sw
    >>> design = sw.Design.of([0.1, 0.1, 0.2, 0.2])
    >>> round(sw.known_propensity_mean([3, np.nan, 5, 7], design, [0.5, 0.5, 1, 1], units=30).value, 6)
    4.0
    """
    values, responded = _observed(y, design, units)
    weights = responded * design.weights / _propensities(propensity, len(design))
    sample = _Sample(build_chain(design, take_all="reweight"), values, units)
    variance = sample.plug_in_variance(weights)
    return PropensityMean(
        value=sample.mean(weights)[0],
        variance=variance,
        plug_in_variance=variance,
        df=max(int(responded.sum()), 1),
        weights=weights,
        _sample=sample,
    )


def known_propensity_variance(y: ArrayLike, design: SizeFirstDesign, propensity: ArrayLike) -> float:
    """The exact variance of `known_propensity_mean`: Dihidar's equations (30) and (40).

    Parameters
    ----------
    y : array_like
        The value of each unit of the population.
    design : SizeFirstDesign
        From `size_first_design`.
    propensity : array_like
        The probability ρ of responding, for each unit of the population.

    Returns
    -------
    float
        The variance over both sampling and response.

    Examples
    --------
    With equal sizes and full response it is (1 − n/N)·S²/n, as for a simple random sample.

    >>> from surveywave import estimation as sw
    >>> round(sw.known_propensity_variance([1, 3, 5, 7], sw.size_first_design([1, 1, 1, 1], 2), [1, 1, 1, 1]), 3)
    1.667
    """
    y = np.asarray(y, dtype=float)
    if y.shape != design.probability.shape or not np.isfinite(y).all():
        raise DataError("y", "is not one number for each unit of the population", "give every unit a value")
    response = (y**2 / design.probability) @ (1 / _propensities(propensity, len(y)) - 1)
    return float(design.variance(y) + response) / len(y) ** 2


def fitted_propensity_mean(
    y: ArrayLike,
    design: Design,
    model: str = "uniform",
    predictors: ModelMatrix | None = None,
    *,
    units: float | None = None,
    weighted: bool = False,
) -> PropensityMean:
    """The mean with fitted propensities: uniform, logit (14), probit (15) or Bethlehem's "population" model (26).

    Parameters
    ----------
    y : array_like
        Each sampled unit's value, and NaN for a nonrespondent.
    design : Design
        The sample.
    model : {"uniform", "logit", "probit", "population"}
        The response model.
    predictors : ModelMatrix, optional
        From `model_matrix`, for all models but the uniform one. Bethlehem's needs them with population means.
    units : float, optional
        The population's size, which divides the weighted total as in the paper. By default the sum of the weights does.
    weighted : bool
        Fits the model with the design weights.

    Returns
    -------
    PropensityMean
        The `value`, its `variance` and `se`, and the `weights`.

    Examples
    --------
    >>> import numpy as np
    >>> from surveywave import estimation as sw
    >>> design = sw.Design.of([0.1, 0.1, 0.2, 0.2])
    >>> round(sw.fitted_propensity_mean([3, np.nan, 5, 7], design, units=30).value, 6)
    4.0
    """
    if model not in MODELS:
        raise SettingsError("model", f'"{model}" is not a model here', f"use one of {', '.join(MODELS)}")
    if (predictors is None) != (model == "uniform") or (predictors is not None and len(predictors) != len(design)):
        what = "the uniform model takes none, and the others need a row for each sampled unit"
        raise SettingsError("predictors", what, "make them with model_matrix")
    values, responded = _observed(y, design, units)
    if predictors is None:  # one rate for the whole sample, whatever its strata, is a logit with only an intercept
        model, predictors = "logit", model_matrix(pd.DataFrame(index=range(len(design))))
    response = Response(model=model, predictors=predictors, weighted=weighted)
    chain = build_chain(design, responded, response=response, take_all="reweight")
    sample = _Sample(chain, values, units)
    value, linearised = sample.mean(chain.weights)
    return PropensityMean(
        value=value,
        variance=float(chain.pull_back(linearised).variance[0]),
        plug_in_variance=sample.plug_in_variance(chain.weights),
        df=chain.df,
        weights=chain.weights,
        notes=chain.notes,
        _sample=sample,
        _linearised=linearised,
    )


def composite_mean(
    modelled: PropensityMean, uniform: PropensityMean, share: float | Literal["difference", "paper"] = "difference"
) -> PropensityMean:
    """λ·uniform + (1 − λ)·modelled (Dihidar, section 2), with the modelled mean's variance.

    Parameters
    ----------
    modelled, uniform : PropensityMean
        Two results of `fitted_propensity_mean` for one sample: with a response model, and with the uniform one.
    share : float, "difference" or "paper"
        Gives or chooses λ. "difference" is the pipeline's v_D/(v_D + D²) for the two means' difference D. "paper" is
        Dihidar's v₁/(v₀ + v₁) with the plug-in variances, which neglects both their covariance and the uniform mean's
        bias.

    Returns
    -------
    PropensityMean
        The composite, with λ as `uniform_share`.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from surveywave import estimation as sw
    >>> y, design = [2, 2, np.nan, np.nan, 8, 8, 8, np.nan], sw.Design.of([0.1] * 8)
    >>> predictors = sw.model_matrix(pd.DataFrame({"group": list("aaaabbbb")}), ["group"])
    >>> modelled = sw.fitted_propensity_mean(y, design, "logit", predictors)
    >>> uniform = sw.fitted_propensity_mean(y, design)
    >>> [round(mean.value, 2) for mean in (modelled, uniform, sw.composite_mean(modelled, uniform, 0.5))]
    [5.0, 5.6, 5.3]
    """
    first, second = modelled._sample, uniform._sample
    same = first.units == second.units and np.array_equal(first.y, second.y)
    if not same or modelled._linearised is None or uniform._linearised is None:
        raise DataError("the composite", "needs two fitted means of one sample", "use fitted_propensity_mean")
    if share == "difference":
        variance = difference_variance(
            first.chain, Linearised.of(modelled._linearised), second.chain, Linearised.of(uniform._linearised)
        )
        share = float(uniform_share(np.array([uniform.value - modelled.value]), variance)[0])
    elif share == "paper":
        both = modelled.plug_in_variance + uniform.plug_in_variance
        share = modelled.plug_in_variance / both if both > 0 else 0.0
    elif isinstance(share, str) or not 0 <= share <= 1:
        raise SettingsError("share", f"{share!r} is not valid", 'give a number from 0 to 1, "difference" or "paper"')
    scale = 1.0 if first.units else modelled.weights.sum() / uniform.weights.sum()  # two ratios need one denominator
    weights = share * scale * uniform.weights + (1 - share) * modelled.weights
    return replace(
        modelled,
        value=first.mean(weights)[0],
        plug_in_variance=first.plug_in_variance(weights),
        weights=weights,
        uniform_share=share,
        _linearised=None,
    )


def _observed(y: ArrayLike, design: Design, units: float | None) -> tuple[np.ndarray, np.ndarray]:
    values = np.asarray(y, dtype=float)
    if values.shape != (len(design),) or np.isinf(values).any():
        raise DataError("y", "is not one finite number or NaN for each sampled unit", "give NaN for a nonrespondent")
    if units is not None and not len(design) <= units < np.inf:
        raise SettingsError("units", "is below the sample's size, or not a number", "give the population's size")
    return np.nan_to_num(values), ~np.isnan(values)


def _propensities(propensity: ArrayLike, count: int) -> np.ndarray:
    values = np.asarray(propensity, dtype=float)
    if values.shape not in ((), (count,)) or not ((values > 0) & (values <= 1)).all():
        raise DataError("propensity", "is not in (0, 1] for each unit", "give one for each unit, or one for all")
    return np.broadcast_to(values, count)
