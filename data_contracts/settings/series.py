"""[series]: the base of the indices, earlier figures, constant prices, seasonal adjustment and links."""

from typing import TYPE_CHECKING

from pydantic import Field

from ..waves import is_wave
from .files import FileOptions
from .section import Label, Labels, Name

if TYPE_CHECKING:
    from .survey import Settings

X13 = "x13"
X13_PROGRAMS = ("x13as_ascii", "x13as", "x13as_html", "x13ashtml")  # its names in the Census Bureau's builds


class SeriesSettings(FileOptions):
    base: Label | None = Field(None, description="The year or the wave whose index is 100. Default: the first wave.")
    history: Name | None = Field(
        None, description="A file of figures published before: wave, the key's columns, estimate, and se if known."
    )
    deflator: Name | None = Field(
        None, description="A file of prices: wave, index, and optionally by, domain and other columns of the key."
    )
    seasonal: Name | None = Field(
        None, description='`"x13"` for X-13ARIMA-SEATS, or a file of factors: wave, factor, by and domain.'
    )
    links: Labels = Field(
        [],
        max_length=100,
        description="Waves that are also estimated under the last wave's classes, to chain the index.",
    )

    @property
    def uses_x13(self) -> bool:
        return (self.seasonal or "").lower().replace("-", "") == X13

    def check(self, settings: "Settings") -> None:
        frequency = settings.frequency
        if self.base is not None and not (is_wave(self.base, frequency) or is_wave(self.base, "yearly")):
            raise ValueError(f'[series] base is neither a year nor a {frequency} wave; write it like "2026"')
        for wave in self.links:
            if not is_wave(wave, frequency):
                raise ValueError(f"[series] links has {wave[:40]!r}, which is no {frequency} wave; correct its name")
        if self.uses_x13 and frequency not in ("monthly", "quarterly"):
            raise ValueError(f"X-13 does not adjust {frequency} series; name a file of factors in [series] seasonal")
        for key in ("history", "deflator", "seasonal"):
            if "*" in (getattr(self, key) or ""):
                raise ValueError(f"[series] {key} names one file, so it takes no `*`; join the files into one")
