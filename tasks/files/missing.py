"""The codes that a survey declares to mean no value."""

import re
from collections.abc import Mapping

import pyarrow as pa
import pyarrow.compute as pc

from surveywave.data_contracts.settings.files import FileOptions
from surveywave.tasks.files.categories import category_key
from surveywave.tasks.files.header import header_key


def without_missing(values: pa.Array | pa.ChunkedArray, column: str, options: FileOptions) -> pa.Array:
    """Null the declared codes. Text matches as categories do, and numbers by value, so -9 is also -9,00."""
    codes = options.missing
    if isinstance(codes, Mapping):
        codes = [code for name, listed in codes.items() if header_key(name) == header_key(column) for code in listed]
    if not codes:
        return values
    if pa.types.is_floating(values.type):
        numbers = [float(code) for code in codes if re.fullmatch(r"[+-]?\d+(\.\d+)?", code.strip())]
        return pc.if_else(pc.is_in(values, pa.array(numbers, pa.float64())), None, values)
    keys = {category_key(code) for code in codes}
    # A column of amounts has millions of distinct values, so Arrow picks the few that could match.
    possible = pc.invert(pc.string_is_ascii(values))
    for key in keys:
        possible = pc.or_(possible, pc.starts_with(values, key.partition(" ")[0], ignore_case=True))
    found = [text for text in pc.unique(values.filter(possible)).to_pylist() if category_key(text) in keys]
    return pc.if_else(pc.is_in(values, pa.array(found, values.type)), None, values) if found else values
