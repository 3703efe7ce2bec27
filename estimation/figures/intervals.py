"""95% confidence intervals, and the grades that tell how far a figure can be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

CV_BANDS = (0.05, 0.10, 0.15, 0.25, 0.35)
WIDTH_BANDS = (0.05, 0.10, 0.20)
GRADES = np.array(list("ABCDEF"), dtype=object)


def student(df: np.ndarray | int) -> np.ndarray:
    """The 97.5% point of Student's t."""
    distinct, place = np.unique(np.maximum(df, 1), return_inverse=True)
    return special.stdtrit(distinct, 0.975)[place.reshape(np.shape(df))]


@dataclass(frozen=True, slots=True)
class ProportionInterval:
    lower: np.ndarray
    upper: np.ndarray
    effective_size: np.ndarray


def korn_graubard(p: np.ndarray, se: np.ndarray, respondents: np.ndarray, df: np.ndarray) -> ProportionInterval:
    """Korn and Graubard's (1998) interval: Clopper and Pearson's, at the proportion's effective sample size.

    That size is p(1 − p)/se² · (t_{n−1}/t_df)², but no more than the n respondents, and n where p is 0 or 1.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        size = p * (1 - p) / se**2 * (student(respondents - 1) / student(df)) ** 2
    size = np.where((p <= 0) | (p >= 1), respondents, np.minimum(size, respondents))
    cases = size * p
    lower = np.where(p <= 0, 0, special.betaincinv(cases, size - cases + 1, 0.025))
    upper = np.where(p >= 1, 1, special.betaincinv(cases + 1, size - cases, 0.975))
    return ProportionInterval(lower, upper, size)


def grade_by_cv(cv: np.ndarray, bands: Sequence[float] = CV_BANDS) -> np.ndarray:
    """A below the first limit, and so on to F from the fifth. No CV is an F."""
    return GRADES[np.searchsorted(bands, cv, side="right")]


def grade_proportion(p: np.ndarray, interval: ProportionInterval, df: np.ndarray) -> np.ndarray:
    """F where the NCHS standards (Parker et al. 2017) suppress, E where they ask for review, else by the width."""
    extreme = (p <= 0) | (p >= 1)
    width = np.where(extreme, 0, interval.upper - interval.lower)
    shown = (interval.effective_size >= 30) & ((width <= 0.05) | ((width < 0.30) & (width <= 1.3 * p)))
    return np.where(shown, np.where(extreme | (df < 8), "E", GRADES[np.searchsorted(WIDTH_BANDS, width)]), "F")
