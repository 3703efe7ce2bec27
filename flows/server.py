"""The Prefect server of a run: the team's, the one that `serve` keeps, or else a child of this process."""

import gc
import json
import logging
import os
import re
import secrets
import socket
import subprocess
import sys
import time
import urllib.request
from base64 import b64encode
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path

from surveywave.access import OWNER
from surveywave.errors import BusyError, SurveyError
from surveywave.tasks.files.atomic import write_whole

from .team import team_server

HOME = ".prefect"
START_SECONDS = 600
# In the log of a server that stopped: an error of its database, and the causes that are not the database's fault.
_OF_THE_DATABASE = re.compile(r"^[ |]*(sqlite3|sqlalchemy\.exc|alembic)\.[\w.]+: ", re.MULTILINE)
_PASSING = re.compile(r"database is locked|disk is full|disk I/O|unable to open|readonly|TimeoutError")

PRIVATE = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
    "PREFECT_TASKS_DEFAULT_NO_CACHE": "true",
    "PREFECT_RESULTS_PERSIST_BY_DEFAULT": "false",
}
QUIET = {"PREFECT_LOGGING_LEVEL": "CRITICAL", "PREFECT_SERVER_LOGGING_LEVEL": "CRITICAL"}


@dataclass(frozen=True)
class Address:
    url: str  # of the API
    login: str  # user:password

    def answers(self) -> bool:
        """Whether a server that takes this login is there. No proxy is asked, since this is loopback."""
        headers = {"Authorization": f"Basic {b64encode(self.login.encode()).decode()}"}
        try:
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with opener.open(urllib.request.Request(f"{self.url}/admin/version", headers=headers), timeout=5):
                return True
        except OSError:
            return False

    def environment(self) -> dict[str, str]:
        bypass = ",".join(filter(None, [os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), "127.0.0.1"]))
        return {
            "PREFECT_API_URL": self.url,
            "PREFECT_API_AUTH_STRING": self.login,
            "NO_PROXY": bypass,
            "no_proxy": bypass,
        }


class ChildServer:
    """A server that ends when its standard input closes, so that not even a killed parent leaves it behind."""

    def __init__(self, folder: Path, port: int = 0, full: bool = False) -> None:
        """`full` adds the UI, the scheduler and the automations, which a single run has no use for."""
        self.home, self.full, self.port = folder / HOME, full, port
        self.home.mkdir(mode=0o700, exist_ok=True)
        self._first = not (self.home / "prefect.db").exists()
        self._start()

    def _start(self) -> None:
        with socket.socket() as probe:
            try:
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                probe.bind(("127.0.0.1", self.port))
            except OSError:
                raise BusyError(f"port {self.port}", "the port is taken", "choose another with --port") from None
            port = probe.getsockname()[1]
        self.address = Address(f"http://127.0.0.1:{port}/api", f"surveywave:{secrets.token_hex(16)}")
        own = {
            "PREFECT_HOME": str(self.home),
            # Relative, since a URL would give a meaning to a % in the folder's name.
            "PREFECT_SERVER_DATABASE_CONNECTION_URL": "sqlite+aiosqlite:///prefect.db",
            "PREFECT_SERVER_API_AUTH_STRING": self.address.login,
            "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "1000",
            "PREFECT_SERVER_UI_ENABLED": str(self.full),
            "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(self.home / "ui"),
            "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
            "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": str(self.full),
            "PREFECT_SERVER_SERVICES_SCHEDULER_ENABLED": str(self.full),
            "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": str(not self._migrated()),
        }
        inherited = {key: value for key, value in os.environ.items() if not key.startswith("PREFECT_")}
        with (self.home / "server.log").open("wb") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "surveywave.flows.server_process", str(port)],
                env=inherited | PRIVATE | QUIET | self.address.environment() | own,
                cwd=self.home,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                start_new_session=True,  # so that Ctrl-C reaches the flow, which can still report to the server
            )

    def wait(self) -> None:
        """Prefect's database holds only history, so one that is damaged is set aside for a new one."""
        if not self._came_up():
            if self._damaged():
                for file in self.home.glob("prefect.db*"):
                    file.replace(self.home / f"damaged-{file.name}")
            self._start()
            if not self._came_up():
                raise SurveyError(
                    f"{HOME}/server.log",
                    "Prefect's server did not start",
                    f"check the disk space and that log; the folder {HOME} is safe to delete",
                )
        if not self._migrated():
            write_whole(self.home / "migrated", version("prefect").encode())

    def advertise(self) -> None:
        write_whole(self.home / "server.json", json.dumps(asdict(self.address)).encode(), OWNER)

    def stop(self) -> None:
        if self.full:
            (self.home / "server.json").unlink(missing_ok=True)
        if self.process.stdin:
            self.process.stdin.close()
        try:
            self.process.wait(timeout=20)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()

    def _migrated(self) -> bool:
        stamp = self.home / "migrated"
        return (self.home / "prefect.db").exists() and stamp.exists() and stamp.read_text() == version("prefect")

    def _came_up(self) -> bool:
        """False if the server stopped by itself. One that is merely slow is stopped, and raises an error."""
        deadline = time.monotonic() + START_SECONDS
        while self.process.poll() is None:
            if self.address.answers():
                return True
            if time.monotonic() > deadline:
                self.stop()
                for unfinished in self.home.glob("prefect.db*") if self._first else ():
                    unfinished.unlink()
                what = f"it was still starting after {START_SECONDS:g} seconds"
                raise BusyError("Prefect's server", what, "run again when the machine or its drive is less busy")
            time.sleep(0.05)
        self.stop()
        return False

    def _damaged(self) -> bool:
        said = (self.home / "server.log").read_text(encoding="utf-8", errors="replace")
        return bool(_OF_THE_DATABASE.search(said)) and not _PASSING.search(said)


