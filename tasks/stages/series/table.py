"""The table `series`: a row for each period, figure and adjustment."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from surveywave.estimation.figures.assessment import flag_words
from surveywave.estimation.figures.estimates import key_frame
from surveywave.estimation.figures.intervals import student
from surveywave.estimation.series.periods import Adjustment
from surveywave.figure_key import KEY
from surveywave.statistic_table import STATISTICS

from ..publication.shown import to_errors_digit, two_digits
from .columns import FLAGS
from .series import Series
from .spans import Spans, base_periods
from .withholding import CONFIDENTIAL, SHOWN, STATUS

ERRORS = ("se", "index_se", "relative_se", "year_relative_se")
VALUES = ("estimate", "index", "relative_change", "year_relative_change")
NUMBERS = tuple(name for pair in zip(VALUES, ERRORS, strict=True) for name in pair)
COLUMNS = ("period", *KEY, "adjustment", *NUMBERS, "status", "flag")
SECRET_FLAGS = ("small", "dominated")


def series_table(series: Series, spans: Spans, first: int, last: int, suppressed: bool = True) -> pd.DataFrame:
    """The whole periods that end between two waves' numbers. Beyond COLUMNS, `t` is the level's Student quantile."""
    series, start = _with_rounded_quantiles(series) if suppressed else series, series.first.number
    earliest = start + spans.width * spans.rolling - 1
    ends = spans.ending(max(first, earliest), min(last, start + series.length - 1))
    rows = [_Rows(series, spans, name, adjustment, suppressed) for name, adjustment in series.adjustments.items()]
    parts = [(spans.label(end), each.name, each.at(end)) for end in ends for each in rows]
    if not parts:
        return key_frame([]).reindex(columns=[*COLUMNS, "t"])
    columns = {name: np.concatenate([part[name] for *_, part in parts]) for name in parts[0][2]}
    kept = np.flatnonzero(columns.pop("kept"))
    part, figure = np.divmod(kept, len(series.keys))
    columns = {name: values[kept] for name, values in columns.items()}
    numbers = {name: columns.pop(name) for name in (*NUMBERS, "df")}
    status = columns.pop("status")
    if suppressed:
        numbers = {name: np.where(status == SHOWN, values, np.nan) for name, values in numbers.items()}
        numbers |= {name: two_digits(numbers[name]) for name in ERRORS}
        columns = {name: raised & (status == SHOWN) for name, raised in columns.items() if name not in SECRET_FLAGS}
    df = numbers.pop("df")
    table = key_frame(series.keys).take(figure).reset_index(drop=True)
    return table.assign(
        period=pd.array([label for label, *_ in parts], dtype="str").take(part),
        adjustment=pd.array([name for _, name, _ in parts], dtype="str").take(part),
        **numbers,
        status=pd.array(STATUS, dtype="str").take(status),
        flag=flag_words(columns),
        t=np.where(np.isnan(df), np.nan, student(np.nan_to_num(df, nan=1, posinf=1e9))),
    )[[*COLUMNS, "t"]]


def _with_rounded_quantiles(series: Series) -> Series:
    """As in the table `published`: at full precision a quantile, or a ratio of two, would give a unit's value away."""
    quantiles = np.array([not STATISTICS[key.statistic].smooth for key in series.keys])
    if not quantiles.any():
        return series
    levels, own = dict(series.levels), (slice(series.first_own, None), quantiles)
    for name in ("estimate", "former_estimate"):
        levels[name] = values = levels[name].copy()
        values[own] = to_errors_digit(values[own].ravel(), levels["se"][own].ravel()).reshape(-1, quantiles.sum())
    return replace(series, levels=levels)


def base_spans(series: Series, spans: Spans) -> list[list[int]]:
    """The positions of the waves in each period of the base; none if the series does not hold all of them.

    By default it is the first whole period of the survey's own waves.
    """
    start = series.first.number
    if series.base:
        numbers = [period.number for period in base_periods(series.base, series.first.frequency)]
    else:
        numbers = [start + series.first_own + spans.width - 1]
    periods = [[number - start for number in span] for span in dict.fromkeys(map(spans.containing, numbers))]
    return periods if periods[0][0] >= 0 and periods[-1][-1] < series.length else []


