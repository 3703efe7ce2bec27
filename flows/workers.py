"""Where batches are computed: the jobs that a worker holds, and a pool of workers on this machine's cores."""

import gc
import multiprocessing
import os
import pickle
import signal
import threading
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from importlib import import_module

from threadpoolctl import threadpool_limits

from surveywave.errors import SurveyError
from surveywave.tasks.engine.batches import Arrays, Job
from surveywave.tasks.engine.failures import as_survey_error

# The jobs that this process can compute, by ticket. They hold microdata, so Prefect is given only the ticket.
HELD: dict[str, bytes | Job] = {}


def compute(ticket: str, batch: int) -> Arrays:
    """Compute one batch. An error is raised without its examples, since Prefect stores its message."""
    try:
        job = HELD[ticket]
        if isinstance(job, bytes):
            job = HELD[ticket] = pickle.loads(job)
        threadpool_limits(1)  # never lifted here, since another thread may be in the middle of a batch
        return job(batch)
    except Exception as cause:
        error = as_survey_error(cause, f"batch {batch + 1}")
        raise type(error)(error.where, error.what, error.fix) from None


class Pool:
    """Processes that end with this one, however it ends. Each is sent a job once."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._executor = ProcessPoolExecutor(size, multiprocessing.get_context("spawn"), _begin)

    def prepare(self, job: Job) -> None:
        """Start the processes, and have them import the job's code, without waiting for them."""
        for _ in range(self.size):
            self._executor.submit(_import, getattr(job, "func", job).__module__)

    def compute(self, ticket: str, batch: int) -> Arrays:
        try:
            found = self._executor.submit(_compute_if_held, ticket, batch).result()
            if found is None:
                found = self._executor.submit(_hold_and_compute, ticket, batch, HELD[ticket]).result()
        except BrokenProcessPool:
            what, fix = "a worker process was ended, perhaps for want of memory", "run again with fewer --workers"
            raise SurveyError(f"batch {batch + 1}", what, fix) from None
        return found

    def close(self) -> None:
        self._executor.shutdown(cancel_futures=True)


def _begin() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _import(module: str) -> None:
    import_module(module)


def _compute_if_held(ticket: str, batch: int) -> Arrays | None:
    return compute(ticket, batch) if ticket in HELD else None


def _hold_and_compute(ticket: str, batch: int, job: bytes | Job) -> Arrays:
    HELD.clear()
    HELD[ticket] = pickle.loads(job) if isinstance(job, bytes) else job
    gc.freeze()  # the libraries and the job live to the end, so no collection need look at them
    gc.set_threshold(50_000)
    return compute(ticket, batch)
