"""What the frame knows of every unit, for the models that make a population and its response."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit

from surveywave.data_contracts.settings.survey import Settings
from surveywave.estimation.response.predictors import model_matrix
from surveywave.terms import columns_of

UNITS_A_CATEGORY = 20  # a column with fewer, on average, is left out of a model
RIDGE = 0.01  # keeps a coefficient finite where columns repeat each other, or a whole category responds


def known_columns(settings: Settings, frame: pd.DataFrame, units: int) -> tuple[list[str], list[str]]:
    """The categories and the numbers that the survey's design, models and domains use, the strata first."""
    sample = settings.sample
    categories = dict.fromkeys([*columns_of(sample.strata), *settings.model_categories()])
    checked = {own.column for own in settings.expectations} - {sample.size}
    numbers = [name for name in settings.frame_numbers() if name not in {sample.prn, *checked}]
    return (
        [name for name in categories if frame[name].nunique() * UNITS_A_CATEGORY <= units],
        [name if (frame[name] < 0).any() or frame[name].nunique() <= 2 else f"log({name})" for name in numbers],
    )


def scaled_matrix(frame: pd.DataFrame, categories: Sequence[str], numbers: Sequence[str]) -> sparse.csr_array:
    """The model matrix, each column scaled to a mean square of 1."""
    x = sparse.csr_array(model_matrix(frame, categories, numbers).values)
    scale = np.sqrt(x.power(2).mean(axis=0))
    return sparse.csr_array(x.multiply(1 / np.where(scale > 0, scale, 1)))


def linear_fit(x: sparse.csr_array, y: np.ndarray) -> np.ndarray:
    return _solved(x, np.ones(len(y)), x.T @ y)


def logistic_fit(x: sparse.csr_array, responded: np.ndarray) -> np.ndarray:
    beta = np.zeros(x.shape[1])
    for _ in range(100):
        p = expit(x @ beta)
        step = _solved(x, p * (1 - p), x.T @ (responded - p) - RIDGE * beta)
        beta += step / max(1, np.abs(x @ step).max() / 4)  # at most 4 in log odds at a time
        if np.abs(step).max() < 1e-8:
            break
    return beta


def _solved(x: sparse.csr_array, weight: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.linalg.solve((x.T @ x.multiply(weight[:, None])).toarray() + RIDGE * np.eye(x.shape[1]), right)
