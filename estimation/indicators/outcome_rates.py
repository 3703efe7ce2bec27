"""AAPOR's response rates RR1 to RR6, and the ESS indicators of over-coverage and unit nonresponse."""

from typing import Any

import numpy as np
import pandas as pd

from surveywave.errors import SettingsError, SurveyError

from ..arrays.arguments import amounts
from ..arrays.matrices import quotient

OUTCOMES = ("complete", "partial", "refusal", "noncontact", "other", "ineligible", "unknown")
COMPLETE, PARTIAL, REFUSAL, NONCONTACT, OTHER, INELIGIBLE, UNKNOWN = range(len(OUTCOMES))


def outcome_codes(outcomes: Any) -> np.ndarray:
    """Each outcome's position in OUTCOMES."""
    codes = pd.Index(OUTCOMES).get_indexer(outcomes)
    if (codes < 0).any():
        what = f"{(codes < 0).sum():,} units have an outcome that is not known"
        raise SurveyError("the response rates", what, f"use only {', '.join(OUTCOMES)}")
    return codes


def outcome_sums(codes: np.ndarray, weight: np.ndarray | None = None, groups: np.ndarray | None = None) -> np.ndarray:
    """Groups x outcomes: counts, or sums of the weights."""
    cell, count = (codes, 1) if groups is None else (groups * len(OUTCOMES) + codes, groups.max() + 1)
    return np.bincount(cell, weight, count * len(OUTCOMES)).reshape(count, len(OUTCOMES)).astype(float)


def rates_from_sums(sums: np.ndarray, eligibility_rate: float | None = None) -> dict[str, np.ndarray]:
    """The rates of each row of `outcome_sums`; one with nothing in its denominator is NaN.

    e, the share of the unknowns that is taken as eligible, is by default that of the row's resolved units. A row
    with none takes it from all rows together, and if no unit at all is resolved it is 1.
    """
    complete, responded = sums[:, COMPLETE], sums[:, : PARTIAL + 1].sum(axis=1)
    eligible, ineligible, unknown = sums[:, :INELIGIBLE].sum(axis=1), sums[:, INELIGIBLE], sums[:, UNKNOWN]
    resolved = eligible + ineligible
    e = quotient(eligible, resolved, eligible.sum() / resolved.sum() if resolved.any() else 1.0)
    if eligibility_rate is not None:
        e = np.full(len(sums), eligibility_rate)
    expected = eligible + e * unknown
    fractions = {
        "rr1": (complete, eligible + unknown),
        "rr2": (responded, eligible + unknown),
        "rr3": (complete, expected),
        "rr4": (responded, expected),
        "rr5": (complete, eligible),
        "rr6": (responded, eligible),
        "refusal_rate": (sums[:, REFUSAL], expected),
        "contact_rate": (responded + sums[:, REFUSAL] + sums[:, OTHER], expected),
        "unit_nonresponse": (sums[:, REFUSAL:INELIGIBLE].sum(axis=1) + e * unknown, expected),
        "over_coverage": (ineligible + (1 - e) * unknown, resolved + unknown),
    }
    rates = {name: np.minimum(quotient(*parts, np.nan), 1) for name, parts in fractions.items()}
    return rates | {"eligibility_rate": e}


def eligible_weight(codes: np.ndarray, weight: np.ndarray, eligibility_rate: float | None = None) -> np.ndarray:
    """The weight of an eligible unit, e times that of an unknown one, and 0 for an ineligible one.

    Under these weights the share that responded is the weighted RR4.
    """
    factor = np.ones(len(OUTCOMES))
    factor[INELIGIBLE] = 0
    factor[UNKNOWN] = rates_from_sums(outcome_sums(codes, weight), eligibility_rate)["eligibility_rate"][0]
    return weight * factor[codes]


def response_rates(outcomes: Any, weight: Any = None, *, eligibility_rate: float | None = None) -> dict[str, float]:
    """AAPOR's outcome rates, and Eurostat's indicators of nonresponse and over-coverage.

    Parameters
    ----------
    outcomes : array_like of str
        Each unit's outcome: complete, partial, refusal, noncontact, other, ineligible or unknown.
    weight : array_like, optional
        The design weights. Never give the final weights, which already make up for nonresponse.
    eligibility_rate : float, optional
        The share e of the unknown units that is taken as eligible. By default it is estimated from the other units.

    Returns
    -------
    dict
        rr1 to rr6, refusal_rate (REF2), contact_rate (CON2), unit_nonresponse (A4), over_coverage (A2) and e.

    Examples
    --------
    >>> from surveywave import estimation as sw
    >>> rates = sw.response_rates(["complete", "complete", "partial", "refusal", "ineligible"])
    >>> rates["rr1"], rates["rr2"]
    (0.5, 0.75)
    """
    if eligibility_rate is not None and not 0 <= eligibility_rate <= 1:
        raise SettingsError("eligibility_rate", f"{eligibility_rate:g} is not a share", "give a number from 0 to 1")
    codes = outcome_codes(outcomes)
    sums = outcome_sums(codes, None if weight is None else amounts(weight, "weight", len(codes)))
    return {name: float(rate[0]) for name, rate in rates_from_sums(sums, eligibility_rate).items()}