def served(folder: Path) -> Address | None:
    """The server of a `serve` that is running for this survey."""
    with suppress(OSError, ValueError, TypeError):
        address = Address(**json.loads((folder / HOME / "server.json").read_text()))
        if address.url.startswith("http://127.0.0.1:") and address.answers():
            return address
    return None


@contextmanager
def environment(values: Mapping[str, str]) -> Iterator[None]:
    before = {key: os.environ.get(key) for key in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for key, value in before.items():
            if value is None:
                os.environ.pop(key, None)
            else:
                os.environ[key] = value


@contextmanager
def connected(folder: Path, meanwhile: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Flows called within reach a server. `meanwhile` is done while a child server starts."""
    with ExitStack() as stack:
        child, address, team = None, None, team_server()
        if not team and not (address := served(folder)):
            child = ChildServer(folder)
            stack.callback(child.stop)
        # Prefect reads these as it is imported. A team's own choice of logging stands.
        chosen = {key: value for key, value in QUIET.items() if key not in os.environ}
        where = team.environment if team else {"PREFECT_HOME": str(folder / HOME)}
        stack.enter_context(environment(PRIVATE | chosen | where))
        with _uncollected(stack):
            from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL, temporary_settings

            logging.getLogger("EventsWorker").setLevel(logging.ERROR)
            meanwhile()
        if child:
            child.wait()
            address = child.address
        if address:
            stack.enter_context(environment(address.environment()))
        api = {PREFECT_API_URL: os.environ["PREFECT_API_URL"]}
        if login := os.environ.get("PREFECT_API_AUTH_STRING"):
            api[PREFECT_API_AUTH_STRING] = login
        stack.enter_context(temporary_settings(api))
        if team:
            team.require()
        stack.callback(_deliver_records)
        yield


@contextmanager
def _uncollected(until: ExitStack) -> Iterator[None]:
    """Keep the garbage collector off the objects that imports make: scanning them would cost seconds."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        until.callback(gc.unfreeze)
        if collecting:
            gc.enable()


def _deliver_records() -> None:
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    EventsWorker.drain_all(timeout=10)
    APILogWorker.drain_all(timeout=10)
