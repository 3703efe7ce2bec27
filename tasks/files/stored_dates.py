"""The dates of SPSS, Stata and SAS, which are numbers with a format, as the text that a CSV file would hold."""

import re
from typing import Literal

import numpy as np
import pyarrow as pa

Shown = Literal["moment", "month", "quarter", "half", "duration"]
Format = tuple[str, Shown]  # what the number counts, and what it is shown as

_SAS_DAYS = (
    r"DATE|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|(WEEK|WORD)DAT[EX]|JULIAN|([BE]|IS)8601DA|NLDATE[LMSW]?|EURDF(DD|DE|WDX|WKX)"
)
_SAS: dict[str, Format] = {
    _SAS_DAYS: ("days", "moment"),
    r"MONYY|YYMON|(YYMM|MMYY)[CDNPS]?|NLDATEYM[LMS]?|EURDFMY": ("days", "month"),
    r"YYQR?[CDNPS]?|NLDATEYQ[LMS]?": ("days", "quarter"),
    r"DATETIME|DATEAMPM|MDYAMPM|DTDATE|([BE]|IS)8601D[TNZ]|NLDATM|EURDFDT": ("seconds", "moment"),
    r"TIME|TIMEAMPM|HHMM|TOD|([BE]|IS)8601TM": ("seconds", "duration"),
}
_FORMATS: dict[str, dict[str, Format]] = {
    "sav": {
        r"([AEJS]?DATE|DATETIME|YMDHMS|WKYR)[\d.]*": ("seconds", "moment"),
        r"MOYR\d*": ("seconds", "month"),
        r"QYR\d*": ("seconds", "quarter"),
        r"[DM]?TIME[\d.]*": ("seconds", "duration"),
    },
    "dta": {
        r"%-?t?d.*": ("days", "moment"),
        r"%-?t[cC].*": ("milliseconds", "moment"),
        r"%-?tw.*": ("weeks", "moment"),
        r"%-?tm.*": ("months", "month"),
        r"%-?tq.*": ("quarters", "quarter"),
        r"%-?th.*": ("halves", "half"),
    },
    **{kind: {rf"(?i)({name})[\d.]*": found for name, found in _SAS.items()} for kind in ("xport", "sas7bdat")},
}
_MICROSECONDS = {"days": 86_400e6, "seconds": 1e6, "milliseconds": 1e3}
_MONTHS = {"months": 1, "quarters": 3, "halves": 6}
_FIRST, _LAST = np.datetime64("0001-01-01", "us"), np.datetime64("9999-12-31T23:59:59.999999", "us")


def date_format(kind: str, name: str | None) -> Format | None:
    return next((found for pattern, found in _FORMATS[kind].items() if re.fullmatch(pattern, name or "")), None)


def as_dates(numbers: np.ndarray, kind: str, form: Format) -> tuple[pa.Array, np.ndarray]:
    """The dates as text, and which numbers are no date in the years 1 to 9999. Those stay as they are."""
    distinct, place = np.unique(numbers, return_inverse=True)
    if form[1] == "duration":
        fine = np.abs(distinct) < 1e12
        texts = [_duration(seconds) for seconds in distinct[fine].tolist()]
    else:
        moments = _moments(distinct, form[0], "1582-10-14" if kind == "sav" else "1960-01-01")
        fine = (moments >= _FIRST) & (moments <= _LAST)
        texts = [_written(text, form[1]) for text in np.datetime_as_string(moments[fine]).tolist()]
    written = np.full(len(distinct), None, object)
    wrong = ~fine & ~np.isnan(distinct)
    written[fine], written[wrong] = texts, [f"{number:.15g}" for number in distinct[wrong]]
    return pa.array(written, pa.string()).take(place), wrong[place]


def _moments(counts: np.ndarray, unit: str, origin: str) -> np.ndarray:
    near = np.abs(counts) < (1e18 / _MICROSECONDS[unit] if unit in _MICROSECONDS else 5e5)
    counts = np.where(near, counts, 0)
    if unit in _MICROSECONDS:
        # Whole units are counted apart, since a double does not hold the microseconds since 1582.
        units, step = np.floor(counts), _MICROSECONDS[unit]
        passed = units.astype(np.int64) * int(step) + (np.rint((counts - units) * step / 1000) * 1000).astype(np.int64)
        moments = np.datetime64(origin, "us") + passed.astype("m8[us]")
    elif unit == "weeks":  # Stata's year has 52 weeks, and the first starts on 1 January
        years, weeks = np.divmod(np.floor(counts).astype(np.int64), 52)
        moments = (np.datetime64(origin, "Y") + years.astype("m8[Y]")).astype("M8[us]") + (7 * weeks).astype("m8[D]")
    else:
        months = np.floor(counts).astype(np.int64) * _MONTHS[unit]
        moments = (np.datetime64(origin, "M") + months.astype("m8[M]")).astype("M8[us]")
    return np.where(near, moments, np.datetime64("NaT", "us"))


def _written(iso: str, shown: Shown) -> str:
    if shown == "moment":
        return iso.replace("T", " ").removesuffix(".000000").removesuffix(" 00:00:00")
    year, month = iso[:4], int(iso[5:7])
    return {"month": iso[:7], "quarter": f"{year}-Q{(month + 2) // 3}", "half": f"{year}-H{(month + 5) // 6}"}[shown]


def _duration(seconds: float) -> str:
    minutes, rest = divmod(round(abs(seconds), 3), 60)
    return f"{'-' * (seconds < 0)}{minutes // 60:02.0f}:{minutes % 60:02.0f}:{rest:06.3f}".removesuffix(".000")
