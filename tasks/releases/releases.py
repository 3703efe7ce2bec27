"""Freezing a wave's results as its next numbered release."""

from dataclasses import replace

from surveywave.data_contracts.suites.follow_up import FollowUpFacts
from surveywave.errors import SurveyError

from ..engine.outputs import publish, publish_index, released_files
from ..engine.state import SurveyState
from ..engine.status import wave_status


def require_fresh(state: SurveyState, wave: str) -> None:
    for name, status in wave_status(state, wave).items():
        if status.state != "done":
            why = "" if status.state == "failed" else f" ({'; '.join(status.reasons)})"
            raise SurveyError(
                f"wave {wave}",
                f"it cannot be released, since the stage {name} is {status.state}{why}",
                f"run `surveywave run {wave}`, read the report, and release again",
            )


def is_provisional(state: SurveyState, wave: str) -> bool:
    """Its follow-up has cells too thin for the two-phase estimate, which a release has to merge first."""
    return bool(state.snapshot(wave).facts(FollowUpFacts).get("provisional"))


def _has_more_to_release(state: SurveyState, wave: str) -> bool:
    """Whether a release made now would hold a file that the latest lacks, as after an upgrade with a new stage."""
    now = released_files(state, state.edition(wave, 0, state.pipeline.names))
    return bool(now.keys() - released_files(state, state.catalog.releases(wave)[-1]).keys())


def release(state: SurveyState, wave: str) -> tuple[int, bool]:
    """The release's number, and whether it is new. Its report, which carries the number, is in the same commit."""
    from surveywave.data_contracts.validation import Verdict

    from ..engine.execution import checked_result, enter, save
    from ..engine.inputs import versions

    require_fresh(state, wave)
    if (same := state.current_release(wave)) and not _has_more_to_release(state, wave):
        return same, False
    stored, number = state.catalog, len(state.catalog.releases(wave)) + 1
    try:
        state.catalog = stored.copy()
        state.catalog.editions[wave][number] = draft = replace(
            state.edition(wave, number, state.pipeline.names), versions=versions()
        )
        status = wave_status(state, wave)[state.pipeline.closing]
        verdicts: list[Verdict] = []
        contents = enter(state, wave, status, {}, checked_result(state, wave, status, {}, verdicts), verdicts)
        final = replace(state.edition(wave, number, state.pipeline.names), versions=draft.versions, at=draft.at)
        state.catalog.editions[wave][number] = final
        save(state, stored, *contents)
    except BaseException:
        state.catalog = stored
        raise
    publish(state, wave, failed=[])
    publish_index(state)
    return number, True
