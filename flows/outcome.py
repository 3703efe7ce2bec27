"""What Prefect is told of a run: its final state and its log. Neither holds a unit's id or value."""

import logging
from collections.abc import Sequence
from typing import Any

from prefect.logging.handlers import APILogHandler
from prefect.states import Completed, State

from surveywave.errors import BusyError, SurveyError
from surveywave.tasks.engine.runner import WaveRun

NAMES = ("Hold", "Waiting", "Review", "Completed")  # a run of several waves takes the first that any of them has
REASONS_SHOWN = 3


class RunFailed(Exception):
    """A SurveyError without its examples."""


class RunInterrupted(RunFailed):
    """A failure whose cause may pass, such as a locked file, so that a retry can succeed."""


def without_examples(error: SurveyError) -> RunFailed:
    kind = RunInterrupted if isinstance(error, BusyError) else RunFailed
    return kind(f"{error.where}: {error.what}. To fix: {error.fix}")


def log(text: str, level: int = logging.INFO) -> None:
    """Add a line to the current run's log, and not to the terminal. Prefect's own loggers are kept quiet."""
    APILogHandler().handle(logging.LogRecord("surveywave", level, __file__, 0, text, None, None))


def standing(run: WaveRun) -> tuple[str, str]:
    """One of NAMES, and a sentence."""
    more = len(run.reasons) - REASONS_SHOWN
    reasons = " ".join(run.reasons[:REASONS_SHOWN]) + f" The report has {more:,} more." * (more > 0)
    if run.errors:
        return "Hold", f"Wave {run.wave} is on Hold. {without_examples(run.errors[0])}"
    if run.verdict == "Hold":
        return "Hold", f"Wave {run.wave} is on Hold. {reasons}"
    if waiting := next((stage for stage in run.stages if stage.state == "waiting"), None):
        return "Waiting", f"Wave {run.wave} is waiting at the stage {waiting.stage}: {'; '.join(waiting.reasons)}."
    if run.verdict == "Review":
        return "Review", f"Wave {run.wave} needs a Review. {reasons}"
    return "Completed", f"Wave {run.wave} " + ("passed." if run.verdict else f"is done up to {run.stages[-1].stage}.")


def final_state(runs: Sequence[WaveRun]) -> State[Any]:
    """A completed state, named for the wave that most needs attention. If a stage failed, RunFailed is raised."""
    if failed := [standing(run)[1] for run in runs if run.errors]:
        raise RunFailed("\n".join(failed))
    found = sorted(map(standing, runs), key=lambda pair: NAMES.index(pair[0])) or [("Completed", "No wave is due.")]
    return Completed(name=found[0][0], message="\n".join(text for _, text in found))
