"""The command `simulate`."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import SettingsError, SurveyError
from .terminal import HERE, SurveyFolder, plain, say, show_table, shown

if TYPE_CHECKING:
    from surveywave.tasks.documents.content import Document, Table
    from surveywave.tasks.engine.batches import Runner

ROWS_SHOWN = 60


def simulate(
    wave: Annotated[
        str | None, typer.Argument(metavar="[WAVE]", help="The wave whose frame and settings count.")
    ] = None,
    survey: SurveyFolder = HERE,
    runs: Annotated[int | None, typer.Option(min=2, metavar="N", help="Default: 1,000, or a paper's own.")] = None,
    pair: Annotated[bool, typer.Option("--pair", help="Simulate the wave before too, and the changes.")] = False,
    compare: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Other settings, tried on the same random numbers.")
    ] = None,
    stand_in: Annotated[
        list[str] | None, typer.Option(metavar="VARIABLE=COLUMN", help="A frame column that stands in for a variable.")
    ] = None,
    response: Annotated[
        str | None, typer.Option(metavar="MECHANISM", help="uniform, groups, logistic, fitted or dependent.")
    ] = None,
    response_rate: Annotated[float | None, typer.Option(metavar="RATE", help="Expected response, such as 0.7.")] = None,
    no_follow_up: Annotated[bool, typer.Option("--no-follow-up", help="Leave out [follow_up].")] = False,
    paper: Annotated[
        str | None, typer.Option(metavar="NAME", help="Run a paper's study: rosen, dihidar, shlomo or mantel.")
    ] = None,
    population: Annotated[Path | None, typer.Option(metavar="FILE", help="The labour data, for dihidar.")] = None,
    output: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: output/WAVE, or output.")] = None,
    workers: Annotated[int | None, typer.Option(min=1, metavar="N", help="Processes. Default: one a core.")] = None,
    dask: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Compute on this Dask cluster.")] = None,
) -> None:
    """Repeat a wave on a known population, to see its bias and whether its intervals cover. No result is changed."""
    from surveywave.tasks.documents.page import to_html
    from surveywave.tasks.files.atomic import write_whole

    if paper:
        of_a_wave = {"WAVE": wave, "--pair": pair, "--compare": compare, "--stand-in": stand_in, "--response": response}
        of_a_wave |= {"--response-rate": response_rate is not None, "--no-follow-up": no_follow_up}
        if stray := [name for name, given in of_a_wave.items() if given]:
            raise SettingsError("simulate", f"a paper's study takes no {stray[0]}", "leave out that or --paper")
        from surveywave.tasks.studies.papers import study

        with _runner(survey, dask, workers) as run:
            page = study(paper, run, runs=runs, population=population)
            _show(page, assumptions=False)
            write_whole(path := (output or survey / "output") / f"simulation-{paper}.html", to_html(page))
        say(f"\nThe page, with every table: {shown(path.resolve())}")
        return
    if wave is None or population:
        what = "--population belongs to --paper" if population else "there is nothing to simulate"
        raise SettingsError("simulate", what, "name a wave, as in `surveywave simulate 2026-01`, or a --paper")

    from surveywave.tasks.files.writer import table_bytes
    from surveywave.tasks.pipeline import open_survey
    from surveywave.tasks.studies.simulation import summary
    from surveywave.tasks.studies.simulation.page import document
    from surveywave.tasks.studies.simulation.study import set_up

    state, options = open_survey(survey, rehearsal=True), _options(runs, stand_in or [], response, response_rate)
    with _runner(state.folder, dask, workers) as run:
        planned = set_up(state, wave, pair=pair, follow_up=not no_follow_up, compare=compare or (), options=options)
        found, folder = summary.simulate(planned, run), output or state.folder / "output" / planned.waves[-1]
        _show(page := document(found), assumptions=True)
        write_whole(folder / "simulation.csv", table_bytes(found.figures))
        write_whole(folder / "simulation.html", to_html(page))
    say(f"\nCharts: {shown(folder.resolve() / 'simulation.html')}. Every number: simulation.csv, beside it.")
    if (found.figures["failed"] == planned.job.runs).all():
        raise SurveyError("simulate", "a stage failed in every run", "see the table of failed runs above")


def _options(runs: int | None, stand_ins: list[str], mechanism: str | None, rate: float | None) -> dict[str, Any]:
    if wrong := [text for text in stand_ins if "=" not in text]:
        raise SettingsError(f"--stand-in {wrong[0]}", "it has no =", "write it like --stand-in sales=turnover")
    response = {key: value for key, value in (("mechanism", mechanism), ("rate", rate)) if value is not None}
    options = {"runs": runs, "variables": dict(text.split("=", 1) for text in stand_ins), "response": response}
    return {key: value for key, value in options.items() if value}


@contextmanager
def _runner(folder: Path, dask: str | None, workers: int | None) -> Iterator["Runner"]:
    from surveywave.flows.batches import batch_runner

    from .batch_bar import BatchBar

    if not folder.is_dir():
        raise SettingsError(f"--survey {folder}", "there is no such folder", "correct the path")
    try:
        with closing(BatchBar()) as bar, batch_runner(folder.resolve(), dask, workers, bar) as run:
            yield run
    except KeyboardInterrupt:
        say("Stopped. The same command resumes where this one ended.", error=True)
        raise


def _show(page: "Document", assumptions: bool) -> None:
    from surveywave.tasks.documents.content import Table, Text

    say(plain(page.title, "bold"), f": {page.subtitle}")
    for section in page.sections:
        prose = assumptions and section.key == "assumed"
        blocks = [
            block
            for block in section.blocks
            if (isinstance(block, Text) and (prose or block.style == "lead"))
            or (isinstance(block, Table) and not block.folded)
        ]
        if blocks:
            say("\n", plain(section.title, "bold"))
        for block in blocks:
            if isinstance(block, Table):
                _show_table(block)
            else:
                say("" if prose or block is blocks[0] else "\n", block.text)


def _show_table(table: "Table") -> None:
    """A column of errors, whose name ends in ±, joins the one before it."""
    errors = [name.endswith("±") and place > 0 for place, name in enumerate(table.columns)]
    rows = []
    for cells in table.rows[:ROWS_SHOWN]:
        row: list[str] = []
        for cell, error in zip(cells, errors, strict=True):
            digits = cell.digits() + "%" * (cell.percent and not error)
            row.append(digits if not error else row.pop() + ("" if cell.symbol else f" ±{digits}"))
        rows.append(row)
    prose = any(len(cell) > 60 for row in rows for cell in row)
    columns = [name for name, error in zip(table.columns, errors, strict=True) if not error]
    say("\n", plain(table.title, "underline"))
    show_table(columns, rows, text_columns=len(columns) if prose else table.stubs)
    more = f"The first {ROWS_SHOWN} of {len(table.rows):,} rows." * (len(table.rows) > ROWS_SHOWN)
    if notes := " ".join(filter(None, [more, table.note, table.legend()])):
        say(plain(notes, "dim"))
