"""Calibration totals of the simulated population, in place of a file that counts the real one."""

import numpy as np
import pandas as pd

from surveywave.data_contracts.settings.survey import Settings

from ...stages.weights.margin_totals import Totals
from .population import Population


def true_totals(population: Population, settings: Settings) -> Totals:
    """Over the eligible units or members, as such a file has them. The real totals would only add a bias."""
    values, weighting = population.answers(settings).values, settings.weighting
    values = values[values["outcome"] != "ineligible"]
    totals = {}
    for margin in weighting.margins():
        amount = pd.Series(1.0, index=values.index)
        if margin.number:
            with np.errstate(divide="ignore", invalid="ignore"):
                amount = {"log": np.log, "sqrt": np.sqrt, None: pd.Series}[margin.transform](values[margin.number])
        if margin.text in weighting.per_unit:
            amount = amount / values.groupby("id")["id"].transform("size")
        if margin.categories:
            table = amount.rename("total").groupby([values[name] for name in margin.categories]).sum().reset_index()
        else:
            table = pd.DataFrame({"total": [amount.sum()]})
        totals[margin.text] = table.set_axis([*range(len(margin.categories)), "total"], axis=1)
    return totals
