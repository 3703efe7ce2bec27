"""The flow of a job's batches. Prefect is told the job's ticket and the batches' numbers, and nothing of the data."""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any

from prefect import flow, task
from prefect.cache_policies import NO_CACHE
from prefect.task_runners import ThreadPoolTaskRunner

from surveywave.errors import SurveyError
from surveywave.flows import workers
from surveywave.tasks.batches import Arrays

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
    token = _receiver.set(receive)
    try:
        _batches_flow.with_options(task_runner=task_runner, flow_run_name=lambda: name)(ticket, list(batches))
    except (SurveyError, OSError):
        raise
    except Exception as error:
        what = f"the batches could not be finished ({type(error).__name__})"
        raise SurveyError(name, what, "check the workers and Prefect's server, and run again") from error
    finally:
        _receiver.reset(token)


@flow(name="surveywave batches", persist_result=False)
def _batches_flow(ticket: str, batches: list[int]) -> None:
    receive = _receiver.get()
    waiting = {batch: _batch.submit(ticket, batch) for batch in batches}
    try:
        for batch in batches:
            receive(batch, waiting.pop(batch).result())
    finally:
        for future in waiting.values():
            future.wrapped_future.cancel()


@task(name="batch", task_run_name="batch {batch}", cache_policy=NO_CACHE, persist_result=False)
def _batch(ticket: str, batch: int) -> Arrays:
    return _compute(ticket, batch)


def _compute(ticket: str, batch: int) -> Arrays:
    """Apart from the task, which Dask pickles with all that it names."""
    return _pools[ticket].compute(ticket, batch) if ticket in _pools else workers.compute(ticket, batch)
