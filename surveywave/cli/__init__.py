"""The command line. A command imports what it needs when it is called, so that `--help` answers at once."""

import atexit
import gc
import os
import sys
import traceback
from collections.abc import Sequence
from typing import Annotated

import typer

import surveywave
from surveywave.tasks.engine.failures import as_survey_error

from . import demo, follow_up, init, plan, results, run, simulate
from .terminal import plain, say

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    epilog="Exit status: 0 done or waiting for returns, 1 a stage failed, 2 wrong usage or settings, "
    "3 data broke a contract. Any command takes --debug, which shows tracebacks.",
)


def _version(wanted: bool) -> None:
    if wanted:
        say(f"surveywave {surveywave.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    """Run a repeated survey: sample, returns, weights, estimates and a quality report. Begin with `demo`."""


for _command in (
    demo.demo,
    init.init,
    results.check,
    run.run,
    results.status,
    results.export,
    plan.plan,
    simulate.simulate,
    run.reserve,
    follow_up.follow_up,
    run.release,
    run.recover,
    run.serve,
):
    app.command()(_command)


def main(arguments: Sequence[str] | None = None) -> None:
    given = list(sys.argv[1:] if arguments is None else arguments)
    if arguments is None:  # the process is ours, and what a command imports is no garbage
        gc.set_threshold(20_000)
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a name in another script must not end the run
    try:
        app([argument for argument in given if argument != "--debug"], prog_name="surveywave")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as cause:
        error = as_survey_error(cause, "surveywave")
        if "--debug" in given:
            traceback.print_exception(cause)
        if not error.shown:
            say(plain("Error. ", "bold red"), str(error), error=True)
        sys.exit(error.exit_status)
