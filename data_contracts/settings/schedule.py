"""[schedule]: when waves are due."""

from typing import Annotated, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, field_validator

from .section import Label, Name, Section


class ScheduleSettings(Section):
    first_wave: Label | None = Field(None, description="The survey's first wave. Default: the first that has files.")
    last_wave: Label | None = Field(None, description="The survey's last wave, if it ends.")
    offset: Annotated[int, Field(ge=-3660, le=3660)] | Literal["end"] = Field(
        0, description='A wave is due this many days after its period starts; with "end", once the period has ended.'
    )
    revise: int = Field(
        0, ge=0, le=1_000_000, description="`run` also prepares revisions of this many latest released waves."
    )
    cron: Name = Field("0 6 * * *", description="When `serve` runs the survey; a sixth field gives seconds.")
    timezone: Name = Field("UTC", description="The time zone of `cron` and of due dates, such as Europe/Stockholm.")

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, zone: str) -> str:
        try:
            ZoneInfo(zone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"{zone!r} is no time zone; use a name such as Europe/Stockholm or UTC") from None
        return zone
