"""The survey's calendar: which waves are due, by the local date in its time zone."""

from datetime import date, timedelta
from zoneinfo import ZoneInfo

from ..files.discovery import Files, matching
from . import state as survey_state
from .state import SurveyState


def due_date(state: SurveyState, wave: str) -> date:
    """The first day of fieldwork."""
    period, offset = state.settings.period(wave), state.settings.of(wave).schedule.offset
    return (period + 1).start if offset == "end" else period.start + timedelta(days=offset)


def days_since_due(state: SurveyState, wave: str) -> int:
    today = survey_state.now().astimezone(ZoneInfo(state.settings.of(wave).schedule.timezone)).date()
    return (today - due_date(state, wave)).days


def due_waves(state: SurveyState) -> list[str]:
    """Every wave that has been started, and every one that is due: from `first_wave` on, or else those with files."""
    schedule = state.settings.all[-1].schedule
    if schedule.first_wave:
        period, candidates = state.settings.period(schedule.first_wave), set()
        while days_since_due(state, str(period)) >= 0:
            candidates.add(str(period))
            period += 1
    else:
        candidates = {wave for wave in waves_with_files(state) if days_since_due(state, wave) >= 0}
    return sorted({*state.waves, *(wave for wave in candidates if wave <= (schedule.last_wave or wave))})


def waves_with_files(state: SurveyState) -> set[str]:
    found: set[str | None] = set()
    for settings in state.settings.all:
        single = [settings.frame.file if settings.frame else None, settings.sample.file]
        patterns = [Files(pattern, all_waves=True) for pattern in single if pattern]
        for files in (*patterns, Files(settings.responses.files, many=True, all_waves=True)):
            found.update(matching(state.folder, files, "", settings.frequency).values())
    return {wave for wave in found if wave}


def left_alone(state: SurveyState) -> list[str]:
    """The released waves that a scheduled run does not revise."""
    released = [wave for wave in state.waves if state.catalog.releases(wave)]
    older = released[: max(0, len(released) - state.settings.all[-1].schedule.revise)]
    return [wave for wave in older if wave not in state.catalog.revising]
