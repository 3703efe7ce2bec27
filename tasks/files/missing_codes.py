"""Values that look like codes for a missing answer, although no setting says that they are."""

import json
import re
from collections.abc import Iterator, Mapping

import numpy as np

from surveywave.data_contracts.settings.files import FileOptions
from surveywave.notes import Note
from surveywave.wording import counted

from .cells import number_text
from .header import header_key
from .labels import Labels
from .missing import codes_for

_LONG = [
    float(digit * width + last) for width in range(1, 12) for digit, last in ("99", "98", "97", "96", "88", "77", "66")
]
_DECIMAL = [float(f"{'9' * width}.{'9' * decimals}") for width in range(2, 10) for decimals in (1, 2)]
CODES = np.array(sorted([*_LONG, *_DECIMAL, *(-code for code in (*_LONG, *_DECIMAL, 1, 2, 3, 7, 8, 9))]))
NO_ANSWER = re.compile(
    r"(?i)refus|don.?t know|not (known|applic|asked|stated|answer)|no (answer|response)|missing|unknown"
)
ENOUGH = 5  # other values, to tell that a short code stands apart from them


def missing_code_notes(
    columns: Mapping[str, np.ndarray], labels: Mapping[str, Labels], options: FileOptions, files: str, section: str
) -> Iterator[Note]:
    """One warning for all these columns of numbers, with the setting that makes the codes blanks."""
    found = {
        name: codes
        for name, values in columns.items()
        if codes_for(name, options) != [] and (codes := likely_codes(values, labels.get(name, Labels()).values))
    }
    if not found:
        return
    said = []
    for name, codes in found.items():
        named = labels.get(name, Labels()).values
        listed = [
            f"{code}{f' ({named[code]})' if code in named else ''} in {counted(count, 'row')}"
            for code, count in codes.items()
        ]
        said.append(f"{name} is {' and '.join(listed)}")
    text = (
        f"In {files}, {'; '.join(said)}. Such a value looks like a code for a missing answer, but was read as a "
        f"number. If it is a code, set missing = {_setting(options, found)} in [{section}]. If it is not, give its "
        f"column an empty list there, as in {{ {_key(next(iter(found)))} = [] }}."
    )
    yield Note("MISSING_CODE", text, "warning")


def likely_codes(values: np.ndarray, labels: Mapping[str, str]) -> dict[str, int]:
    """The values that look like codes, with their counts."""
    odd = values[(values >= 66) | (values < 0)]
    codes, counts = np.unique(odd[CODES.take(np.searchsorted(CODES, odd), mode="clip") == odd], return_counts=True)
    found = []
    if len(codes):
        apart = codes[(codes < 0) | (codes >= min(codes.max() / 2, 9000))]
        rest = values[~np.isnan(values) & ~np.isin(values, apart)]
        found = [code for code, count in zip(codes, counts, strict=True) if _stands_apart(code, count, rest)]
    found += _labelled_codes(values, labels) if labels else []
    return {number_text(code): int((values == code).sum()) for code in sorted(set(found))}


def _stands_apart(code: float, count: int, rest: np.ndarray) -> bool:
    """The shorter a code is, the further it must lie from all other values."""
    digits = len(number_text(abs(code)).replace(".", ""))
    heaped = count >= max(3, len(rest) / 200) and np.count_nonzero(np.abs(rest - code) < abs(code) / 50) < count
    if digits >= 5 and (heaped or not (np.abs(rest) > abs(code)).any()):
        return bool(digits >= 6 or heaped or not (np.abs(rest) > abs(code) / 2).any())
    if len(rest) < ENOUGH:
        return False
    if code > 0:
        return bool(code > (2 if digits > 2 else 3) * rest.max() > 0)
    if digits > 1:
        return bool(code < 2 * min(rest.min(), 0) or (digits > 2 and heaped))
    # Scales go down to -3, and so may a change.
    return bool(rest.min() >= 0 and (code < -3 or (count > 1 and np.median(rest) >= 10)))


def _labelled_codes(values: np.ndarray, labels: Mapping[str, str]) -> list[float]:
    """The labelled values, but not 0, the ends of a scale, or a top class that follows on from the other values."""
    named = {float(code): label for code, label in labels.items() if re.fullmatch(r"-?\d+(\.\d+)?", code)}
    distinct = np.unique(values[~np.isnan(values)])
    present, plain = distinct[np.isin(distinct, list(named))], distinct[~np.isin(distinct, list(named))]
    # A scale is the longest run of consecutive values, whether they are labelled or given.
    every = np.union1d(distinct, list(named))
    scale = max(np.split(every, np.flatnonzero(np.diff(every) > 1) + 1), key=len)
    return [
        code
        for code in present.tolist()
        if NO_ANSWER.search(named[code])
        or (code and not (np.abs(plain - code) <= 1).any() and (code not in scale if len(scale) > 2 else len(plain)))
    ]


def _setting(options: FileOptions, found: Mapping[str, Mapping[str, int]]) -> str:
    """The whole of `missing`, with the codes added."""

    def listed(codes: list[str]) -> str:
        written = [
            c if re.fullmatch(r"-?(0|[1-9]\d*)(\.\d*[1-9])?", c) else json.dumps(c) for c in dict.fromkeys(codes)
        ]
        return f"[{', '.join(written)}]"

    if options.missing and not isinstance(options.missing, Mapping):
        return listed([*options.missing, *(code for codes in found.values() for code in codes)])
    table = {name: list(codes) for name, codes in dict(options.missing).items()}  # type: ignore[arg-type]
    for name, codes in found.items():
        table.setdefault(next((key for key in table if header_key(key) == header_key(name)), name), []).extend(codes)
    return f"{{ {', '.join(f'{_key(name)} = {listed(codes)}' for name, codes in table.items())} }}"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)
