"""What the warehouse knows besides the tables' rows. All of it is small, and is read at once as the catalog."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, Literal

from surveywave.notes import Note

from .sql import quote


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


def row_key(key: str) -> int:
    """What marks a table's rows in the column `__key`: 60 bits of its hash."""
    return int(key[:15], 16)


@dataclass(frozen=True)
class Check:
    """The result of one rule of a contract."""

    table: str
    says: str
    severity: Literal["error", "warning"]
    passed: bool
    unexpected: int | None = None  # offending rows, where the rule is about rows


@dataclass(frozen=True)
class Failure:
    where: str
    what: str
    fix: str
    exit_status: int  # 3 is a broken contract, 2 a wrong setting


@dataclass(frozen=True)
class StoredTable:
    relation: str  # the physical table, shared by all tables with this name and these columns
    key: str  # the hash of its contents, which marks its rows there
    rows: int
    columns: Mapping[str, str]  # each column's hash

    def select(self, columns: Sequence[str]) -> str:
        return f"SELECT {', '.join(map(quote, columns))} FROM {self.relation} WHERE __key = {row_key(self.key)}"


@dataclass(frozen=True)
class StoredResult:
    """A stage's result. It never changes, and its key is the hash of its manifest."""

    key: str
    manifest: str

    @classmethod
    def of(
        cls,
        tables: Mapping[str, StoredTable],
        facts: Mapping[str, Any],
        notes: Sequence[Note],
        files: Mapping[str, str],
        checks: Sequence[Check],
    ) -> "StoredResult":
        manifest = json.dumps(
            {
                "tables": {name: asdict(table) for name, table in tables.items()},
                "facts": facts,
                "notes": [asdict(note) for note in notes],
                "files": files,
                "checks": [asdict(check) for check in checks],
            }
        )
        return cls(digest(manifest), manifest)

    @cached_property
    def _parts(self) -> dict[str, Any]:
        return json.loads(self.manifest)

    @cached_property
    def tables(self) -> Mapping[str, StoredTable]:
        return {name: StoredTable(**table) for name, table in self._parts["tables"].items()}

    @property
    def facts(self) -> Mapping[str, Any]:
        return self._parts["facts"]

    @cached_property
    def facts_hash(self) -> str:
        return digest(self.facts)

    @property
    def notes(self) -> Sequence[Note]:
        return [Note(**note) for note in self._parts["notes"]]

    @property
    def files(self) -> Mapping[str, str]:
        """The SHA-256 of each output file."""
        return self._parts["files"]

    @property
    def checks(self) -> Sequence[Check]:
        return [Check(**check) for check in self._parts["checks"]]


@dataclass(frozen=True)
class Pointer:
    """A wave's current result of one stage, and what it was computed from."""

    result: str
    inputs: Mapping[str, str]
    request: Mapping[str, Any]
    settings: Mapping[str, Any]
    at: str


@dataclass(frozen=True)
class Attempt:
    """A stage that gave no result: it failed, or found nothing to work on."""

    inputs: str  # their digest
    at: str
    failure: Failure | None
    message: str  # may name units, so it is not for the report
    checks: Sequence[Check] = ()

    @classmethod
    def from_json(cls, text: str) -> "Attempt":
        raw = json.loads(text)
        failure = raw["failure"] and Failure(**raw["failure"])
        return cls(raw["inputs"], raw["at"], failure, raw["message"], [Check(**check) for check in raw["checks"]])


@dataclass(frozen=True)
class Edition:
    """Results that belong together: a release, or (number 0) the last figures and all that went with them."""

    number: int
    results: Mapping[str, str]
    inputs: Mapping[str, Mapping[str, str]]
    settings: Mapping[str, Any]
    seed: int
    versions: Mapping[str, str]
    at: str


@dataclass
class Catalog:
    seed: int | None = None
    results: dict[str, StoredResult] = field(default_factory=dict)
    pointers: dict[str, dict[str, Pointer]] = field(default_factory=dict)  # by wave, then stage
    attempts: dict[tuple[str, str], Attempt] = field(default_factory=dict)  # the latest, until the stage succeeds
    editions: dict[str, dict[int, Edition]] = field(default_factory=dict)
    outputs: dict[str, set[str]] = field(default_factory=dict)  # every file name that a wave has ever had
    revising: frozenset[str] = frozenset()  # released waves whose unreleased revisions later waves rest on
    fielded: dict[str, list[str]] = field(default_factory=dict)  # by "WAVE STAGE": each list that went to the field

    def releases(self, wave: str) -> list[Edition]:
        return [edition for number, edition in sorted(self.editions.get(wave, {}).items()) if number]

    def in_use(self) -> set[str]:
        pointed = {pointer.result for stages in self.pointers.values() for pointer in stages.values()}
        editions = [edition for numbered in self.editions.values() for edition in numbered.values()]
        return pointed | {key for edition in editions for key in edition.results.values()}

    def copy(self) -> "Catalog":
        """A copy that can be changed without changing this one. The records in it are immutable, and shared."""
        return Catalog(
            self.seed,
            dict(self.results),
            {wave: dict(stages) for wave, stages in self.pointers.items()},
            dict(self.attempts),
            {wave: dict(editions) for wave, editions in self.editions.items()},
            {wave: set(names) for wave, names in self.outputs.items()},
            self.revising,
            {name: list(lists) for name, lists in self.fielded.items()},
        )
