"""The commands that only read: status, export and check."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from surveywave.data_contracts.suites.report import ReportFacts

from ..errors import SettingsError
from .terminal import HERE, AnyWave, SurveyFolder, plain, say

if TYPE_CHECKING:
    from surveywave.tasks.engine.state import SurveyState

FORMATS = ("csv", "parquet", "xlsx", "json", "sav", "dta")
EXCHANGE_FORMATS, PUBLISHABLE = ("sdmx-csv", "json-stat"), ("published", "series")


def status(
    wave: AnyWave = None,
    survey: SurveyFolder = HERE,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Say where each wave stands. One that is named, stale or failed is shown stage by stage."""
    from surveywave.tasks.pipeline import open_survey
    from surveywave.tasks.stages.responses.unloaded import unread_returns
    from surveywave.wording import shortened

    from ..survey import statuses
    from .progress import stage_line

    state = open_survey(survey)
    waves = statuses(state, wave)
    _warn_if_behind(state)
    if as_json:
        print(json.dumps(waves, indent=2))
        return
    for entry in waves:
        released = f", release {entry['releases']}" if entry["releases"] else ""
        released += " and a revision that is not released" if entry["revised"] else ""
        line = "" if wave else _in_a_line(entry["stages"], state.snapshot(entry["wave"]).facts(ReportFacts))
        say(plain(f"Wave {entry['wave']}", "bold"), released, line and f": {line}")
        for stage in () if line else entry["stages"]:
            stage_line(stage["stage"], stage["state"], "; ".join(stage["reasons"]))
        if outdated := entry["outdated_files"]:
            fix = f"Close what is open, and `surveywave run {entry['wave']}` writes it again."
            say(plain(f"  Not as the stored results have it: {shortened(outdated)}. {fix}", "yellow"))
        if unread := unread_returns(state, entry["wave"]):
            say(unread)
    if not waves:
        say("No wave has been run, and none is due.")


def _warn_if_behind(state: "SurveyState") -> None:
    """What a lost or older warehouse says would otherwise pass for the present."""
    from surveywave.tasks.engine.safekeeping import ahead, behind_error
    from surveywave.tasks.pipeline import open_survey

    # A run may have gone on since the warehouse was read, so it is read again.
    if ahead(state) and (found := ahead(now := open_survey(state.folder))):
        say(plain("Warning. ", "bold yellow"), str(behind_error(now, found)), error=True)


def _in_a_line(stages: list[dict[str, Any]], report: ReportFacts) -> str:
    """Where a finished or a waiting wave stands. Nothing if a stage has work to do, or has failed."""
    open_stages = [stage for stage in stages if stage["state"] != "done"]
    if not open_stages:
        return f"done, with the verdict {report['verdict']}"
    return "; ".join(open_stages[0]["reasons"]) if all(stage["state"] == "waiting" for stage in open_stages) else ""


