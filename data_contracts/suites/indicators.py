"""The indicators' contract: each figure lies where its definition puts it."""

from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ..settings.survey import Settings
from .rule import Facts, Rule, Tables, between, has_rows

SHARES = r"rate$|rr[1-6]$|coverage$|unit_nonresponse$|^directly_observed$"
SIZES = r"^q2|bias|^partial_conditional$"


def rules(settings: Settings, tables: Tables, facts: Facts) -> list[Rule]:
    table = tables["indicators"]

    def values(pattern: str, says: str, **limits: Any) -> Rule:
        rows = table.filter(pc.match_substring_regex(table["indicator"], pattern))
        return between("indicators", "value", says, data=rows, label="indicator", **limits)

    margin = pc.min_element_wise(
        pc.subtract(table["value"], table["lower"]), pc.subtract(table["upper"], table["value"])
    )
    margins = pa.table({"indicator": table["indicator"], "margin": margin})
    return [
        has_rows("indicators"),
        values(SHARES, "every rate lies between 0 and 1", low=0, high=1),
        values("^r_indicator", "the R-indicator is finite and at most 1", high=1),
        values(SIZES, "q², bounds on bias and conditional partials are finite and not negative", low=0),
        between("indicators", "se", "standard errors are finite and not negative", low=0, label="indicator"),
        between("indicators", "margin", "each interval holds its value", low=-1e-9, data=margins, label="indicator"),
        between("fieldwork", "response_rate", "response through fieldwork lies between 0 and 1", 0, 1, label="batch"),
    ]
