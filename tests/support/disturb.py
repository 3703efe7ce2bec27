"""Runs of a survey that are killed, or that fill the disk: python disturb.py FOLDER COPIES.

Each is a fork of this process, so that the libraries are imported once and every moment falls in the run itself.
"""

import os
import resource
import shutil
import signal
import sys
import time
from importlib import import_module
from pathlib import Path

from surveywave.tasks.engine.runner import run_wave
from surveywave.tasks.pipeline import PIPELINE, open_survey
from surveywave.tasks.warehouse import commit

TIMED, IN_COMMIT = 14, (1, 2, 3, 6, 7, 9)


def fork(source, folder, prepare=lambda: None, kill_after=None):
    shutil.copytree(source, folder)
    if not (child := os.fork()):
        try:
            prepare()
            errors = run_wave(open_survey(folder), "2026-01").errors
        except OSError as error:
            errors = [error]
        print(
            folder.name,
            "failed:" if errors else "ended",
            *(str(error).splitlines()[0] for error in errors[:1]),
            flush=True,
        )
        os._exit(0)
    if kill_after is not None:
        time.sleep(kill_after)
        os.kill(child, signal.SIGKILL)
    if os.WIFSIGNALED(os.waitpid(child, 0)[1]):
        print(folder.name, "killed", flush=True)


def in_commit(number, mishap):
    write, calls = commit._write_records, []

    def disturbed(*arguments):
        write(*arguments)
        calls.append(1)
        if len(calls) == number:
            mishap()

    commit._write_records = disturbed


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def fill_disk(size=1_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def main(source, copies):
    for stage in PIPELINE:
        import_module(stage.source)
    import_module("surveywave.tasks.engine.execution")
    started = time.monotonic()
    fork(source, copies / "undisturbed")
    seconds = time.monotonic() - started
    for step in range(TIMED):
        fork(source, copies / f"timed{step}", kill_after=0.8 * seconds * (step + 1) / TIMED)
    for number in IN_COMMIT:
        fork(source, copies / f"commit{number}", lambda number=number: in_commit(number, die))
    fork(source, copies / "full-at-start", fill_disk)
    fork(source, copies / "full-in-commit", lambda: in_commit(3, fill_disk))
    fork(source, copies / "no-room-to-checkpoint", lambda: fill_disk(600_000))  # the commits stay in DuckDB's log


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
