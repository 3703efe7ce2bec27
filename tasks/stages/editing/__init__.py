"""The declaration of the editing stage."""

from pathlib import Path

from surveywave.data_contracts.settings.survey import Settings
from surveywave.terms import columns_of, previous_of, terms

from ...engine.snapshot import Snapshot
from ...engine.stage import Needs, Stage, Waves
from ..responses import QUESTIONNAIRE, frame_filters

# What `answers` reads; a stage that calls it declares these.
EDITED = ("answers", "answer_marks", "answer_log", "questions")
WORKBOOK = "review.xlsx"
WAVES_SHOWN = 3  # beside each value in the workbook
_OF_FIGURES = ("statistic", "variable", "denominator", "by", "where", "name", "of", "sum_members")


def frame_columns(settings: Settings) -> list[str]:
    """The frame's columns that filters, rules, classes, figures and calibration name, and the contact columns."""
    names = {*frame_filters(settings), *settings.editing.filters(), *calibration_numbers(settings)}
    for figure in settings.estimates:
        if settings.variables[figure.variable].type == "number":
            names |= {*columns_of(figure.by), *figure.where, figure.denominator or ""}
    for variable in (variable for variable in settings.variables.values() if variable.type == "number"):
        names |= {*columns_of(variable.classes), variable.auxiliary or ""}
    return sorted(
        {name for name in names - {"", *settings.variables} if not previous_of(name)} | {*settings.sample.contact}
    )


def calibration_numbers(settings: Settings) -> list[str]:
    """The frame's numbers to whose totals the weights are calibrated."""
    names = [term.number for term in terms(numbers=settings.weighting.numbers)]
    return [name for name in dict.fromkeys(names) if name and name not in settings.variables]


def needs(settings: Settings) -> Needs:
    same_units = settings.sample.design != "respondents"  # whose ids name new people in each wave
    return Needs(
        settings=[
            *QUESTIONNAIRE,
            *(f"variables.*.{key}" for key in ("min", "max", "values", "unit", "of", "classes", "auxiliary")),
            *(f"responses.{key}" for key in ("id", "member", "jump", "manual")),
            *(f"estimates.*.{key}" for key in _OF_FIGURES),
            "editing.rules",
            "weighting.numbers",
            "sample.contact",
            "disclosure.contributor",
        ],
        tables=["responses", "manual", "decisions", "corrections", "links", "sample", "sample_frame"],
        frame=[*frame_columns(settings), *filter(None, [settings.disclosure.contributor])],
        earlier={"recent": Waves(["responses", "editing"], last=WAVES_SHOWN)} if same_units else {},
        seed=False,
    )


def _has_unsaved_decisions(path: Path, wave: Snapshot) -> bool:
    from .workbook import has_unsaved_decisions

    return has_unsaved_decisions(path, wave)


STAGE = Stage(
    "editing",
    version=1,
    after=("responses",),
    needs=needs,
    makes=(*EDITED, "jumps", "doubted", "editing_effects"),
    exports={"review": "this wave is from before there was a review; run it again"},
    typed_in={WORKBOOK: _has_unsaved_decisions},
)
