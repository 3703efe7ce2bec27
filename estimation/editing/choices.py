"""Answers to a multiple choice. Each is one text: its options in their natural order, joined by a separator."""

from collections.abc import Iterable, Sequence

import pandas as pd

from ..arrays.classes import natural


def options_of(answer: str, separator: str) -> list[str]:
    return [option for part in answer.split(separator) if (option := part.strip())]


def answer_of(options: Iterable[str], separator: str) -> str | None:
    return separator.join(sorted(set(options), key=natural)) or None


def choosing(answers: Iterable[object], options: Sequence[str], separator: str) -> list[str]:
    """Those of the answers that have any of the options."""
    given = (str(answer) for answer in answers if not pd.isna(answer))
    return [answer for answer in given if not set(options).isdisjoint(options_of(answer, separator))]
