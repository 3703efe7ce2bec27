"""The warehouse's format: its own tables, the views that analysts read, and the steps between versions."""

from collections.abc import Callable

from duckdb import DuckDBPyConnection

FORMAT_VERSION = 1

# MIGRATIONS[v] takes an open warehouse from format v to v + 1, inside a transaction.
MIGRATIONS: dict[int, Callable[[DuckDBPyConnection], None]] = {}

# Nearly every commit has DuckDB write these columns again, and compressing them would take longer with each wave.
_PLAIN = "USING COMPRESSION 'uncompressed'"

TABLES = f"""
CREATE SCHEMA store;
CREATE SCHEMA released;
CREATE TABLE store.meta (key VARCHAR, value VARCHAR);
CREATE TABLE store.results (result VARCHAR, manifest VARCHAR {_PLAIN});
CREATE TABLE store.parts (result VARCHAR, name VARCHAR, relation VARCHAR, key BIGINT);
CREATE TABLE store.blobs (sha256 VARCHAR, deflated BLOB {_PLAIN});
CREATE TABLE store.pointers (wave VARCHAR, stage VARCHAR, result VARCHAR, record VARCHAR {_PLAIN});
CREATE TABLE store.attempts (wave VARCHAR, stage VARCHAR, latest BOOLEAN, record VARCHAR);
CREATE TABLE store.editions (wave VARCHAR, number BIGINT, results VARCHAR[], record VARCHAR);
CREATE TABLE store.outputs (wave VARCHAR, name VARCHAR);
"""

_CURRENT = "SELECT wave AS __wave, result AS __result FROM store.pointers"
_RELEASED = (
    "SELECT wave AS __wave, number AS __release, unnest(results) AS __result FROM store.editions WHERE number > 0"
)


def create_views(connection: DuckDBPyConnection, name: str) -> None:
    """`estimates` holds every wave's current table, and `released.estimates` every release's."""
    relations = connection.execute(
        "SELECT 'store.' || table_name FROM duckdb_tables() "
        "WHERE schema_name = 'store' AND regexp_full_match(table_name, ?) ORDER BY 1",
        [f"{name}_[0-9a-f]{{8}}"],
    ).fetchall()
    for schema, owners, labels in (
        ("main", _CURRENT, "o.__wave AS wave"),
        ("released", _RELEASED, "o.__wave AS wave, o.__release AS release"),
    ):
        selects = [
            f"SELECT {labels}, t.* EXCLUDE (__key) FROM ({owners}) o JOIN store.parts p ON p.result = o.__result "
            f"AND p.relation = '{relation}' JOIN {relation} t ON t.__key = p.key"
            for (relation,) in relations
        ]
        # Wrapped, so that a column of the user's that is also called wave gets a suffix and not an error.
        union = " UNION ALL BY NAME ".join(f"SELECT * FROM ({select})" for select in selects)
        connection.execute(f'CREATE OR REPLACE VIEW {schema}."{name}" AS {union}')
