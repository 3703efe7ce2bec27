"""No open value could move a headline by much, and no headline is largely imputed."""

from collections.abc import Iterator

from surveywave.data_contracts.suites.editing import EditingFacts
from surveywave.estimation.editing.review import matters
from surveywave.wording import counted

from ....documents.cells import finite
from ....documents.content import Finding
from ..edits import effects_on, shown_effect
from ..figures import ReportedFigure, headline_title, key_of
from ..sections.items import imputed_share
from ..wave import ReportedWave, Row
from .shared import Figures, beside

DECIDE = "Confirm or correct them in review.xlsx, save it as a manual file, and run the wave again."


def check(wave: ReportedWave, figures: Figures) -> Iterator[Finding]:
    if not wave.done("estimates"):
        return
    whole = {tuple(key_of(row).values()): row for row in wave.rows("estimates") if not row["by"]}
    headlines = [(figure, whole[tuple(figure.key.values())]) for figure in figures.headlines]
    held = [finding for figure, row in headlines for finding in _open_values(wave, figure, row)]
    yield from held
    count = wave.facts(EditingFacts).get("open")
    if count and not held:
        text = f"{counted(count, 'value is', 'values are')} open for review, too small to move a headline by much."
        yield Finding("Pass", text)
    elif count == 0:
        yield Finding("Pass", "No value is open for review.")
    for figure, row in headlines:
        yield from _imputed(wave, figure, row)


def _open_values(wave: ReportedWave, figure: ReportedFigure, row: Row) -> Iterator[Finding]:
    effects = effects_on(wave, figure)
    moving = [
        effect
        for effect in (effects.get("raise"), effects.get("lower"))
        if effect
        and matters(effect["effect"] if effect["effect"] is not None else float("inf"), effect["se"], row["cv"])
    ]
    if moving:
        worst = max(moving, key=lambda effect: abs(effect["effect"] or 0))
        size = shown_effect(wave, figure, worst, signed=False)
        text = (
            f"Open values of {counted(worst['units'], 'unit')} may have made “{headline_title(wave, figure.key)}” "
            f"too {'high' if worst['what'] == 'raise' else 'low'} by {'' if size.symbol else f'{size}, which is '}"
            "more than its standard error."
        )
        yield Finding("Review", text, DECIDE, "editing")


def _imputed(wave: ReportedWave, figure: ReportedFigure, row: Row) -> Iterator[Finding]:
    share, limit = finite(row.get("imputed_share")), wave.settings.quality.max_imputed_share
    if share is not None and share > limit:
        # The share of a few imputed values would give them away.
        stated = "" if imputed_share(wave, [figure]) is None or figure.estimate.symbol else f"{beside(share, limit)} "
        text = (
            f"“{headline_title(wave, figure.key)}” is {stated or 'largely '}imputed, "
            f"above the limit of {100 * limit:g}%."
        )
        action = "Ask the largest of those units for their values, or raise `max_imputed_share` in [quality]."
        yield Finding("Review", text, action, "items")
