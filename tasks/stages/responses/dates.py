"""The wave that a return belongs to, and when it was received, as people and systems write them."""

import re
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from surveywave.data_contracts.waves import Frequency, Period, is_wave
from surveywave.errors import DataError
from surveywave.wording import counted

MONTHS = "january february march april may june july august september october november december"
YEARS = (1900, 2200)  # beyond them, a date is a slip or a database's way to write none
_YEAR, _PART = r"(?P<year>\d{4})", r"(?P<part>\d{1,2})"
_PERIOD_FORMS = {
    # 2026.1 is not accepted, since a spreadsheet also turns 2026.10 (October) into it.
    "monthly": (rf"{_YEAR}(?:[-/_ ]|-?m|\.(?=\d\d))?{_PART}", rf"{_PART}[-/. ]{_YEAR}"),
    "quarterly": (rf"{_YEAR}[-/_ ]?q{_PART}", rf"q{_PART}[-/_ ]?{_YEAR}"),
    "weekly": (rf"{_YEAR}[-/_ ]?w?{_PART}", rf"w{_PART}[-/_ ]{_YEAR}"),
    "yearly": (rf"{_YEAR}(?:\.0)?",),
}
_WAVE_NAMES = {"monthly": "{}-{:02}", "quarterly": "{}-Q{}", "weekly": "{}-W{:02}", "yearly": "{}"}
_ISO_DAY = r"(?P<year>\d{4})[-/.]?(?P<month>\d\d)[-/.]?(?P<day>\d\d)"
_DOTTED_DAY = r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})"

_YEAR_LAST = r"^(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)((?:[ ,T].*)?)$"
_COMPACT = r"(?:19|20)\d\d[01]\d[0-3]\d(?:T?\d{4}|T?\d{6})?"
_ZONE = r" ?(?:Z|UTC|[+-]\d\d(?::?\d\d)?)$"
_CLOCK = r":\d\d(?:\.\d+)?"


@dataclass(frozen=True, slots=True, kw_only=True)
class Received:
    time: pd.Series  # floats that order the rows; NaN where the text is unreadable
    day: pd.Series  # the date as written, in ISO form; null for version numbers
    zones_mixed: bool = False
    order: str = ""  # a clause on whether the day comes first, if the dates themselves had to show it


def wave_of(text: str, frequency: Frequency) -> str | None:
    """The wave that `2026-01`, `202601`, `Jan-26` or a date within it names; None if unreadable or ambiguous."""
    text = text.casefold()
    for form in _PERIOD_FORMS[frequency]:
        if match := re.fullmatch(form, text):
            name = _WAVE_NAMES[frequency].format(match["year"], int(match.groupdict().get("part", 0)))
            return name if is_wave(name, frequency) else None
    day = _day(re.fullmatch(rf"{_ISO_DAY}(?:[ t].*)?", text) or re.fullmatch(_DOTTED_DAY, text))
    if day is None and frequency == "monthly" and (named := re.fullmatch(r"([a-z]{3,})[-. ]*(\d\d|\d{4})", text)):
        months = [number for number, name in enumerate(MONTHS.split(), 1) if name.startswith(named[1])]
        day = date(int(named[2]) % 100 + 2000, months[0], 1) if months else None
    return str(Period.containing(day, frequency)) if day else None


