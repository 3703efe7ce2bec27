"""Finding a stage's input files, and noticing by their contents that they have changed."""

import glob
import hashlib
import json
import re
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from surveywave.data_contracts.waves import Frequency, is_wave
from surveywave.errors import BusyError, SettingsError

from .atomic import write_whole
from .change_time import changed_ns

SETTLE_SECONDS = 2.0  # a file modified more recently may still be growing
SETTLE_LIMIT_SECONDS = 30.0
MAX_HASHED_BYTES = 64 << 30  # far above what the reader accepts, which then gives the message
_SCRATCH = re.compile(r"~\$.*|\..*|.*~|.*\.(tmp|part|crdownload)|thumbs\.db|desktop\.ini", re.IGNORECASE)


@dataclass(frozen=True)
class Peek:
    """A look into a file for the waves that its rows belong to. It gives None if they could be any wave's."""

    look: Callable[["InputFile"], list[str] | None]
    key: str  # all that the answer depends on besides the file


@dataclass(frozen=True)
class Files:
    """Input files, as a path relative to the survey's folder in which `{wave}` and `*` may stand."""

    pattern: str
    required: bool = True  # without any such file the stage waits
    many: bool = False  # `*` is a wildcard only here
    all_waves: bool = False  # `{wave}` matches every wave
    waves: Peek | None = None  # a file whose path does not name the wave counts only if it has rows for it


@dataclass(frozen=True)
class InputFile:
    path: Path
    name: str  # as shown to users: relative to the survey's folder
    sha256: str
    size: int
    wave: str | None  # what `{wave}` stood for in its path


def natural_order(name: str) -> tuple[list[str | int], str]:
    """A sort key that puts batch2 before batch10, and batch before batch_2, on every platform."""
    stem = name.casefold().removesuffix(".gz").rpartition(".")[0] or name.casefold()
    parts = re.split(r"([0-9]+)", stem)
    return [int(part) if position % 2 else part for position, part in enumerate(parts)], name


def matching(folder: Path, files: Files, wave: str, frequency: Frequency) -> dict[str, str | None]:
    """The names that match, in natural order, each with the wave in its path. Lock and hidden files are left out."""
    pattern = Path(files.pattern.replace("\\", "/")).as_posix()
    # Brackets are common in real names, so they are never a pattern.
    wild = pattern.replace("[", "[[]") if files.many else glob.escape(pattern)
    wild = wild.replace("{wave}", "[0-9][0-9][0-9][0-9]*" if files.all_waves else wave)
    if files.many:  # RETURNS.CSV is as much a batch as returns.csv
        wild = re.sub(r"(?<=\.)\w+$", lambda end: "".join(f"[{c.lower()}{c.upper()}]" for c in end[0]), wild)
    found = {}
    for match in glob.glob(wild, root_dir=folder, recursive=True):  # noqa: PTH207 (Path.glob refuses absolute paths)
        name = Path(match).as_posix()
        if not (folder / name).is_file() or (files.many and _SCRATCH.fullmatch(Path(name).name)):
            continue
        own = None if "{wave}" not in pattern else _wave_in(name, pattern) if files.all_waves else wave
        if "{wave}" not in pattern or (own and is_wave(own, frequency)):
            found[name] = own
    return {name: found[name] for name in sorted(found, key=natural_order)}


def _wave_in(name: str, pattern: str) -> str | None:
    before, _, after = (
        re.escape(part).replace(r"\*", ".*").replace(r"\?", ".") for part in pattern.partition("{wave}")
    )
    after = after.replace(re.escape("{wave}"), r"\1")
    match = re.fullmatch(before + r"([0-9]{4}(?:-[QW]?[0-9]{1,2})?)" + after, name, re.IGNORECASE)
    return match[1] if match else None


class FileHashes:
    """SHA-256 of files, remembered by size and times of modification and change. The cache is safe to delete."""

    def __init__(self, folder: Path, cache: Path) -> None:
        self.folder, self.cache, self.changed = folder, cache, False
        try:
            self.known = dict(json.loads(cache.read_text(encoding="utf-8")))
        except (OSError, ValueError, TypeError):
            self.known = {}

    def describe(self, name: str, wave: str | None = None) -> InputFile:
        path = self.folder / name
        try:
            status = path.stat()
            changed = changed_ns(path, status)
            stamp = [status.st_size, status.st_mtime_ns, changed]
            if self.known.get(name, [None])[0] == stamp:
                return InputFile(path, name, self.known[name][1], status.st_size, wave)
            if status.st_size > MAX_HASHED_BYTES:
                return InputFile(path, name, f"too large: {stamp}", status.st_size, wave)
            with path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
        except PermissionError:
            raise SettingsError(name, "the file may not be read", "close it elsewhere, or get access to it") from None
        except OSError as error:
            raise BusyError(name, f"the file cannot be read now: {error.strerror}", "run again") from None
        # A coarse clock could hide a second change within the same tick.
        if changed and time.time() - changed / 1e9 > SETTLE_SECONDS:
            self.known[name], self.changed = [stamp, digest], True
        return InputFile(path, name, digest, status.st_size, wave)

    def seen(self, file: InputFile, peek: Peek) -> list[str] | None:
        """What the look finds. It is taken once for each contents."""
        key = hashlib.sha256(f"{file.sha256} {file.path.name} {file.wave} {peek.key}".encode()).hexdigest()
        if key not in self.known:
            self.known[key], self.changed = peek.look(file), True
        return self.known[key]

    def save(self) -> None:
        if self.changed:
            with suppress(OSError):
                write_whole(self.cache, json.dumps(self.known).encode())
            self.changed = False


def wait_until_settled(folder: Path, names: list[str]) -> None:
    """Return once none of the files has been modified for a moment."""
    deadline = time.monotonic() + SETTLE_LIMIT_SECONDS
    while True:
        now = time.time()
        ages = {name: now - path.stat().st_mtime for name in names if (path := folder / name).exists()}
        # A time in the future comes from another machine's clock, and says nothing.
        young = {name: age for name, age in ages.items() if -1 < age < SETTLE_SECONDS}
        if not young:
            return
        if time.monotonic() > deadline:
            raise BusyError(next(iter(young)), "the file is still being written", "run again when it is complete")
        time.sleep(SETTLE_SECONDS - min(young.values()))
