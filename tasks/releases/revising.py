"""Waves that are revised together: until they are released, each rests on the revision of the one before."""

from collections.abc import Sequence

from surveywave.errors import SurveyError

from ..engine.state import SurveyState
from ..engine.status import wave_status


def begin(state: SurveyState, waves: Sequence[str]) -> None:
    _store(state, state.catalog.revising | {wave for wave in waves if state.catalog.releases(wave)})


def settle(state: SurveyState) -> None:
    """Let go of the waves before the first that differs from its release: nothing of theirs awaits one."""
    waves = sorted(state.catalog.revising)
    while waves and state.current_release(waves[0]) and _is_done(state, waves[0]):
        waves.pop(0)
    _store(state, frozenset(waves))


def _is_done(state: SurveyState, wave: str) -> bool:
    return all(status.state == "done" for status in wave_status(state, wave, state.pipeline.names[-2]).values())


def _store(state: SurveyState, waves: frozenset[str]) -> None:
    if waves == state.catalog.revising:
        return
    stored, state.catalog = state.catalog, state.catalog.copy()
    state.catalog.revising = waves
    if not state.rehearsal:
        from ..warehouse.commit import commit

        commit(state.warehouse, stored, state.catalog, {}, {})


def require_bases_released(state: SurveyState, waves: Sequence[str]) -> None:
    """A release must not rest on a revision that nobody outside the office has seen."""
    revised = [wave for wave in sorted(state.catalog.revising) if wave < waves[0] and not state.current_release(wave)]
    if revised:
        raise SurveyError(
            f"wave {waves[0]}",
            f"it rests on a revision of {revised[0]} that is not released",
            f"release them together with `surveywave release {revised[0]}..{waves[-1]}`",
        )
