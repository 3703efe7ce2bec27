"""The codes that a survey declares to mean no value."""

import re
from collections.abc import Mapping

import pyarrow as pa
import pyarrow.compute as pc

from surveywave.data_contracts.settings.files import FileOptions
from surveywave.tasks.files.categories import category_key
from surveywave.tasks.files.cells import map_distinct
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
    return map_distinct(values, lambda distinct: [None if category_key(text) in keys else text for text in distinct])
