"""The checks behind the verdict, which is the worst of them. A check that cannot be made never passes."""

from collections.abc import Iterator

from surveywave.wording import counted

from ...documents import cells
from ...documents.cells import CONFIDENTIAL, UNRELIABLE, Cell, finite
from ...documents.content import TONES, Finding
from .figures import ReportedFigure, headline_title
from .wave import ReportedWave, sentence

SECTIONS = {
    "frame": "sample",
    "sample": "sample",
    "responses": "response",
    "indicators": "representativeness",
    "propensity": "weights",
    "follow-up": "follow_up",
    "weights": "weights",
    "estimates": "estimates",
}
# Far above the solver's tolerance, and far below a gap that could matter.
MARGIN_TOLERANCE = 1e-6


def findings(wave: ReportedWave, headlines: list[ReportedFigure], unmatched: list[str]) -> list[Finding]:
    """Every check's outcome, worst first."""
    found = [*_stages(wave), *_margins(wave), *_headlines(wave, headlines, unmatched), *_response(wave), *_notes(wave)]
    return sorted(found, key=lambda finding: list(TONES).index(finding.status))


def _stages(wave: ReportedWave) -> Iterator[Finding]:
    for stage in wave.record.stages:
        if failure := stage.failure:
            text = f"The {stage.name} stage failed: {failure.what.rstrip('.')}. Where: {failure.where}."
            yield Finding("Hold", text, sentence(failure.fix), "record")
    if wave.failed:
        return
    if pending := next((stage for stage in wave.record.stages if stage.state != "done"), None):
        if pending.name == "responses" and pending.state == "waiting":
            text, action = "No returns have been loaded, so response and precision cannot be checked.", "Add returns"
        else:
            why = f" ({'; '.join(pending.reasons)})" if pending.reasons else ""
            text, action = f"The {pending.name} stage is {pending.state}{why}.", "Supply what it needs"
        action = f"{action} and run the wave again." if pending.state == "waiting" else "Run the wave to its end."
        yield Finding("Review", text, action, "record")
        return
    checks = [check for stage in wave.record.stages for check in stage.checks]
    if all(check.passed for check in checks):
        yield Finding("Pass", f"Every stage ran, and all {len(checks):,} contract rules held.")


def _margins(wave: ReportedWave) -> Iterator[Finding]:
    margins = wave.rows("margins")
    missed = [row for row in margins if row["gap"] is None or not abs(row["gap"]) <= MARGIN_TOLERANCE]
    if missed:
        names = cells.listed(list(dict.fromkeys(row["variable"] for row in missed)))
        text = f"The weights miss {len(missed):,} of {counted(len(margins), 'calibration total')}, of {names}."
        yield Finding("Hold", text, "Widen the bounds or merge categories.", "weights")
    elif margins:
        yield Finding("Pass", f"The weights meet {counted(len(margins), 'calibration total')} and miss none.")


def _headlines(wave: ReportedWave, headlines: list[ReportedFigure], unmatched: list[str]) -> Iterator[Finding]:
    if not wave.done("estimates"):
        return
    for entry in unmatched:
        text = f"The headline “{entry}” is not among this wave's figures."
        yield Finding("Review", text, "Correct headlines in [report].", "estimates")
    if not headlines and not unmatched:
        yield Finding("Review", "There is no headline figure to check.", "Name one in [report].", "estimates")
    limit = wave.settings.quality.max_cv
    for figure in headlines:
        name, cv = f"“{headline_title(wave, figure.key)}”", figure.cv.number
        precision = f"a CV of {figure.cv}" if cv is not None else "no CV"
        if figure.proportion and limit is None:
            precision = f"an interval of {cells.span(figure.lower, figure.upper)}"
        if figure.estimate == CONFIDENTIAL:
            yield Finding("Review", f"{name} is confidential.", "Withhold it, or get consent.", "estimates")
        elif figure.estimate == UNRELIABLE:
            basis = "by the standards for proportions" if figure.proportion else f"with {precision}"
            text = f"{name} is graded F, too unreliable to publish, {basis}."
            advice = "Look for an outlier in the table influence, collect more returns, or withhold the figure."
            yield Finding("Hold", text, advice, "estimates")
        elif figure.estimate.symbol or figure.se.symbol:
            text = f"{name} has no {'estimate' if figure.estimate.symbol else 'standard error'}."
            yield Finding("Review", text, "Look at its respondents before publishing.", "estimates")
        elif limit is not None and cv is None:
            text = f"{name} has no CV to hold against the limit of {100 * limit:g}%."
            yield Finding("Review", text, "Judge it by its interval.", "estimates")
        elif limit is not None and cv is not None and cv > limit:
            text = f"{name} has a CV of {_beside(cv, limit)}, above the limit of {100 * limit:g}%."
            yield Finding("Review", text, "Collect more returns, or publish with a caution.", "estimates")
        elif figure.grade.value == "E":
            text = f"{name} is graded E, to be used with caution, with {precision}."
            yield Finding("Review", text, "Publish it with a caution.", "estimates")
        else:
            within = f", within the limit of {100 * limit:g}%" if limit is not None else ""
            graded = "" if figure.grade.symbol else f"is graded {figure.grade} and "
            yield Finding("Pass", f"{name} {graded}has {precision}{within}.")


def _response(wave: ReportedWave) -> Iterator[Finding]:
    if not wave.done("indicators"):
        return
    quality = wave.settings.quality
    if (least := quality.min_response_rate) is not None:
        rate = finite(wave.indicator("response_rate").get("value"))
        if rate is None:
            yield Finding("Review", "The response rate could not be computed.", "Check the outcomes.", "response")
        elif rate < least:
            text = f"The response rate is {_beside(rate, least)}, below the minimum of {100 * least:g}%."
            yield Finding("Review", text, "Keep collecting, or follow up nonrespondents.", "response")
        else:
            yield Finding("Pass", f"The response rate of {cells.share(rate)} meets the minimum of {100 * least:g}%.")
    if (least := quality.min_r_indicator) is not None:
        row = wave.indicator("r_indicator")
        value, upper = finite(row.get("value")), finite(row.get("upper"))
        if value is None or upper is None:
            text = f"The R-indicator has no interval to hold against the minimum of {least:g}."
            yield Finding("Review", text, "Check its model in [quality].", "representativeness")
            return
        shown = f"The R-indicator is {value:.3f} ({cells.span(cells.number(row['lower'], 3), Cell(upper, 3))})"
        if upper < least:
            text = f"{shown}, wholly below the minimum of {least:g}."
            yield Finding("Review", text, "Chase the under-represented groups.", "representativeness")
        else:
            yield Finding("Pass", f"{shown}, and its interval reaches the minimum of {least:g}.")


def _notes(wave: ReportedWave) -> Iterator[Finding]:
    notes = [(stage.name, note) for stage in wave.record.stages for note in stage.notes if note.level != "info"]
    for stage, text in dict.fromkeys((stage, note.text) for stage, note in notes):
        advised = ". " in text or "; " in text  # a note's second part says what to do
        yield Finding("Review", text, "" if advised else "Accept this or remove its cause.", SECTIONS[stage])
    if not notes and wave.done("estimates"):
        yield Finding("Pass", "No stage needed a fallback or gave a warning.")


def _beside(value: float, limit: float) -> Cell:
    """A share with enough decimals to tell it from its limit."""
    decimals = next((n for n in range(1, 6) if round(100 * value, n) != round(100 * limit, n)), 6)
    return cells.share(value, decimals)
