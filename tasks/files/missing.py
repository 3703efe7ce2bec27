"""The codes that a survey declares to mean no value."""

import re
from collections.abc import Mapping, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from surveywave.data_contracts.settings.files import FileOptions
from surveywave.errors import SettingsError

from .categories import category_key
from .header import header_key


def refuse_unknown_columns(options: FileOptions, columns: Sequence[str], files: str) -> None:
    """Codes listed under a misspelt column would be read as values."""
    known = {header_key(name) for name in columns}
    for name in options.missing if isinstance(options.missing, Mapping) else ():
        if header_key(name) not in known:
            raise SettingsError(
                f"survey.toml, `missing` for {files}",
                f"it lists codes for {name!r}, which is none of the columns that are read",
                "name the column as the other settings do, after any `rename`",
            )


def codes_for(column: str, options: FileOptions) -> list[str] | None:
    """The column's missing codes. None if the settings are silent, and an empty list if they say that it has none."""
    if not isinstance(options.missing, Mapping):
        return list(options.missing) or None
    listed = [codes for name, codes in options.missing.items() if header_key(name) == header_key(column)]
    return [code for codes in listed for code in codes] if listed else None


def without_missing(values: pa.Array | pa.ChunkedArray, column: str, options: FileOptions) -> pa.Array:
    """Null the declared codes. Text matches as categories do, and numbers by value, so -9 is also -9,00."""
    codes = codes_for(column, options)
    if not codes:
        return values
    if pa.types.is_floating(values.type):
        numbers = [float(code) for code in codes if re.fullmatch(r"[+-]?\d+(\.\d+)?(e[+-]?\d+)?", code.strip())]
        return pc.if_else(pc.is_in(values, pa.array(numbers, pa.float64())), None, values)
    keys = {category_key(code) for code in codes}
    # A column of amounts has millions of distinct values, so Arrow picks the few that could match.
    possible = pc.invert(pc.string_is_ascii(values))
    for key in keys:
        possible = pc.or_(possible, pc.starts_with(values, key.partition(" ")[0], ignore_case=True))
    found = [text for text in pc.unique(values.filter(possible)).to_pylist() if category_key(text) in keys]
    return pc.if_else(pc.is_in(values, pa.array(found, values.type)), None, values) if found else values
