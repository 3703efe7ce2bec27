"""Taking fielded samples, follow-ups and releases back from output/recovery/ into the warehouse."""

import hashlib
from collections.abc import Iterator, Mapping
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from surveywave.errors import SurveyError

from ..engine.execution import save
from ..engine.safekeeping import RECOVERY, Ahead, WaveCopy, ahead, behind_error, table_file
from ..engine.state import SurveyState
from ..pipeline import open_survey
from ..warehouse.contents import describe, normalised
from ..warehouse.faults import FILE, DamagedWarehouse
from ..warehouse.records import Pointer, StoredResult, digest
from ..warehouse.store import Warehouse


def recover(folder: Path) -> list[str]:
    """Make the warehouse hold all that output/ does, in one commit. Returns what was done, a sentence each."""
    done = []
    try:
        state = open_survey(folder)
        state.warehouse.read_through()
    except DamagedWarehouse as error:
        if not any((folder / RECOVERY).glob("*.json")):
            fix = f"{RECOVERY}/ has no copy to take back, so restore {FILE} from a backup"
            raise SurveyError(error.where, error.what, fix) from error
        done.append(f"The damaged warehouse is set aside as {Warehouse(folder).set_aside().name}.")
        state = open_survey(folder)
    found = ahead(state)
    stored, state.catalog = state.catalog, state.catalog.copy()
    contents = folder / RECOVERY / "contents"
    for one in found:
        if one.copy:
            _take_back(state, one, one.copy, contents)
            done.append(f"Recovered {one}.")
    if any(one.copy for one in found):
        results = [state.catalog.results[key] for key in state.catalog.in_use() - stored.results.keys()]
        blobs = {sha256: _blob(contents / sha256) for result in results for sha256 in result.files.values()}
        save(state, stored, _Tables(contents, [table.key for one in results for table in one.tables.values()]), blobs)
    if left := ahead(state):
        raise behind_error(state, left)
    return done


def _take_back(state: SurveyState, missing: Ahead, copy: WaveCopy, contents: Path) -> None:
    catalog, wave, pipeline = state.catalog, missing.wave, state.pipeline
    if twice := [number for number in missing.releases if number in catalog.editions.get(wave, {})]:
        raise SurveyError(
            f"wave {wave}",
            f"release {twice[0]} in the warehouse is not the one in output/, so they are not of the same history",
            f"if output/ has what was published, move {FILE} away and recover again; otherwise move output/ away",
        )
    catalog.results |= {key: _result(contents / f"{key}.json") for key in copy.results - catalog.results.keys()}
    catalog.seed = catalog.seed if copy.seed is None else copy.seed
    editions, pointers = catalog.editions.setdefault(wave, {}), catalog.pointers.get(wave, {})
    editions |= {edition.number: edition for edition in copy.releases if edition.number in missing.releases}

    # The older warehouse's other results rest on lists or releases that have been overtaken, so they go.
    editions.pop(0, None)
    frozen = {stage: pointer for stage, pointer in pointers.items() if pipeline[stage].frozen}
    overtaken = copy.pointers if missing.releases else {stage: copy.pointers[stage] for stage in missing.stages}
    taken = {stage: pointer for stage, pointer in overtaken.items() if _is_no_older(state, wave, stage, copy)}
    released = {
        stage: Pointer(key, latest.inputs[stage], {}, latest.settings, latest.at)
        for latest in catalog.releases(wave)[-1:]
        for stage, key in latest.results.items()
    }
    catalog.pointers[wave] = released | frozen | taken
    catalog.fielded |= {f"{wave} {stage}": list(copy.lists[stage]) for stage in taken}
    catalog.attempts = {key: attempt for key, attempt in catalog.attempts.items() if key[0] != wave}
    catalog.revising -= {wave}
    names = {name for pointer in catalog.pointers[wave].values() for name in catalog.results[pointer.result].files}
    catalog.outputs.setdefault(wave, set()).update(names)


def _is_no_older(state: SurveyState, wave: str, stage: str, copy: WaveCopy) -> bool:
    """False only if the warehouse has sent every list of the copy to the field, and then another."""
    held, copied = state.catalog.fielded.get(f"{wave} {stage}", []), list(copy.lists[stage])
    return not (len(held) > len(copied) and held[: len(copied)] == copied)


def _damaged(path: Path) -> SurveyError:
    return SurveyError(
        f"{RECOVERY}/contents/{path.name}",
        "the file is missing or has been altered, so nothing was recovered",
        f"put it back from a backup of output/, or restore the latest {FILE}",
    )


def _result(path: Path) -> StoredResult:
    manifest = path.read_bytes().decode(errors="replace") if path.is_file() else ""
    if digest(manifest) != path.stem:
        raise _damaged(path)
    return StoredResult(path.stem, manifest)


def _blob(path: Path) -> bytes:
    if not path.is_file() or hashlib.sha256(data := path.read_bytes()).hexdigest() != path.name:
        raise _damaged(path)
    return data


class _Tables(Mapping[str, pa.Table]):
    """Each table is read and checked against its hash when it is stored, so that only one is in memory."""

    def __init__(self, contents: Path, keys: list[str]) -> None:
        self.contents, self.known = contents, list(dict.fromkeys(keys))

    def __getitem__(self, key: str) -> pa.Table:
        path = self.contents / table_file(key)
        try:
            with path.open("rb") as file:
                table = normalised(pq.read_table(file))
        except (OSError, pa.ArrowException):
            raise _damaged(path) from None
        if describe("", table).key != key:
            raise _damaged(path)
        return table

    def __iter__(self) -> Iterator[str]:
        return iter(self.known)

    def __len__(self) -> int:
        return len(self.known)
