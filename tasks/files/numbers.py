"""Numbers as people write them: with a decimal point or comma, and with or without thousands separators."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surveywave.data_contracts.settings.files import FileOptions

from . import currencies
from .cells import NO_TEXT, map_distinct, mask, matches, whole

# Marks that can only separate thousands.
SPACES = " \u00a0\u202f\u2009'’"
OTHER_MARK = {".": ",", ",": "."}
# What statistical programs and databases write for no number. In a text column these are values: NA is Namibia.
NO_NUMBER = ("na", "n/a", "#n/a", "nan", "null", "none", ".", "\\n", "<na>", "#null!")
_GAP = "[ \u00a0\u202f]*"
_NO_CENTS = "[-–—]{1,2}$"


@dataclass(frozen=True)
class Numerals:
    """A column of numbers in text, and which of its values fit each decimal mark."""

    text: pa.Array
    fits: dict[str, np.ndarray]
    either: np.ndarray  # fits both marks, with different values, as 1,234 does
    currencies: frozenset[str] = frozenset()  # the names of the one currency that was dropped from the text
    accounting: int = 0  # how many were written as (5) or 5-
    plain: pa.Array | None = None  # the values, if all are as a program writes them

    @cached_property
    def votes(self) -> Counter[str]:
        """The number of values that only this decimal mark can explain."""
        return Counter({mark: int((self.fits[mark] & ~self.fits[other]).sum()) for mark, other in OTHER_MARK.items()})

    def read(self, decimal: str) -> pa.Array:
        """The values as float64; null where they do not fit, or overflow."""
        if self.plain is not None and decimal == ".":
            return self.plain
        text = self.text if self.fits[decimal].all() else pc.if_else(self.fits[decimal], self.text, NO_TEXT)
        numbers = _cast(pc.replace_substring(text, ",", ".") if decimal == "," else text)
        if numbers is None or (decimal == "," and pc.any(pc.match_substring(text, ".")).as_py()):
            digits = pc.replace_substring_regex(text, f"[{SPACES}{OTHER_MARK[decimal]}]", "")
            numbers = pc.cast(pc.replace_substring(digits, ",", "."), pa.float64())
        return pc.if_else(pc.is_finite(numbers), numbers, None)


class Decimal(NamedTuple):
    mark: str
    basis: Literal["proved", "few values", "convention"] = "proved"


def numerals(text: pa.Array | pa.ChunkedArray, options: FileOptions) -> Numerals:
    """Sort trimmed text by the formats that fit it, among those that the settings allow."""
    text = whole(text)
    if plain := _plain(text, options):
        return plain
    fits, names, accounting = _fits(text, options), frozenset[str](), 0
    if (odd := mask(pc.is_valid(text)) & ~fits["."] & ~fits[","]).any():
        bare, names, accounting = _undecorated(text.filter(odd))
        text = pc.replace_with_mask(text, odd, bare.cast(text.type))
        for mark, fitting in _fits(bare, options).items():
            fits[mark][odd] = fitting
    either = fits["."] & fits[","]
    if either.any():
        either &= mask(pc.or_(pc.match_substring(text, "."), pc.match_substring(text, ",")))
    return Numerals(text, fits, either, names, accounting)


def decimal_mark(column: Numerals, file: Iterable[Numerals], delimiter: str | None) -> Decimal | None:
    """The column's decimal mark, or None if two fit and give different numbers. `file` has all its number columns.

    The column's own values decide, then those of the whole file, if they are too many to be slips of the hand.
    Failing both, a point in a comma-separated file is a decimal point, unless the column looks like 1.250, 2.000,
    300: a program that pads decimals with zeros would have padded them all.
    """
    own, open_ = column.votes, int(column.either.sum())
    if not open_:
        return Decimal("," if own[","] > own["."] or (own[","] == own["."] > 0 and delimiter == ";") else ".")
    if own["."] and own[","]:
        return None
    pooled = sum((other.votes for other in file if other is not column), +own)
    for votes in (+own, pooled):
        if len(votes) == 1 and votes.total() >= max(2, open_ / 10):
            return Decimal(next(iter(votes)))
    if delimiter == "," and not own[","] and not matches(column.text.filter(column.either), ",").any():
        padded = matches(column.text.filter(column.either), "0$").any()
        return None if padded and matches(column.text, r"^[+-]?0*[1-9]\d*$").any() else Decimal(".", "convention")
    if len(pooled) == 1 and pooled.total() >= open_ / (4 if pooled.total() == 1 else 40):
        return Decimal(next(iter(pooled)), "few values")
    return None


def _cast(text: pa.Array) -> pa.Array | None:
    try:
        return pc.cast(text, pa.float64())
    except pa.ArrowInvalid:
        return None


def _plain(text: pa.Array, options: FileOptions) -> Numerals | None:
    """The quick way for a column such as programs write: digits, a sign, a decimal point and an exponent."""
    # Arrow takes as long over a value that fails as over a hundred that do not, so the first are tried alone.
    if options.decimal == "," or options.thousands == "." or _cast(text[:50]) is None:
        return None
    if (numbers := _cast(text)) is None or not pc.all(pc.is_finite(numbers), min_count=0).as_py():
        return None
    valid, pointed = mask(pc.is_valid(text)), mask(pc.match_substring(text, "."))
    either = np.zeros(len(text), bool)
    if options.decimal or options.thousands == ",":
        return Numerals(text, {".": valid, ",": either}, either, plain=numbers)
    if options.thousands is None and pointed.any():
        either = _point_fourth_from_end(text) & valid
        if either.any():
            either[either] = matches(text.filter(either), r"^[+-]?[1-9]\d{0,2}\.\d{3}$")
    return Numerals(text, {".": valid, ",": (valid & ~pointed) | either}, either, plain=numbers)


def _point_fourth_from_end(text: pa.Array) -> np.ndarray:
    _, offsets, letters = text.buffers()
    width = np.int64 if pa.types.is_large_string(text.type) else np.int32
    bounds = np.frombuffer(offsets, width, len(text) + text.offset + 1)[text.offset :]
    return (np.diff(bounds) > 4) & (np.frombuffer(letters, np.uint8)[np.maximum(bounds[1:] - 4, 0)] == ord("."))


def _fits(text: pa.Array, options: FileOptions) -> dict[str, np.ndarray]:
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
        digits = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+" + (r"|[1-9]\d?(?:,\d\d)+,\d{3}" if group == "," else "")
        forms.append(rf"(?:{digits})(?:{point}\d+)?")
    return rf"^[+-]?(?:{'|'.join(forms)})$"


def _undecorated(text: pa.Array) -> tuple[pa.Array, frozenset[str], int]:
    """Narrow wide digits, drop the column's currency, and turn 200,- into 200,00 and (5) and 5- into -5."""
    if matches(text, "[０-９]").any():
        text = map_distinct(text, lambda distinct: [re.sub("[！-～￥]", _narrow, value) for value in distinct])
    text = pc.replace_substring_regex(text, "^[−–]", "-")
    any_name = currencies.pattern_of()
    found = pc.extract_regex(text, rf"^[-+(]?(?P<a>{any_name}){_GAP}[-−(]?[.,]?\d|\d\S*?{_GAP}(?P<b>{any_name})\)?$")
    counts: Counter[str] = Counter()
    for entry in pc.value_counts(pc.binary_join_element_wise(*found.flatten(), pa.scalar("", text.type))).to_pylist():
        counts.update({currencies.name_of(entry["values"]): entry["counts"]} if entry["values"] else {})
    if names := currencies.usual(counts):
        ours = currencies.pattern_of(names)
        text = pc.replace_substring_regex(text, rf"^([-+(]?){ours}{_GAP}([-−(]?[.,]?\d)", r"\1\2")
        text = pc.replace_substring_regex(text, rf"([-–—\d]){_GAP}{ours}(\)?)$", r"\1\2")
        text = pc.replace_substring_regex(text, "^−", "-")
    # Among such dashes, or beside a currency, 200- may be 200,- with the comma forgotten.
    dashes = matches(text, rf"\d[.,:]{_NO_CENTS}").any()
    text = pc.replace_substring_regex(text, rf"(\d):{_NO_CENTS}", r"\1")
    text = pc.replace_substring_regex(text, rf"(\d[.,]){_NO_CENTS}", r"\100")
    digits = rf"(\d(?:[\d.,{SPACES}]*\d)?)"
    trailing = rf"^(\d[\d.,{SPACES}]*[.,]\d\d)-$" if dashes or names else rf"^{digits}-$"
    forms = [rf"^\({digits}\)$", trailing]
    accounting = int(matches(text, "|".join(forms)).sum())
    for form in forms:
        text = pc.replace_substring_regex(text, form, r"-\1")
    return text, names, accounting


def _narrow(letter: re.Match[str]) -> str:
    return unicodedata.normalize("NFKC", letter[0])
