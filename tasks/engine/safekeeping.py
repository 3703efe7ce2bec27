"""A second copy, in output/recovery/, of what cannot be computed again: fielded lists and releases.

WAVE.json holds the wave's records, and `contents/` the results, tables and files that they name, each under its hash.
A run compares the copy with the warehouse before it writes anything, so a lost or older warehouse is noticed.
"""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from surveywave.access import OPEN
from surveywave.data_contracts.waves import is_wave
from surveywave.errors import SurveyError

from ..files.atomic import write_whole
from ..warehouse.faults import FILE
from ..warehouse.records import Edition, Pointer, StoredTable
from .state import OUTPUT, SurveyState

RECOVERY = f"{OUTPUT}/recovery"


@dataclass(frozen=True)
class WaveCopy:
    seed: int | None
    pointers: Mapping[str, Pointer]  # of the frozen stages that have sent a list to the field
    lists: Mapping[str, Sequence[str]]  # for each of those, the hash of every list that it has sent, oldest first
    releases: Sequence[Edition]

    @property
    def results(self) -> set[str]:
        released = {key for edition in self.releases for key in edition.results.values()}
        return released | {pointer.result for pointer in self.pointers.values()}

    def to_json(self) -> bytes:
        return json.dumps(vars(self), default=vars).encode()

    @classmethod
    def read(cls, path: Path) -> "WaveCopy | None":
        """None if the file is missing or damaged."""
        try:
            raw = json.loads(path.read_bytes())
            pointers = {stage: Pointer(**pointer) for stage, pointer in raw["pointers"].items()}
            lists = {stage: list(raw["lists"][stage]) for stage in pointers}
            return cls(raw["seed"], pointers, lists, [Edition(**edition) for edition in raw["releases"]])
        except (FileNotFoundError, ValueError, TypeError, KeyError, AttributeError):
            return None


@dataclass(frozen=True)
class Ahead:
    """What output/ has of a wave and the warehouse has not."""

    wave: str
    stages: Sequence[str]
    releases: Sequence[int]
    copy: WaveCopy | None  # None if only the files for the field or the releases' folders tell of it

    def __str__(self) -> str:
        parts = [*(f"the {stage}" for stage in self.stages), *(f"release {number}" for number in self.releases)]
        return f"{' and '.join(filter(None, [', '.join(parts[:-1]), parts[-1]]))} of {self.wave}"


def lists_fielded(state: SurveyState, wave: str, stage: str) -> list[str]:
    """The hash of each list that the stage has sent to the field. Older warehouses know only the present one."""
    known = state.catalog.fielded.get(f"{wave} {stage}", [])
    result = state.results(wave, [stage]).get(stage)
    present = state.pipeline[stage].identify(result) if result else None
    return [] if present is None else known if known[-1:] == [present] else [*known, present]


def copy_of(state: SurveyState, wave: str) -> WaveCopy:
    frozen = {stage.name: lists_fielded(state, wave, stage.name) for stage in state.pipeline if stage.frozen}
    lists = {stage: sent for stage, sent in frozen.items() if sent}
    pointers = {stage: state.catalog.pointers[wave][stage] for stage in lists}
    return WaveCopy(state.catalog.seed, pointers, lists, state.catalog.releases(wave))


def ahead(state: SurveyState) -> list[Ahead]:
    output, frequency = state.folder / OUTPUT, state.settings.base.frequency
    names = {path.name for path in output.glob("*")} | {path.stem for path in (state.folder / RECOVERY).glob("*.json")}
    found = []
    for wave in sorted(name for name in names if is_wave(name, frequency)):
        held, copy = copy_of(state, wave), WaveCopy.read(state.folder / RECOVERY / f"{wave}.json")
        if copy:
            # The warehouse is level or further on if its lists begin with all those of the copy.
            stages = [name for name, sent in copy.lists.items() if not _begins(held.lists.get(name, []), sent)]
            numbers = [edition.number for edition in copy.releases if edition not in held.releases]
            if stages or numbers:
                found.append(Ahead(wave, stages, numbers, copy))
                continue
        frozen = [stage.name for stage in state.pipeline if stage.frozen and stage.name not in held.lists]
        stages = [name for name in frozen if (output / wave / f"{name}.csv").is_file()]
        folders = (re.fullmatch(r"release-([0-9]{1,9})", path.name) for path in (output / wave).glob("release-*"))
        numbers = sorted(number for match in folders if match and (number := int(match[1])) > len(held.releases))
        if stages or numbers:
            found.append(Ahead(wave, stages, numbers, None))
    return found


def _begins(lists: Sequence[str], start: Sequence[str]) -> bool:
    return list(lists[: len(start)]) == list(start)


def behind_error(state: SurveyState, found: Sequence[Ahead]) -> SurveyError:
    listed = "; ".join(map(str, found[:4])) + (f"; and more of {len(found) - 4} other waves" if found[4:] else "")
    cause = "it is older than output/" if state.warehouse.path.exists() else "the file is missing"
    fix = "run `surveywave recover`, which takes them back from output/; to start the survey afresh, move output/ away"
    if not any(one.copy for one in found):
        fix = (
            f"{RECOVERY}/ has no copy of them, so put back the latest {FILE} from a backup; without one, move those "
            'waves\' folders out of output/, and give a fielded sample.csv as the sample, with design = "given"'
        )
    return SurveyError(FILE, f"{cause}, and a run would lose {listed}", fix)


def require_level(state: SurveyState) -> None:
    """Refuse to go on from a warehouse that lacks something that was fielded or released."""
    if found := ahead(state):
        raise behind_error(state, found)


def table_file(key: str) -> str:
    return f"{key}.parquet"


def keep_copies(state: SurveyState) -> None:
    """Bring the copy up to the warehouse. Contents come first, so that a wave's file never names what is not there."""
    folder, copies = state.folder / RECOVERY, {wave: copy_of(state, wave) for wave in state.waves}
    copies = {wave: copy for wave, copy in copies.items() if copy.results}
    wanted = dict(_contents(state, {key for copy in copies.values() for key in copy.results}))
    there = {path.name for path in (folder / "contents").glob("*")}
    if lacking := sorted(wanted.keys() - there):
        with state.warehouse.reading():
            for name in lacking:
                write_whole(folder / "contents" / name, _bytes(state, name, wanted[name]), state.access)
    for wave, copy in copies.items():
        path, data = folder / f"{wave}.json", copy.to_json()
        if not path.is_file() or path.read_bytes() != data:
            write_whole(path, data, state.access)
    for path in folder.rglob("*") if state.access != OPEN else ():
        if path.is_file():
            state.access.restrict(path)
    for name in there - wanted.keys():
        (folder / "contents" / name).unlink(missing_ok=True)


def _contents(state: SurveyState, keys: set[str]) -> Iterator[tuple[str, StoredTable | str | None]]:
    """Each file of `contents/`, with the table or the manifest that it holds, or None for an output file."""
    for result in (state.catalog.results[key] for key in keys):
        yield f"{result.key}.json", result.manifest
        yield from ((table_file(table.key), table) for table in result.tables.values())
        yield from ((sha256, None) for sha256 in result.files.values())


def _bytes(state: SurveyState, name: str, source: StoredTable | str | None) -> bytes:
    if not isinstance(source, StoredTable):
        return source.encode() if source else state.warehouse.blob(name)
    import pyarrow as pa
    import pyarrow.parquet as pq

    sink = pa.BufferOutputStream()
    pq.write_table(state.warehouse.query(source.select(list(source.columns))), sink, use_dictionary=False)
    return sink.getvalue().to_pybytes()
