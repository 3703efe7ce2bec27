"""The flow of a job's batches. Prefect is told the job's ticket and the batches' numbers, and nothing of the data."""

from collections.abc import Callable, Sequence
from contextvars import Context, ContextVar
from typing import Any

from prefect import flow, task
from prefect.cache_policies import NO_CACHE
from prefect.context import SettingsContext, get_settings_context
from prefect.task_runners import ThreadPoolTaskRunner

from surveywave.errors import SurveyError
from surveywave.tasks.engine.batches import Arrays

from . import workers

Receiver = Callable[[int, Arrays], None]

_receiver: ContextVar[Receiver] = ContextVar("receiver")
_pools: dict[str, workers.Pool] = {}  # by ticket


def run_locally(name: str, ticket: str, batches: Sequence[int], receive: Receiver, pool: workers.Pool | None) -> None:
    """Each task hands its batch to the pool, whose processes therefore need not import Prefect."""
    if pool:
        _pools[ticket] = pool
    try:
        _run(name, ticket, batches, receive, ThreadPoolTaskRunner(max_workers=pool.size if pool else 1))
    finally:
        _pools.pop(ticket, None)


def run_on_dask(name: str, ticket: str, batches: Sequence[int], receive: Receiver, address: str) -> None:
    """Dask gives the batches of a worker that dies to another."""
    from prefect_dask import DaskTaskRunner

    _run(name, ticket, batches, receive, DaskTaskRunner(address=address))


def _run(name: str, ticket: str, batches: Sequence[int], receive: Receiver, task_runner: Any) -> None:
    """Prefect sends Dask the whole context of a task, so the flow gets one with no stage's inputs in it."""
    current = get_settings_context()
    batches_flow = flow(
        _submit, name="surveywave batches", flow_run_name=name, task_runner=task_runner, persist_result=False
    )

    def start() -> None:
        _receiver.set(receive)
        with SettingsContext(profile=current.profile, settings=current.settings):
            batches_flow(ticket, list(batches))

    try:
        Context().run(start)
    except (SurveyError, OSError):
        raise
    except Exception as error:
        what = f"the batches could not be finished ({type(error).__name__})"
        raise SurveyError(name, what, "check the workers and Prefect's server, and run again") from error


# These two are not decorated, so that Dask can pickle them by name.
def _submit(ticket: str, batches: list[int]) -> None:
    receive = _receiver.get()
    batch_task = task(_batch, name="batch", task_run_name="batch {batch}", cache_policy=NO_CACHE, persist_result=False)
    waiting = {batch: batch_task.submit(ticket, batch) for batch in batches}
    try:
        for batch in batches:
            receive(batch, waiting.pop(batch).result())
    finally:
        for future in waiting.values():
            future.wrapped_future.cancel()


def _batch(ticket: str, batch: int) -> Arrays:
    return _pools[ticket].compute(ticket, batch) if ticket in _pools else workers.compute(ticket, batch)
