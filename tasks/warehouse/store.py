"""The DuckDB file. It is open for writing only during a commit, so that readers wait a moment at most."""

from __future__ import annotations

import json
import re
import shutil
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import duckdb

from surveywave.access import OPEN, Access, as_closed_as, copy_access
from surveywave.errors import BusyError, SurveyError

from . import schema
from .faults import FILE, damaged, holder, is_damage, is_held
from .records import Attempt, Catalog, Edition, Pointer, StoredResult
from .sql import quote

if TYPE_CHECKING:
    import pyarrow as pa

WAIT_SECONDS = 15.0
_CONFIG: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "storage_compatibility_version": "v1.4.0",  # so that analysts' older clients open it
}


class Warehouse:
    def __init__(self, folder: Path, access: Callable[[], Access] = lambda: OPEN) -> None:
        self.path, self._access = folder / FILE, access
        self.unsaved: dict[str, pa.Table] = {}  # the tables of a rehearsal, which are never written
        self._reader: duckdb.DuckDBPyConnection | None = None
        self._recalled: tuple[str, pa.Table] | None = None

    def catalog(self) -> Catalog:
        if not self.path.exists():
            return Catalog()
        with self.reading():
            if self._version() == schema.FORMAT_VERSION:
                return self._catalog()
        self._migrate()
        return self._catalog()

    def _catalog(self) -> Catalog:
        catalog = Catalog()
        with self.reading() as connection:

            def rows(sql: str) -> list[Any]:
                return connection.execute(sql).fetchall()

            meta = {key: json.loads(value) for key, value in rows("FROM store.meta")}
            catalog.seed, catalog.fielded = meta.get("seed"), meta.get("fielded", {})
            catalog.revising = frozenset(meta.get("revising", ()))
            catalog.results = {key: StoredResult(key, text) for key, text in rows("FROM store.results")}
            for wave, stage, text in rows("SELECT wave, stage, record FROM store.pointers"):
                catalog.pointers.setdefault(wave, {})[stage] = Pointer(**json.loads(text))
            for wave, stage, text in rows("SELECT wave, stage, record FROM store.attempts WHERE latest"):
                catalog.attempts[wave, stage] = Attempt.from_json(text)
            for wave, number, text in rows("SELECT wave, number, record FROM store.editions"):
                catalog.editions.setdefault(wave, {})[number] = Edition(**json.loads(text))
            for wave, name in rows("FROM store.outputs"):
                catalog.outputs.setdefault(wave, set()).add(name)
        return catalog

    def query(self, sql: str, parameters: Sequence[Any] = ()) -> pa.Table:
        with self.reading() as connection:
            for relation, table in self.unsaved.items():
                connection.register(relation, table)
            return connection.sql(sql, params=list(parameters) or None).to_arrow_table()

    def recall(self, sql: str) -> pa.Table:
        """A query whose last answer is kept. Stored tables are named by their contents, so it cannot go stale."""
        if self._recalled is None or self._recalled[0] != sql:
            self._recalled = sql, self.query(sql)
        return self._recalled[1]

    def blob(self, sha256: str) -> bytes:
        with self.reading() as connection:
            # The hash is written into the text, since DuckDB imports pandas to bind a parameter.
            found = connection.execute(f"SELECT deflated FROM store.blobs WHERE sha256 = '{int(sha256, 16):064x}'")
            return zlib.decompress(found.fetchall()[0][0])

    def read_through(self) -> None:
        """Read every value, so that damage anywhere in the file raises DamagedWarehouse."""
        with self.reading() as connection:
            for (name,) in connection.execute(
                "SELECT table_name FROM duckdb_tables() WHERE schema_name = 'store'"
            ).fetchall():
                connection.execute(f"SELECT max(hash(COLUMNS(*))) FROM store.{quote(name)}").fetchall()

    def set_aside(self) -> Path:
        """Move the file and its log to a name that is free, and return that."""
        names = (self.path.with_name(f"warehouse.damaged-{number}.duckdb") for number in count(1))
        aside = next(name for name in names if not name.exists())
        with suppress(FileNotFoundError):
            Path(f"{self.path}.wal").rename(f"{aside}.wal")
        return self.path.rename(aside)

    @contextmanager
    def reading(self) -> Iterator[duckdb.DuckDBPyConnection]:
        """One read-only connection for all queries within. It does not keep out other readers."""
        if self._reader is not None:
            yield self._reader
            return
        # One thread, so that a sum of floats is the same every time.
        config = _CONFIG | {"threads": 1}
        self._reader = self._connect(config, read_only=True) if self.path.exists() else duckdb.connect(config=config)
        try:
            yield self._reader
        except duckdb.Error as error:
            if is_damage(error):
                raise damaged(error) from error
            raise
        finally:
            self._reader.close()
            self._reader = None

    @contextmanager
    def writing(self) -> Iterator[duckdb.DuckDBPyConnection]:
        """One transaction: all of it is stored, or none."""
        try:
            if not self.path.exists():
                self._create()
            self._access().restrict(self.path)
            with as_closed_as(self.path):
                connection = self._connect(_CONFIG, read_only=False)
                try:
                    connection.execute("BEGIN")
                    yield connection
                    connection.execute("COMMIT")
                finally:
                    with suppress(duckdb.Error):  # a failed checkpoint leaves the commit in the log, which is enough
                        connection.close()
        except (OSError, duckdb.IOException, duckdb.TransactionException, duckdb.FatalException) as error:
            if is_damage(error):
                raise damaged(error) from error
            cause = re.search(
                r"No space left on device|Disk quota exceeded|File too large|Permission denied", str(error)
            )
            raise SurveyError(
                FILE,
                f"the warehouse could not be written{f': {cause[0]}' if cause else ''}; it is as it was before",
                "free some disk space, check that you may write to the folder, and run again",
            ) from error

    def _connect(self, config: dict[str, Any], read_only: bool) -> duckdb.DuckDBPyConnection:
        deadline = time.monotonic() + WAIT_SECONDS
        while True:
            try:
                return duckdb.connect(self.path, read_only=read_only, config=config)
            except (duckdb.Error, UnicodeDecodeError) as error:  # the system's own words may be in its code page
                if is_damage(error):
                    raise damaged(error) from error
                if not is_held(error, self.path, read_only):
                    raise SurveyError(
                        FILE,
                        f"the warehouse cannot be opened: {str(error).splitlines()[0]}",
                        "check that you may read and write the file and its folder",
                    ) from error
                if time.monotonic() > deadline:
                    raise BusyError(
                        FILE,
                        f"the database is in use by {holder(error)}",
                        "close that DuckDB connection and try again; for long analyses, open a copy of the file",
                    ) from None
            time.sleep(0.05)

    def _create(self) -> None:
        """Built beside its place and moved there, so that a killed run leaves no half-made warehouse."""
        if "?" in str(self.path):  # DuckDB takes the rest for a URL's query, and looks for its log elsewhere
            raise SurveyError(FILE, "it cannot be kept in a path with a question mark", "rename the folder")
        partial = self.path.with_name(f".{FILE}.part")
        for left in (partial, Path(f"{partial}.wal"), Path(f"{self.path}.wal")):
            left.unlink(missing_ok=True)
        with duckdb.connect(partial, config=_CONFIG) as connection:
            connection.execute(schema.TABLES)
            connection.execute(f"INSERT INTO store.meta VALUES ('format_version', '{schema.FORMAT_VERSION}')")
            connection.execute("CHECKPOINT")
        partial.replace(self.path)

    def _version(self) -> int:
        with self.reading() as connection:
            try:
                found = connection.execute("SELECT value FROM store.meta WHERE key = 'format_version'").fetchall()
            except (duckdb.CatalogException, duckdb.BinderException):
                found = []
        if not found:
            raise SurveyError(FILE, "this database was not written by surveywave", "move it out of the survey's folder")
        if (version := int(found[0][0])) > schema.FORMAT_VERSION:
            raise SurveyError(
                FILE,
                f"a newer surveywave wrote it in format {version}, and this one knows up to {schema.FORMAT_VERSION}",
                "upgrade surveywave; the warehouse has not been touched",
            )
        return version

    def _migrate(self) -> None:
        with self.writing() as connection:
            connection.execute("CHECKPOINT")
        version = self._version()
        backup = self.path.with_name(f"warehouse.format-{version}.backup.duckdb")
        # Copied while closed: opening the file in a process that holds its lock would drop the lock.
        with as_closed_as(self.path):
            shutil.copyfile(self.path, f"{backup}.part")
        copy_access(self.path, Path(f"{backup}.part"))
        Path(f"{backup}.part").replace(backup)
        with self.writing() as connection:
            ((stored,),) = connection.execute("SELECT value FROM store.meta WHERE key = 'format_version'").fetchall()
            for step in range(int(stored), schema.FORMAT_VERSION):
                schema.MIGRATIONS[step](connection)
            connection.execute(f"UPDATE store.meta SET value = '{schema.FORMAT_VERSION}' WHERE key = 'format_version'")
