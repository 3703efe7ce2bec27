"""Serving a survey's schedule, on a server of its own or on the team's."""

import os
import signal
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from surveywave.errors import BusyError, SettingsError
from surveywave.tasks.engine.lock import holding
from surveywave.tasks.engine.state import SurveyState
from surveywave.tasks.pipeline import open_survey

from .server import HOME, PRIVATE, QUIET, ChildServer, environment, require_team_server, served

POLL_SECONDS = 5


def serve_survey(folder: Path, port: int, say: Callable[[str], None]) -> None:
    """Until SIGINT or SIGTERM. It must be the first user of Prefect in its process."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        with holding(folder, say):
            state = open_survey(folder)
            stack.enter_context(environment(QUIET | dict(os.environ) | PRIVATE))
            if "PREFECT_API_URL" in os.environ:
                require_team_server()
                where = "on the server in PREFECT_API_URL"
            else:
                where = _start_own_server(state, port, stack)
        _serve(state, lambda: say(_greeting(state, where)))


def _start_own_server(state: SurveyState, port: int, stack: ExitStack) -> str:
    if running := served(state.folder):
        what = f"the survey is already served at {running.url.removesuffix('/api')}"
        raise BusyError("serve", what, "use that server, or stop it first")
    child = ChildServer(state.folder, port, full=True)
    stack.callback(child.stop)
    child.wait()
    child.advertise()
    stack.enter_context(environment(child.address.environment() | {"PREFECT_HOME": str(child.home)}))
    return f"at {child.address.url.removesuffix('/api')}\nThe password is `login` in {HOME}/server.json"


def _greeting(state: SurveyState, where: str) -> str:
    schedule = state.settings.all[-1].schedule
    return (
        f"Serving {state.settings.base.name} {where}.\n"
        f"Due waves are run at `{schedule.cron}`, {schedule.timezone}. Stop with Ctrl-C."
    )


def _serve(state: SurveyState, started: Callable[[], None]) -> None:
    from prefect import serve
    from prefect.schedules import Cron
    from prefect.types.entrypoint import EntrypointType

    from .schedule import run_survey
    from .wave import prefect_name

    schedule = state.settings.all[-1].schedule
    try:
        ticks = Cron(schedule.cron, timezone=schedule.timezone, slug="due-waves")
    except ValueError:
        raise SettingsError(
            "survey.toml, schedule.cron", f"{schedule.cron!r} is no cron expression", 'write it like "0 6 * * *"'
        ) from None
    deployment = run_survey.to_deployment(
        prefect_name(state),
        schedule=ticks,
        parameters={"folder": str(state.folder)},
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    started()
    # The schedule is not paused at shutdown, so that runs missed in the meantime are made up at the restart.
    serve(deployment, limit=1, pause_on_shutdown=False, print_starting_message=False, query_seconds=POLL_SECONDS)
