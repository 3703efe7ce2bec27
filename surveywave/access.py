"""Who may use a file that holds microdata: nobody who may not read the files that they came from."""

import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self


@dataclass(frozen=True)
class Access:
    """A ceiling on permissions. On Windows there is none, and a file gets those of its folder."""

    mode: int = 0o777
    group: int | None = None  # the one group that its group's permissions may go to

    @classmethod
    def of(cls, sources: Iterable[Path]) -> Self:
        """Whoever may read all of these may also write, so a read-only frame does not lock a team out."""
        mode, groups = 0o777, set()
        for path in sources if os.name == "posix" else ():
            with suppress(OSError):
                found = path.stat()
                mode &= 0o700 | 0o070 * bool(found.st_mode & stat.S_IRGRP) | 0o007 * bool(found.st_mode & stat.S_IROTH)
                if not found.st_mode & stat.S_IROTH:
                    groups.add(found.st_gid)
        return cls(mode & 0o707) if len(groups) > 1 else cls(mode, min(groups, default=None))

    def restrict(self, path: Path) -> None:
        """Take away what goes beyond the ceiling. A file that is missing or another user's is left as it is."""
        if self == OPEN:
            return
        with suppress(OSError):
            found = path.stat()
            mode = stat.S_IMODE(found.st_mode) & self.mode
            if mode & 0o070 and self.group is not None and not _give(path, self.group):
                mode &= 0o707
            if mode != stat.S_IMODE(found.st_mode):
                path.chmod(mode)


OPEN = Access()
OWNER = Access(0o700)


def copy_access(source: Path, path: Path) -> None:
    """Give `path` the mode and group of `source`, if that exists."""
    if os.name == "posix":
        with suppress(OSError):
            found = source.stat()
            mode = stat.S_IMODE(found.st_mode)
            # Another group gets no more than everybody has.
            path.chmod(mode if _give(path, found.st_gid) else mode & (0o707 | (mode & 0o007) << 3))


@contextmanager
def as_closed_as(path: Path) -> Iterator[None]:
    """Files that a library makes within, such as a database's log, are no more open than this one."""
    found = path.stat()
    inherited = path.parent.stat().st_mode & stat.S_ISGID
    same_group = os.name != "posix" or found.st_gid == (path.parent.stat().st_gid if inherited else os.getegid())
    closed = ~found.st_mode & 0o077 | 0o070 * (not same_group and not found.st_mode & stat.S_IROTH)
    before = os.umask(0o077)
    os.umask(before | closed)
    try:
        yield
    finally:
        os.umask(before)


def _give(path: Path, group: int) -> bool:
    with suppress(OSError):
        if path.stat().st_gid != group:
            os.chown(path, -1, group)
        return True
    return False
