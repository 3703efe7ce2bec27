"""Work that is cut into numbered batches, so that any number of processes give the same bits."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version

import numpy as np
from threadpoolctl import threadpool_limits

Arrays = dict[str, np.ndarray]  # of numbers or fixed-width text, never of objects

# A job can be pickled, and its result depends on the batch's number alone. If it has a text `key`, that identifies
# its results when an interrupted run resumes; otherwise its pickled bytes do.
Job = Callable[[int], Arrays]

# Gives the results of the batches 0 to count − 1, in that order.
Runner = Callable[[Job, int], list[Arrays]]


def batch_count(runs: int, size: int) -> int:
    return -(-runs // size)


def runs_in(batch: int, runs: int, size: int) -> range:
    """The numbers of a batch's runs."""
    return range(batch * size, min(runs, (batch + 1) * size))


def in_process(job: Job, count: int) -> list[Arrays]:
    with threadpool_limits(1):
        return [job(batch) for batch in range(count)]


def on_threads(job: Job, count: int) -> Iterator[Arrays]:
    """For batches that spend their time in numpy, which lets threads run side by side. Nothing is copied."""
    if (threads := min(count, cores())) == 1:
        yield from map(job, range(count))
        return
    with ThreadPoolExecutor(threads) as pool:
        yield from pool.map(job, range(count))


def joined(batches: Sequence[Arrays]) -> Arrays:
    """The batches' arrays, end to end along their first axis."""
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def numerical_versions() -> dict[str, str]:
    return {name: version(name) for name in ("surveywave", "numpy", "scipy", "pandas")}
