"""A wave's run: each stale stage in order, then the output folder. Resuming and rerunning are this same thing."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from surveywave.errors import SettingsError, SurveyError
from surveywave.notes import Note

from ..files.discovery import wait_until_settled
from ..pipeline import NAMES, STAGES, stage_named, upstream
from .failures import as_survey_error
from .outputs import publish, publish_index, report_path
from .record import State
from .state import SurveyState
from .status import StageStatus, stage_status, wave_status

_STAGE_OF_REQUEST = {"redraw": "sample", "reserve": "sample", "follow_up": "follow-up", "close": "follow-up"}


@dataclass(frozen=True)
class Order:
    """What a run is asked for, beyond doing the stale stages."""

    start: str | None = None  # force the stages from here on
    until: str | None = None
    request: Mapping[str, Any] = field(default_factory=dict)  # redraw, reserve, follow_up or close

    @property
    def stages(self) -> list[str]:
        return NAMES[: NAMES.index(stage_named(self.until).name) + 1] if self.until else NAMES

    def request_of(self, stage: str) -> dict[str, Any]:
        return {key: value for key, value in self.request.items() if _STAGE_OF_REQUEST[key] == stage}

    def calls_for(self, status: StageStatus) -> bool:
        name = status.stage.name
        forced = self.start is not None and NAMES.index(name) >= NAMES.index(stage_named(self.start).name)
        return status.has_work or (status.ready and (forced or bool(self.request_of(name))))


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
    """Refuse what would undo work that has gone to the field."""
    results = state.results(wave)
    followed_up = "follow-up" in results and results["follow-up"].facts.get("drawn")
    where = f"wave {wave}"
    if order.start and stage_named(order.start).name not in order.stages:
        raise SettingsError("--from", f"{order.start} comes after {order.until}", "swap --from and --until")
    if order.request.get("redraw") and "sample" not in order.stages:
        raise SettingsError("--redraw", "the run would stop before the sample", "use --until sample, or a later stage")
    if order.request.get("redraw") and ("responses" in results or followed_up or state.catalog.releases(wave)):
        what = "returns are loaded, so its sample has gone to the field and cannot be redrawn"
        raise SettingsError(where, what, f"keep it; `surveywave reserve {wave} --n N` adds units")
    if order.request.get("reserve") and followed_up:
        what = "the follow-up is drawn, and added units would have had no chance of being in it"
        raise SettingsError(where, what, "in later waves, release the reserve before the follow-up")
    if order.request.get("reserve") and "sample" not in results:
        raise SettingsError(where, "no sample is drawn yet", f"run `surveywave run {wave}` first")


def has_work(state: SurveyState, wave: str, order: Order) -> bool:
    return any(order.calls_for(status) for status in wave_status(state, wave, order.stages[-1]).values())


def run_wave(
    state: SurveyState,
    wave: str,
    order: Order = Order(),
    listen: Listener = lambda wave, stage: None,
    wrap: Wrapper = lambda stage, work: work(),
) -> WaveRun:
    """A failed stage stops only those that rest on it. The report always runs, on whatever exists."""
    check_order(state, wave, order)
    statuses: dict[str, StageStatus] = {}
    runs = []
    for name in order.stages:
        status = stage_status(state, wave, STAGES[name], statuses)
        if order.calls_for(status):
            run, status = _run_stage(state, wave, status, statuses, order, wrap)
        else:
            run = _described(status, ran=False, reasons=status.reasons)
        statuses[name] = status
        runs.append(run)
        listen(wave, run)
    if not state.rehearsal:
        failed = [name for name in NAMES if name not in statuses or statuses[name].state == "failed"]
        publish(state, wave, [*failed, *(run.stage for run in runs if run.error)])
        publish_index(state)
        state.hashes.save()
    report = statuses["report"].result if "report" in statuses and statuses["report"].state == "done" else None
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
            files = state.files(wave, stage.needs(state.settings.of(wave)))
            wait_until_settled(state.folder, [file.name for found in files.values() for file in found])
            current = stage_status(state, wave, stage, before)
            if current.withdrawn:
                withdraw(state, wave, stage)
            elif current.ready:
                execute(state, wave, current, {**current.request, **order.request_of(stage.name)})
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
    statuses = wave_status(state, wave, order.stages[-1])
    for name, status in statuses.items():
        ahead = [other for other in (found if name == "report" else upstream(name)) if other in found]
        needs = status.stage.needs(state.settings.of(wave))
        lacks_files = any(needs.files[role].required and not files for role, files in state.files(wave, needs).items())
        blocked = any(statuses[other].state != "done" and other not in found for other in status.stage.after)
        if order.calls_for(status):
            found[name] = (
                "it failed last time" if status.state == "failed" else "; ".join(status.reasons) or "asked for"
            )
        elif ahead and not lacks_files and not blocked:
            found[name] = f"if the result of {ahead[-1]} changes" if status.result else f"after {ahead[-1]}"
    return found
