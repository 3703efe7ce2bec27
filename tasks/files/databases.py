"""Parquet files, and tables in SQLite and DuckDB files. Databases are opened so that they cannot change."""

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import BinaryIO

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet

from surveywave.data_contracts.settings.files import FileOptions
from surveywave.errors import BusyError, DataError

from ..warehouse.sql import quote
from . import limits
from .cells import Column, FileCells, mixed_column, unreadable
from .header import Wanted, choose_table, named_table

SEALED = {"enable_external_access": False, "autoinstall_known_extensions": False, "autoload_known_extensions": False}


def read_parquet(stream: BinaryIO, wanted: Wanted) -> FileCells:
    try:
        with pyarrow.parquet.ParquetFile(stream) as file:
            about = file.metadata
            limits.enforce_table(about.num_rows, about.num_columns, wanted.file)
            unpacked = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
            limits.enforce_unpacked(unpacked, wanted.file)
            return _cells(file.read())
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise unreadable(wanted.file, "Parquet", error) from None


def read_sqlite(path: Path, options: FileOptions, wanted: Wanted) -> FileCells:
    _require_closed([Path(f"{path}-wal"), Path(f"{path}-journal")], wanted.file)
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)) as database:
            database.text_factory = lambda text: text.decode(errors="replace")
            listed = database.execute(
                "SELECT t.name, c.name FROM sqlite_master t, pragma_table_info(t.name) c "
                "WHERE t.type = 'table' AND substr(t.name, 1, 7) != 'sqlite_' ORDER BY t.name, c.cid"
            )
            table = _table(listed.fetchall(), options, wanted)
            cursor = database.execute(f"SELECT * FROM {quote(table)}")
            names, rows = [column[0] for column in cursor.description], cursor.fetchall()
    except (sqlite3.Error, UnicodeDecodeError) as error:
        raise unreadable(wanted.file, "SQLite", error) from None
    columns = [mixed_column(name, [row[place] for row in rows]) for place, name in enumerate(names)]
    return FileCells(columns, np.arange(1, len(rows) + 1), undecoded="UTF-8")


def read_duckdb(path: Path, options: FileOptions, wanted: Wanted) -> FileCells:
    _require_closed([Path(f"{path}.wal")], wanted.file)
    try:
        with duckdb.connect(str(path.resolve()), read_only=True, config=dict(SEALED)) as database:
            listed = database.execute(
                "SELECT t.schema_name, t.table_name, c.column_name FROM duckdb_tables() t "
                "JOIN duckdb_columns() c USING (database_oid, table_oid) ORDER BY 1, 2, c.column_index"
            ).fetchall()
            places = {
                table if schema == "main" else f"{schema}.{table}": (schema, table) for schema, table, _ in listed
            }
            shown = {place: name for name, place in places.items()}
            name = _table([(shown[schema, table], column) for schema, table, column in listed], options, wanted)
            # A schema may have the name of the file, so the table is named in full.
            [(catalog,)] = database.execute("SELECT current_database()").fetchall()
            source = ".".join(map(quote, (catalog, *places[name])))
            [(rows,)] = database.execute(f"SELECT count(*) FROM {source}").fetchall()
            limits.enforce_table(rows, sum(row[:2] == places[name] for row in listed), wanted.file)
            return _cells(database.sql(f"SELECT * FROM {source}").to_arrow_table())
    except duckdb.Error as error:
        if "lock" in str(error).lower().split() or "different configuration" in str(error):
            raise BusyError(wanted.file, "another program has the database open", "close it and run again") from None
        raise unreadable(wanted.file, "DuckDB", error) from None


def _require_closed(logs: list[Path], file: str) -> None:
    """Rows still in a database's log are not in the file, whose hash says whether the stage is stale."""
    if any(log.is_file() and log.stat().st_size for log in logs):
        raise BusyError(file, "the database has changes that are not yet in its file", "open and close it, then rerun")


def _table(listed: list[tuple[str, str]], options: FileOptions, wanted: Wanted) -> str:
    headers: dict[str, list[str]] = {}
    for table, column in listed:
        headers.setdefault(table, []).append(column)
    if not headers:
        raise DataError(wanted.file, "the database has no table", "store the rows in a table; views are not read")
    if options.sheet:
        return named_table(options.sheet, list(headers), wanted.file)
    return choose_table(headers, headers, wanted)


def _cells(table: pa.Table) -> FileCells:
    columns = [Column(name, values) for name, values in zip(table.column_names, table.columns, strict=True)]
    return FileCells(columns, np.arange(1, table.num_rows + 1))
