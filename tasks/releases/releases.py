"""Freezing waves' results as their next numbered releases, all in one commit or none."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from surveywave.data_contracts.settings.loading import FILE as SETTINGS_FILE
from surveywave.data_contracts.suites.follow_up import FollowUpFacts
from surveywave.errors import SurveyError
from surveywave.wording import shortened

from ..engine.outputs import publish, publish_index, released_files
from ..engine.safekeeping import keep_copies, require_level
from ..engine.stage import RELEASE_ONLY
from ..engine.state import SurveyState
from ..engine.status import wave_status
from .revising import require_bases_released, settle


def require_fresh(state: SurveyState, wave: str, until: str | None = None) -> None:
    for name, status in wave_status(state, wave, until).items():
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


def drafts_in_series(state: SurveyState, waves: Sequence[str]) -> str | None:
    """A sentence about the earlier waves that have figures but no release, since these waves' series gives them."""
    earlier = (wave for wave in state.waves if wave < waves[0] and not state.catalog.releases(wave))
    if not (drafts := [wave for wave in earlier if state.pipeline.anchor in state.basis(wave).results]):
        return None
    return (
        f"publish/series.csv also holds draft figures of {shortened(drafts)}. Release those unchanged before the file "
        "leaves the office: figures that differ from the draft could give away a late return or a hidden figure."
    )


def _has_more_to_release(state: SurveyState, wave: str) -> bool:
    """Whether a release made now would hold a file that the latest lacks, as after an upgrade with a new stage."""
    now = released_files(state, state.edition(wave, 0, state.pipeline.names))
    return bool(now.keys() - released_files(state, state.catalog.releases(wave)[-1]).keys())


def release(state: SurveyState, waves: Sequence[str]) -> dict[str, tuple[int, bool]]:
    """Each wave's release number, and whether it is new. The reports carry the numbers, so share the commit."""
    from ..engine.execution import save
    from .citations import cite_releases

    require_level(state)
    require_bases_released(state, waves)
    for wave in waves:
        require_fresh(state, wave)
    later = [wave for wave in state.waves if wave > waves[0] and wave not in waves and not state.current_release(wave)]
    reported = [wave for wave in later if wave_status(state, wave)[state.pipeline.closing].state == "done"]
    stored, numbers = state.catalog, {}
    tables: dict[str, Any] = {}
    blobs: dict[str, bytes] = {}
    try:
        state.catalog = stored.copy()
        for wave in sorted({*waves, *reported}):
            if wave not in waves:
                _report(state, wave, tables, blobs)
            elif (same := state.current_release(wave)) and not _has_more_to_release(state, wave):
                numbers[wave] = same, False
            else:
                numbers[wave] = _freeze(state, wave, tables, blobs), True
            state.catalog.revising -= set(numbers)
        cite_releases(state, [*later, *(wave for wave, (_, new) in numbers.items() if new)], stored, tables, blobs)
        if state.catalog != stored:
            save(state, stored, tables, blobs)
    except BaseException:
        state.catalog = stored
        raise
    settle(state)
    keep_copies(state)
    for wave in (*waves, *later):
        publish(state, wave, failed=[] if wave in waves else state.pipeline.names)
    publish_index(state)
    return numbers


def _freeze(state: SurveyState, wave: str, tables: dict[str, Any], blobs: dict[str, bytes]) -> int:
    from ..engine.inputs import versions

    require_fresh(state, wave, until=state.pipeline.names[-2])  # an earlier release in this commit has changed nothing
    number = len(state.catalog.releases(wave)) + 1
    draft = replace(state.edition(wave, number, state.pipeline.names), versions=versions())
    state.catalog.editions.setdefault(wave, {})[number] = draft
    settings = {f"{RELEASE_ONLY}{SETTINGS_FILE}": (state.folder / SETTINGS_FILE).read_bytes()}
    _report(state, wave, tables, blobs, settings)
    final = replace(state.edition(wave, number, state.pipeline.names), versions=draft.versions, at=draft.at)
    state.catalog.editions[wave][number] = final
    return number


def _report(
    state: SurveyState, wave: str, tables: dict[str, Any], blobs: dict[str, bytes], also: dict[str, bytes] | None = None
) -> None:
    """Enter the wave's report anew if it is stale, with `also` among its files, and gather its contents."""
    from surveywave.data_contracts.validation import Verdict

    from ..engine.execution import checked_result, enter

    status = wave_status(state, wave)[state.pipeline.closing]
    if status.state != "done":
        verdicts: list[Verdict] = []
        result = checked_result(state, wave, status, {}, verdicts)
        result = replace(result, files={**result.files, **(also or {})})
        new_tables, new_blobs = enter(state, wave, status, {}, result, verdicts)
        tables |= new_tables
        blobs |= new_blobs
