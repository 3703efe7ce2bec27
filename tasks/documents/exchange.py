"""Published figures in the formats in which offices exchange them: SDMX-CSV 2.0 and JSON-stat 2.0.

A table has `period`, the key, perhaps `adjustment`, its numbers with `estimate` among them, and `status`.
"""

import json
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from surveywave.errors import SettingsError
from surveywave.figure_key import KEY, Domain

from ..files.header import free_name
from ..files.labels import Labels
from ..files.writer import table_bytes

AGENCY = "SURVEYWAVE"
TOTAL, NOT_APPLICABLE = "_T", "_Z"  # SDMX's own codes
FIGURE = [name for name in KEY if name not in ("by", "domain")]
FREQUENCIES = {"A": r"\d{4}", "Q": r"\d{4}-Q\d", "M": r"\d{4}-\d\d", "W": r"\d{4}-W\d\d"}
BREAK = r"\b(?:reclassified|linked|definition_changed)\b"  # the flags of a series whose level starts anew
SYMBOLS = {"confidential": "x", "unreliable": "F"}
LARGEST_CUBE = 20_000_000  # cells


def exchange_bytes(table: pd.DataFrame, format: str, survey: str, labels: Mapping[str, Labels] | None = None) -> bytes:
    if format == "sdmx-csv":
        return _sdmx_csv(table, survey)
    return _json_stat(table, survey, labels or {})


def _sdmx_csv(table: pd.DataFrame, survey: str) -> bytes:
    """Each column of a `by` is a dimension. Primary and secondary cells have the same status, as they must."""
    table = table.reset_index(drop=True)
    period, status = table["period"].astype("str"), table["status"]
    frequency = [period.str.fullmatch(pattern) for pattern in FREQUENCIES.values()]
    observed = [status.eq("confidential"), status.eq("unreliable"), table["estimate"].isna()]
    observed.append(table["flag"].astype("str").str.contains(BREAK) if "flag" in table else period.isna())
    first: dict[str, Any] = {
        "STRUCTURE": "dataflow",
        "STRUCTURE_ID": f"{AGENCY}:{_identifier(survey, 'SURVEY')}(1.0)",
        "ACTION": "I",
    }
    first["FREQ"] = np.select(frequency, list(FREQUENCIES), NOT_APPLICABLE)
    figure = {name.upper(): table[name].astype("str").fillna(NOT_APPLICABLE) for name in _dimensions(table)}
    last = {
        "TIME_PERIOD": period,
        "OBS_VALUE": table["estimate"],
        "OBS_STATUS": np.select(observed, list("QUOB"), "A"),  # suppressed, low reliability, missing, break, normal
        "CONF_STATUS": np.where(observed[0], "C", "F"),  # confidential, free for publication
        **{name.upper(): table[name] for name in _measures(table)[1:]},
    }
    taken = {name.casefold() for name in (*first, *figure, *last)}
    domains = {}
    for name, codes in _parts(table).items():
        free = free_name(_identifier(name, "DOMAIN"), taken)
        domains[re.sub(r" \((\d+)\)", r"_\1", free)] = codes.fillna(TOTAL)
    # The crossings a:b and b:a have the same cells.
    return table_bytes(pd.DataFrame({**first, **figure, **domains, **last}, index=table.index).drop_duplicates())


