"""A Dask cluster as the place for batches. This module needs the extra `dask`."""

import ipaddress
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import urlsplit

from distributed import Client, WorkerPlugin

from surveywave.errors import SettingsError, SurveyError
from surveywave.tasks.engine.batches import numerical_versions

from .workers import HELD

CONNECT_SECONDS = 15


class Delivery(WorkerPlugin):
    """Hands a job to every worker, those that join later included, and takes it back at the end."""

    def __init__(self, ticket: str, job: bytes) -> None:
        self.name, self.job = ticket, job

    def setup(self, worker: Any) -> None:
        HELD[self.name] = self.job

    def teardown(self, worker: Any) -> None:
        HELD.pop(self.name, None)


@contextmanager
def checked_client(address: str) -> Iterator[Client]:
    """For use within `connected`."""
    where = f"--dask {address}"
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        fix = "start `dask scheduler` and its workers, and give its address, as in tcp://127.0.0.1:8786"
        raise SettingsError(where, "no Dask scheduler answers there", fix) from error
    with client:
        _require_reach(list(client.nthreads()), where)
        _require_same_versions(client, where)
        yield client


@contextmanager
def delivered(address: str, ticket: str, job: bytes, say: Callable[[str], None]) -> Iterator[None]:
    with checked_client(address) as client:
        if not client.nthreads():
            say("The Dask cluster has no worker yet, so the batches wait for one.")
        client.register_plugin(Delivery(ticket, job))
        try:
            yield
        finally:
            with suppress(OSError):
                client.unregister_worker_plugin(ticket)


def _require_reach(workers: list[str], where: str) -> None:
    """Workers report their tasks to Prefect's server, which those on other machines cannot do over loopback."""
    if _is_loopback(os.environ["PREFECT_API_URL"]) and not all(map(_is_loopback, workers)):
        raise SettingsError(
            where,
            "the workers are not on loopback, so they may not reach the Prefect server, which is",
            "set PREFECT_API_URL to a server that they reach, or start local workers with --host 127.0.0.1",
        )


def _is_loopback(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def _require_same_versions(client: Client, where: str) -> None:
    ours = numerical_versions()
    for theirs in client.run(numerical_versions, on_error="return").values():
        if theirs != ours and not isinstance(theirs, OSError):  # one that has just gone is no matter
            wanted = ", ".join(f"{name} {version}" for name, version in ours.items())
            what = "a worker lacks surveywave or has other versions, and so could give other results"
            raise SurveyError(where, what, f"install surveywave[dask] on every worker, with {wanted}")
