"""A pipeline for repeated surveys. The statistics by themselves are in `surveywave.estimation`."""

from typing import TYPE_CHECKING, Any

from .errors import BusyError, DataError, SettingsError, SurveyError

if TYPE_CHECKING:
    from .survey import Survey

__all__ = ["BusyError", "DataError", "SettingsError", "Survey", "SurveyError", "__version__"]


def __getattr__(name: str) -> Any:
    """Imported on first use, so that `surveywave --help` and `surveywave.estimation` load no warehouse."""
    from importlib import import_module

    if name == "Survey":
        return import_module("surveywave.survey").Survey
    if name == "__version__":
        return import_module("importlib.metadata").version("surveywave")
    raise AttributeError(f"module 'surveywave' has no attribute {name!r}")
