"""The contract of the series stage."""

from typing import TypedDict

from ..settings.survey import Settings
from .rule import Rule, Tables, between


class SeriesFacts(TypedDict, total=False):
    first: str  # the earliest period, which may come from the file of history
    sources: dict[str, str]  # for each wave, a digest of the results that its figures were measured from
    chosen_base: str | None  # the setting
    base: str | None  # what is 100, or null while there is no index
    summary: str


def rules(settings: Settings, tables: Tables, facts: SeriesFacts) -> list[Rule]:
    trends = tables["trends"].to_pandas()
    numbers = trends.select_dtypes("number").drop(columns="q")
    told = trends["status"].notna() & (numbers.notna().any(axis=1) | trends["flag"].notna())
    rows = trends[["variable"]].assign(told=told.astype(int), largest=numbers.abs().max(axis=1))
    summary = rows.groupby("variable", as_index=False).max()
    return [
        between("trends", "told", "a withheld row shows no number and no flag", 0, 0, data=summary, label="variable"),
        between("trends", "largest", "every figure of the series is finite", data=summary, label="variable"),
    ]
