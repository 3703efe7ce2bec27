"""One writer a survey. The lock is the operating system's, so a killed run leaves none behind."""

import os
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from surveywave.data_contracts.settings.loading import load_settings
from surveywave.errors import BusyError

from .state import SCRATCH, now

WAIT_SECONDS = 120.0


@contextmanager
def holding(folder: Path, say: Callable[[str], None] = lambda text: None) -> Iterator[None]:
    """Keep other runs out of the survey. Open it only inside this, as another run may have changed it meanwhile."""
    load_settings(folder)  # before anything is written to a folder that is no survey
    (folder / SCRATCH).mkdir(exist_ok=True)
    lock, holder = FileLock(folder.resolve() / SCRATCH / "run.lock", is_singleton=True), folder / SCRATCH / "holder.txt"
    try:
        lock.acquire(timeout=0)
    except Timeout:
        who = "another run"
        with suppress(OSError):
            who = holder.read_text(encoding="utf-8") or who
        say(f"The survey is held by {who}. Waiting for it, at most {WAIT_SECONDS:.0f} s.")
        try:
            lock.acquire(timeout=WAIT_SECONDS)
        except Timeout:
            raise BusyError(str(folder), f"the survey is in use by {who}", "run again when that has ended") from None
    try:
        with suppress(OSError):
            holder.write_text(f"process {os.getpid()} on {socket.gethostname()}, since {now()}", encoding="utf-8")
        yield
    finally:
        lock.release()
