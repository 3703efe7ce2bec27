"""Notes travel with a result to the terminal, the warehouse and the report."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, slots=True)
class Note:
    """Something a reader of the figures should know, as a full sentence with no unit's id or value in it.

    A `fallback` says what was done in place of what the settings asked for, a `warning` what deserves a look;
    both turn the report's verdict to Review. An `info` is only recorded.
    """

    code: str
    text: str
    level: Literal["info", "warning", "fallback"] = "fallback"
