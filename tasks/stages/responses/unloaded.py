"""Returns that lie in the survey's folder, but that a wave has not loaded."""

import re
from pathlib import PurePosixPath

from surveywave.wording import shortened

from ...engine.fingerprint import has_other_files
from ...engine.input_paths import is_input
from ...engine.state import SurveyState
from ...files.discovery import Files, matching

_DATA = re.compile(r"\.(csv|tsv|xls[xm]?|ods|parquet|z?sav|dta|sas7bdat|xpt|jsonl?|zip)(\.gz)?$", re.IGNORECASE)


def unread_returns(state: SurveyState, wave: str) -> str | None:
    """What there is to say of the data files that lie among the wave's returns, but are not read."""
    return " ".join(filter(None, [_other_endings(state, wave), _of_no_wave(state, wave)])) or None


def _of_no_wave(state: SurveyState, wave: str) -> str | None:
    """With the latest wave: the files that no wave accounts for, since all their rows name waves that never began."""
    if state.waves[-1:] != [wave]:
        return None
    returns, started = state.needs(wave, "responses").files["returns"], set(state.waves)
    strays = {
        file.name: waves
        for file, waves in state.with_waves(wave, returns)
        if waves and file.wave is None and not started.intersection(waves)
    }
    if not strays:
        return None
    named = sorted({name for waves in strays.values() for name in waves})
    return f"No wave reads {shortened(list(strays))} yet: the rows are for {shortened(named)}. Check that period."


def _other_endings(state: SurveyState, wave: str) -> str | None:
    settings = state.settings.of(wave)
    pattern = settings.responses.files

    def found(wild: str) -> list[str]:
        return list(matching(state.folder, Files(wild, many=True), wave, settings.frequency))

    # A file is not reported as unread if one with the same name and another ending is read.
    stems = {_DATA.sub("", name) for name in found(pattern)}
    any_ending = re.sub(r"\.\w+(\.gz)?$", ".*", pattern)
    wider = any_ending if any_ending != pattern else f"{pattern.rstrip('/')}/*"
    unread = [
        PurePosixPath(name).name
        for name in found(wider)
        if _DATA.search(name) and _DATA.sub("", name) not in stems and not is_input(state, state.folder / name)
    ]
    if not unread:
        return None
    return (
        f"Wave {wave} does not read {shortened(unread)}, as [responses] asks for {pattern}. "
        f'To read every format, set files = "{wider}".'
    )


def has_new_returns(state: SurveyState, wave: str) -> bool:
    """Whether the wave has returns that it has not loaded, in its own files or in another wave's."""
    stored = state.catalog.pointers[wave].get("responses")
    return has_other_files(state, wave, "responses", stored.inputs if stored else {})
