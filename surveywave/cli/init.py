"""The command that starts a survey from its frame, or from a file of respondents."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from ..errors import SettingsError
from .terminal import HERE, SurveyFolder, plain, say, shown


def init(
    frame: Annotated[
        Path, typer.Argument(metavar="FRAME", help="The register's file, or one of respondents.", show_default=False)
    ],
    survey: SurveyFolder = HERE,
    id_column: Annotated[str | None, typer.Option("--id", metavar="COLUMN", help="The id column.")] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The frame's sheet or table.")] = None,
    respondents: Annotated[
        bool | None,
        typer.Option("--respondents/--frame", help="What the file holds. Default: a frame, unless it has questions."),
    ] = None,
) -> None:
    """Write a commented survey.toml, proposed from a frame or from a file of respondents."""
    from surveywave.data_contracts.settings.loading import FILE
    from surveywave.tasks.files.atomic import write_whole
    from surveywave.tasks.planning.proposal import propose
    from surveywave.tasks.planning.respondents_proposal import propose_respondents

    folder = survey.resolve()
    if (folder / FILE).exists():
        raise SettingsError(shown(folder / FILE), "it exists already", "edit it, or choose a new folder with --survey")
    path = next((path for path in (frame, survey / frame) if path.is_file()), None)
    if path is None:
        raise SettingsError(str(frame), "there is no such file", "give the path of the register")
    proposal = (propose_respondents if respondents else propose)(path, folder, sheet, id_column)
    if respondents is None and proposal.looks_like_answers:
        respondents, proposal = True, propose_respondents(path, folder, sheet, id_column)
    write_whole(folder / FILE, proposal.text.encode())
    for note in proposal.notes:
        say(plain("Note. ", "yellow"), note.text)
    say(f"Wrote {shown(folder / FILE)}:")
    for finding in proposal.findings:
        say(f"  {finding}")
    place = "" if folder == Path.cwd() else f" --survey {shlex.quote(str(survey))}"
    also = "" if respondents else " and list your variables"
    say(f"Check these guesses{also} there, then: surveywave run {proposal.wave}{place}")
