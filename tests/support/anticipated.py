"""The anticipated variance of one total, for comparison with simulations and plans."""

import numpy as np
import pandas as pd

from surveywave.estimation.planning.anticipated import variance_parts


def anticipated_variance(y, probability, groups=None, *, response_rate=1.0, scheme="pareto"):
    y, probability, rate = (np.asarray(values, dtype=float) for values in (y, probability, response_rate))
    group = np.zeros(len(y), int) if groups is None else pd.factorize(np.asarray(groups))[0]
    return variance_parts(y[:, None], probability, group, group.max() + 1, scheme=scheme, response_rate=rate).variance[
        0
    ]
