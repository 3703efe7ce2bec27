"""The stored keys of variables and figures, which warehouses that exist depend on."""

from dataclasses import fields

import pytest

from surveywave.estimation.editing.items import Variable
from surveywave.estimation.figures.domains import Figure
from surveywave.tasks.stages.estimates.stored_spec import FIGURE_FIELDS, VARIABLE_FIELDS

VARIABLE_KEYS = (
    "name applies_to source breaks labels recode kind impute classes auxiliary winsorise minimum maximum categories "
    "of_unit registered"
)
FIGURE_KEYS = "statistic variable denominator q by where name of_units sum_members"


@pytest.mark.parametrize(
    ("kind", "mapping", "format_1"), [(Variable, VARIABLE_FIELDS, VARIABLE_KEYS), (Figure, FIGURE_FIELDS, FIGURE_KEYS)]
)
def test_every_field_is_stored_and_every_key_of_format_1_is_read(kind, mapping, format_1):
    assert sorted(mapping.values()) == sorted(field.name for field in fields(kind))
    assert set(format_1.split()) <= set(mapping)