def _json_stat(table: pd.DataFrame, survey: str, labels: Mapping[str, Labels]) -> bytes:
    """A cube of periods, figures, domains and measures. A cell that is no figure has the status "..."."""
    table, measures = table.reset_index(drop=True), _measures(table)
    parts = _parts(table)

    def worded(column: str, code: str) -> str:
        return labels.get(column, Labels()).values.get(code, code)

    def figure(row: Mapping[str, Any], words: bool) -> str:
        text = {name: row[name] for name in FIGURE if pd.notna(row[name])}
        if not words:
            return ";".join(f"{name}={value}" for name, value in text.items())
        said = " to ".join([f"{text['statistic']} of {text['variable']}", *filter(None, [text.get("denominator")])])
        part = worded(text["variable"], text["category"]) if "category" in text else text.get("q")
        return ": ".join(map(str, filter(None, [text.get("name"), said, part])))

    def domain(row: Mapping[str, Any], words: bool) -> str:
        if pd.isna(row["by"]):
            return "All" if words else TOTAL
        named = (f"{name}: {worded(name, parts[name][row['index']])}" for name in _columns(row["by"]))
        return ", ".join(named) if words else f"{row['by']}={row['domain']}"

    axes = {
        "period": (["period"], lambda row, words: str(row["period"])),
        "figure": (FIGURE, figure),
        "domain": (["by", "domain"], domain),
        **({"adjustment": (["adjustment"], lambda row, words: row["adjustment"])} if "adjustment" in table else {}),
    }
    places, categories = [], {}
    for name, (columns, describe) in axes.items():
        places.append(table.groupby(columns, dropna=False, sort=False).ngroup().to_numpy())
        firsts = table.iloc[np.unique(places[-1], return_index=True)[1]][columns].reset_index().to_dict("records")
        categories[name] = {describe(row, False): describe(row, True) for row in firsts}
    categories["measure"] = {name: name for name in measures}
    size = [len(found) for found in categories.values()]
    if np.prod(size, dtype=float) > LARGEST_CUBE:
        what = f"the figures span a cube of more than {LARGEST_CUBE:,} cells"
        raise SettingsError("format json-stat", what, "export fewer waves at a time, or use sdmx-csv")
    values, status = np.full(size, None, dtype=object), np.full(size, "...", dtype=object)
    numbers = table[measures].to_numpy(float)
    values[tuple(places)] = np.where(np.isfinite(numbers), numbers, None)
    symbols = table["status"].map(SYMBOLS).fillna("..").to_numpy(object)[:, None]
    status[tuple(places)] = np.where(np.isfinite(numbers), "", symbols)
    dataset = {
        "version": "2.0",
        "class": "dataset",
        "label": survey,
        "note": ["Status: x confidential; F too unreliable to publish; .. not available; ... not applicable."],
        "id": list(categories),
        "size": size,
        "role": {"time": ["period"], "metric": ["measure"]},
        "dimension": {
            name: {"label": name, "category": {"index": list(found), "label": found}}
            for name, found in categories.items()
        },
        "value": values.ravel().tolist(),
        "status": {str(place): symbol for place, symbol in enumerate(status.ravel().tolist()) if symbol},
    }
    return json.dumps(dataset, ensure_ascii=False, allow_nan=False).encode() + b"\n"


def _dimensions(table: pd.DataFrame) -> list[str]:
    return [*FIGURE, *(["adjustment"] if "adjustment" in table else [])]


def _measures(table: pd.DataFrame) -> list[str]:
    numbers = [name for name in table if table[name].dtype.kind == "f" and name not in KEY]
    return sorted(numbers, key=lambda name: name != "estimate")


def _parts(table: pd.DataFrame) -> dict[str, pd.Series]:
    """Each column of any `by`, with each row's category. A table's own column of a part is exact, so it comes first."""
    found: dict[str, pd.Series] = {}
    own = list(table.columns[table.columns.get_loc("status") + 1 :])
    for by, rows in table.groupby("by", sort=False):
        columns = _columns(str(by))
        split = {label: Domain.from_label(label, len(columns)).parts for label in rows["domain"].unique()}
        exact = all(name in own for name in columns) and rows[columns].notna().all(axis=None)
        for place, name in enumerate(columns):
            codes = rows[name] if exact else rows["domain"].map({label: part[place] for label, part in split.items()})
            found.setdefault(name, pd.Series(None, table.index, "str")).loc[rows.index] = codes
    return found


def _columns(by: str) -> list[str]:
    return [name.strip() for name in by.split(":")]


def _identifier(name: str, otherwise: str) -> str:
    """SDMX allows letters of ASCII, digits and underscores, beginning with a letter."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().upper()
    plain = re.sub(r"[^A-Z0-9]+", "_", plain).strip("_")
    return plain if plain[:1].isalpha() else f"{otherwise}_{plain}".rstrip("_")