def read_received(text: pd.Series, day_first: bool | None, where: str) -> Received:
    """Dates, with or without a time, or else version numbers. A time with no zone is taken as UTC."""
    if plain := _as_programs_write(text):
        return plain
    codes, found = pd.factorize(text)
    distinct = pd.Series(found, dtype="str")
    version = distinct.str.fullmatch(r"\d+(?:\.\d+)?") & ~distinct.str.fullmatch(_COMPACT)
    rows = pd.Series(np.bincount(codes[codes >= 0], minlength=len(distinct)))
    written, order = _year_first(distinct[~version], rows, day_first, where)
    instant = _instants(written)
    zoned = written[instant.notna()].str.contains(_CLOCK + _ZONE)
    local = _instants(written.str.replace(f"({_CLOCK}){_ZONE}", r"\1", regex=True)) if zoned.any() else instant
    if version.any() and len(zoned):
        raise DataError(
            where,
            "it holds both dates and plain numbers, which cannot be put in one order",
            "write them all as dates; in a spreadsheet, format the column as dates",
            examples=distinct[version],
        )
    if not len(zoned):
        time, day = distinct.where(version).astype(float), distinct.where(pd.Series(False, distinct.index))
    else:
        time = (instant - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(microseconds=1)
        day = pd.Series(local.dt.tz_localize(None).to_numpy("datetime64[D]").astype(str), dtype="str").where(
            time.notna()
        )
    return Received(
        time=pd.Series(time.reindex(codes).to_numpy(), text.index),
        day=pd.Series(day.reindex(codes).array, text.index),
        zones_mixed=zoned.nunique() > 1,
        order=order,
    )


def _as_programs_write(text: pd.Series) -> Received | None:
    """The quick way for a column in ISO 8601 throughout, with a zone in every row or in none."""
    values = pa.array(text, pa.large_string())
    for zone in (None, "UTC"):
        try:
            values.drop_null()[:50].cast(pa.timestamp("us", zone))  # a cast that fails is slow
            time = values.cast(pa.timestamp("us", zone)).cast(pa.int64()).cast(pa.float64(), safe=False)
        except pa.ArrowInvalid:
            continue
        day = pc.binary_slice(values.cast(pa.large_binary()), 0, 10).cast(pa.large_string())
        if not all(YEARS[0] <= int(end[:4]) <= YEARS[1] for end in pc.min_max(day).as_py().values() if end):
            break
        return Received(
            time=pd.Series(time.to_numpy(zero_copy_only=False), text.index), day=pd.Series(day, text.index, dtype="str")
        )
    return None


def _day(match: re.Match[str] | None) -> date | None:
    try:
        day = date(int(match["year"]), int(match["month"]), int(match["day"])) if match else None
    except ValueError:
        return None
    return day if day and YEARS[0] <= day.year <= YEARS[1] else None


def _year_first(text: pd.Series, rows: pd.Series, day_first: bool | None, where: str) -> tuple[pd.Series, str]:
    """Rewrite 5.2.2026 and 05/02/2026 as 2026-2-5 and 2026-02-05. `rows` counts the rows with each text."""
    dated = text[text.str.match(_YEAR_LAST)]
    if dated.empty:
        return text, ""
    first, second, year, rest = (dated.str.replace(_YEAR_LAST, rf"\{group}", regex=True) for group in range(1, 5))
    dotted, order = dated.str.match(r"\d+\."), ""
    short = (year.str.len() == 2) & ~dotted
    years, leading = year[short].astype(int), first[short].astype(int)
    if years.nunique() > 1 and leading.nunique() <= 2 and leading.min() > 12 and np.ptp(leading) < np.ptp(years):
        what = "its dates, like 26-02-05, seem to start with a year of two digits, which could also be a day"
        raise DataError(where, what, "write the dates like 2026-02-05", examples=dated[short])
    if day_first is None:
        one, two = first[~dotted].astype(int), second[~dotted].astype(int)
        days_lead, months_lead, open_ = (
            int(rows[one.index[which]].sum())
            for which in ((one > 12) & (two <= 12), (two > 12) & (one <= 12), (one != two) & (one <= 12) & (two <= 12))
        )
        # A single date among many may be a slip of the hand.
        if (days_lead and months_lead) or (open_ and days_lead + months_lead < (2 if open_ > 4 else 1)):
            raise DataError(
                where,
                "its dates may have the day or the month first",
                "set day_first = true or day_first = false in [responses], or write the dates like 2026-02-05",
                examples=dated[~dotted][one != two],
            )
        day_first = days_lead > 0
        if open_:
            shown = counted(days_lead + months_lead, "row")
            order = f"were read with the {'day' if day_first else 'month'} first, as shown by {shown}"
    leads = dotted | day_first
    year = year.where(year.str.len() == 4, "20" + year)
    return text.mask(
        text.index.isin(dated.index),
        year + "-" + second.where(leads, first) + "-" + first.where(leads, second) + rest.str.lstrip(","),
    ), order


def _instants(text: pd.Series) -> pd.Series:
    # The parsers would fill in whatever is missing, so only a whole date reaches them.
    numeric = text.str.match(r"\d{4}[-/.]\d\d?[-/.]\d") | text.str.fullmatch(_COMPACT)
    named = text.str.match(r"(?:\d\d?[-. ]*[A-Za-z]{3,}[-., ]*|[A-Za-z]{3,}\.? \d\d?,? )\d{4}")
    instants = pd.to_datetime(text.where(numeric), format="ISO8601", utc=True, errors="coerce").dt.as_unit("us")
    # Letters after the time, AM and PM aside, name a zone that means different things on different machines.
    rest = (numeric | named) & instants.isna() & ~text.str.contains(r":\d\d ?(?:[APap][Mm] )?[B-OQ-TV-Z][A-Z]{2,3}$")
    if rest.any():
        spaced = text[rest].str.replace(r"(\d{4}):", r"\1 ", regex=True)  # as SAS writes it: 05FEB2026:14:30:00
        instants[rest] = pd.to_datetime(spaced, format="mixed", utc=True, errors="coerce").dt.as_unit("us")
    return instants.where(instants.dt.year.between(*YEARS))
