"""Why ids fail to match. Damage is diagnosed and never repaired: `007` and `7` may be two units."""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from .cells import matches

SCIENTIFIC = r"^\d(?:[.,]\d+)?[eE]\+\d{2,3}$"
KEEP_AS_TEXT = "export the file again with the id column formatted as text"

LOST_DIGITS = "a spreadsheet has probably turned the id into scientific notation and lost digits"
LOST_ZEROS = "a spreadsheet has probably dropped the id's leading zeros"
LOST_ZEROS_ELSEWHERE = "the id has leading zeros that a spreadsheet has probably dropped from the frame or sample"
ROUNDED = "a spreadsheet has probably rounded the id to 15 digits"
REFORMATTED = "a spreadsheet has probably formatted the id as a number"
OTHER_CASE = "the id differs from a known one only in letter case or spaces"


def in_scientific_notation(ids: pa.Array | pa.ChunkedArray) -> np.ndarray:
    """Which ids look like `1.23457E+11`. An id such as `12E3` does not."""
    return matches(ids, SCIENTIFIC)


def diagnose_ids(unmatched: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """The likely cause for each of `unmatched` that looks like a damaged id of `known`; the others are left out.

    A cause is a clause that holds no id, fit for a rejected row's reason or for the report.
    """
    unmatched = {text for text in unmatched if isinstance(text, str)}
    if not unmatched:
        return {}
    known = {text for text in known if isinstance(text, str)}
    stripped = {text.lstrip("0") for text in known if text.startswith("0")}
    rounded = {(text[:14], len(text)) for text in known if len(text) > 15 and text.isdecimal()}
    folded = {_folded(text) for text in known}
    causes = {}
    for text in sorted(unmatched - known):
        plain = re.sub(r"[.,]0{1,2}$|[,. '\u00a0\u202f](?=\d{3})", "", text)
        if re.match(SCIENTIFIC, text):
            causes[text] = LOST_DIGITS
        elif text.isdecimal() and text.lstrip("0") in stripped:
            causes[text] = LOST_ZEROS
        elif text.isdecimal() and text.lstrip("0") in known:
            causes[text] = LOST_ZEROS_ELSEWHERE
        elif text.isdecimal() and not text[15:].strip("0") and (text[:14], len(text)) in rounded:
            causes[text] = ROUNDED
        elif plain.isdecimal() and (plain in known or plain in stripped):
            causes[text] = REFORMATTED
        elif _folded(text) in folded:
            causes[text] = OTHER_CASE
    return causes


def _folded(text: str) -> str:
    return "".join(text.split()).casefold()
