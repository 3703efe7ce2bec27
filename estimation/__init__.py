"""The statistics, on arrays and DataFrames. The names in `__all__` are public; the modules are not."""

from importlib import import_module
from typing import Any

# Each name is imported on first use, since a stage needs few of them.
_MODULES = {
    "inclusion_probabilities": "inclusion",
    "order_sample": "order_sampling",
    "quota_estimate": "reserve",
    "Design": "design",
    "model_matrix": "predictors",
    "Response": "nonresponse",
    "FollowUp": "nonresponse",
    "Margins": "calibration_step",
    "build_chain": "chain",
    "calibrate": "calibration",
    "Figure": "domains",
    "Variable": "items",
    "estimate": "figures",
    "Pairing": "covariance",
    "change": "changes",
    "r_indicators": "representativeness",
    "response_rates": "outcome_rates",
    "size_first_design": "propensity_mean",
    "size_first_sample": "propensity_mean",
    "known_propensity_mean": "propensity_mean",
    "known_propensity_variance": "propensity_mean",
    "fitted_propensity_mean": "propensity_mean",
    "composite_mean": "propensity_mean",
}

__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
