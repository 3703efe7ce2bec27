"""The indicators' contract: each figure lies where its definition puts it."""

from typing import Any, TypedDict

from ..settings.survey import Settings
from .rule import Rule, Tables, between, has_rows

SHARES = r"rate$|rr[1-6]$|coverage$|unit_nonresponse$|^directly_observed$"
SIZES = r"^q2|bias|^partial_conditional$"


class ModelFacts(TypedDict):
    kind: str
    variables: list[str]
    weight: str
    errors: str | None
    source: str | None  # of the variables: quality, propensity, strata or size


class IndicatorsFacts(TypedDict, total=False):
    model: ModelFacts
    outcomes: dict[str, int]
    e: float  # the eligibility rate
    chase: list[dict[str, Any]]  # variable, category, units, respondents, rate, partial, clear, shortfall
    two_phase: dict[str, float] | None  # RR4 under a follow-up, by prefix: "", weighted_ and size_weighted_
    partials: str  # how they are adjusted, as a sentence
    summary: str


def rules(settings: Settings, tables: Tables, facts: IndicatorsFacts) -> list[Rule]:
    import pyarrow as pa
    import pyarrow.compute as pc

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
