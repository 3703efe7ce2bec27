"""Which of a wave's stages are done, and why the others are not."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..warehouse.records import Attempt, StoredResult, digest
from .due import days_since_due
from .fingerprint import closing_fingerprint, fingerprint, reasons
from .record import StageRecord, State
from .stage import Stage
from .state import SurveyState


@dataclass(frozen=True)
class StageStatus:
    stage: Stage
    state: State
    reasons: Sequence[str] = ()
    ready: bool = True  # the stages before it are done, and its files are there
    inputs: Mapping[str, str] = field(default_factory=dict)
    result: StoredResult | None = None  # the stored one, which is out of date unless the state is done
    attempt: Attempt | None = None
    missing: str | None = None  # the file that it waits for
    request: Mapping[str, Any] = field(default_factory=dict)  # what the schedule asks of it

    @property
    def withdrawn(self) -> bool:
        """Files were collected, and now there are none."""
        return self.stage.collects and self.missing is not None and self.result is not None

    @property
    def has_work(self) -> bool:
        return self.withdrawn or (self.ready and self.state in ("stale", "failed"))

    def record(self) -> StageRecord:
        current = self.result if self.state == "done" else None
        return StageRecord(
            self.stage.name,
            self.state,
            reasons=() if self.state == "failed" else self.reasons,
            failure=self.attempt.failure if self.attempt else None,
            notes=current.notes if current else (),
            checks=current.checks if current else self.attempt.checks if self.attempt else (),
            method_version=self.stage.version,
        )


def wave_status(state: SurveyState, wave: str, until: str | None = None) -> dict[str, StageStatus]:
    found: dict[str, StageStatus] = {}
    for stage in state.pipeline:
        found[stage.name] = stage_status(state, wave, stage, found)
        if stage.name == until:
            break
    return found


def outdated_bases(state: SurveyState, wave: str) -> list[str]:
    """A sentence for each unreleased earlier wave whose figures this one reads, although they are out of date."""
    anchor = state.pipeline.anchor
    bases = {base for role in ("previous", "year_ago") for base in state.earlier_waves(wave, role, [anchor])}
    return [
        f"Wave {wave} rests on {anchor} of {base} that are out of date. `surveywave run` brings both up to date."
        for base in sorted(bases)
        if not state.catalog.releases(base) and wave_status(state, base, anchor)[anchor].state != "done"
    ]


def stage_status(state: SurveyState, wave: str, stage: Stage, before: Mapping[str, StageStatus]) -> StageStatus:
    pointer = state.catalog.pointers.get(wave, {}).get(stage.name)
    result = state.catalog.results[pointer.result] if pointer else None
    if stage.closing:
        if before[first := state.pipeline.names[0]].state == "waiting":
            return StageStatus(stage, "waiting", [f"waits for {first}"], ready=False, result=result)
        inputs = closing_fingerprint(state, wave, stage, [other.record() for other in before.values()])
    else:
        if blocker := next((name for name in stage.after if before[name].state != "done"), None):
            held: State = "stale" if result else "waiting"
            return StageStatus(stage, held, [f"waits for {blocker}"], ready=False, result=result)
        needs = state.needs(wave, stage.name)
        for role, files in state.files(wave, needs).items():
            if needs.files[role].required and not files:
                name = needs.files[role].pattern.replace("{wave}", wave)
                return StageStatus(stage, "waiting", [f"waits for {name}"], ready=False, result=result, missing=name)
        inputs = fingerprint(state, wave, stage)

    why = reasons(pointer.inputs, inputs) if pointer else ["it has not run yet"]
    request = {}
    if stage.due and not state.catalog.releases(wave):
        due = stage.due(state.settings.of(wave), result.facts if result else {}, days_since_due(state, wave))
        # A request that was made of the same inputs would find nothing more to do.
        if due and (why or not (pointer and pointer.request.get(due.request))):
            why, request = [*why, due.reason], {due.request: True}
    if not why:
        return StageStatus(stage, "done", inputs=inputs, result=result)
    attempt = state.catalog.attempts.get((wave, stage.name))
    if attempt and attempt.inputs == digest(inputs):
        ended: State = "failed" if attempt.failure else "waiting"
        return StageStatus(stage, ended, [attempt.message], True, inputs, result, attempt, request=request)
    return StageStatus(stage, "stale", why, inputs=inputs, result=result, request=request)
