"""The output folder, kept equal to what the warehouse holds. A file that is missing or altered is written again."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from fnmatch import fnmatchcase
from pathlib import Path

from surveywave.access import OPEN, Access
from surveywave.errors import BusyError, SurveyError
from surveywave.wording import shortened

from ..files.atomic import write_whole
from ..warehouse.records import Edition, digest
from .safekeeping import keep_copies
from .stage import RELEASE_ONLY
from .state import OUTPUT, SCRATCH, SurveyState


def report_path(state: SurveyState, wave: str) -> Path:
    return state.folder / OUTPUT / wave / f"{state.pipeline.closing}.html"


def write_offending_rows(state: SurveyState, wave: str, stage: str, data: bytes) -> str:
    name = f"{OUTPUT}/{wave}/breach-{stage}.csv"
    with _unless_held(state, name):
        write_whole(state.folder / name, data, state.access)
    return name


def released_files(state: SurveyState, edition: Edition) -> dict[str, str]:
    """The hash of each file that belongs in a release's folder."""
    found: dict[str, str] = {}
    for stage in (stage for stage in state.pipeline if stage.name in edition.results):
        files = state.catalog.results[edition.results[stage.name]].files
        found |= {name: files[name] for name in files if any(fnmatchcase(name, wild) for wild in stage.released)}
        found |= {name.removeprefix(RELEASE_ONLY): files[name] for name in files if name.startswith(RELEASE_ONLY)}
    return {name: sha256 for name, sha256 in found.items() if not name.startswith(RELEASE_ONLY)}


def _wanted(state: SurveyState, wave: str) -> dict[str, str]:
    """The hash of each file that belongs in the wave's folder."""
    current = {name: sha256 for result in state.results(wave).values() for name, sha256 in result.files.items()}
    wanted = {name: sha256 for name, sha256 in current.items() if not name.startswith(RELEASE_ONLY)}
    for edition in state.catalog.releases(wave):
        wanted |= {
            f"release-{edition.number}/{name}": sha256 for name, sha256 in released_files(state, edition).items()
        }
    return wanted


def publish(state: SurveyState, wave: str, failed: list[str]) -> None:
    """`failed` names the stages whose files of offending rows still hold. An open file joins `state.held_files`."""
    wanted = _wanted(state, wave)
    spared = _spare_typed_work(state, wave, wanted)
    paths = {f"{OUTPUT}/{wave}/{name}": sha256 for name, sha256 in wanted.items()}
    if lacking := [name for name, sha256 in paths.items() if not _holds(state, name, sha256)]:
        with state.warehouse.reading():
            for name in lacking:
                with _unless_held(state, name):
                    write_whole(state.folder / name, state.warehouse.blob(paths[name]), _access(state, name))
    for name in paths:
        _access(state, name).restrict(state.folder / name)
    state.access.restrict(state.warehouse.path)
    mended = {f"breach-{stage}.csv" for stage in state.pipeline.names if stage not in failed}
    for name in (state.catalog.outputs.get(wave, set()) | mended) - wanted.keys() - spared:
        with _unless_held(state, f"{OUTPUT}/{wave}/{name}"):
            (state.folder / OUTPUT / wave / name).unlink(missing_ok=True)


@contextmanager
def _unless_held(state: SurveyState, name: str) -> Iterator[None]:
    """Windows refuses to replace or remove a file that is open. That must not hold up the other files."""
    try:
        yield
    except PermissionError:
        if not (state.folder / name).is_file():
            raise
        state.held_files.add(name)
    else:
        state.held_files.discard(name)


def held_error(state: SurveyState) -> BusyError:
    it = "it" if len(state.held_files) == 1 else "them"
    return BusyError(
        shortened(sorted(state.held_files)),
        f"out of date, since another program has {it} open or you may not change {it}; everything else is done",
        f"close {it} and run the wave again, which writes {it} from the stored results",
    )


def outdated_files(state: SurveyState, wave: str) -> list[str]:
    """The files in the wave's folder that are not what its stored results say, apart from those that people type in."""
    wanted, typed_in = _wanted(state, wave), {name for stage in state.pipeline for name in stage.typed_in}
    paths = {
        f"{OUTPUT}/{wave}/{name}": wanted.get(name, "")
        for name in {*wanted, *state.catalog.outputs.get(wave, ())} - typed_in
    }
    return sorted(name for name in paths if (state.folder / name).is_file() and not _holds(state, name, paths[name]))


def versions_of(folder: Path, name: str) -> list[Path]:
    """An output file that people type into, and the newer ones that were written beside it."""
    path = folder / name
    return [*([path] if path.is_file() else []), *sorted(folder.glob(f"{path.stem}-new*{path.suffix}"))]


def _spare_typed_work(state: SurveyState, wave: str, wanted: dict[str, str]) -> set[str]:
    """The files that hold unsaved work. What should have replaced one gets another name in `wanted`."""
    spared = set()
    for name, has_unsaved in (entry for stage in state.pipeline for entry in stage.typed_in.items()):
        sha256, found = wanted.pop(name, None), versions_of(state.folder / OUTPUT / wave, name)
        changed = [path for path in found if not _holds(state, f"{OUTPUT}/{wave}/{path.name}", sha256 or "")]
        spared |= {path.name for path in changed if has_unsaved(path, state.snapshot(wave))}
        endings = ["", "-new", *(f"-new-{number + 2}" for number in range(len(found)))]
        names = [Path(name).stem + ending + Path(name).suffix for ending in endings]
        if sha256:
            wanted[next(name for name in names if name not in spared)] = sha256
        for path in (path for path in found if path.name in set(names[1:]) - spared - wanted.keys()):
            with _unless_held(state, f"{OUTPUT}/{wave}/{path.name}"):
                path.unlink()
    return spared


def restore(state: SurveyState, waves: list[str]) -> None:
    """Write what output/ lacks of waves that are not run."""
    keep_copies(state)
    for wave in waves:
        publish(state, wave, failed=state.pipeline.names)
    publish_index(state)
    state.hashes.save()


def _access(state: SurveyState, name: str) -> Access:
    """Only the report and the tables for publication are free of microdata and confidential figures."""
    path = Path(name)
    return OPEN if path.stem == state.pipeline.closing or path.parent.name == "publish" else state.access


def _holds(state: SurveyState, name: str, sha256: str) -> bool:
    try:
        return (state.folder / name).is_file() and state.hashes.describe(name).sha256 == sha256
    except SurveyError:  # some programs let no other read a file that they have open
        return False


def publish_index(state: SurveyState) -> None:
    closing = state.pipeline[state.pipeline.closing]
    reports = [result.key for wave in state.waves for result in state.results(wave, [closing.name]).values()]
    releases = {wave: len(state.catalog.releases(wave)) for wave in state.waves}
    index, stamp = state.folder / OUTPUT / "index.html", state.folder / SCRATCH / "index.json"
    source = digest([state.settings.base.name, closing.version, reports, releases])

    def made_from() -> bytes:
        return json.dumps([source, hashlib.sha256(index.read_bytes()).hexdigest()]).encode()

    if closing.index and reports and not (index.is_file() and stamp.is_file() and stamp.read_bytes() == made_from()):
        with _unless_held(state, f"{OUTPUT}/{index.name}"):
            write_whole(index, closing.index(state))
            write_whole(stamp, made_from())
