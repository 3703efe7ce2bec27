"""Serving a survey's schedule, on a server of its own or on the team's."""

import os
import signal
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from surveywave.errors import BusyError, SettingsError
from surveywave.tasks.engine.lock import holding
from surveywave.tasks.engine.state import SurveyState
from surveywave.tasks.pipeline import open_survey

from .server import HOME, PRIVATE, QUIET, ChildServer, environment, served
from .team import team_server

POLL_SECONDS = 5


def serve_survey(folder: Path, port: int, say: Callable[[str], None]) -> None:
    """Until SIGINT or SIGTERM. It must be the first user of Prefect in its process."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        with holding(folder, say):
            state = open_survey(folder)
            stack.enter_context(environment(QUIET | dict(os.environ) | PRIVATE))
            if team := team_server():
                stack.enter_context(environment(team.environment))
                team.require()
                where = f"on the server in {team.named_in}"
            else:
                where = _start_own_server(state, port, stack)
        _serve(state, bool(team), lambda name: say(_greeting(state, name, where)))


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


def _greeting(state: SurveyState, name: str, where: str) -> str:
    schedule = state.settings.all[-1].schedule
    return (
        f"Serving {state.settings.base.name} {where}.\n"
        f"Its deployment is {name!r}. Due waves are run at `{schedule.cron}`, {schedule.timezone}. Stop with Ctrl-C."
    )


def _serve(state: SurveyState, shared: bool, started: Callable[[str], None]) -> None:
    from prefect import serve

    deployment = deployment_of(state, shared)
    started(deployment.name)
    # The schedule is not paused at shutdown, so that runs missed in the meantime are made up at the restart.
    serve(deployment, limit=1, pause_on_shutdown=False, print_starting_message=False, query_seconds=POLL_SECONDS)


def deployment_of(state: SurveyState, shared: bool) -> Any:
    """On a `shared` server it takes no other's place. On the survey's own it does, since the folder may have moved."""
    from prefect.schedules import Cron
    from prefect.types.entrypoint import EntrypointType

    from .deployment import allowed_name, free_name, host_tag
    from .schedule import run_survey

    schedule = state.settings.all[-1].schedule
    try:
        ticks = Cron(schedule.cron, timezone=schedule.timezone, slug="due-waves")
    except ValueError:
        raise SettingsError(
            "survey.toml, schedule.cron", f"{schedule.cron!r} is no cron expression", 'write it like "0 6 * * *"'
        ) from None
    return run_survey.to_deployment(
        free_name(state.settings.base.name, state.folder) if shared else allowed_name(state.settings.base.name),
        schedule=ticks,
        parameters={"folder": str(state.folder)},
        tags=[host_tag()] if shared else [],
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
