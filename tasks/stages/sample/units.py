"""The frame as a draw sees it: checked sizes, numbered strata, and clusters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from surveywave.data_contracts.settings.sample import SampleSettings
from surveywave.errors import DataError
from surveywave.notes import Note
from surveywave.terms import columns_of
from surveywave.wording import counted, shortened

from ...files.crossing import joined

YES, NO = ("yes", "y", "true", "t", "1", "x"), ("no", "n", "false", "f", "0", "")
ROWS_IN_BREACH = 100_000


@dataclass(frozen=True, slots=True, kw_only=True)
class SamplingUnits:
    """What is drawn, in the order of `keys`: the frame's units, or its clusters."""

    keys: pa.Array  # ids or clusters' names, sorted
    size: np.ndarray
    stratum: np.ndarray  # positions in `names`
    names: list[str]
    take_all: np.ndarray
    prn: np.ndarray | None  # from the frame's column
    owner: np.ndarray  # shape (frame rows,): each row's position in `keys`
    row_size: np.ndarray  # shape (frame rows,)
    replaced: int  # sizes that missing_size stood in for
    notes: tuple[Note, ...]

    def totals(self, values: np.ndarray) -> np.ndarray:
        """A frame column added up for each sampling unit."""
        return np.bincount(self.owner, values, len(self.size))


class Breaches:
    """Collects all that is wrong with a file's rows, so that one message can list it."""

    def __init__(self, file: str, ids: Any) -> None:
        self.file, self.ids = file, ids
        self.found: list[tuple[str, str, str, np.ndarray]] = []

    def add(self, column: str, bad: np.ndarray, what: str, fix: str) -> None:
        if bad.any():
            self.found.append((column, what, fix, np.flatnonzero(bad)))

    def stop_if_any(self) -> None:
        if not self.found:
            return
        columns = list(dict.fromkeys(column for column, *_ in self.found))
        rows = pd.concat(
            pd.DataFrame({"id": self.ids.take(bad[:ROWS_IN_BREACH]).to_pandas(), "column": column, "problem": what})
            for column, what, _, bad in self.found
        )
        raise DataError(
            f"{self.file}, column{'s' * (len(columns) > 1)} {', '.join(columns)}",
            "; ".join(f"{counted(len(bad), 'unit')} with {what}" for _, what, _, bad in self.found),
            "; ".join(dict.fromkeys(fix for _, _, fix, _ in self.found)),
            examples=dict.fromkeys(rows.sort_index(kind="stable")["id"].head(50)),  # some of each kind
            rows=rows.reset_index(drop=True),
        )


def sampling_units(frame: pa.Table, sample: SampleSettings, file: str) -> SamplingUnits:
    """Check a frame that is sorted by id, and stop with every unit that could not be drawn properly."""
    ids = text(frame["id"])
    breaches = Breaches(file, ids)
    stratum, names = strata_of(frame, sample.strata, breaches)
    size, replaced, notes = sizes_of(frame, sample, stratum, names, breaches)
    take_all = _marks(frame, sample.take_all_column, breaches)
    prn = numbers(frame[sample.prn]) if sample.prn else None
    if sample.prn and prn is not None:
        fix = "give every unit a uniform random number, or remove prn to have them made from the ids"
        breaches.add(sample.prn, ~((prn >= 0) & (prn < 1)), "a random number that is blank or outside [0, 1)", fix)
    keys, owner, row_size = ids, np.arange(len(ids)), size
    if sample.cluster:
        (cluster,) = sample.clusters
        owner, keys = clusters_of(frame, cluster, breaches)
        first = np.unique(owner, return_index=True)[1]
        fix = "give all units of a cluster the same value, and every cluster a name of its own"
        breaches.add(cluster, varies(stratum, owner), "a cluster that lies in several strata", fix)
        if sample.prn and prn is not None:
            breaches.add(sample.prn, varies(prn, owner), "a cluster that has several random numbers", fix)
            prn = prn[first]
        size, take_all, stratum = np.bincount(owner, size), np.bincount(owner, take_all) > 0, stratum[first]
    breaches.stop_if_any()
    if sample.take_all_above is not None:
        take_all = take_all | (size > sample.take_all_above)
    return SamplingUnits(
        keys=keys,
        size=size,
        stratum=stratum,
        names=names,
        take_all=take_all,
        prn=prn,
        owner=owner,
        row_size=row_size,
        replaced=replaced,
        notes=tuple(notes),
    )


