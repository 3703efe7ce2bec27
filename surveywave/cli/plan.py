"""The command `plan`."""

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .terminal import HERE, SurveyFolder, Wave, plain, say, show_table

if TYPE_CHECKING:
    from surveywave.tasks.planning.plan import Plan

ROWS_SHOWN = 60


def plan(
    wave: Wave,
    survey: SurveyFolder = HERE,
    n: Annotated[int | None, typer.Option("--n", metavar="N", help="Try this total sample size.")] = None,
    target_cv: Annotated[float | None, typer.Option(metavar="CV", help="Find the n for this CV, such as 0.02.")] = None,
    response_rate: Annotated[
        float | None, typer.Option(metavar="RATE", help="Expected response, such as 0.7. Default: the last wave's.")
    ] = None,
    variable: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="Plan from this frame column, not from the last wave.")
    ] = None,
    by: Annotated[list[str] | None, typer.Option(metavar="COLUMN", help="Domains of a plan from the frame.")] = None,
    scatter: Annotated[
        float | None, typer.Option(metavar="SHARE", help="How much true values scatter around the frame's column.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Anticipate a wave's CVs, and the sample size that a target needs. Nothing is written."""
    from surveywave.tasks.pipeline import open_survey
    from surveywave.tasks.planning import plan as planning

    found = planning.plan(
        open_survey(survey, rehearsal=True),
        wave,
        n=n,
        target_cv=target_cv,
        response_rate=response_rate,
        variables=variable or (),
        by=by or (),
        scatter=scatter,
    )
    if as_json:
        tables = {name: _records(getattr(found, name)) for name in ("strata", "figures")}
        notes = [note.text for note in found.notes]
        print(json.dumps({"wave": wave, "n": found.n, "basis": found.basis, **tables, "notes": notes}, indent=2))
    else:
        _show(found, wave, target_cv)


def _records(table: Any) -> list[dict[str, Any]]:
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _show(found: "Plan", wave: str, target_cv: float | None) -> None:
    strata, figures = _records(found.strata), _records(found.figures)
    say(plain(f"Plan for {wave}", "bold"), f": {found.n:,} of {found.strata['units'].sum():,}. {found.basis}\n")
    rows = [[row["stratum"], *(f"{row[name]:,}" for name in ("units", "n", "take_alls"))] for row in strata]
    show_table(["stratum", "in frame", "n", "take-alls"], rows[:ROWS_SHOWN])
    say()
    columns = {"last_cv": "last CV"} if found.figures["last_cv"].notna().any() else {}
    columns |= {"cv": "anticipated CV", **({"n_needed": f"n for {100 * target_cv:g}%"} if target_cv else {})}
    overall_first = sorted(figures, key=lambda row: row["by"] is not None)
    rows = [[*_name(row), *(_cell(row, name) for name in columns)] for row in overall_first[:ROWS_SHOWN]]
    show_table(["figure", "domain", *columns.values()], rows, text_columns=2)
    if max(len(strata), len(figures)) > ROWS_SHOWN:
        say(f"Only the first {ROWS_SHOWN} rows are shown; --json prints all.")
    if target_cv:
        say("\n", _verdict([row for row in figures if row["cv"] is not None], target_cv))
    for note in found.notes:
        say(f"{note.level}: {note.text}")


def _name(row: dict[str, Any]) -> tuple[str, str]:
    parts = [row["name"] or f"{row['statistic']} of {row['variable']}"]
    parts += [f"{sign} {row[key]}" for key, sign in (("denominator", "to"), ("category", "="), ("q", "at")) if row[key]]
    return " ".join(parts), f"{row['by']} {row['domain']}" if row["by"] else "all"


def _cell(row: dict[str, Any], name: str) -> str:
    if row[name] is None:
        return "out of reach" if name == "n_needed" and row["cv"] is not None else ""
    return f"{row[name]:,}" if name == "n_needed" else f"{row[name]:.2%}"


def _verdict(figures: list[dict[str, Any]], target_cv: float) -> str:
    needed = [row["n_needed"] for row in figures if row["n_needed"] is not None]
    target = f"a CV of {100 * target_cv:g}%"
    if not needed:
        return f"No sample size gives {target} at this response."
    beyond = len(figures) - len(needed)
    but = f" but the {beyond:,} that not even a census would bring there" if beyond else ""
    return f"n = {max(needed):,} gives {target} for every figure{but}."
