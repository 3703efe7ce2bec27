"""Waves' names and their places in the calendar."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Literal

from surveywave.errors import SettingsError

Frequency = Literal["monthly", "quarterly", "weekly", "yearly"]

_FORMS = {
    "monthly": (r"([0-9]{4})-(0[1-9]|1[0-2])", "2026-01"),
    "quarterly": (r"([0-9]{4})-Q([1-4])", "2026-Q1"),
    "weekly": (r"([0-9]{4})-W([0-9]{2})", "2026-W05"),
    "yearly": (r"([0-9]{4})()", "2026"),
}
_PER_YEAR = {"monthly": 12, "quarterly": 4, "weekly": 52, "yearly": 1}
_YEARS = range(1900, 3000)


@dataclass(frozen=True, order=True)
class Period:
    """A wave as a number counted from a fixed epoch, so that `period + 1` is the next wave."""

    number: int
    frequency: Frequency

    @classmethod
    def parse(cls, wave: str, frequency: Frequency) -> "Period":
        pattern, example = _FORMS[frequency]
        match = re.fullmatch(pattern, wave)
        if match and int(match[1]) in _YEARS:
            year, part = int(match[1]), int(match[2] or 1)
            if frequency != "weekly":
                return cls(year * _PER_YEAR[frequency] + part - 1, frequency)
            if 1 <= part <= date(year, 12, 28).isocalendar().week:
                return cls.containing(date.fromisocalendar(year, part, 1), frequency)
        other = next((name for name, form in _FORMS.items() if name != frequency and re.fullmatch(form[0], wave)), None)
        fix = f"write it like {example}" + (f'; if the survey is {other}, set frequency = "{other}"' if other else "")
        raise SettingsError(f"wave {wave[:40]!r}", f"this is not the name of a {frequency} wave", fix)

    @classmethod
    def containing(cls, day: date, frequency: Frequency) -> "Period":
        if frequency == "weekly":
            return cls((day.toordinal() - 1) // 7, frequency)
        per_year = _PER_YEAR[frequency]
        return cls(day.year * per_year + (day.month - 1) * per_year // 12, frequency)

    @property
    def start(self) -> date:
        if self.frequency == "weekly":
            return date.min + timedelta(weeks=self.number)
        year, part = divmod(self.number, _PER_YEAR[self.frequency])
        return date(year, 1 + part * 12 // _PER_YEAR[self.frequency], 1)

    @property
    def end(self) -> date:
        """The period's last day."""
        return (self + 1).start - timedelta(days=1)

    @property
    def per_year(self) -> int:
        """For weeks it is 52."""
        return _PER_YEAR[self.frequency]

    @property
    def year_ago(self) -> "Period":
        """The same period a year earlier; for weeks, 52 weeks earlier."""
        return self + -_PER_YEAR[self.frequency]

    def __add__(self, periods: int) -> "Period":
        return Period(self.number + periods, self.frequency)

    def __str__(self) -> str:
        start = self.start
        if self.frequency == "weekly":
            return f"{start.isocalendar().year}-W{start.isocalendar().week:02}"
        if self.frequency == "quarterly":
            return f"{start.year}-Q{(start.month + 2) // 3}"
        return f"{start:%Y-%m}" if self.frequency == "monthly" else str(start.year)


def is_wave(name: str, frequency: Frequency) -> bool:
    try:
        Period.parse(name, frequency)
    except SettingsError:
        return False
    return True
