"""The periods of a series' table, each as the waves that make it up."""

from dataclasses import dataclass

from surveywave.data_contracts.waves import Frequency, Period, is_wave
from surveywave.errors import SettingsError

PER: dict[str, Frequency] = {"quarter": "quarterly", "year": "yearly"}
LONGEST_ROLLING = 60


def base_periods(base: str, frequency: Frequency) -> list[Period]:
    """The waves of a base that is a wave or a year."""
    if is_wave(base, frequency):
        return [Period.parse(base, frequency)]
    around = Period.containing(Period.parse(base, "yearly").start, frequency)
    return [around + step for step in range(around.per_year + 2) if str(around + step).startswith(base)]


@dataclass(frozen=True)
class Spans:
    """Periods of `width` waves, of which each row takes the last `rolling`. Waves go by their numbers."""

    frequency: Frequency
    width: int = 1
    rolling: int = 1

    @classmethod
    def of(cls, frequency: Frequency, per: str | None = None, rolling: int | None = None) -> "Spans":
        if rolling is not None and not 1 <= rolling <= LONGEST_ROLLING:
            raise SettingsError("rolling", f"{rolling} periods cannot be rolled", f"give 1 to {LONGEST_ROLLING}")
        if per is None:
            return cls(frequency, 1, rolling or 1)
        if per not in PER:
            raise SettingsError(f"per {per[:40]!r}", "there is no such period", f"use {' or '.join(PER)}")
        width, rest = divmod(Period(0, frequency).per_year, Period(0, PER[per]).per_year)
        if rest or frequency == "weekly":
            raise SettingsError(f"per {per}", f"{frequency} waves make up no whole {per}", "use a rolling span instead")
        return cls(PER[per], width, rolling or 1)

    @property
    def year(self) -> int:
        """In waves."""
        return Period(0, self.frequency).per_year * self.width

    def ending(self, first: int, last: int) -> list[int]:
        """The waves from `first` to `last` that end a period."""
        return [number for number in range(first, last + 1) if (number + 1) % self.width == 0]

    def waves(self, end: int) -> range:
        return range(end + 1 - self.width * self.rolling, end + 1)

    def containing(self, number: int) -> range:
        return range(number - number % self.width, number - number % self.width + self.width)

    def label(self, end: int) -> str:
        return str(Period(end // self.width, self.frequency))
