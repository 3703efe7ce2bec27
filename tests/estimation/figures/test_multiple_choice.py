"""A multiple choice with blanks, on arrays."""

import numpy as np
import pandas as pd
import pytest

from surveywave import estimation as sw
from surveywave.estimation.figures.assessment import assess

DATA = pd.DataFrame({"q": ["a", "a;b", "dk", "b;dk", None, None] * 20})
CHAIN = sw.build_chain(sw.Design.of(np.full(len(DATA), 0.01)))


def shares(**options):
    variable = sw.Variable(name="q", kind="category", separator=";", exclude=["dk"], **options)
    return sw.estimate(CHAIN, DATA, [sw.Figure(statistic="proportion", variable="q")], [variable])


def test_blanks_that_stay_in_the_base_are_not_called_imputed():
    table = assess(shares(impute=["missing"])).set_index("category")
    assert table["estimate"].to_dict() == pytest.approx({"a": 0.4, "b": 0.4, "(missing)": 0.4})
    assert (table["imputed_share"] == 0).all()


def test_a_blank_takes_a_whole_answer_from_its_donor():
    item = shares().items["q"]
    assert list(item.filled) == list(DATA["q"].isna())
    assert {item.labels[code] for code in item.values[item.filled]} == set(DATA["q"].dropna())
