"""Each statistic, described once. Other code asks the description, and never tests for a statistic's name."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, slots=True, kw_only=True)
class Description:
    formula: str  # the function of estimation/figures/formulas.py that gives its estimate and derivatives
    title: str  # of its table in the report
    kinds: tuple[str, ...] = ("number",)  # the types of variable that it measures
    takes: Literal["denominator", "q"] | None = None  # the further key that it needs
    interval: Literal["student", "korn_graubard", "woodruff"] = "student"
    adds_up: bool = False  # over domains, and over categories
    smooth: bool = True  # a function of totals, so that each unit has a contribution to it
    counts_rows: bool = True  # even for numbers it depends on how many rows there are
    percent: bool = False  # a share between 0 and 1, shown as a percentage
    in_units: bool = True  # for a number, it has the variable's unit
    two_waves: bool = False  # it is also given by last wave's category


STATISTICS = {
    "total": Description(
        formula="total", title="Total {variable}", kinds=("number", "category"), adds_up=True, counts_rows=False
    ),
    "mean": Description(formula="ratio", title="Mean {variable}"),
    "ratio": Description(
        formula="ratio",
        title="Ratio of {variable} to {denominator}",
        takes="denominator",
        counts_rows=False,
        in_units=False,
    ),
    "proportion": Description(
        formula="proportion",
        title="{variable}",
        kinds=("category",),
        interval="korn_graubard",
        percent=True,
        in_units=False,
    ),
    "quantile": Description(formula="quantile", title="{variable}", takes="q", interval="woodruff", smooth=False),
    "transitions": Description(
        formula="transitions", title="Transitions of {variable}", kinds=("category",), adds_up=True, two_waves=True
    ),
}


def statistics_where(**properties: object) -> list[str]:
    """The statistics whose descriptions have these values: `statistics_where(adds_up=True)`."""
    return [
        name
        for name, description in STATISTICS.items()
        if all(getattr(description, key) == value for key, value in properties.items())
    ]
