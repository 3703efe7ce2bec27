"""A wave's run: each stale stage in order, then the output folder. Resuming and rerunning are this same thing."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from surveywave.errors import SettingsError, SurveyError
from surveywave.notes import Note

from ..files.discovery import wait_until_settled
from .failures import as_survey_error
from .outputs import publish, publish_index, report_path
from .pipeline import Pipeline
from .record import State
from .safekeeping import keep_copies, require_level
from .stage import Stage
from .state import SurveyState
from .status import StageStatus, stage_status, wave_status


@dataclass(frozen=True)
class Order:
    """What a run is asked for, beyond doing the stale stages."""

    start: str | None = None  # force the stages from here on
    until: str | None = None
    request: Mapping[str, Any] = field(default_factory=dict)  # by the names in `Stage.requests`

    def request_of(self, stage: Stage) -> dict[str, Any]:
        return {key: value for key, value in self.request.items() if key in stage.requests}

    def calls_for(self, pipeline: Pipeline, status: StageStatus) -> bool:
        forced = self.start is not None and pipeline.named(self.start).name in pipeline.until(status.stage.name)
        return status.has_work or (status.ready and (forced or bool(self.request_of(status.stage))))


@dataclass(frozen=True)
class StageRun:
    stage: str
    state: State
    ran: bool
    seconds: float = 0.0
    reasons: Sequence[str] = ()  # why it ran, or why it waits
    summary: str = ""
    notes: Sequence[Note] = ()
    error: SurveyError | None = None
    missing: str | None = None  # the file that it waits for


@dataclass(frozen=True)
class WaveRun:
    wave: str
    stages: Sequence[StageRun]
    report: Path | None
    verdict: str | None
    reasons: Sequence[str] = ()  # for a verdict other than Pass

    @property
    def ran(self) -> list[str]:
        return [stage.stage for stage in self.stages if stage.ran]

    @property
    def errors(self) -> list[SurveyError]:
        return [stage.error for stage in self.stages if stage.error]


Listener = Callable[[str, StageRun], None]
Wrapper = Callable[[str, Callable[[], None]], None]  # runs a stage's work, as a flow does in a task


def check_order(state: SurveyState, wave: str, order: Order) -> None:
    """Refuse an order that cannot be carried out, or that would undo work that has gone to the field."""
    stages = state.pipeline.until(order.until)
    if order.start and state.pipeline.named(order.start).name not in stages:
        raise SettingsError("--from", f"{order.start} comes after {order.until}", "swap --from and --until")
    for request in order.request:
        stage = state.pipeline.asked(request)
        if stage.name not in stages:
            what, fix = f"the run would stop before the {stage.name}", f"use --until {stage.name}, or a later stage"
            raise SettingsError(f"--{request}", what, fix)
        if check := stage.requests[request]:
            check(state.snapshot(wave), bool(state.catalog.releases(wave)))


def _statuses(state: SurveyState, wave: str, order: Order) -> dict[str, StageStatus]:
    return wave_status(state, wave, state.pipeline.until(order.until)[-1])


def has_work(state: SurveyState, wave: str, order: Order) -> bool:
    return any(order.calls_for(state.pipeline, status) for status in _statuses(state, wave, order).values())


def run_wave(
    state: SurveyState,
    wave: str,
    order: Order = Order(),
    listen: Listener = lambda wave, stage: None,
    wrap: Wrapper = lambda stage, work: work(),
) -> WaveRun:
    """A failed stage stops only those that rest on it. The closing stage always runs, on whatever exists."""
    require_level(state)
    check_order(state, wave, order)
    statuses: dict[str, StageStatus] = {}
    runs = []
    for name in state.pipeline.until(order.until):
        status = stage_status(state, wave, state.pipeline[name], statuses)
        if order.calls_for(state.pipeline, status):
            run, status = _run_stage(state, wave, status, statuses, order, wrap)
        else:
            run = _described(status, ran=False, reasons=status.reasons)
        statuses[name] = status
        runs.append(run)
        listen(wave, run)
    if not state.rehearsal:
        failed = [name for name in state.pipeline.names if name not in statuses or statuses[name].state == "failed"]
        try:
            keep_copies(state)
            publish(state, wave, [*failed, *(run.stage for run in runs if run.error)])
            publish_index(state)
        except OSError:
            if not any(run.error for run in runs):  # on a full disk, the first error is the one to tell
                raise
        state.hashes.save()
    closing = statuses.get(state.pipeline.closing)
    report = closing.result if closing and closing.state == "done" else None
    facts = report.facts if report else {}
    path = report_path(state, wave) if report else None
    return WaveRun(wave, runs, path, facts.get("verdict"), facts.get("reasons", ()))


def _run_stage(
    state: SurveyState, wave: str, status: StageStatus, before: Mapping[str, StageStatus], order: Order, wrap: Wrapper
) -> tuple[StageRun, StageStatus]:
    stage, started = status.stage, time.monotonic()
    errors: list[SurveyError] = []

    def work() -> None:
        from .execution import execute, withdraw

        errors.clear()
        try:
            files = state.files(wave, state.needs(wave, stage.name))
            wait_until_settled(state.folder, [file.name for found in files.values() for file in found])
            current = stage_status(state, wave, stage, before)
            if current.withdrawn:
                withdraw(state, wave, stage)
            elif current.ready:
                execute(state, wave, current, {**current.request, **order.request_of(stage)})
        except (SurveyError, OSError) as error:
            errors.append(as_survey_error(error, f"wave {wave}, stage {stage.name}"))
            raise errors[0] from error.__cause__

    try:
        wrap(stage.name, work)
    except Exception:
        if not errors:
            raise
    after = stage_status(state, wave, stage, before)
    seconds = time.monotonic() - started
    if errors:
        return StageRun(stage.name, "failed", True, seconds, error=errors[0]), after
    return _described(after, True, status.reasons if after.state == "done" else after.reasons, seconds), after


def _described(status: StageStatus, ran: bool, reasons: Sequence[str], seconds: float = 0.0) -> StageRun:
    result = status.result if status.state == "done" else None
    summary, notes = (str(result.facts.get("summary") or ""), result.notes) if result else ("", ())
    return StageRun(status.stage.name, status.state, ran, seconds, reasons, summary, notes, missing=status.missing)


def forecast(state: SurveyState, wave: str, order: Order) -> dict[str, str]:
    """The stages that a run would do, each with its reason. Those behind a stale one run only if its result changes."""
    check_order(state, wave, order)
    found: dict[str, str] = {}
    statuses = _statuses(state, wave, order)
    for name, status in statuses.items():
        ahead = [other for other in state.pipeline.upstream(name) if other in found]
        needs = state.needs(wave, name)
        lacks_files = any(needs.files[role].required and not files for role, files in state.files(wave, needs).items())
        blocked = any(statuses[other].state != "done" and other not in found for other in status.stage.after)
        if order.calls_for(state.pipeline, status):
            found[name] = (
                "it failed last time" if status.state == "failed" else "; ".join(status.reasons) or "asked for"
            )
        elif ahead and not lacks_files and not blocked:
            found[name] = f"if the result of {ahead[-1]} changes" if status.result else f"after {ahead[-1]}"
    return found