@dataclass(frozen=True, kw_only=True)
class _Against:
    """A relative change as it may be shown, and what is to be said of it."""

    change: np.ndarray
    se: np.ndarray
    positive_base: np.ndarray
    redefined: np.ndarray
    reclassified: np.ndarray
    linked: np.ndarray
    withheld: np.ndarray


class _Rows:
    """The columns of one adjustment, period by period, with an entry for each figure."""

    def __init__(self, series: Series, spans: Spans, name: str, adjustment: Adjustment, suppressed: bool) -> None:
        self.series, self.spans, self.name = series, spans, name
        self.adjustment, self.suppressed = adjustment, suppressed
        self.base = base_spans(series, spans)

    def at(self, end: int) -> dict[str, np.ndarray]:
        series, levels = self.series, self.series.levels
        span = [number - series.first.number for number in self.spans.waves(end)]
        level = series.timeline.level(span, self.adjustment)
        exists, from_history = ~np.isnan(level.estimate), span[0] < series.first_own
        kept = levels["present"][span].any(axis=0) & ~np.isnan(self.adjustment.scale[span]).any(axis=0)
        kept &= (series.figures["over_time"] != "") | (len(span) == 1)
        index = self._against(span, self.base, self.spans.rolling)
        # A rolling span is compared with the span before it, which shares no wave with it.
        last, year = (
            self._against(span, [[at - waves for at in span]] if span[0] >= waves else [])
            for waves in (len(span), self.spans.year)
        )
        inherited = np.bitwise_or.reduce(levels["flags"][span], axis=0)
        return {
            "estimate": level.estimate,
            "se": level.se,
            "index": np.where(index.positive_base, 100 * (1 + index.change), np.nan),
            "index_se": np.where(index.positive_base, 100 * index.se, np.nan),
            "relative_change": last.change,
            "relative_se": last.se,
            "year_relative_change": year.change,
            "year_relative_se": year.se,
            "df": level.df,
            "status": self._status(span),
            "kept": kept,
            "no_estimate": ~exists,
            "no_standard_error": exists & np.isnan(level.se),
            "history": np.full(len(exists), from_history),
            "definition_changed": series.timeline.crosses_definitions(span) | last.redefined,
            "year_definition_changed": year.redefined,
            "index_definition_changed": index.redefined,
            "reclassified": last.reclassified,
            "year_reclassified": year.reclassified,
            "index_reclassified": index.reclassified,
            "linked": last.linked,
            "year_linked": year.linked,
            "partly_withheld": index.withheld | last.withheld | year.withheld,
            **{flag: (inherited >> bit) & 1 > 0 for bit, flag in enumerate(FLAGS)},
        }

    def _against(self, span: list[int], base: Sequence[Sequence[int]], rolled: int = 1) -> _Against:
        levels = self.series.levels
        no, nothing = np.zeros(len(self.series.keys), dtype=bool), np.full(len(self.series.keys), np.nan)
        if not base:
            return _Against(
                change=nothing, se=nothing, positive_base=no, redefined=no, reclassified=no, linked=no, withheld=no
            )
        found = self.series.timeline.compare(span, base, self.adjustment, rolled)
        linked, withheld = no, self._status([at for each in base for at in each]) != SHOWN
        for position, moved in found.links.items():
            linked = linked | moved
            withheld |= moved & (levels["link_hidden"][position] | (levels["status"][position] != SHOWN))
        withheld &= self.suppressed
        return _Against(
            change=np.where(withheld, np.nan, found.change),
            se=np.where(withheld, np.nan, found.se),
            positive_base=found.base > 0,
            redefined=found.redefined,
            reclassified=found.reclassified & ~withheld,
            linked=linked,
            withheld=withheld,
        )

    def _status(self, span: list[int]) -> np.ndarray:
        """A figure of several waves is shown only if each of them is."""
        status = self.series.levels["status"][span].max(axis=0)
        return np.where(self.series.figures.get(f"{self.name} hidden", False), CONFIDENTIAL, status)
