"""Variables and figures as `figure_spec` stores them.

Each mapping leads from a stored key to the field that holds it. The keys are part of the warehouse's format and never
change; a field may be renamed. A key that an earlier version did not store leaves its field at the default.
"""

from collections.abc import Mapping
from typing import Any

VARIABLE_FIELDS = {
    "name": "name",
    "applies_to": "applies_to",
    "source": "source",
    "breaks": "breaks",
    "labels": "labels",
    "recode": "recode",
    "kind": "kind",
    "impute": "impute",
    "classes": "classes",
    "auxiliary": "auxiliary",
    "winsorise": "winsorise",
    "minimum": "minimum",
    "maximum": "maximum",
    "categories": "categories",
    "of_unit": "of_unit",
    "registered": "registered",
    "separator": "separator",
    "exclude": "exclude",
    "nets": "nets",
    "order": "order",
}
FIGURE_FIELDS = {
    "statistic": "statistic",
    "variable": "variable",
    "denominator": "denominator",
    "q": "q",
    "by": "by",
    "where": "where",
    "name": "name",
    "of_units": "of_units",
    "sum_members": "sum_members",
}


def to_stored(value: object, fields: Mapping[str, str]) -> dict[str, Any]:
    return {key: getattr(value, field) for key, field in fields.items()}


def from_stored(stored: Mapping[str, Any], fields: Mapping[str, str]) -> dict[str, Any]:
    """The arguments that make the stored variable or figure again."""
    return {fields[key]: value for key, value in stored.items()}
