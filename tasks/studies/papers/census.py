"""A generated census shaped like the one that Shlomo et al. (2009, section 7.1) sampled, which is not public.

It has their number of households and their predictors. Response follows a logit model with invented effects, whose
level and scale are solved for so that the census has their response rate and their true R-indicator.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit, logit

SEED = 2009
HOUSEHOLDS = 322_411
RESPONSE = {"household": (0.82, 0.8780), "individual": (0.78, 0.8767)}  # the response rate and R
EFFECTS = {
    "persons": np.array([-1.0, -0.3, 0.0, 0.2, 0.3, 0.4]),
    "locality": np.array([-0.2, 0.0, 0.2]),
    "children": np.array([0.0, 0.2]),
    "sex": np.array([0.0, 0.2]),
    "age": np.array([-0.3, -0.4, -0.2, 0.0, 0.1, 0.2, 0.3, 0.2, -0.1]),
    "income": np.linspace(0.4, -0.4, 15),
}
PREDICTORS = {"household": ("persons", "locality", "children"), "individual": tuple(EFFECTS)}


@dataclass(frozen=True)
class Census:
    """Units that share all their categories are one row of `cells`."""

    cells: pd.DataFrame
    cell: np.ndarray  # each unit's row
    propensity: np.ndarray  # of each cell

    @property
    def counts(self) -> np.ndarray:
        return np.bincount(self.cell)


@cache
def census(survey: str) -> Census:
    """Of households, with their head's sex and age, or of the individuals aged 15 and over in them."""
    rng = np.random.default_rng(SEED)
    persons = rng.choice(6, HOUSEHOLDS, p=[0.18, 0.23, 0.15, 0.17, 0.13, 0.14])  # one less than their number
    children = rng.random(HOUSEHOLDS) < np.array([0, 0.05, 0.5, 0.75, 0.85, 0.9])[persons]
    units = {"persons": persons, "locality": rng.choice(3, HOUSEHOLDS, p=[0.35, 0.5, 0.15]), "children": 1 * children}
    if survey == "household":
        units["region"] = rng.integers(0, 6, HOUSEHOLDS)
    else:
        adults = np.where(children, np.minimum(persons, 2 + rng.poisson(0.45, HOUSEHOLDS)), persons + 1)
        units = {name: np.repeat(values, adults) for name, values in units.items()}
        units["income"] = rng.integers(0, 15, adults.sum())
    units["sex"] = rng.integers(0, 2, len(units["persons"]))
    units["age"] = rng.binomial(8, np.where(units["children"], 0.35, 0.55))

    shape = tuple(values.max() + 1 for values in units.values())
    present, cell = np.unique(np.ravel_multi_index(tuple(units.values()), shape), return_inverse=True)
    cells = pd.DataFrame(dict(zip(units, np.unravel_index(present, shape), strict=True)))
    effect = np.sum([EFFECTS[name][cells[name]] for name in PREDICTORS[survey]], axis=0)
    return Census(cells, cell, _propensities(effect, np.bincount(cell) / len(cell), *RESPONSE[survey]))


def _propensities(effect: np.ndarray, share: np.ndarray, rate: float, r_indicator: float) -> np.ndarray:
    from scipy.optimize import fsolve

    def gaps(parameters: np.ndarray) -> list[float]:
        p = expit(parameters[0] + parameters[1] * effect)
        return [share @ p - rate, 1 - 2 * np.sqrt(share @ (p - share @ p) ** 2) - r_indicator]

    level, scale = fsolve(gaps, [logit(rate), 0.7])
    return expit(level + scale * effect)
