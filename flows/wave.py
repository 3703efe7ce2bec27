"""The flow of one wave. Prefect stores parameters and messages, so it is given paths and told no unit's id."""

import logging
import re
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from prefect import flow, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext
from prefect.events import emit_event
from prefect.flow_engine import run_flow_sync
from prefect.states import State

from surveywave.data_contracts.suites.report import ReportFacts
from surveywave.errors import SurveyError
from surveywave.tasks.engine.failures import as_survey_error
from surveywave.tasks.engine.runner import Listener, Order, StageRun, WaveRun, run_wave
from surveywave.tasks.engine.state import SurveyState

from .deployment import FLOW, allowed_name, run_of_deployment
from .outcome import RunInterrupted, final_state, log, standing, without_examples

RETRY_SECONDS = [1.0, 4.0]


@dataclass
class _Handover:
    """The flow's inputs and results, kept out of its parameters so that Prefect does not store them."""

    state: SurveyState
    listen: Listener
    run: WaveRun | None = None
    error: Exception | None = None


_handover: ContextVar[_Handover] = ContextVar("handover")


def run_as_flow(state: SurveyState, wave: str, order: Order, listen: Listener) -> WaveRun:
    if _started_for(wave):
        return _perform(state, wave, order, listen)
    handover = _Handover(state, listen)
    token = _handover.set(handover)
    try:
        name, folder = run_name(state, wave), str(state.folder)
        # These are what a retry is given. It never repeats a request, which could add a reserve twice.
        own = run_of_deployment(
            state.folder, name, {"folder": folder, "wave": wave, "from_stage": _start(state, order)}
        )
        parameters: dict[str, Any] = {"folder": folder, "wave": wave, "start": order.start, "until": order.until}
        parameters |= {"request": dict(order.request)}
        ended = run_flow_sync(_wave_flow.with_options(flow_run_name=lambda: name), own, parameters, return_type="state")
    except Exception as error:
        raise SurveyError(
            f"wave {wave}",
            f"Prefect's server could not record the run ({type(error).__name__})",
            "check the disk space and run again; stages that were done are kept",
        ) from error
    finally:
        _handover.reset(token)
    if handover.run is None:
        raise handover.error or SurveyError(f"wave {wave}", f"the flow ended as {ended}", "run again")
    return handover.run


def run_name(state: SurveyState, wave: str) -> str:
    return f"{allowed_name(state.settings.base.name)} {wave}"


def _started_for(wave: str) -> bool:
    """Whether this is already the wave's own run, as when it is retried or was started with its name."""
    current = FlowRunContext.get()
    return bool(
        current and current.flow and current.flow.name == FLOW and (current.parameters or {}).get("wave") == wave
    )


def _start(state: SurveyState, order: Order) -> str | None:
    return order.start and state.pipeline.named(order.start).name


@flow(name="surveywave wave", persist_result=False)
def _wave_flow(folder: str, wave: str, start: str | None, until: str | None, request: dict[str, Any]) -> State[Any]:
    handover = _handover.get()
    try:
        handover.run = _perform(handover.state, wave, Order(start, until, request), handover.listen)
    except Exception as error:
        handover.error = as_survey_error(error, f"wave {wave}")
        log(str(failure := without_examples(handover.error)), logging.ERROR)
        raise failure from None
    if not handover.run.errors:
        log(standing(handover.run)[1])
    return final_state([handover.run])


def _perform(state: SurveyState, wave: str, order: Order, listen: Listener) -> WaveRun:
    def logged(wave: str, stage: StageRun) -> None:
        if stage.ran and not stage.error:
            log(f"The stage {stage.stage} is {stage.state}. {stage.summary}".strip())
        listen(wave, stage)

    before = state.snapshot(wave).facts(ReportFacts).get("verdict")
    run = run_wave(state, wave, order, logged, _as_task)
    _announce(state, run, before)
    return run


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
            log(f"The stage {stage} failed. {without_examples(error)}", logging.ERROR)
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
