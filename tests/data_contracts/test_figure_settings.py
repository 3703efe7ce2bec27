"""Settings of variables and figures that cannot be honoured are refused, with the reason."""

import tomllib

import pytest
from pydantic import ValidationError

from surveywave.data_contracts.settings.survey import Settings

START = """
name = "Test"
frame = { file = "frame.csv", id = "id" }
sample = { design = "srs", n = 10 }
responses = { files = "*.csv", id = "id" }
[variables]
sales = "number"
online = "category"
"""
TOTAL = '[[estimates]]\nstatistic = "total"\nvariable = "sales"\n'


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ('y = { type = "number", impute = ["hot_deck"] }', "previous, ratio, mean"),
        ('y = { type = "number", impute = ["mean", "none"] }', "list it alone"),
        ('y = { type = "number", impute = "ratio" }', "no `size`"),
        ('y = { type = "number", impute = "mean", auxiliary = "sales" }', "only by `ratio`"),
        ('y = { type = "number", classes = ["sales"] }', "derive bands"),
        ('y = { type = "category", winsorise = 3 }', "is for a number"),
        ('y = { from = "sale", breaks = [1] }', "did you mean 'sales'"),
        ('y = { from = "online", breaks = [1] }', "use `recode`"),
        ('y = { from = "sales", breaks = [2, 1] }', "do not increase"),
        ('y = { from = "sales", breaks = [1], labels = ["low"] }', "one label more"),
        ('y = { from = "online", recode = { a = ["1"], b = ["1"] } }', "two groups"),
        ('y = { type = "category", applies_to = { y = ["1"] } }', "circle"),
        (TOTAL.replace("total", "proportion"), "is a number"),
        (TOTAL.replace("total", "mean").replace("sales", "online"), "is a category"),
        (TOTAL.replace("total", "ratio"), "needs `denominator`"),
        (TOTAL + "q = 0.5", "only for a quantile"),
        (TOTAL + 'by = ["region:sales"]', "derive bands"),
        (TOTAL + 'of = "members"', "no members"),
        (TOTAL + TOTAL + 'of = "units"', "another `name`"),
        ("[disclosure]\ncv_bands = [0.1, 0.05, 0.2, 0.3, 0.4]", "do not increase"),
    ],
)
def test_refusals(text, says):
    with pytest.raises(ValidationError, match=says):
        Settings.model_validate(tomllib.loads(START + text))
