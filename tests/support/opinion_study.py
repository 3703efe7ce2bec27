"""Simulated opinion surveys, in which people answer more or less readily by their age, gender and education."""

import numpy as np
import pandas as pd

from surveywave import estimation as sw
from surveywave.estimation.indicators.population_based import propensity_spread

# Gender, three ages and education, in every combination; the old have fewer degrees.
CELLS = np.array([(gender, age, degree) for gender in (0, 1) for age in (0, 1, 2) for degree in (0, 1)])
SHARES = np.array([0.28, 0.33, 0.39])[CELLS[:, 1]] * np.abs(1 - CELLS[:, 2] - (0.5 - 0.12 * CELLS[:, 1])) / 2
Z = np.hstack([np.eye(size)[CELLS[:, column]] for column, size in enumerate((2, 3, 2))])


def readiness(strength):
    """Each cell's propensity over the mean one. It is linear in the margins, as the indicator's model has it."""
    chance = 1 + strength * (0.3 * CELLS[:, 0] + 0.6 * CELLS[:, 1] + 1.2 * CELLS[:, 2])
    return chance / (SHARES @ chance)


def respondents(rng, n, strength):
    return rng.choice(len(CELLS), n, p=SHARES * readiness(strength))


def spreads(seed, n, strength, runs):
    """The true CV of the propensities, and each run's estimate of it."""
    rng, found = np.random.default_rng(seed), []
    for _ in range(runs):
        z = Z[respondents(rng, n, strength)]
        found.append(propensity_spread(z, sw.calibrate(np.ones(n), z, n * SHARES @ Z, method="raking").weights))
    return np.sqrt(SHARES @ (readiness(strength) - 1) ** 2), pd.DataFrame(found)


def trimmed_shares(seed, n, trim, runs):
    """The true share who approve, and each run's row of estimates from raked and trimmed weights."""
    rng, rows = np.random.default_rng(seed), []
    approval = 0.25 + 0.1 * CELLS[:, 1] + 0.15 * CELLS[:, 2]
    for _ in range(runs):
        cell = respondents(rng, n, 1)
        margins = sw.Margins(z=Z[cell], totals=1e6 * SHARES @ Z, method="raking", trim=trim)
        chain = sw.build_chain(sw.Design.of(np.full(n, n / 1e6), fpc=np.ones(n)), margins=margins)
        data = pd.DataFrame({"approve": np.where(rng.random(n) < approval[cell], "yes", "no")})
        found = sw.estimate(chain, data, [sw.Figure(statistic="proportion", variable="approve")])
        rows.append([part[1] for part in (found.estimate, found.se, found.lower, found.upper)])
    return SHARES @ approval, pd.DataFrame(rows, columns=["estimate", "se", "lower", "upper"])
