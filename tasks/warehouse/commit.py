"""Storing a change: the difference between two catalogs, in one transaction."""

import json
import zlib
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import pyarrow as pa
from duckdb import DuckDBPyConnection

from .contents import keyed
from .records import Catalog, StoredResult, row_key
from .schema import create_views
from .store import Warehouse

WIDE = 100  # columns; each thread that writes keeps a buffer for each of them


def commit(
    warehouse: Warehouse, old: Catalog, new: Catalog, tables: Mapping[str, pa.Table], blobs: Mapping[str, bytes]
) -> None:
    """`tables` and `blobs` hold, by their hashes, the contents of the results that are new.

    Results that no wave or release points to any more are deleted, here and from `new`.
    """
    new.results = {key: new.results[key] for key in sorted(new.in_use())}
    had, has = _contents(old), _contents(new)
    added = sorted(new.results.keys() - old.results.keys())
    deflated = {sha256: zlib.compress(blobs[sha256], 1) for sha256 in _blobs(new) - _blobs(old)}
    with warehouse.writing() as connection:
        if any(len(table.columns) > WIDE for key in added for table in new.results[key].tables.values()):
            connection.execute("SET threads = 1")
        held = set(had)
        for key in added:
            _add_result(connection, new.results[key], tables, held)
        for key in old.results.keys() - new.results.keys():
            connection.execute("DELETE FROM store.results WHERE result = ?", [key])
            connection.execute("DELETE FROM store.parts WHERE result = ?", [key])
        for relation, key in had - has:
            connection.execute(f"DELETE FROM {relation} WHERE __key = ?", [row_key(key)])
        for sha256, data in deflated.items():
            connection.execute("INSERT INTO store.blobs VALUES (?, ?)", [sha256, data])
        for sha256 in _blobs(old) - _blobs(new):
            connection.execute("DELETE FROM store.blobs WHERE sha256 = ?", [sha256])
        _write_records(connection, old, new)


def _contents(catalog: Catalog) -> set[tuple[str, str]]:
    return {(table.relation, table.key) for result in catalog.results.values() for table in result.tables.values()}


def _blobs(catalog: Catalog) -> set[str]:
    return {sha256 for result in catalog.results.values() for sha256 in result.files.values()}


def _add_result(
    connection: DuckDBPyConnection, result: StoredResult, tables: Mapping[str, pa.Table], had: set[tuple[str, str]]
) -> None:
    connection.execute("INSERT INTO store.results VALUES (?, ?)", [result.key, result.manifest])
    for name, stored in result.tables.items():
        part = [result.key, name, stored.relation, row_key(stored.key)]
        connection.execute("INSERT INTO store.parts VALUES (?, ?, ?, ?)", part)
        if (stored.relation, stored.key) in had:
            continue
        connection.register("incoming", keyed(tables[stored.key], stored))
        if not any(relation == stored.relation for relation, _ in had):
            connection.execute(f"CREATE TABLE IF NOT EXISTS {stored.relation} AS FROM incoming LIMIT 0")
            create_views(connection, name)
        connection.execute(f"INSERT INTO {stored.relation} FROM incoming")
        connection.unregister("incoming")
        had.add((stored.relation, stored.key))


def _write_records(connection: DuckDBPyConnection, old: Catalog, new: Catalog) -> None:
    for key, was, value in (
        ("seed", old.seed, new.seed),
        ("revising", sorted(old.revising), sorted(new.revising)),
        ("fielded", old.fielded, new.fielded),
    ):
        if value != was:
            connection.execute("DELETE FROM store.meta WHERE key = ?", [key])
            connection.execute("INSERT INTO store.meta VALUES (?, ?)", [key, json.dumps(value)])
    for (wave, stage), pointer in _changes(_flat(old.pointers), _flat(new.pointers)):
        connection.execute("DELETE FROM store.pointers WHERE wave = ? AND stage = ?", [wave, stage])
        if pointer:
            row = [wave, stage, pointer.result, json.dumps(asdict(pointer))]
            connection.execute("INSERT INTO store.pointers VALUES (?, ?, ?, ?)", row)
    for (wave, stage), attempt in _changes(old.attempts, new.attempts):
        connection.execute("UPDATE store.attempts SET latest = false WHERE wave = ? AND stage = ?", [wave, stage])
        if attempt:
            row = [wave, stage, json.dumps(asdict(attempt))]
            connection.execute("INSERT INTO store.attempts VALUES (?, ?, true, ?)", row)
    for (wave, number), edition in _changes(_flat(old.editions), _flat(new.editions)):
        if number and number in old.editions.get(wave, {}):
            raise AssertionError("a release never changes")
        connection.execute("DELETE FROM store.editions WHERE wave = ? AND number = ?", [wave, number])
        if edition:
            row = [wave, number, list(edition.results.values()), json.dumps(asdict(edition))]
            connection.execute("INSERT INTO store.editions VALUES (?, ?, ?, ?)", row)
    for wave, names in new.outputs.items():
        for name in names - old.outputs.get(wave, set()):
            connection.execute("INSERT INTO store.outputs VALUES (?, ?)", [wave, name])


def _flat(nested: Mapping[str, Mapping[Any, Any]]) -> dict[Any, Any]:
    return {(wave, key): value for wave, values in nested.items() for key, value in values.items()}


def _changes(old: Mapping[Any, Any], new: Mapping[Any, Any]) -> list[tuple[Any, Any]]:
    return [(key, new.get(key)) for key in sorted(old.keys() | new.keys()) if old.get(key) is not new.get(key)]
