"""Significant differences between domains, as letters beside the figures that are shown."""

import math
from collections.abc import Mapping, Sequence
from string import ascii_lowercase

from surveywave.figure_key import Key

from ...engine.snapshot import Inputs
from .shown import keys_of

LEVEL = 0.05
ALPHABET = ascii_lowercase.replace("x", "")  # which marks a confidential figure
Lettered = Mapping[tuple[str | None, str | None], str]  # the letter of a `by` and a domain


class Letters:
    NOTE = (
        "Letters beside a figure name the rows of the same breakdown whose figures are significantly lower, at the 5% "
        "level after Holm's adjustment."
    )

    def __init__(self, inputs: Inputs, published: Mapping[Key, float]) -> None:
        """`published` has NaN for each figure that is not shown."""
        self._lower: dict[Key, set[str | None]] = {}
        self._compared: set[Key] = set()
        if not inputs.has("differences"):
            return
        pairs = inputs.table("differences").query(f"p_value < {LEVEL} and difference > 0")
        for key, other in zip(keys_of(pairs), pairs["other"], strict=True):
            if not (math.isnan(published[key]) or math.isnan(published[key._replace(domain=other)])):
                self._lower.setdefault(key, set()).add(other)
                self._compared.add(key.block)

    def of(self, rows: Sequence[Key]) -> Lettered:
        """Letters for a table's rows, given by a figure of each."""
        named = [key for key in rows if key.block in self._compared]
        places = (divmod(number, len(ALPHABET)) for number in range(len(named)))
        return {(k.by, k.domain): ALPHABET[n] * (rounds + 1) for k, (rounds, n) in zip(named, places, strict=True)}

    def below(self, key: Key, lettered: Lettered) -> str:
        letters = (lettered.get((key.by, other), "") for other in self._lower.get(key, ()))
        return " ".join(sorted(filter(None, letters), key=lambda letter: (len(letter), letter)))
