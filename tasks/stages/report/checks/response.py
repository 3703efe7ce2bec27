"""The response rate and the R-indicator reach the survey's minimums."""

from collections.abc import Iterator

from ....documents import cells
from ....documents.cells import Cell, finite
from ....documents.content import Finding
from ..wave import ReportedWave
from .shared import Figures, beside, more_returns


def check(wave: ReportedWave, figures: Figures) -> Iterator[Finding]:
    if not wave.done("indicators"):
        return
    quality = wave.settings.quality
    if (least := quality.min_response_rate) is not None:
        rate = finite(wave.indicator("response_rate").get("value"))
        if rate is None:
            yield Finding("Review", "The response rate could not be computed.", "Check the outcomes.", "response")
        elif rate < least:
            text = f"The response rate is {beside(rate, least)}, below the minimum of {100 * least:g}%."
            yield Finding(
                "Review", text, more_returns(wave, "Keep collecting, or follow up nonrespondents."), "response"
            )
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
            yield Finding(
                "Review", text, more_returns(wave, "Chase the under-represented groups."), "representativeness"
            )
        else:
            yield Finding("Pass", f"{shown}, and its interval reaches the minimum of {least:g}.")
