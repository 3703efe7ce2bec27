"""A table's cells: numbers rounded to the precision that they support, and the symbols that stand in for them."""

import math
from dataclasses import dataclass
from typing import Any, Literal

Tone = Literal["", "pass", "review", "hold"]

SCALES = {0: "", 3: "thousand", 6: "million", 9: "billion", 12: "trillion"}
# Statistics Canada's standard table symbols.
SYMBOLS = {
    "x": "confidential",
    "F": "too unreliable to publish",
    "..": "not available",
    "...": "not applicable",
    "p": "preliminary",
    "r": "revised",
}


@dataclass(frozen=True, slots=True)
class Cell:
    """A number, a symbol or a piece of text. A symbol keeps no trace of the number that it stands for."""

    value: float | str
    decimals: int = 0  # of the number as shown, so after a share is multiplied by 100; -3 rounds to thousands
    percent: bool = False
    signed: bool = False
    symbol: bool = False
    prescaled: bool = False  # its unit is already thousands or millions, so it is never scaled again
    tone: Tone = ""
    link: str = ""

    @property
    def number(self) -> float | None:
        return None if isinstance(self.value, str) else self.value

    @property
    def rounded(self) -> float | str:
        """The value as every format gives it. Finer digits could match a quantile or a weight to its unit."""
        if isinstance(self.value, str):
            return self.value
        rounded = round(self.value * (100 if self.percent else 1), self.decimals)
        rounded = round(rounded / 100, self.decimals + 2) if self.percent else rounded
        return int(rounded) if rounded == int(rounded) and abs(rounded) < 2**53 else rounded

    def digits(self, scale: int = 0) -> str:
        """The text without a unit, in multiples of 10**scale."""
        if isinstance(self.value, str):
            return self.value
        rounded = round(self.value * (100 if self.percent else 1), self.decimals)
        sign = "−" if rounded < 0 else "+" if self.signed and rounded > 0 else ""
        return f"{sign}{abs(rounded) / 10**scale:,.{max(0, self.decimals + scale)}f}"

    @property
    def scale(self) -> int:
        """The power of ten in which a sentence gives the number: 6 for "12.3 million"."""
        if isinstance(self.value, str) or self.percent or self.prescaled or abs(self.value) < 1e6 or self.decimals > -3:
            return 0
        return min(int(math.log10(abs(self.value))) // 3 * 3, max(6, (2 - self.decimals) // 3 * 3), max(SCALES))

    def __str__(self) -> str:
        if isinstance(self.value, str):
            return self.value
        return f"{self.digits()}%" if self.percent else f"{self.digits(self.scale)} {SCALES[self.scale]}".rstrip()


CONFIDENTIAL = Cell("x", symbol=True)
UNRELIABLE = Cell("F", symbol=True)
NOT_AVAILABLE = Cell("..", symbol=True)
NOT_APPLICABLE = Cell("...", symbol=True)
PRELIMINARY = Cell("p", symbol=True)
REVISED = Cell("r", symbol=True)


def finite(value: Any) -> float | None:
    """The value as a float, or None for anything missing or infinite."""
    try:
        result = float(value)
    except (TypeError, ValueError):
        return None
    return result if math.isfinite(result) else None


def text(value: Any, tone: Tone = "", link: str = "") -> Cell:
    return Cell(value, tone=tone, link=link) if isinstance(value, str) and value.strip() else NOT_APPLICABLE


def number(value: Any, decimals: int = 0, *, percent: bool = False, signed: bool = False) -> Cell:
    known = finite(value)
    return NOT_AVAILABLE if known is None else Cell(known, decimals, percent, signed)


def share(value: Any, decimals: int = 1, *, signed: bool = False) -> Cell:
    """A fraction, shown as a percentage."""
    return number(value, decimals, percent=True, signed=signed)


def ratio(part: Any, whole: Any) -> Cell:
    """Part over whole as a percentage; not applicable where the whole is 0."""
    top, bottom = finite(part), finite(whole)
    if top is None or bottom is None:
        return NOT_AVAILABLE
    return share(top / bottom) if bottom else NOT_APPLICABLE


def significant(value: Any, digits: int = 3, *, signed: bool = False) -> Cell:
    known = finite(value)
    return number(known, _decimals(known, digits) if known else 0, signed=signed)


def supported(value: Any, se: Any, *, percent: bool = False, signed: bool = False) -> Cell:
    """A number rounded at the second significant digit of its standard error.

    Percentages stop at one decimal unless that would round the error away. Without an error, as in a census, a
    number keeps six significant digits, and whole numbers stay whole.
    """
    known, error = finite(value), finite(se)
    if known is None:
        return NOT_AVAILABLE
    if error is None or error <= 1e-9 * abs(known):
        decimals = 1 if percent else 0 if math.isclose(known, round(known)) else max(0, _decimals(known, 6))
    elif percent:
        decimals = min(_decimals(100 * error, 2), max(1, _decimals(100 * error, 1)))
    else:
        decimals = _decimals(error, 2)
    return Cell(known, min(decimals, 12), percent, signed)


def span(lower: Cell, upper: Cell) -> str:
    """An interval in words, with one unit for both ends: "0.95 to 1.21 billion"."""
    if lower.number is None or upper.number is None:
        return SYMBOLS.get(str(lower if lower.number is None else upper), "not available")
    if lower.percent:
        return f"{lower} to {upper}"
    scale = max(lower.scale, upper.scale)
    return f"{lower.digits(scale)} to {upper.digits(scale)} {SCALES[scale]}".rstrip()


def listed(words: list[str], most: int = 8) -> str:
    """Words joined as in a sentence: "a, b and c"."""
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def _decimals(value: float, digits: int) -> int:
    return digits - 1 - int(f"{value:.{digits - 1}e}".partition("e")[2])
