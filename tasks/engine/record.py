"""The record of a wave's run, as the report sees it. Nothing in it names a unit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from surveywave.notes import Note

from ..warehouse.records import Check, Failure

State = Literal["done", "stale", "failed", "waiting"]


@dataclass(frozen=True)
class StageRecord:
    name: str
    state: State
    reasons: Sequence[str]  # why it is stale or waiting
    failure: Failure | None
    notes: Sequence[Note]
    checks: Sequence[Check]  # of its result, or of the attempt that failed
    method_version: int


@dataclass(frozen=True)
class ReleaseRecord:
    number: int
    released: str  # ISO date and time


@dataclass(frozen=True)
class BaseRecord:
    """An earlier wave that this one's changes start from, where that is not simply a sound wave."""

    wave: str
    # "revised": its release is read, but a revision has other figures. "revising": that revision is what is read.
    standing: Literal["out of date", "on hold", "revised", "revising"]


@dataclass(frozen=True)
class Record:
    stages: Sequence[StageRecord]  # all but the report, in order
    files: Sequence[Mapping[str, Any]]  # each input file: stage, name, sha256, size
    settings_hash: str
    versions: Mapping[str, str]  # of surveywave, Python and the main libraries
    cut_off: str | None  # when the returns were last loaded, as ISO date and time
    releases: Sequence[ReleaseRecord]  # this wave's releases so far, including the one being made
    release: int | None  # the number of the release that these results are; None for preliminary or revised ones
    # Earlier waves, oldest first: wave, release (or None), facts (of that report), first (the facts of its first
    # release's report, or None).
    history: Sequence[Mapping[str, Any]]
    bases: Sequence[BaseRecord] = ()
