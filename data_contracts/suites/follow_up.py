"""The contract of the follow-up."""

from typing import Any, TypedDict

from ..settings.responses import ANSWERED
from ..settings.survey import Settings
from .rule import Rule, Tables, between, has_rows, one_of, present, unique


class FollowUpFacts(TypedDict, total=False):
    """Until the draw there is only `drawn`, and perhaps `summary`."""

    drawn: bool
    summary: str

    # Frozen at the draw.
    settings: dict[str, Any]
    variable: str  # names, joined
    anticipated_from: str | None
    budget: float | None
    cost: float
    cost_bound: float | None
    nonrespondents: int
    selected: int
    # statistic, variable, category, by and domain, as in `estimates`; cv_before (one phase, if nonresponse were
    # ignorable), cv_expected, cv_best, cv_target, unreachable and cases.
    domains: list[dict[str, Any]]

    # Brought up to date as returns come in.
    provisional: bool  # the one-phase estimates still stand
    closed: bool
    thin_cells: list[str]
    converted: int
    ineligible: int
    late_returns: int  # from nonrespondents who were not selected
    response_rate_before: float | None
    response_rate_after: float | None
    r_indicator_before: float | None
    r_indicator_before_se: float | None
    r_indicator_after: float | None
    r_indicator_after_se: float | None
    cells: list[dict[str, Any]]  # cell, nonrespondents, selected, cost, expected_rate, imputed, converted, answers
    # variable, category, measure, first, followed_up, difference, se, relative, significant and respondents.
    differences: list[dict[str, Any]]


def rules(settings: Settings, tables: Tables, facts: FollowUpFacts) -> list[Rule]:
    if not facts["drawn"]:
        return []
    cases, phases = tables["follow_up"].to_pandas(), tables["phases"].to_pandas()
    missing = ~phases["first_outcome"].isin(ANSWERED)
    units = phases[["id"]].assign(
        listed=phases["selected"] == phases["id"].isin(cases["id"]),
        was_missing=missing | ~phases["selected"],
        kept_out=~missing | phases["selected"] | (phases["outcome"] == phases["first_outcome"]),
    )
    expanded = (1 / cases["probability"]).groupby(cases["cell"]).sum()
    sizes = {cell["cell"]: cell["nonrespondents"] for cell in facts["cells"]}
    cells = (expanded.reindex(list(sizes), fill_value=0) / list(sizes.values())).rename("share").reset_index()
    return [
        has_rows("follow_up"),
        unique("follow_up", "id"),
        present("follow_up", "cell"),
        present("follow_up", "probability"),
        between("follow_up", "probability", "every probability lies in (0, 1]", 0, 1, above=True),
        between(
            "follow_up",
            "share",
            "each cell's cases stand for all its nonrespondents",
            1 - 1e-9,
            1 + 1e-9,
            data=cells,
            label="cell",
        ),
        present("phases", "outcome"),
        one_of("phases", "listed", [True], "the selected units are those on the list", data=units),
        one_of("phases", "was_missing", [True], "only nonrespondents are followed up", data=units),
        one_of("phases", "kept_out", [True], "no late return counts unless its unit was selected", data=units),
    ]
