"""The command that starts a survey from its frame."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from ..errors import SettingsError
from .terminal import HERE, SurveyFolder, plain, say, shown


def init(
    frame: Annotated[Path, typer.Argument(metavar="FRAME", help="The register's file.", show_default=False)],
    survey: SurveyFolder = HERE,
    id_column: Annotated[str | None, typer.Option("--id", metavar="COLUMN", help="The id column.")] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The frame's sheet or table.")] = None,
) -> None:
    """Write a commented survey.toml, with an id, a size and strata proposed from the frame."""
    from surveywave.data_contracts.settings.loading import FILE
    from surveywave.tasks.files.atomic import write_whole
    from surveywave.tasks.planning.proposal import propose

    folder = survey.resolve()
    if (folder / FILE).exists():
        raise SettingsError(shown(folder / FILE), "it exists already", "edit it, or choose a new folder with --survey")
    path = next((path for path in (frame, survey / frame) if path.is_file()), None)
    if path is None:
        raise SettingsError(str(frame), "there is no such file", "give the path of the register")
    proposal = propose(path, folder, sheet, id_column)
    write_whole(folder / FILE, proposal.text.encode())
    for note in proposal.notes:
        say(plain("Note. ", "yellow"), note.text)
    say(f"Wrote {shown(folder / FILE)}:")
    for finding in proposal.findings:
        say(f"  {finding}")
    place = "" if folder == Path.cwd() else f" --survey {shlex.quote(str(survey))}"
    say(f"Check these guesses and list your variables there, then: surveywave run {proposal.wave}{place}")
