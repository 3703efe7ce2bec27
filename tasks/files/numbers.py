"""Numbers as people write them: with a decimal point or comma, and with or without thousands separators."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surveywave.data_contracts.settings.files import FileOptions

from .cells import NO_TEXT, map_distinct, mask, matches

# Marks that can only separate thousands.
SPACES = " \u00a0\u202f\u2009'’"
CURRENCY = "[$€£¥₹]"
OTHER_MARK = {".": ",", ",": "."}
# What statistical programs and databases write for no number. In a text column these are values: NA is Namibia.
NO_NUMBER = ("na", "n/a", "#n/a", "nan", "null", "none", ".", "\\n", "<na>")


@dataclass(frozen=True, slots=True)
class Numerals:
    """A column of numbers in text, and which of its values fit each decimal mark."""

    text: pa.Array | pa.ChunkedArray
    fits: dict[str, np.ndarray]
    either: np.ndarray  # fits both marks, with different values, as 1,234 does

    @property
    def votes(self) -> dict[str, int]:
        """The number of values that only this decimal mark can explain."""
        return {mark: int((self.fits[mark] & ~self.fits[other]).sum()) for mark, other in OTHER_MARK.items()}

    def read(self, decimal: str) -> pa.Array | pa.ChunkedArray:
        """The values as float64; null where they do not fit, or overflow."""
        text = self.text if self.fits[decimal].all() else pc.if_else(self.fits[decimal], self.text, NO_TEXT)
        try:
            numbers = pc.cast(text, pa.float64()) if decimal == "." else None
        except pa.ArrowInvalid:
            numbers = None
        if numbers is None:
            digits = pc.replace_substring_regex(text, f"[{SPACES}{OTHER_MARK[decimal]}]", "")
            numbers = pc.cast(pc.replace_substring(digits, ",", "."), pa.float64())
        return pc.if_else(pc.is_finite(numbers), numbers, None)


def numerals(text: pa.Array | pa.ChunkedArray, options: FileOptions) -> Numerals:
    """Sort trimmed text by the formats that fit it, among those that the settings allow."""
    fits = _fits(text, options)
    if (mask(pc.is_valid(text)) & ~fits["."] & ~fits[","]).any():
        text = _undecorated(text)
        fits = _fits(text, options)
    either = fits["."] & fits[","]
    if either.any():
        either &= mask(pc.or_(pc.match_substring(text, "."), pc.match_substring(text, ",")))
    return Numerals(text, fits, either)


def decimal_mark(column: Numerals, file: Iterable[Numerals], delimiter: str | None) -> str | None:
    """The column's decimal mark, or None if two fit and give different numbers.

    The column's own values decide, then those of the file's other number columns. Failing both, a point in a
    comma-separated file is a decimal point, unless the column looks like 1.250, 2.000, 300: a program that pads
    decimals with zeros would have padded them all.
    """
    votes = column.votes
    if not column.either.any():
        return "," if votes[","] > votes["."] or (votes[","] == votes["."] and delimiter == ";") else "."
    shown = [mark for mark, count in votes.items() if count]
    if not shown:
        shown = [mark for mark in OTHER_MARK if any(other.votes[mark] for other in file)]
    elif shown == [","] and delimiter == "," and votes[","] < column.either.sum() / 10:
        return None  # a stray comma must not multiply a column of three-decimal values by a thousand
    if len(shown) == 1:
        return shown[0]
    if delimiter == "," and not votes[","] and not matches(column.text.filter(column.either), ",").any():
        padded = matches(column.text.filter(column.either), "0$").any()
        return None if padded and matches(column.text, r"^[+-]?0*[1-9]\d*$").any() else "."
    return None


def _fits(text: pa.Array | pa.ChunkedArray, options: FileOptions) -> dict[str, np.ndarray]:
    fits = {}
    for mark, other in OTHER_MARK.items():
        if options.decimal not in (None, mark) or options.thousands == mark:
            fits[mark] = np.zeros(len(text), bool)
        elif options.thousands is None:
            fits[mark] = matches(text, _pattern(mark, [re.escape(other), f"[{SPACES}]"]))
        else:
            group = f"[{SPACES}]" if options.thousands in SPACES else re.escape(options.thousands)
            fits[mark] = matches(text, _pattern(mark, [group] if options.thousands else []))
    return fits


def _pattern(decimal: str, groups: list[str]) -> str:
    point = re.escape(decimal)
    forms = [rf"(?:\d+(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?"]
    for group in groups:
        # South Asia groups by twos above the first thousand: 12,34,567.
        whole = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+" + (r"|[1-9]\d?(?:,\d\d)+,\d{3}" if group == "," else "")
        forms.append(rf"(?:{whole})(?:{point}\d+)?")
    return rf"^[+-]?(?:{'|'.join(forms)})$"


def _undecorated(text: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """Drop a currency sign that the column has to itself, turn (5) and 5- into -5, and narrow wide digits."""
    if matches(text, "[０-９]").any():
        text = map_distinct(text, lambda distinct: [unicodedata.normalize("NFKC", value) for value in distinct])
    signs = pc.unique(pc.struct_field(pc.extract_regex(text, f"(?P<sign>{CURRENCY})"), "sign")).drop_null()
    gap = "[ \u00a0\u202f]*"
    changes = [("^[−–]", "-")]
    if len(signs) == 1:
        changes += [(rf"^([-+(]?){CURRENCY}{gap}", r"\1"), (rf"{gap}{CURRENCY}(\)?)$", r"\1")]
    for pattern, replacement in [*changes, (r"^\((.+)\)$", r"-\1"), (r"^(\d.*)-$", r"-\1")]:
        text = pc.replace_substring_regex(text, pattern, replacement)
    return text
