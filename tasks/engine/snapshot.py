"""Read access to one wave's results: whole for an earlier wave or a release, and only as declared for a stage."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar, cast

from surveywave.data_contracts.settings.survey import Settings
from surveywave.data_contracts.waves import Period
from surveywave.errors import DataError
from surveywave.notes import Note

from ..files.discovery import InputFile
from ..warehouse.records import StoredResult, StoredTable
from ..warehouse.sql import quote
from ..warehouse.store import Warehouse
from .record import Record
from .stage import Needs

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

    from .batches import Runner

NARROW = 20  # columns
Facts = TypeVar("Facts")


def stage_of(kind: type) -> str:
    """The stage in whose suite a type of facts is defined."""
    return kind.__module__.rpartition(".")[2].replace("_", "-")


class UndeclaredInput(LookupError):
    """A stage read something that is not in its Needs, so a change there would not have made it stale."""


@dataclass(frozen=True, kw_only=True)
class Snapshot:
    wave: str
    settings: Settings  # as they were when these results were computed
    wave_seed: int  # read it as `seed`
    warehouse: Warehouse
    results: Mapping[str, StoredResult]  # by stage
    computed_from: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # each stage's fingerprint
    release: int | None = None
    needs: Needs | None = None  # None gives access to everything

    @property
    def period(self) -> Period:
        return Period.parse(self.wave, self.settings.frequency)

    @property
    def seed(self) -> int:
        if self.needs and not self.needs.seed:
            raise UndeclaredInput("the seed")
        return self.wave_seed

    def done(self, stage: str) -> bool:
        return stage in self.results

    def facts(self, kind: type[Facts]) -> Facts:
        """The facts of the stage in whose suite the type `kind` is defined. They are empty if it has no result."""
        stage = stage_of(kind)
        if self.needs and stage not in self.needs.facts:
            raise UndeclaredInput(f"the facts of the stage {stage}")
        return cast(Facts, self.results[stage].facts if stage in self.results else {})

    def notes(self, stage: str) -> Sequence[Note]:
        if self.needs:
            raise UndeclaredInput(f"the notes of the stage {stage}")
        return self.results[stage].notes if stage in self.results else ()

    def file(self, stage: str, name: str) -> bytes:
        """One of the output files of a stage."""
        if self.needs:
            raise UndeclaredInput(f"the file {name}")
        return self.warehouse.blob(self.results[stage].files[name])

    def has(self, table: str) -> bool:
        self._allow(table)
        return any(table in result.tables for result in self.results.values())

    def columns(self, table: str) -> list[str]:
        """The table's columns that may be read."""
        names = list(self.stored(table).columns)
        if table == "frame" and self.needs and "frame" not in self.needs.tables:
            return [name for name in names if name == "id" or name in self.needs.frame]
        return names

    def stored(self, table: str) -> StoredTable:
        """The table's row count, and the hash of each column."""
        self._allow(table)
        for result in self.results.values():
            if table in result.tables:
                return result.tables[table]
        raise KeyError(f"wave {self.wave} has no table {table}")

    def arrow(self, table: str, columns: Sequence[str] | None = None) -> pa.Table:
        return self.warehouse.query(self._select(table, columns))

    def table(self, table: str, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """The table in its stored order. Missing text is NaN, as pandas has it."""
        return self.arrow(table, columns).to_pandas()

    def query(self, sql: str, tables: Sequence[str], parameters: Sequence[Any] = ()) -> pd.DataFrame:
        """A SELECT over the named tables, for work that grows with the frame. Put `quote()` round column names.

        It runs on one thread, so that sums of floats repeat; the order of groups needs an ORDER BY.
        """
        views = ", ".join(f"{quote(name)} AS ({self._select(name, None)})" for name in tables)
        return self.warehouse.query(f"WITH {views} SELECT * FROM ({sql})", parameters).to_pandas()

    def units(self, columns: Sequence[str]) -> pd.DataFrame:
        """Frame columns for the rows of `sample`. A unit that a corrected frame has lost keeps its values as drawn."""
        names = [name for name in dict.fromkeys(columns) if name != "id"]
        if not names:
            return self.table("sample_frame", ["id"])
        units = self._joined(names).to_pandas()
        if not (lost := units.pop("__lost")).any():
            return units
        drawn = self.table("sample_frame")
        for name in names:
            if name not in drawn:
                continue  # the column came with the correction, so these units have no value in it
            values = drawn.loc[lost, name]
            try:
                units.loc[lost, name] = values.astype(units[name].dtype)
            except ValueError:
                raise DataError(
                    f"the frame of wave {self.wave}, column {name}",
                    f"{lost.sum()} sampled units have left the frame, and their values as drawn are no plain numbers",
                    "put these units back in the frame",
                    drawn.loc[lost, "id"],
                ) from None
        return units

    def departed(self) -> list[str]:
        """The sampled units that a corrected frame has lost."""
        joined = self._joined([])
        return joined["id"].filter(joined["__lost"]).to_pylist()

    def _joined(self, columns: list[str]) -> pa.Table:
        """Several stages join the sample to the frame, so a narrow frame is joined whole, and once."""
        self._select("frame", columns)  # refuses a column that is not declared
        frame, ids = self.stored("frame"), self._select("sample_frame", ["id"])
        fetched = list(frame.columns) if len(frame.columns) <= NARROW else ["id", *columns]
        listed = "".join(f", f.{quote(name)}" for name in fetched if name != "id")
        sql = (
            f"SELECT s.id, f.id IS NULL AS __lost{listed} FROM ({ids}) s "
            f"LEFT JOIN ({frame.select(fetched)}) f ON s.id = f.id ORDER BY s.id"
        )
        return self.warehouse.recall(sql).select(["id", "__lost", *columns])

    def _allow(self, table: str) -> None:
        if self.needs and table not in self.needs.tables and not (table == "frame" and self.needs.frame):
            raise UndeclaredInput(f"the table {table}")

    def _select(self, table: str, columns: Sequence[str] | None) -> str:
        allowed = self.columns(table)
        for name in columns or ():
            if name not in allowed:
                kind = UndeclaredInput if name in self.stored(table).columns else KeyError
                raise kind(f"the column {name} of the table {table}")
        return self.stored(table).select(list(dict.fromkeys(columns or allowed)))


@dataclass(frozen=True, kw_only=True)
class Inputs(Snapshot):
    """What a stage computes from."""

    files: Mapping[str, Sequence[InputFile]] = field(default_factory=dict)  # by role, in natural order
    earlier: Mapping[str, Snapshot] = field(default_factory=dict)  # "previous" and "year_ago", where they exist
    windows: Mapping[str, Sequence[Snapshot]] = field(default_factory=dict)  # each `Waves` by its name, oldest first
    releases: Sequence[Snapshot] = ()  # of this wave, oldest first, but not one that was made from these very inputs
    derived: Mapping[str, Any] = field(default_factory=dict)
    kept: Snapshot | None = None  # for a stage that is frozen or remembers: its own last result
    request: Mapping[str, Any] = field(default_factory=dict)  # those of `Stage.requests` that are made now
    record: Record | None = None  # for the closing stage
    cluster: Runner | None = None  # computes batches on other machines, with the same result
    progress: Callable[[int, int], None] | None = None  # for long work: how many steps are done, and of how many
