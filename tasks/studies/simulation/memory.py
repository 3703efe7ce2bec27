"""A stage's inputs from tables in memory, so that the stages' own code runs on a simulated sample."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

import duckdb
import pandas as pd
import pyarrow as pa

from ...engine.snapshot import Facts, Inputs, stage_of
from ...warehouse.records import StoredTable

SAME_IN_EVERY_RUN = {"frame", "population"}


@dataclass(frozen=True, kw_only=True)
class MemoryInputs(Inputs):
    """`tables` and `stage_facts` grow as a run goes through the stages."""

    warehouse: Any = None
    results: Mapping[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame | pa.Table]
    stage_facts: dict[str, Mapping[str, Any]] = field(default_factory=dict)
    answered: dict[str, pd.DataFrame] = field(default_factory=dict)  # queries that all runs share

    def done(self, stage: str) -> bool:
        return stage in self.stage_facts

    def facts(self, kind: type[Facts]) -> Facts:
        return cast(Facts, self.stage_facts.get(stage_of(kind), {}))

    def has(self, table: str) -> bool:
        return table in self.tables

    def stored(self, table: str) -> StoredTable:
        found = self.tables[table]
        names = found.column_names if isinstance(found, pa.Table) else found.columns
        return StoredTable(table, "", len(found), dict.fromkeys(names, ""))

    def arrow(self, table: str, columns: Sequence[str] | None = None) -> pa.Table:
        found = self.tables[table]
        if isinstance(found, pa.Table):
            return found.select(list(dict.fromkeys(columns))) if columns else found
        return pa.Table.from_pandas(self.table(table, columns), preserve_index=False, nthreads=1)

    def table(self, table: str, columns: Sequence[str] | None = None) -> pd.DataFrame:
        found = self.tables[table]
        if isinstance(found, pa.Table):
            return self.arrow(table, columns).to_pandas(use_threads=False)
        if not columns:
            return found.copy(deep=False)
        names = found.columns.tolist()  # by position, pandas is several times quicker
        return found.take([names.index(name) for name in dict.fromkeys(columns)], axis=1)

    def units(self, columns: Sequence[str]) -> pd.DataFrame:
        return self.table("sample_frame", ["id", *columns])

    def departed(self) -> list[str]:
        return []

    def query(self, sql: str, tables: Sequence[str], parameters: Sequence[Any] = ()) -> pd.DataFrame:
        key = repr((sql, parameters))
        if (found := self.answered.get(key)) is None:
            with duckdb.connect(config={"threads": 1, "temp_directory": ""}) as connection:
                for name in tables:
                    connection.register(name, self.arrow(name))
                found = connection.sql(sql, params=list(parameters) or None).to_arrow_table().to_pandas()
            if set(tables) <= SAME_IN_EVERY_RUN:
                self.answered[key] = found
        return found.copy(deep=False)
