"""The commands that move a wave on: run, reserve, release, recover and serve."""

from pathlib import Path
from typing import Annotated

import typer

from surveywave.data_contracts.suites.report import ReportFacts

from .terminal import HERE, SurveyFolder, Wave, plain, say, shown

SPAN = "A wave, or a span such as 2026-01..2026-03."


def run(
    wave: Annotated[str | None, typer.Argument(metavar="[WAVE]", help=f"{SPAN} Default: all that are due.")] = None,
    survey: SurveyFolder = HERE,
    until: Annotated[str | None, typer.Option(metavar="STAGE", help="Stop after this stage.")] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="STAGE", help="Force the stages from here on.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what would run, and why.")] = False,
    redraw: Annotated[bool, typer.Option("--redraw", help="Draw the sample anew, before any return.")] = False,
    dask: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Compute replicates on a Dask cluster.")] = None,
) -> None:
    """Do the stale stages of a wave, from its frame to its report."""
    from .progress import observed

    if dry_run:
        _dry_run(survey, wave, start, until, redraw)
    else:
        observed(survey).run(wave, until=until, from_stage=start, redraw=redraw, dask=dask)


def reserve(
    wave: Wave,
    n: Annotated[int, typer.Option("--n", metavar="N", help="How many units to add.", show_default=False)],
    survey: SurveyFolder = HERE,
) -> None:
    """Add the next units in rank order to the sample."""
    from .progress import observed

    observed(survey).reserve(wave, n)


def release(wave: Annotated[str, typer.Argument(metavar="WAVE", help=SPAN)], survey: SurveyFolder = HERE) -> None:
    """Freeze a wave's results as its next numbered release. Of a span, all waves are released or none."""
    from surveywave.tasks.pipeline import open_survey

    from .progress import VERDICTS, observed

    numbers, state = observed(survey).release(wave), open_survey(survey)
    for name, number in (numbers if isinstance(numbers, dict) else {wave: numbers}).items():
        verdict = state.snapshot(name, number).facts(ReportFacts)["verdict"]
        files = survey.resolve() / "output" / name / f"release-{number}"
        say("Verdict: ", plain(verdict, VERDICTS[verdict]), f". Its figures and report stay in {shown(files)}")


def recover(survey: SurveyFolder = HERE) -> None:
    """Take fielded samples, follow-ups and releases back from output/, after the warehouse was lost."""
    from .progress import observed

    done = observed(survey).recover()
    for sentence in done:
        say(sentence)
    say("`surveywave run` computes the rest again." if done else "The warehouse has all that output/ has.")


def serve(
    survey: SurveyFolder = HERE,
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port on loopback; 0 takes any free one.")] = 4200,
) -> None:
    """Run the survey on its schedule, with Prefect's server and UI on loopback."""
    from surveywave.flows.serving import serve_survey

    serve_survey(survey.resolve(), port, say)


def _dry_run(folder: Path, wave: str | None, start: str | None, until: str | None, redraw: bool) -> None:
    from surveywave.flows.rounds import waves_to_run
    from surveywave.tasks.engine.runner import Order, forecast
    from surveywave.tasks.engine.safekeeping import require_level
    from surveywave.tasks.pipeline import open_survey

    from .progress import Progress

    state, order = open_survey(folder, rehearsal=True), Order(start, until, {"redraw": True} if redraw else {})
    require_level(state)
    for name in waves_to_run(state, wave, order, Progress(folder)):
        stages = forecast(state, name, order)
        say(plain(f"Wave {name}", "bold"), " would run:" if stages else ": nothing to do")
        for stage, why in stages.items():
            say(f"  {stage:<12}{why}")
