"""Counts and lists as every message words them."""

from collections.abc import Sequence

NAMES_SHOWN = 8


def counted(n: float, one: str, many: str = "") -> str:
    """A count with its noun: "1 unit", "1,200 units"."""
    return f"{n:,.0f} {one if n == 1 else many or one + 's'}"


def shortened(texts: Sequence[str], separator: str = ", ") -> str:
    """The first few of a list, and how many more there are."""
    more = f" and {len(texts) - NAMES_SHOWN:,} more" if len(texts) > NAMES_SHOWN else ""
    return separator.join(texts[:NAMES_SHOWN]) + more
