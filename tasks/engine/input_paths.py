"""Which files in a survey's folder are its inputs."""

import re
from pathlib import Path

from .state import SurveyState

_WILDCARDS = {"**/": "(.+/)?", "*": "[^/]*", "?": "[^/]", "{wave}": "[0-9]{4}(-[QW]?[0-9]{1,2})?"}


def is_input(state: SurveyState, path: Path) -> bool:
    """Whether a stage of any wave reads the file, or would if it were there."""
    for settings in state.settings.all:
        for files in (files for stage in state.pipeline for files in stage.needs(settings).files.values()):
            whole = re.escape((state.folder / files.pattern.replace("\\", "/")).resolve().as_posix())
            for wild, expression in _WILDCARDS.items():
                whole = whole.replace(re.escape(wild), expression)
            if re.fullmatch(whole, path.resolve().as_posix(), re.IGNORECASE):
                return True
    return False
