"""The contract of the estimates stage."""

from typing import Any, TypedDict

from surveywave.figure_key import KEY
from surveywave.statistic_table import statistics_where

from ..settings.survey import Settings
from .rule import Rule, Tables, between, has_rows, present


class ItemFacts(TypedDict):
    """A variable's item nonresponse (SIMS A5) among responding units, and imputation (A7) among all values used."""

    variable: str
    required: int
    missing: int
    a5: float | None
    a5_weighted: float | None
    imputed: int
    take_alls_imputed: int
    a7: float | None
    a7_weighted: float | None
    by_method: dict[str, int]
    winsorised: int
    winsorised_share: float | None
    manual: int


class VarianceFacts(TypedDict):
    method: str
    replicates: int | None
    leaves_out: list[str]  # sentences


class EstimatesFacts(TypedDict, total=False):
    items: list[ItemFacts]
    variance: VarianceFacts
    grades: dict[str, list[float]]  # cv_bands
    figures: int
    provisional: bool
    summary: str


def rules(settings: Settings, tables: Tables, facts: EstimatesFacts) -> list[Rule]:
    figures, changes = tables["estimates"].to_pandas(), tables["changes"].to_pandas()
    flags = figures["flag"].fillna("")
    value, lower, upper = figures["estimate"], figures["lower"], figures["upper"]
    slack = 1e-9 * value.abs()
    summary = figures[["variable"]].assign(
        repeated=figures.duplicated(list(KEY)).astype(int),
        unexplained=(
            (value.isna() & ~flags.str.contains("no_respondents|zero_denominator"))
            | (value.notna() & figures["se"].isna() & ~flags.str.contains("no_standard_error"))
        ).astype(int),
        unfounded=(value.notna() & (figures["respondents"] == 0)).astype(int),
        outside=((value < lower - slack) | (value > upper + slack)).astype(int),
        proportion=value.where(figures["statistic"].isin(statistics_where(percent=True))),
    )

    def holds(column: str, says: str, low: float = 0, high: float = 0, **options: Any) -> Rule:
        return between("estimates", column, says, low, high, data=summary, label="variable", **options)

    found = [
        has_rows("estimates"),
        holds("repeated", "no figure comes twice"),
        between("estimates", "estimate", "every estimate is finite", label="variable"),
        between("estimates", "se", "every standard error is finite and at least 0", 0, label="variable"),
        holds("unexplained", "a figure with no estimate or no standard error has a flag that says why"),
        holds("unfounded", "a figure with no respondent has no estimate"),
        holds("outside", "every interval holds its estimate"),
        holds(
            "proportion",
            "every proportion lies between 0 and 1",
            -1e-9,
            1 + 1e-9,
            severity="warning",
            fix="negative weights cause this; set `bounds` in [weighting], or use raking",
        ),
    ]
    if len(changes):
        found += [
            between("changes", "change", "every change is finite", label="variable"),
            between("changes", "se", "every change's standard error is finite and at least 0", 0, label="variable"),
            between("changes", "relative_change", "every relative change is finite", label="variable"),
        ]
    if len(tables["edits"]):
        found.append(present("edits", "method", "every edit says how it was made"))
    return found
