"""Which files in a survey's folder are its inputs, and which only look as if they were."""

import re
from pathlib import Path, PurePosixPath

from surveywave.wording import shortened

from ..files.discovery import matching
from ..pipeline import STAGES
from .stage import Files
from .state import SurveyState

_DATA = re.compile(r"\.(csv|tsv|xls[xm]?|ods|parquet|z?sav|dta|sas7bdat|xpt|jsonl?|zip)(\.gz)?$", re.IGNORECASE)
_WILDCARDS = {"**/": "(.+/)?", "*": "[^/]*", "?": "[^/]", "{wave}": "[0-9]{4}(-[QW]?[0-9]{1,2})?"}


def is_input(state: SurveyState, path: Path) -> bool:
    """Whether a stage of any wave reads the file, or would if it were there."""
    for settings in state.settings.all:
        for files in (files for stage in STAGES.values() for files in stage.needs(settings).files.values()):
            whole = re.escape((state.folder / files.pattern.replace("\\", "/")).resolve().as_posix())
            for wild, expression in _WILDCARDS.items():
                whole = whole.replace(re.escape(wild), expression)
            if re.fullmatch(whole, path.resolve().as_posix(), re.IGNORECASE):
                return True
    return False


def unread_returns(state: SurveyState, wave: str) -> str | None:
    """A sentence on the data files that lie among the wave's returns, but whose ending `files` does not ask for."""
    settings = state.settings.of(wave)
    pattern = settings.responses.files

    def found(wild: str) -> list[str]:
        return list(matching(state.folder, Files(wild, many=True), wave, settings.frequency))

    # A workbook beside its own export as CSV is no batch of its own.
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
