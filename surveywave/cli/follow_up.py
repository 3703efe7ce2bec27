"""The command that plans and draws a follow-up."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from surveywave.data_contracts.suites.follow_up import FollowUpFacts

from ..errors import SettingsError
from ..notes import Note
from .terminal import HERE, SurveyFolder, Wave, plain, say, show_table, shown

Rows = Sequence[Mapping[str, Any]]
STAGE = "follow-up"


def follow_up(
    wave: Wave,
    survey: SurveyFolder = HERE,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show the plan, and what other budgets buy.")] = False,
) -> None:
    """Allocate and draw the follow-up of today's nonrespondents, and freeze it."""
    from surveywave.tasks.pipeline import open_survey

    from .progress import observed

    state = open_survey(survey)
    settings = state.settings.of(wave)
    if state.snapshot(wave).facts(FollowUpFacts).get("drawn"):
        say(f"The follow-up of wave {wave} was drawn before, and is kept. `surveywave run {wave}` loads its returns.")
    elif settings.follow_up is None:
        raise SettingsError("survey.toml", "there is no [follow_up]", "add one with a `budget` or a `target_cv`")
    elif dry_run:
        _rehearse(survey, wave)
    else:
        observed(survey).follow_up(wave)
    facts = open_survey(survey).snapshot(wave).facts(FollowUpFacts)
    if facts.get("drawn"):
        _show_plan(facts["cells"], facts["domains"])
        say(f"The list of cases: {shown(survey.resolve() / 'output' / wave / 'follow-up.csv')}")


def _rehearse(folder: Path, wave: str) -> None:
    """Load today's returns in memory only, and plan from them."""
    from surveywave.tasks.engine.inputs import stage_inputs
    from surveywave.tasks.engine.runner import Order, run_wave
    from surveywave.tasks.pipeline import open_survey
    from surveywave.tasks.stages.follow_up.plan import plan_follow_up

    state = open_survey(folder, rehearsal=True)
    for stage in run_wave(state, wave, Order(until="editing")).stages:
        if stage.error:
            raise stage.error
        if stage.state != "done":
            what = f"the stage {stage.stage} is waiting: {'; '.join(stage.reasons)}"
            raise SettingsError(f"wave {wave}", what, "plan the follow-up once the first returns are in")
    if (plan := plan_follow_up(stage_inputs(state, wave, STAGE))) is None:
        say("Every unit has answered, so there is nobody to follow up.")
        return
    _show_plan(plan.cell_facts(), plan.domain_facts())
    say()
    show_table(
        ["", "worst target", "cost", "calls", "its CV"],
        (
            ["planned" * row["chosen"], row["worst"], f"{row['cost']:,.6g}", f"{row['cases']:,}", _cv(row["cv"])]
            for row in plan.alternatives()
        ),
        text_columns=2,
    )
    _show_notes(plan.notes())
    say("Nothing was written. Without --dry-run, the follow-up is drawn.")


def _show_plan(cells: Rows, domains: Rows) -> None:
    calls, missing, cost = (sum(cell[key] for cell in cells) for key in ("selected", "nonrespondents", "cost"))
    say(plain(f"{calls:,} calls among {missing:,} nonrespondents, at a cost of {cost:,.6g}", "bold"))
    show_table(
        ["cell", "nonrespondents", "calls", "cost"],
        ([row["cell"], f"{row['nonrespondents']:,}", f"{row['selected']:,}", f"{row['cost']:,.6g}"] for row in cells),
    )
    say()
    show_table(
        ["variable", "domain", "CV now", "CV expected", "target", "best attainable", "calls"],
        (
            [
                row["variable"] if row["category"] is None else f"{row['variable']} = {row['category']}",
                "all" if row["by"] is None else f"{row['by']} {row['domain']}",
                *(_cv(row[key]) for key in ("cv_before", "cv_expected", "cv_target", "cv_best")),
                "" if row["cases"] is None else f"{row['cases']:,.0f}",
            ]
            for row in domains
        ),
        text_columns=2,
    )
    say(plain("CV now takes nonrespondents to be like respondents. CV expected does not, so it can be higher.", "dim"))


def _show_notes(notes: Sequence[Note]) -> None:
    for note in notes:
        say(plain(f"{note.level}: ", "dim" if note.level == "info" else "yellow"), note.text)


def _cv(value: float | None) -> str:
    return "" if value is None else f"{value:.2%}"
