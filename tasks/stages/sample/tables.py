"""The sample stage's tables, which drawn, given and extended samples share."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse

from surveywave.estimation.sampling.midzuno_brewer import QuadraticForm

from ...engine.snapshot import Snapshot
from .units import text

COLUMNS_AT_ONCE = 8


def sample_table(
    *,
    ids: Any,
    stratum: Any,
    size: np.ndarray,
    probability: np.ndarray,
    centring: np.ndarray,
    prn: Any = None,
    cluster: Any = None,
    weight: np.ndarray | None = None,
    fpc: np.ndarray | None = None,
) -> pa.Table:
    """The `sample` table up to the columns that compare it with earlier waves."""
    fpc = 1 - probability if fpc is None else fpc
    return pa.table(
        {
            "id": text(ids),
            "stratum": text(stratum),
            "size": size,
            "prn": pa.nulls(len(ids), pa.float64()) if prn is None else prn,
            "probability": probability,
            "design_weight": 1 / probability if weight is None else weight,
            "take_all": (probability >= 1) & (fpc == 0),
            "cluster": pa.nulls(len(ids), pa.string()) if cluster is None else text(cluster),
            "fpc": fpc,
            "centring": centring,
        }
    )


def stage_columns(names: Iterable[str]) -> list[str]:
    """Those of the sample's columns that describe each of several stages."""
    return [name for name in names if re.fullmatch("(fpc|cluster)_[0-9]", name)]


def with_columns(table: pa.Table, **columns: Any) -> pa.Table:
    """The table with these columns in place of its own, or after them."""
    return pa.table({**{name: table[name] for name in table.column_names}, **columns})


def size_summary(stratum: np.ndarray, size: np.ndarray, strata: int) -> dict[str, np.ndarray]:
    """Each stratum's two largest sizes, by which the report judges whether its total gives a unit away."""
    largest, second = np.zeros(strata), np.zeros(strata)
    np.maximum.at(largest, stratum, size)
    top = size == largest[stratum]
    np.maximum.at(second, stratum[~top], size[~top])
    return {"largest": largest, "second": np.where(np.bincount(stratum[top], minlength=strata) > 1, largest, second)}


def sample_counts(sample: pa.Table, names: Any) -> dict[str, np.ndarray]:
    """For each stratum: `n` sampled units, its `take_alls`, and `draws`, which counts clusters where there are any."""
    stratum = positions(sample["stratum"], names)
    first = np.arange(len(sample))
    if sample["cluster"].null_count == 0:
        first = np.unique(pc.dictionary_encode(text(sample["cluster"])).indices.to_numpy(), return_index=True)[1]
    rows = {"n": stratum, "take_alls": stratum[sample["take_all"].to_numpy()], "draws": stratum[first]}
    return {name: np.bincount(values, minlength=len(names)) for name, values in rows.items()}


def form_table(form: QuadraticForm) -> pa.Table:
    """A quadratic form as one table: its diagonal under column -1, then the entries of its basis."""
    basis, units = form.basis.tocoo(), len(form.diagonal)
    return pa.table(
        {
            "row": np.concatenate([np.arange(units), basis.row]),
            "column": np.concatenate([np.full(units, -1), basis.col]),
            "value": np.concatenate([form.diagonal, basis.data]),
            "sign": np.concatenate([np.ones(units), form.signs[basis.col]]),
        }
    )


def form_from_table(table: pa.Table, units: int) -> QuadraticForm:
    row, column, value, sign = (table[name].to_numpy() for name in ("row", "column", "value", "sign"))
    signs = np.zeros(column.max() + 1)
    signs[column[units:]] = sign[units:]
    basis = sparse.csr_array((value[units:], (row[units:], column[units:])), shape=(units, len(signs)))
    return QuadraticForm(diagonal=value[:units], basis=basis, signs=signs)


def positions(ids: Any, among: Any) -> np.ndarray:
    """Each id's position in `among`, or -1. The hash table is built on the shorter of the two."""
    ids, among = text(ids), text(among)
    if len(among) <= len(ids):
        return pc.index_in(ids, among).fill_null(-1).to_numpy().astype(np.intp)
    present = np.flatnonzero(pc.is_in(among, ids).to_numpy(False))
    return np.append(present, -1)[pc.index_in(ids, among.take(present)).fill_null(-1).to_numpy()]


def frame_rows(snapshot: Snapshot, rows: np.ndarray, loaded: pa.Table) -> pa.Table:
    """These rows of the frame with all its columns; those not yet `loaded` are read a few at a time."""
    names = snapshot.columns("frame")
    parts = [loaded.take(rows)]
    others = [name for name in names if name not in loaded.column_names]
    for start in range(0, len(others), COLUMNS_AT_ONCE):
        parts.append(snapshot.arrow("frame", others[start : start + COLUMNS_AT_ONCE]).take(rows))
    columns = {name: part[name] for part in parts for name in part.column_names}
    return pa.table({name: columns[name] for name in names})