def export(
    wave: Annotated[str, typer.Argument(metavar="WAVE", help="A wave, or a span such as 2026-01..2026-03.")],
    table: Annotated[str, typer.Argument(metavar="TABLE", help="Such as estimates, changes, weights or averages.")],
    survey: SurveyFolder = HERE,
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A csv, parquet, xlsx, json, sav or dta file.")
    ] = None,
    release: Annotated[int | None, typer.Option(metavar="N", help="Of this release, not the current results.")] = None,
    exchange: Annotated[
        str | None, typer.Option("--format", metavar="NAME", help="sdmx-csv or json-stat, for published or series.")
    ] = None,
    per: Annotated[str | None, typer.Option(metavar="PERIOD", help="quarter or year, for series.")] = None,
    rolling: Annotated[int | None, typer.Option(metavar="N", help="Spans of this many periods, for series.")] = None,
    unsuppressed: Annotated[bool, typer.Option("--unsuppressed", help="Series with their hidden figures.")] = False,
) -> None:
    """Write a table as CSV on standard output, or to a file."""
    from surveywave.tasks.engine.input_paths import is_input
    from surveywave.tasks.files.atomic import write_whole
    from surveywave.tasks.files.writer import table_bytes
    from surveywave.tasks.pipeline import open_survey
    from surveywave.tasks.releases import tables

    kind = output.suffix.lower().removeprefix(".") if output else "csv"
    if exchange is not None:
        _check_exchange(exchange, table, output)
    elif kind not in FORMATS:
        raise SettingsError(str(output), "its ending names no format", f"end it in .{', .'.join(FORMATS)}")
    state = open_survey(survey)
    if output and is_input(state, output):
        raise SettingsError(str(output), "survey.toml names this path as an input", "export to another place")
    options = {"per": per, "rolling": rolling, "unsuppressed": unsuppressed}
    rows = tables.read(state, wave, table, release, lambda text: say(text, error=True), **options)
    _warn_if_behind(state)
    waves = [name for name in state.settings.span(wave) if name in state.waves]
    if unsuppressed:
        say("These figures are not suppressed, and may not leave the office.", error=True)
    elif table in PUBLISHABLE and release is None and not all(map(state.current_release, waves)):
        say("These figures are a draft. Only those of a release may leave the office.", error=True)
    if exchange:
        from surveywave.tasks.releases.exchange import exchanged

        data = exchanged(state, wave, rows, exchange, release)
    elif output and kind in ("sav", "dta"):
        from surveywave.tasks.files.labelled_writer import labelled_bytes

        data = labelled_bytes(rows, kind, output.parent)  # type: ignore[arg-type]
    else:
        data = table_bytes(rows, kind)  # type: ignore[arg-type]
    if output:
        write_whole(output, data, state.access)
    else:
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()


def _check_exchange(name: str, table: str, output: Path | None) -> None:
    if name not in EXCHANGE_FORMATS:
        fix = f"use {' or '.join(EXCHANGE_FORMATS)}; other formats are chosen by the ending of --output"
        raise SettingsError(f"--format {name[:40]}", "there is no such format", fix)
    if table not in PUBLISHABLE:
        fix = f"export the table {' or '.join(PUBLISHABLE)}, or leave out --format"
        raise SettingsError(f"--format {name}", "it is only for figures that may be published", fix)
    ending = ".csv" if name == "sdmx-csv" else ".json"
    if output and output.suffix.lower() in {f".{kind}" for kind in FORMATS} - {ending}:
        raise SettingsError(str(output), f"its ending does not fit {name}", f"end it in {ending}")


def check(wave: AnyWave = None, survey: SurveyFolder = HERE) -> None:
    """Check the settings and a wave's files against their contracts. Nothing is written."""
    from surveywave.tasks.engine.due import due_waves, left_alone
    from surveywave.tasks.engine.runner import Order, run_wave
    from surveywave.tasks.pipeline import open_survey
    from surveywave.tasks.stages.responses.unloaded import unread_returns

    from ..survey import raise_failure
    from .progress import INDENT, stage_line

    state = open_survey(survey, rehearsal=True)
    say("survey.toml is in order.")
    runs, resting = [], left_alone(state)
    for name in [wave] if wave else [due for due in due_waves(state) if due not in resting]:
        # With a file of totals the check runs as far as the weights, which is where that file is read.
        runs.append(
            run_wave(state, name, Order(until="weights" if state.settings.of(name).weighting.outside else "editing"))
        )
        say(plain(f"Wave {name}", "bold"))
        for stage in runs[-1].stages:
            stage_line(stage.stage, stage.state, stage.summary if stage.state == "done" else "; ".join(stage.reasons))
            for note in stage.notes:
                say(INDENT, f"{note.level}: {note.text}")
            if stage.error:
                say(str(stage.error), error=True)
                stage.error.shown = True
        if unread := unread_returns(state, name):
            say(unread)
    if not runs:
        say("No wave is due, so no file was checked. Name one, as in `surveywave check 2026-01`.")
    for run in runs:
        raise_failure(run, named=wave is not None)
