"""A stage's declaration: what it reads, what it makes, and how it takes part in a wave's life.

The engine knows stages only through these. A stage is a package whose `__init__.py` has `STAGE`, and whose
`compute.py` has `compute(Inputs) -> Result`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from surveywave.data_contracts.settings.survey import Settings
from surveywave.notes import Note

from ..files.discovery import Files
from ..warehouse.records import StoredResult, StoredTable, digest

if TYPE_CHECKING:
    from .snapshot import Snapshot
    from .state import SurveyState

CONTRACT_WARNING = "CONTRACT_WARNING"  # the code of the note that each broken rule adds to a result
RELEASE_ONLY = "release/"  # a result's file whose name starts so is written to release-N/ and nowhere else


@dataclass(frozen=True)
class Waves:
    """A window of earlier waves: the latest `last` of those that have the first of these stages, or all of them."""

    stages: Sequence[str]
    last: int | None = None


@dataclass(frozen=True)
class Needs:
    """All that a stage may read. A change in any of it makes the stage stale, and nothing else does."""

    settings: Sequence[str] = ()  # "propensity", "sample.size", "variables.*.type"; `frequency` comes by itself
    tables: Sequence[str] = ()  # that earlier stages of this wave can make; this survey need not have them all
    frame: Sequence[str] = ()  # columns of the frame, besides id; naming "frame" in `tables` gives them all
    facts: Sequence[str] = ()  # the stages whose facts are read
    files: Mapping[str, Files] = field(default_factory=dict)
    # The stages whose results are read in earlier waves. "previous" is the latest earlier wave that has the first of
    # them, which need not be the adjacent one; it and "year_ago" come as `inputs.earlier[role]`. `Waves`, under any
    # other name, come as `inputs.windows[name]`.
    earlier: Mapping[str, Sequence[str] | Waves] = field(default_factory=dict)
    releases: Sequence[str] = ()  # the stages whose results are read in this wave's releases, as `inputs.releases`
    derived: Mapping[str, Any] = field(default_factory=dict)  # JSON values worked out from the whole of the settings
    seed: bool = True


@dataclass(frozen=True)
class Due:
    """A request that the calendar makes."""

    request: str
    reason: str


@dataclass(frozen=True)
class Stage:
    name: str
    version: int  # of its method: raise it whenever the same inputs would give another result
    after: Sequence[str]  # the stages that must be done first
    needs: Callable[[Settings], Needs]  # defined in the stage's own package
    before: Sequence[str] = ()  # the stages that wait for this one, although their own `after` does not name it
    makes: Sequence[str] = ()  # the tables that it may store for other stages only
    # The tables that users can export too, each with what to do if a wave has none. `{wave}` may stand in that.
    exports: Mapping[str, str | None] = field(default_factory=dict)
    released: Sequence[str] = ()  # patterns of its output files that are copied into release-N/
    # Output files that people type into, each with a test for work that is saved nowhere else. Such a file is left as
    # it is, and the new one is written beside it.
    typed_in: Mapping[str, Callable[[Path, Snapshot], bool]] = field(default_factory=dict)
    frozen: bool = False  # its result has gone to the field: it is handed its own last one, which is never withdrawn
    remembers: bool = False  # it is handed its own last result too, but only to save work
    # A table and its columns that say what the result is: the list that went to the field, or the anchor's figures.
    identity: tuple[str, Sequence[str]] | None = None
    # By table, a column of the numbers of earlier waves' releases. Releasing fills it in, and makes nothing stale.
    cites: Mapping[str, str] = field(default_factory=dict)
    # What a command can ask of it. Each has a check, given the wave and whether it is released, that may refuse.
    requests: Mapping[str, Callable[[Snapshot, bool], None] | None] = field(default_factory=dict)
    # Given the settings, its facts so far and the day of fieldwork: a request that is due. Never for a released wave.
    due: Callable[[Settings, Mapping[str, Any], int], Due | None] | None = None
    collects: bool = False  # its files arrive during fieldwork: waiting is no fault, and without them its result goes
    # It makes the wave's figures. Until the wave is released, later waves read it as it was when this stage was last
    # up to date.
    anchor: bool = False
    # It comes last and runs on whatever exists, even after a failure. It reads all of the wave, and the record of the
    # run. Its facts give the `verdict` and its `reasons`, and its page is NAME.html.
    closing: bool = False
    index: Callable[[SurveyState], bytes] | None = None  # of the closing stage: the page that lists every wave

    @property
    def module(self) -> str:
        return self.name.replace("-", "_")

    @property
    def source(self) -> str:
        """The module that holds its `compute`."""
        return f"{self.needs.__module__}.compute"

    @property
    def tables(self) -> set[str]:
        return {*self.makes, *self.exports}

    def identify(self, result: StoredResult) -> str | None:
        """The hash of the result's `identity`, or None if it has no such table."""
        if self.identity is None or (table := result.tables.get(self.identity[0])) is None:
            return None
        return digest([table.columns.get(column) for column in self.identity[1]])

    def contents(self, name: str, table: StoredTable) -> str:
        """The hash of one of its tables, apart from the releases that it cites."""
        if name not in self.cites:
            return table.key
        return digest([item for item in table.columns.items() if item[0] != self.cites[name]])


@dataclass(frozen=True)
class Result:
    tables: Mapping[str, Any] = field(default_factory=dict)  # pandas or Arrow; a name belongs to one stage
    notes: Sequence[Note] = ()
    facts: Mapping[str, Any] = field(default_factory=dict)  # JSON, with no unit's id or value; NaN is stored as null
    files: Mapping[str, bytes] = field(default_factory=dict)  # written to output/WAVE/
