"""The report's contract: the summary that releases, trends and the index rely on."""

from typing import Any, TypedDict

from ..settings.survey import Settings
from .rule import Rule, Tables, one_of


class ReportFacts(TypedDict, total=False):
    """The wave's summary, with nothing in it that the report hides."""

    wave: str
    period: str  # the wave's name in words
    short: str
    verdict: str  # Pass, Review or Hold
    says: str  # the verdict as a sentence
    summary: str  # both together
    reasons: list[str]  # the checks that did not pass
    release: int | None  # the number of the release that these results are
    releases: int  # how many there are
    status: str
    headlines: list[dict[str, Any]]  # id, title and unit; and estimate, lower and upper, as cells
    sampled: int | None
    quality: dict[str, float | None]  # response_rate, size_coverage, r_indicator, kish, imputed and overlap
    not_applicable: list[str]  # those of `quality` that this survey or wave cannot have
    model: str | None  # the indicators' model in words, to tell where their series breaks
    fieldwork: dict[str, Any]  # the curve of response: clock and points
    progress: str  # a sentence about that curve


def rules(settings: Settings, tables: Tables, facts: ReportFacts) -> list[Rule]:
    import pyarrow as pa

    summary = pa.table({"id": [facts["wave"]], "verdict": [str(facts["verdict"])]})
    allowed = ["Review", "Hold"] if facts["reasons"] else ["Pass", "Review"]
    return [one_of("summary", "verdict", allowed, "the verdict agrees with its reasons", data=summary)]
