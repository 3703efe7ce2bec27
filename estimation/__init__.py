"""The statistics, on arrays and DataFrames. The names in `__all__` are public; the modules are not."""

from importlib import import_module
from typing import Any

# Each name is imported on first use, since a stage needs few of them.
_MODULES = {
    "inclusion_probabilities": "sampling.inclusion",
    "order_sample": "sampling.order_sampling",
    "quota_estimate": "sampling.reserve",
    "Design": "sampling.design",
    "model_matrix": "response.predictors",
    "Response": "weighting.nonresponse",
    "FollowUp": "weighting.nonresponse",
    "Margins": "weighting.calibration_step",
    "build_chain": "weighting.chain",
    "calibrate": "weighting.calibration",
    "Figure": "figures.domains",
    "Variable": "editing.items",
    "estimate": "figures.estimates",
    "Pairing": "series.covariance",
    "change": "series.changes",
    "suppress": "disclosure.suppress",
    "r_indicators": "indicators.representativeness",
    "response_rates": "indicators.outcome_rates",
    "size_first_design": "papers.propensity_mean",
    "size_first_sample": "papers.propensity_mean",
    "known_propensity_mean": "papers.propensity_mean",
    "known_propensity_variance": "papers.propensity_mean",
    "fitted_propensity_mean": "papers.propensity_mean",
    "composite_mean": "papers.propensity_mean",
}

__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
