"""Which of a wave's stages are done, and why the others are not."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..warehouse.records import Attempt, StoredResult, digest
from .due import days_since_due
from .fingerprint import closing_fingerprint, fingerprint, has_other_files, reasons
from .record import BaseRecord, StageRecord, State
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


def bases(state: SurveyState, wave: str) -> list[BaseRecord]:
    """What there is to say of the earlier waves whose figures this one is compared with."""
    anchor, closing, found = state.pipeline[state.pipeline.anchor], state.pipeline.closing, []
    earlier = {base for role in ("previous", "year_ago") for base in state.earlier_waves(wave, role, [anchor.name])}
    for base in sorted(earlier):
        read, current = state.as_read_by_others(base), state.results(base)
        report = (read.results if read.release else current).get(closing)
        if has_new_files(state, base) if read.release else _is_outdated(state, base):
            found.append(BaseRecord(base, "out of date"))
        elif anchor.name in current and len({anchor.identify(one[anchor.name]) for one in (current, read.results)}) > 1:
            found.append(BaseRecord(base, "revised"))
        elif report and report.facts["verdict"] == "Hold":
            found.append(BaseRecord(base, "on hold"))
        elif state.is_revising(base) and not state.current_release(base):
            found.append(BaseRecord(base, "revising"))
    return found


def _is_outdated(state: SurveyState, wave: str) -> bool:
    return wave_status(state, wave, state.pipeline.anchor)[state.pipeline.anchor].state != "done"


def has_new_files(state: SurveyState, wave: str) -> bool:
    """Whether files have been collected for the wave that its figures do not rest on.

    That is all that outdates a release: it is meant to outlast new settings and new versions of surveywave.
    """
    figures = state.catalog.editions[wave].get(0, state.basis(wave))
    collecting = (stage.name for stage in state.pipeline if stage.collects)
    return any(has_other_files(state, wave, name, figures.inputs.get(name, {})) for name in collecting)


def outdated_bases(state: SurveyState, wave: str) -> list[str]:
    """A sentence for each earlier wave whose figures this one reads, although they are out of date."""
    return [
        f"Wave {wave} rests on {state.pipeline.anchor} of {base.wave} that are out of date. "
        f"`surveywave run {base.wave}..{wave}` brings both up to date."
        for base in bases(state, wave)
        if base.standing == "out of date"
    ]


def stage_status(state: SurveyState, wave: str, stage: Stage, before: Mapping[str, StageStatus]) -> StageStatus:
    pointer = state.catalog.pointers.get(wave, {}).get(stage.name)
    result = state.catalog.results[pointer.result] if pointer else None
    if stage.closing:
        if before[first := state.pipeline.names[0]].state == "waiting":
            return StageStatus(stage, "waiting", [f"waits for {first}"], ready=False, result=result)
        others = [other.record() for other in before.values()]
        inputs = closing_fingerprint(state, wave, stage, others, lambda: bases(state, wave))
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
