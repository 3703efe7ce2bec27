"""A result's tables in the few types that the warehouse keeps, and the hashes that key them."""

import hashlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .records import StoredTable, digest, row_key


def normalised(table: Any) -> pa.Table:
    """Text, 64-bit numbers and booleans only, with null for NaN."""
    if not isinstance(table, pa.Table):
        table = pa.Table.from_pandas(table, preserve_index=False, nthreads=1)
    return pa.table([_column(column) for column in table.columns], names=table.column_names)


def describe(name: str, table: pa.Table) -> StoredTable:
    types = [(field.name, str(field.type)) for field in table.schema]
    hashes = {column: _hash(table[column]) for column in table.column_names}
    return StoredTable(f"store.{name}_{digest(types)[:8]}", digest(list(hashes.items())), table.num_rows, hashes)


def keyed(table: pa.Table, stored: StoredTable) -> pa.Table:
    return table.add_column(0, "__key", pa.repeat(pa.scalar(row_key(stored.key), pa.int64()), table.num_rows))


def plain(value: Any) -> Any:
    """Facts as JSON has them."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _column(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_floating(column.type):
        column = column.cast(pa.float64())
        missing = pc.is_nan(column)
        return pc.if_else(missing, None, column) if pc.any(missing).as_py() else column
    if pa.types.is_integer(column.type):
        return column.cast(pa.int64())
    return column if pa.types.is_boolean(column.type) else column.cast(pa.large_string())


def _hash(column: pa.ChunkedArray) -> str:
    """The same however the column is cut into chunks."""
    nulls, lengths, values = hashlib.sha256(), hashlib.sha256(), hashlib.sha256()
    for chunk in filter(len, column.chunks):
        nulls.update(chunk.is_null().to_numpy(zero_copy_only=False))
        if pa.types.is_large_string(chunk.type):
            filled = chunk.fill_null("") if chunk.null_count else chunk
            _, offsets, data = filled.buffers()
            ends = np.frombuffer(offsets, np.int64, len(filled) + 1, filled.offset * 8)
            lengths.update(np.diff(ends).data)
            values.update(memoryview(data or b"")[ends[0] : ends[-1]])
        else:
            filled = chunk.fill_null(pa.scalar(0).cast(chunk.type)) if chunk.null_count else chunk
            values.update(filled.to_numpy(zero_copy_only=False))
    return digest([str(column.type), nulls.hexdigest(), lengths.hexdigest(), values.hexdigest()])
