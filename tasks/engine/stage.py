"""A stage is a function of declared inputs: `tasks.<module>.compute(Inputs) -> Result`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from surveywave.data_contracts.settings.survey import Settings
from surveywave.notes import Note

CONTRACT_WARNING = "CONTRACT_WARNING"  # the code of the note that each broken rule adds to a result


@dataclass(frozen=True)
class Files:
    """Input files, as a path relative to the survey's folder in which `{wave}` and `*` may stand."""

    pattern: str
    required: bool = True  # without any such file the stage waits
    many: bool = False  # `*` is a wildcard only here
    all_waves: bool = False  # `{wave}` matches every wave


@dataclass(frozen=True)
class Needs:
    """All that a stage may read. A change in any of it makes the stage stale, and nothing else does."""

    settings: Sequence[str] = ()  # "propensity", "sample.size", "variables.*.type"; `frequency` comes by itself
    tables: Sequence[str] = ()  # of this wave's earlier stages; a table that does not exist is no fault
    frame: Sequence[str] = ()  # columns of the frame, besides id; naming "frame" in `tables` gives them all
    facts: Sequence[str] = ()  # the stages whose facts are read
    files: Mapping[str, Files] = field(default_factory=dict)
    # For "previous" (the latest earlier wave that has the first of these stages, which need not be the adjacent one)
    # and "year_ago": the stages whose results are read.
    earlier: Mapping[str, Sequence[str]] = field(default_factory=dict)
    derived: Mapping[str, Any] = field(default_factory=dict)  # JSON values worked out from the whole of the settings
    seed: bool = True


@dataclass(frozen=True)
class Stage:
    name: str
    version: int  # of its method: raise it whenever the same inputs would give another result
    after: Sequence[str]  # the stages that must be done first
    needs: Callable[[Settings], Needs]

    @property
    def module(self) -> str:
        return self.name.replace("-", "_")

    @property
    def source(self) -> str:
        """The module that holds its `compute`."""
        return f"surveywave.tasks.stages.{self.module}.compute"


@dataclass(frozen=True)
class Result:
    tables: Mapping[str, Any] = field(default_factory=dict)  # pandas or Arrow; a name belongs to one stage
    notes: Sequence[Note] = ()
    facts: Mapping[str, Any] = field(default_factory=dict)  # JSON, with no unit's id or value; NaN is stored as null
    files: Mapping[str, bytes] = field(default_factory=dict)  # written to output/WAVE/
