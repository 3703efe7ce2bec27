"""One spelling for a category or code, across files and settings. Never for ids, which must match exactly."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

# Three zeros are left alone: 1.000 may be a thousand.
WHOLE = re.compile(r"([+-]?\d+)[.,](?:0{1,2}|0{4,})")
TYPOGRAPHY = str.maketrans("‘’“”‐–—−", "''\"\"----")
ID_LIKE_ROWS, ID_LIKE_SHARE = 50, 0.9
NUMERAL = re.compile(r"(-?)0*(\d+?)(?:[.,](\d*?)0*)?")


def category_key(value: object) -> str:
    """What stays of a category without its case, runs of spaces, typography, closing full stop or `.0`."""
    key = _tidy(unicodedata.normalize("NFKC", str(value)).translate(TYPOGRAPHY)).casefold()
    return key[:-1] if key.endswith(".") and key[-2:-1].isalpha() else key


def match_categories(values: Iterable[Any], known: Iterable[Any]) -> dict[Any, Any]:
    """Map each of `values` that is one of `known` to that spelling; the others are left out.

    Codes that a spreadsheet would make equal (01 and 1, 47.10 and 47.1) can be different categories, so they match
    only when neither side has a second candidate.
    """
    values, known = (sorted({item for item in side if not pd.isna(item)}, key=str) for side in (values, known))
    exact, by_key = set(known), {category_key(item): item for item in reversed(known)}
    ours, theirs = _by_value(map(category_key, values)), _by_value(by_key)
    for number, keys in ours.items():
        if len(keys) == 1 and len(theirs.get(number, ())) == 1:
            by_key[min(keys)] = by_key[min(theirs[number])]
    matched = {value: value if value in exact else by_key.get(category_key(value)) for value in values}
    return {value: match for value, match in matched.items() if match is not None}


def unify_categories(values: Any, known: Iterable[str] = ()) -> Any:
    """Give each category of a text column one spelling: that in `known`, else its most common one.

    Takes and returns an Arrow array or a pandas Series. Ties go to the first in code-point order, so the order of
    the rows does not matter.
    """
    if isinstance(values, pd.Series):
        unified = unify_categories(pa.array(values.astype("str"), pa.string(), from_pandas=True), known)
        return pd.Series(unified, index=values.index, name=values.name, dtype="str")
    counts = pc.value_counts(values.drop_null())
    distinct = counts.field("values").to_pylist()
    tally: dict[str, int] = {}
    for value, count in zip(distinct, counts.field("counts").to_pylist(), strict=True):
        tally[_tidy(value)] = tally.get(_tidy(value), 0) + count
    usual: dict[str, str] = {}
    for value in sorted(tally, key=lambda value: (-tally[value], value)):
        usual.setdefault(category_key(value), value)
    matched = match_categories(usual.values(), known) if (known := list(known)) else {}
    spellings = [matched.get(spelling := usual[category_key(value)], spelling) for value in distinct]
    if spellings == distinct:
        return values
    return pa.array(spellings, values.type).take(pc.index_in(values, counts.field("values")))


def names_units(distinct: int, filled: int) -> bool:
    """Whether a column is in effect an id. The report prints categories, so such a column must not serve as one."""
    return filled >= ID_LIKE_ROWS and distinct > ID_LIKE_SHARE * filled


def _tidy(text: str) -> str:
    text = " ".join(text.split())
    return whole[1] if (whole := WHOLE.fullmatch(text)) else text


def _by_value(keys: Iterable[str]) -> dict[tuple[str, ...], set[str]]:
    groups: dict[tuple[str, ...], set[str]] = {}
    for key in keys:
        if numeral := NUMERAL.fullmatch(key):
            groups.setdefault(numeral.groups(""), set()).add(key)
    return groups
