"""The flow of one wave. Prefect stores parameters and messages, so it is given paths and told no unit's id."""

import re
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from prefect import flow, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.events import emit_event

from surveywave.data_contracts.suites.report import ReportFacts
from surveywave.errors import BusyError, SurveyError
from surveywave.tasks.engine.failures import as_survey_error
from surveywave.tasks.engine.runner import Listener, Order, WaveRun, run_wave
from surveywave.tasks.engine.state import SurveyState

RETRY_SECONDS = [1.0, 4.0]


class RunFailed(Exception):
    """A SurveyError without its examples."""


class RunInterrupted(RunFailed):
    """A failure whose cause may pass, such as a locked file, so that a retry can succeed."""


@dataclass
class _Handover:
    """The flow's inputs and results, kept out of its parameters so that Prefect does not store them."""

    state: SurveyState
    listen: Listener
    run: WaveRun | None = None
    error: Exception | None = None


_handover: ContextVar[_Handover] = ContextVar("handover")


def run_as_flow(state: SurveyState, wave: str, order: Order, listen: Listener) -> WaveRun:
    handover = _Handover(state, listen)
    token = _handover.set(handover)
    try:
        named = _wave_flow.with_options(flow_run_name=lambda: run_name(state, wave))
        ended = named(str(state.folder), wave, order.start, order.until, dict(order.request), return_state=True)
    except Exception as error:
        raise SurveyError(
            f"wave {wave}",
            f"Prefect's server could not record the run ({type(error).__name__})",
            "check the disk space and run again; stages that were done are kept",
        ) from error
    finally:
        _handover.reset(token)
    if handover.run is None:
        raise handover.error or SurveyError(f"wave {wave}", f"the flow ended as {ended.name}", "run again")
    return handover.run


def run_name(state: SurveyState, wave: str) -> str:
    return f"{prefect_name(state)} {wave}"


def prefect_name(state: SurveyState) -> str:
    """The survey's name without the characters that Prefect refuses."""
    return re.sub(r"[/%&<>{}]", " ", state.settings.base.name).strip() or "survey"


def without_examples(error: SurveyError) -> RunFailed:
    kind = RunInterrupted if isinstance(error, BusyError) else RunFailed
    return kind(f"{error.where}: {error.what}. To fix: {error.fix}")


@flow(name="surveywave wave", persist_result=False)
def _wave_flow(folder: str, wave: str, start: str | None, until: str | None, request: dict[str, Any]) -> None:
    handover = _handover.get()
    state = handover.state
    before = state.snapshot(wave).facts(ReportFacts).get("verdict")
    try:
        handover.run = run = run_wave(state, wave, Order(start, until, request), handover.listen, _as_task)
    except Exception as error:
        handover.error = as_survey_error(error, f"wave {wave}")
        raise without_examples(handover.error) from None
    _announce(state, run, before)
    if run.errors:
        raise without_examples(run.errors[0])


def _may_pass(task: Any, task_run: Any, state: Any) -> bool:
    return isinstance(state.result(raise_on_failure=False), RunInterrupted)


def _as_task(stage: str, work: Callable[[], None]) -> None:
    @task(
        name=stage,
        task_run_name=stage,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(RETRY_SECONDS),
        retry_delay_seconds=RETRY_SECONDS,
        retry_condition_fn=_may_pass,
    )
    def run_stage() -> None:
        try:
            work()
        except SurveyError as error:
            raise without_examples(error) from None

    run_stage()


def _announce(state: SurveyState, run: WaveRun, verdict_before: str | None) -> None:
    """A summary artifact for the run's page, and the events that an automation can turn into a message."""
    slug = re.sub(r"[^a-z0-9]+", "-", run_name(state, run.wave).lower()).strip("-")
    resource = {"prefect.resource.id": f"surveywave.wave.{slug}", "prefect.resource.name": run_name(state, run.wave)}
    about = {"wave": run.wave, "report": str(run.report or "")}
    for stage in run.stages:
        if stage.error:
            message = str(without_examples(stage.error))
            emit_event("surveywave.stage.failed", resource, payload=about | {"stage": stage.stage, "message": message})
    if run.verdict not in (None, "Pass", verdict_before):
        message = f"The verdict is {run.verdict}."
        emit_event("surveywave.verdict.turned", resource, payload=about | {"verdict": run.verdict, "message": message})
    rows = "".join(f"| {stage.stage} | {stage.state} | {'yes' if stage.ran else 'no'} |\n" for stage in run.stages)
    report = f"Verdict: **{run.verdict}**. Report: `{run.report}`" if run.report else "This run wrote no report."
    create_markdown_artifact(f"{report}\n\n| Stage | State | Ran now |\n|---|---|---|\n{rows}", key=slug)
