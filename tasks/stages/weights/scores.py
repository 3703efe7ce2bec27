"""The errors that one wave carries to the next, as a table."""

import numpy as np
import pandas as pd

from surveywave.estimation.weighting.carried import Scores


def scores_table(scores: Scores) -> pd.DataFrame:
    columns = {f"score_{number}": values for number, values in enumerate(scores.values.T)}
    return pd.DataFrame({"source": pd.array(scores.sources, dtype="str"), **columns})


def scores_from(table: pd.DataFrame) -> Scores:
    return Scores(table["source"].to_numpy(object), np.ascontiguousarray(table.iloc[:, 1:].to_numpy(float)))
