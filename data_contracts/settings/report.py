"""[report]: what the quality report leads with."""

from difflib import get_close_matches
from typing import TYPE_CHECKING

from pydantic import Field

from .section import Names, Section

if TYPE_CHECKING:
    from .survey import Settings


class ReportSettings(Section):
    headlines: Names = Field(
        default=[],
        description='The figures that the verdict rests on, each a name, a variable or "variable:category". '
        "Default: the first four.",
    )

    def check(self, settings: "Settings") -> None:
        estimated = [name for figure in settings.estimates for name in (figure.name, figure.variable) if name]
        known = estimated or list(settings.variables)
        for entry in self.headlines:
            if not any(entry == name or entry.startswith(f"{name}:") for name in known):
                nearest = get_close_matches(entry, known, n=1, cutoff=0)[0]
                raise ValueError(
                    f"[report] headlines names {entry!r}, which is not estimated; "
                    f"give the name or variable of a figure, such as {nearest!r}"
                )
