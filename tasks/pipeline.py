"""The only list of the stages of a wave. Each is a folder in `stages/`."""

from collections.abc import Iterable
from importlib import import_module
from pathlib import Path

from .engine.pipeline import Pipeline
from .engine.state import SurveyState

FOLDERS = (
    "frame",
    "sample",
    "responses",
    "editing",
    "propensity",
    "follow_up",
    "weights",
    "estimates",
    "publication",
    "indicators",
    "series",
    "report",
)


def assemble(folders: Iterable[str]) -> Pipeline:
    return Pipeline(import_module(f".stages.{folder}", __package__).STAGE for folder in folders)


PIPELINE = assemble(FOLDERS)


def open_survey(folder: Path | str, rehearsal: bool = False) -> SurveyState:
    """The survey in this folder as it stands. With `rehearsal`, stages can run but nothing is written."""
    return SurveyState(folder, PIPELINE, rehearsal)
