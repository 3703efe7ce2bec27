"""The order in which a wave's files apply: by the dates in their names, and otherwise by the names themselves."""

import re
from collections.abc import Sequence
from datetime import date

from ...files.discovery import natural_order
from .dates import MONTHS

_GAP = "[-._ ]"
_MONTH = rf"(?P<month>{'|'.join(f'{name[:3]}(?:{name[3:]})?' for name in MONTHS.split())})"
_YEAR = r"(?P<year>20\d\d)"
_CERTAIN = [
    rf"{_YEAR}(?P<gap>{_GAP}?)(?P<month>\d\d)(?P=gap)(?P<day>\d\d)(?:\d{{4}}|\d{{6}})?",
    rf"{_YEAR}[-.](?P<month>\d)[-.](?P<day>\d\d?)",
    rf"(?P<day>\d\d?)\.(?P<month>\d\d?)\.{_YEAR}",
    rf"(?P<day>\d\d?)\.?{_GAP}?{_MONTH}{_GAP}?{_YEAR}",
    rf"(?<![a-z]){_MONTH}{_GAP}?(?P<day>\d\d?),?[-._ +]{_YEAR}",
]
_EITHER = [rf"(?P<a>\d\d?)(?P<gap>[-_ ])(?P<b>\d\d?)(?P=gap){_YEAR}", rf"(?P<a>\d\d)(?P<b>\d\d){_YEAR}"]
# Too short to be sure that it is a date at all: 28-01, 28.01.26 or 280126.
_SHORT = rf"(?<!\d)(?:(\d\d?){_GAP}(\d\d?)(?:{_GAP}(\d\d))?|(\d\d)(\d\d)(\d\d)?)(?!\d)"

Days = tuple[date | None, date | None]  # read with the day first, and with the month first


class FileOrder:
    """A name such as 03-02-2026 has two readings, until `day_first` or the other names rule one out."""

    def __init__(self, names: Sequence[str], day_first: bool | None = None) -> None:
        self.days = {name: _days(name) for name in names}
        dated = [days for days in self.days.values() if any(days)]
        fitting = [way for way in (0, 1) if all(days[way] for days in dated)]
        self.ways = [0 if day_first else 1] if day_first is not None else fitting or [0, 1]

    def sorted(self, names: Sequence[str]) -> list[str]:
        """The dated names change places among themselves; the others stay where their names put them."""
        days = {name: day for name in names if (day := self._likely(name))}
        dated = iter(sorted(days, key=days.__getitem__))
        return [next(dated) if name in days else name for name in names]

    def day(self, name: str) -> str | None:
        """The date in the file's own name, if it has one reading."""
        found = {self.days[name][way] for way in self.ways}
        own = any(_days(name.rpartition("/")[2]))
        return day.isoformat() if own and len(found) == 1 and (day := found.pop()) else None

    def evidently_before(self, first: str, second: str) -> bool:
        """By every reading of their dates; or the names first differ in a number, or the second continues the first."""
        pairs = [(self.days[first][way], self.days[second][way]) for way in self.ways]
        if any(self.days[first]) and any(self.days[second]) and any(one != other for one, other in pairs):
            return all(one and other and one < other for one, other in pairs)
        if natural_order(first) > natural_order(second) or _short_dates_disagree(first, second):
            return False
        for one, other in zip(natural_order(first)[0], natural_order(second)[0], strict=False):
            if one != other:
                # A date beside a batch's number is the larger number, whichever came first.
                return (
                    any(self.days[first]) == any(self.days[second])
                    if isinstance(one, int)
                    else str(other).startswith(one)
                )
        return True

    def _likely(self, name: str) -> date | None:
        return next(filter(None, (self.days[name][way] for way in self.ways)), None)


def _days(name: str) -> Days:
    """The date in a file's name, or else in that of the nearest folder with one."""
    for part in reversed(name.casefold().split("/")):
        for form in (*_CERTAIN, *_EITHER):
            for match in re.finditer(rf"(?<!\d){form}(?!\d)" if form.startswith("(?P") else rf"{form}(?!\d)", part):
                found = match.groupdict()
                readings = [("b", "a"), ("a", "b")] if "a" in found else [("month", "day")] * 2
                one, other = (_date(found["year"], found[month], found[day]) for month, day in readings)
                if one or other:
                    return one, other
    return None, None


def _date(year: str, month: str, day: str) -> date | None:
    number = int(month) if month.isdecimal() else [name[:3] for name in MONTHS.split()].index(month[:3]) + 1
    try:
        return date(int(year), number, int(day))
    except ValueError:
        return None


def _short_dates_disagree(first: str, second: str) -> bool:
    """Whether the names hold what could be a day and a month, which would put them the other way round."""
    days = []
    for name in (first, second):
        match = re.search(_SHORT, re.sub(r"(?<!\d)20\d\d(-\d\d)?(?!\d)", "", name.rpartition("/")[2]))
        day, month, year = [*filter(None, match.groups()), "00"][:3] if match else ("0", "0", "00")
        days.append(_date(f"20{year}", month, day))
    return bool(days[0] and days[1] and days[0] > days[1])
