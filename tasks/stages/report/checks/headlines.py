"""Each headline can be published, and is as precise as the survey demands."""

from collections.abc import Iterator

from ....documents import cells
from ....documents.cells import CONFIDENTIAL, UNRELIABLE
from ....documents.content import Finding
from ..figures import headline_title
from ..wave import ReportedWave
from .shared import Figures, beside, more_returns


def check(wave: ReportedWave, figures: Figures) -> Iterator[Finding]:
    if not wave.done("estimates"):
        return
    for entry in figures.unmatched:
        text = f"The headline “{entry}” is not among this wave's figures."
        yield Finding("Review", text, "Correct headlines in [report].", "estimates")
    if not figures.headlines and not figures.unmatched:
        yield Finding("Review", "There is no headline figure to check.", "Name one in [report].", "estimates")
    limit = wave.settings.quality.max_cv
    for figure in figures.headlines:
        name, cv = f"“{headline_title(wave, figure.key)}”", figure.cv.number
        precision = f"a CV of {figure.cv}" if cv is not None else "no CV"
        if figure.proportion and limit is None:
            precision = f"an interval of {cells.span(figure.lower, figure.upper)}"
        if figure.estimate == CONFIDENTIAL:
            yield Finding("Review", f"{name} is confidential.", "Withhold it, or get consent.", "estimates")
        elif figure.estimate == UNRELIABLE:
            basis = "by the standards for proportions" if figure.proportion else f"with {precision}"
            text = f"{name} is graded F, too unreliable to publish, {basis}."
            whose = "chase the cases in follow-up.csv" if wave.followed_up else "collect more returns"
            advice = f"Look for an outlier in the table influence, {whose}, or withhold the figure."
            yield Finding("Hold", text, advice, "estimates")
        elif figure.estimate.symbol or figure.se.symbol:
            text = f"{name} has no {'estimate' if figure.estimate.symbol else 'standard error'}."
            yield Finding("Review", text, "Look at its respondents before publishing.", "estimates")
        elif limit is not None and cv is None:
            text = f"{name} has no CV to hold against the limit of {100 * limit:g}%."
            yield Finding("Review", text, "Judge it by its interval.", "estimates")
        elif limit is not None and cv is not None and cv > limit:
            text = f"{name} has a CV of {beside(cv, limit)}, above the limit of {100 * limit:g}%."
            yield Finding(
                "Review", text, more_returns(wave, "Collect more returns, or publish with a caution."), "estimates"
            )
        elif "interval_unreliable" in figure.flags:
            text = f"{name} is graded E: it has {precision}, but its interval is likely to be too narrow."
            advice = "Get the return of any large missing take-all, or publish it with a caution."
            yield Finding("Review", text, advice, "estimates")
        elif figure.grade.value == "E":
            text = f"{name} is graded E, to be used with caution, with {precision}."
            yield Finding("Review", text, "Publish it with a caution.", "estimates")
        else:
            within = f", within the limit of {100 * limit:g}%" if limit is not None else ""
            graded = "" if figure.grade.symbol else f"is graded {figure.grade} and "
            yield Finding("Pass", f"{name} {graded}has {precision}{within}.")
