"""Batches as Prefect tasks, on this machine's cores or on a Dask cluster."""

import pickle
import secrets
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from threadpoolctl import threadpool_limits

from surveywave.errors import SettingsError
from surveywave.tasks.engine.batches import Arrays, Job, Runner, cores
from surveywave.tasks.engine.state import SurveyState
from surveywave.tasks.studies.simulation.checkpoints import Checkpoints

from .rounds import Observer
from .server import connected
from .workers import HELD, Pool


def require_dask() -> None:
    if find_spec("prefect_dask") is None:
        raise SettingsError("--dask", "prefect-dask is not installed", 'run pip install "surveywave[dask]"')


@dataclass(frozen=True)
class BatchTasks:
    """A Runner for use within `connected`. With neither a cluster nor a pool, it computes in this process."""

    name: str  # of the flow's runs
    observer: Observer
    dask: str | None = None
    pool: Pool | None = None

    def __call__(self, job: Job, count: int) -> list[Arrays]:
        results: dict[int, Arrays] = {}
        self.complete(job, count, results, lambda batch, arrays: None)
        return [results[batch] for batch in range(count)]

    def complete(self, job: Job, count: int, results: dict[int, Arrays], keep: Callable[[int, Arrays], None]) -> None:
        """Add the batches that `results` lacks."""
        from .batch_flow import run_locally, run_on_dask

        def receive(batch: int, arrays: Arrays) -> None:
            results[batch] = arrays
            keep(batch, arrays)
            self.observer.batches(len(results), count)

        batches = [batch for batch in range(count) if batch not in results]
        ticket, pickled = f"surveywave-{secrets.token_hex(8)}", pickle.dumps(job)
        self.observer.batches(len(results), count)
        if self.dask:
            from .cluster import delivered

            with delivered(self.dask, ticket, pickled, self.observer.say):
                run_on_dask(self.name, ticket, batches, receive, self.dask)
            return
        HELD[ticket] = pickled
        try:
            with threadpool_limits(1):
                run_locally(self.name, ticket, batches, receive, self.pool)
        finally:
            del HELD[ticket]


def replicates_on_dask(state: SurveyState, address: str, observer: Observer) -> Runner:
    """The cluster is tried at once, so that a wrong address stops the run before any stage has failed by it."""
    if not any(settings.weighting.replicates for settings in state.settings.all):
        what = "a run computes only replicate weights there, and the survey has none"
        raise SettingsError("--dask", what, "leave it out, or set `replicates` in [weighting]")
    require_dask()
    from .cluster import checked_client

    with checked_client(address):
        return BatchTasks("replicates", observer, address)


@contextmanager
def batch_runner(
    folder: Path, dask: str | None = None, workers: int | None = None, observer: Observer | None = None
) -> Iterator[Runner]:
    """A Runner that resumes: finished batches are kept under `folder` until the block ends without an error.

    Prefect's server and the workers start with the first batch that has to be computed.
    """
    if dask and workers:
        raise SettingsError("--workers", "the Dask cluster has its own workers", "leave out --workers or --dask")
    if dask:
        require_dask()
    told = observer or Observer()
    used: list[Checkpoints] = []
    started: list[BatchTasks] = []

    def start(job: Job, batches: int) -> BatchTasks:
        pool = None if dask or (size := min(workers or cores(), batches)) == 1 else Pool(size)
        if pool:
            stack.callback(pool.close)
            pool.prepare(job)
        stack.enter_context(connected(folder, meanwhile=_import_flow))
        return BatchTasks("simulation", told, dask, pool)

    def run(job: Job, count: int) -> list[Arrays]:
        used.append(checkpoints := Checkpoints(folder, job))
        if results := checkpoints.load(count):
            told.say(f"Resuming: {len(results):,} of {count:,} batches were done before.")
        if len(results) < count:
            if not started:
                started.append(start(job, count - len(results)))
            started[0].complete(job, count, results, checkpoints.save)
        return [results[batch] for batch in range(count)]

    with ExitStack() as stack:
        yield run
    for checkpoints in used:
        checkpoints.clear()


def _import_flow() -> None:
    import_module("surveywave.flows.batch_flow")
