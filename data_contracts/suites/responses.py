"""The contract of the responses stage: every sampled unit has an outcome, and every row is accounted for."""

from collections.abc import Mapping
from typing import Any, TypedDict

from ..settings.responses import OUTCOMES, RESPONDED
from ..settings.survey import Settings
from .rule import LARGEST, Rule, Tables, between, one_of, present, unique


class ResponsesFacts(TypedDict, total=False):
    reconciliation: dict[str, int]  # rows = used + replaced + rejected + repeated + other_wave
    summary: str  # that sum, as a sentence
    files: list[dict[str, Any]]  # name, the same six counts, and same_as (the earlier file that it repeats)
    rejected: Mapping[str, int]  # rows, by reason
    other_waves: dict[str, int]  # rows, by the wave that they were left to
    units: int  # the sample's size
    outcomes: dict[str, int]  # units, by outcome
    absent: str  # the outcome of a unit with no row
    batches: list[dict[str, Any]]  # batch and day
    last_day: str | None  # the latest of those days
    manual: int  # rows of that table
    # Only with members: members (of responding units), not_answering, rejected, ineligible, unplaced, units_overruled.
    members: dict[str, int]


def rules(settings: Settings, tables: Tables, facts: ResponsesFacts) -> list[Rule]:
    key = settings.responses.key_columns
    return [
        present("responses", "id"),
        unique("responses", *key),
        present("responses", "outcome"),
        one_of("responses", "outcome", list(OUTCOMES)),
        *_counts(tables, facts),
        *_values(settings, tables),
    ]


def _counts(tables: Tables, facts: ResponsesFacts) -> list[Rule]:
    """Each count that the report gives, against the table that it describes."""
    import pyarrow as pa
    import pyarrow.compute as pc

    counts, states = facts["reconciliation"], tables["returns"]["state"]
    used, replaced = (pc.sum(pc.equal(states, state), min_count=0).as_py() for state in ("used", "replaced"))
    rejected = pc.count(tables["rejected"]["reason"]).as_py()
    outcomes = tables["outcomes"]["outcome"]
    agreements = {
        "every row is used, replaced, rejected with a reason, repeated or another wave's": {
            "rows": (counts["rows"], used + replaced + rejected + counts["repeated"] + counts["other_wave"]),
            "used": (counts["used"], used),
            "replaced": (counts["replaced"], replaced),
            "rejected": (counts["rejected"], rejected),
        },
        "every sampled unit has one outcome": {
            "units in responses": (facts["units"], pc.count_distinct(tables["responses"]["id"]).as_py()),
            "units with an outcome": (facts["units"], sum(facts["outcomes"].values())),
            **{
                name: (count, pc.sum(pc.equal(outcomes, name), min_count=0).as_py())
                for name, count in facts["outcomes"].items()
            },
        },
    }
    return [
        between(
            "responses",
            "difference",
            says,
            0,
            0,
            data=pa.table({"count": list(pairs), "difference": [found - told for told, found in pairs.values()]}),
            label="count",
        )
        for says, pairs in agreements.items()
    ]


def _values(settings: Settings, tables: Tables) -> list[Rule]:
    """Respondents' values are within their limits, apart from those that may be skipped, corrected or set by hand."""
    import pyarrow as pa
    import pyarrow.compute as pc

    responses = tables["responses"]
    changed = [tables[name]["id"] for name in ("manual", "corrections", "links") if name in tables]
    changed = [ids.cast(responses["id"].type).combine_chunks() for ids in changed]
    by_hand = pc.is_in(responses["id"], pa.concat_arrays(changed))
    answered = responses.filter(pc.and_not(pc.is_in(responses["outcome"], pa.array(RESPONDED)), by_hand))
    found = []
    for name, variable in settings.variables.items():
        if variable.source or variable.applies_to or not pc.count(answered[name]).as_py():
            continue
        data = answered.select(["id", name])
        if variable.type == "number":
            low = -LARGEST if variable.min is None else variable.min
            high = LARGEST if variable.max is None else variable.max
            found.append(between("responses", name, f"{name} is finite and within its limits", low, high, data=data))
        elif variable.values and not variable.separator:
            found.append(one_of("responses", name, variable.allowed, data=data))
    return found