def text(column: Any) -> pa.Array:
    column = column.cast(pa.string())
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def numbers(column: Any) -> np.ndarray:
    """A column as floats, with NaN where it is blank."""
    return column.cast(pa.float64()).to_numpy(zero_copy_only=False)


def numbered(labels: Any) -> tuple[np.ndarray, pa.Array]:
    """Each label's position among the distinct labels, and those in code-point order."""
    encoded = pc.dictionary_encode(text(labels))
    order = pc.sort_indices(encoded.dictionary).to_numpy()
    return np.argsort(order)[encoded.indices.to_numpy()], encoded.dictionary.take(order)


def crossed(table: pa.Table, columns: Sequence[str]) -> pa.Array:
    """The columns' categories joined with colons, with a blank as empty text."""
    parts = [text(table[name]).fill_null("") for name in columns]
    return parts[0] if len(parts) == 1 else joined(parts)


def varies(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Whether each row's group holds more than one value."""
    values = np.nan_to_num(values, nan=-1)
    first = np.unique(group, return_index=True)[1]
    return (np.bincount(group, values != values[first][group]) > 0)[group]


def strata_of(table: pa.Table, strata: Sequence[str], breaches: Breaches) -> tuple[np.ndarray, list[str]]:
    if not strata:
        return np.zeros(len(table), dtype=np.intp), ["all"]
    for name in columns_of(strata):
        breaches.add(name, text(table[name]).is_null().to_numpy(False), "no stratum", "give every unit a stratum")
    stratum, names = numbered(crossed(table, columns_of(strata)))
    return stratum, names.to_pylist()


def clusters_of(table: pa.Table, column: str, breaches: Breaches) -> tuple[np.ndarray, pa.Array]:
    breaches.add(column, text(table[column]).is_null().to_numpy(False), "no cluster", "give every unit a cluster")
    return numbered(crossed(table, [column]))


def sizes_of(
    table: pa.Table, sample: SampleSettings, stratum: np.ndarray, names: list[str], breaches: Breaches
) -> tuple[np.ndarray, int, list[Note]]:
    """The sizes, which are 1 where the settings name none, how many were replaced, and the notes on that."""
    if sample.size is None:
        return np.ones(len(table)), 0, []
    size = numbers(table[sample.size])
    missing, usable = np.isnan(size) | (size == 0), np.isfinite(size) & (size > 0)
    breaches.add(sample.size, ~missing & ~usable, "a negative or infinite size", "correct negative and infinite sizes")
    if sample.missing_size is None or (sample.missing_size == "median" and not usable.any()):
        fix = 'give every unit a positive size, or set missing_size = "median" or a number in [sample]'
        breaches.add(sample.size, missing, "a missing or zero size", fix)
        return size, 0, []
    if not missing.any():
        return size, 0, []
    notes = []
    if sample.missing_size == "median":
        medians = pd.Series(size[usable]).groupby(stratum[usable]).median().reindex(range(len(names)))
        if medians.isna().any():
            empty = shortened([names[h] for h in np.flatnonzero(medians.isna())])
            notes.append(Note("SIZE_FROM_FRAME", f"Stratum {empty} has no sizes, so the frame's median was used."))
            medians = medians.fillna(np.median(size[usable]))
        size, by = np.where(missing, medians.to_numpy()[stratum], size), "their stratum's median"
    else:
        size, by = np.where(missing, sample.missing_size, size), f"{sample.missing_size:g}"
    count = int(missing.sum())
    notes.append(Note("SIZE_REPLACED", f"Missing or zero sizes, {count:,} in all, were replaced by {by}.", "info"))
    return size, count, notes


def _marks(table: pa.Table, column: str | None, breaches: Breaches) -> np.ndarray:
    if column is None:
        return np.zeros(len(table), dtype=bool)
    code, words = numbered(pc.utf8_lower(crossed(table, [column])))
    yes, no = (pc.is_in(words, pa.array(known)).to_numpy(False)[code] for known in (YES, NO))
    fix = "mark take-alls with yes, true or 1, and the others with no, false, 0 or a blank"
    breaches.add(column, ~(yes | no), "a take-all mark that is neither yes nor no", fix)
    return yes
