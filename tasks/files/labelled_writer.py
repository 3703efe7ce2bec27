"""Tables as SPSS and Stata files, with variable labels, and categories as labelled codes."""

import json
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal

import pandas as pd
import pyarrow as pa

from .labels import Labels

Program = Literal["sav", "dta"]

NAME_LENGTH = 32  # Stata's limit, and within SPSS's
LABEL_BYTES = {"sav": (255, 120), "dta": (80, 32_000)}  # of a variable's label and of a value's
MOST_MISSING = 3  # the single codes that SPSS can declare missing
_RESERVED = re.compile(
    r"(?i)all|and|by|eq|ge|gt|le|lt|ne|not|or|to|with|byte|double|float|if|in|int|long|str\d+|strl|using"
)
_CODE = re.compile(r"0|-?[1-9]\d{0,8}")


def labelled_field(field: pa.Field, labels: Labels) -> pa.Field:
    """A column that carries its labels. Text with `labels.values` is written as codes."""
    return field.with_metadata({"labels": json.dumps(asdict(labels))}) if labels else field


def labelled_bytes(table: pa.Table, program: Program, folder: Path) -> bytes:
    """ReadStat writes only to a file, which is made in `folder` so that no microdata pass through the temporary one."""
    import pyreadstat

    title_bytes, value_bytes = LABEL_BYTES[program]
    columns, titles, values = {}, {}, {}
    missing: dict[str, Any] = {}
    for field, name in zip(table.schema, _names(table.column_names), strict=True):
        labels, column = _labels(field), table[field.name]
        titles[name] = _cut(labels.title or (field.name if field.name != name else ""), title_bytes) or None
        if pa.types.is_boolean(field.type):
            columns[name], values[name] = column.cast(pa.float64()).to_pandas(), {0: "no", 1: "yes"}
        elif pa.types.is_integer(field.type) or pa.types.is_floating(field.type):
            columns[name] = column.cast(pa.float64(), safe=False).to_pandas()
        elif labels.values:
            text = column.to_pandas().astype(object)
            codes = _codes([*labels.values, *sorted(text.dropna().unique())])
            columns[name] = text.map(codes).astype(float)
            values[name] = {code: _cut(labels.values.get(text, text), value_bytes) for text, code in codes.items()}
            if 0 < len(declared := [codes[text] for text in labels.missing if text in codes]) <= MOST_MISSING:
                missing[name] = declared
        else:
            columns[name] = pd.Series(column.cast(pa.string()).fill_null("").to_pylist(), dtype=object)
    options: dict[str, Any] = {"column_labels": titles, "variable_value_labels": values}
    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".export-", dir=folder) as scratch:
        path = Path(scratch, f"table.{program}")
        if program == "sav":
            pyreadstat.write_sav(pd.DataFrame(columns), path, missing_ranges=missing, row_compress=True, **options)
        else:
            pyreadstat.write_dta(pd.DataFrame(columns), path, version=14, **options)
        return _undated(path.read_bytes(), program)


def _labels(field: pa.Field) -> Labels:
    return Labels(**json.loads((field.metadata or {}).get(b"labels", "{}")))


def _codes(categories: Iterable[str]) -> dict[str, int]:
    """Whole numbers keep their value, and other categories are numbered in their order, after the largest of those."""
    distinct = list(dict.fromkeys(categories))
    codes = {text: int(text) for text in distinct if _CODE.fullmatch(text)}
    others = [text for text in distinct if text not in codes]
    return codes | {text: number for number, text in enumerate(others, max([0, *codes.values()]) + 1)}


def _names(names: Iterable[str]) -> list[str]:
    """Names that both programs accept, whatever their case. A name that needs no change is never the one to yield."""

    def plain(name: str) -> str:
        letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        word = re.sub(r"\W+", "_", letters).strip("_")
        return (word if word[:1].isalpha() and not _RESERVED.fullmatch(word) else f"v_{word}")[:NAME_LENGTH].rstrip("_")

    given, found, taken = list(names), {}, set()
    for name in sorted(given, key=lambda name: plain(name) != name):
        free, number = plain(name), 1
        while free.casefold() in taken:
            number += 1
            free = f"{plain(name)[: NAME_LENGTH - 1 - len(str(number))]}_{number}"
        taken.add(free.casefold())
        found[name] = free
    return [found[name] for name in given]


def _cut(text: str, size: int) -> str:
    return text.encode()[:size].decode(errors="ignore")


def _undated(data: bytes, program: Program) -> bytes:
    """With a fixed time of writing in its header, so that the same table gives the same bytes."""
    if program == "sav":
        return data[:92] + b"01 Jan 0000:00:00" + data[109:]
    return re.sub(rb"(?s)(?<=<timestamp>\x11).{17}", b"01 Jan 2000 00:00", data, count=1)
