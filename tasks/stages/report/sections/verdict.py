"""The first screen: whether the wave can be published, why, and its headline figures."""

from surveywave.data_contracts.suites.frame import FrameFacts
from surveywave.data_contracts.suites.report import ReportFacts
from surveywave.wording import counted

from ....documents import cells
from ....documents.cells import NOT_APPLICABLE, Cell
from ....documents.content import TONES, Banner, Block, Finding, Section, Text, Tile, Tiles
from .. import fieldwork
from ..figures import Change, ReportedFigure, headline_title, unit_of
from ..summary import change_in_words, level_chart
from ..wave import ReportedWave, Row
from .estimates import GRADES
from .response import late_returns

REASONS_SHOWN = 4
QUALITY = {
    "response_rate": "Response rate",
    "size_coverage": "Size coverage",
    "r_indicator": "R-indicator",
    "kish": "Kish deff",
    "imputed": "Imputed share",
    "overlap": "Sample overlap",
}


def says(wave: ReportedWave, findings: list[Finding], progress: str) -> str:
    """The verdict as a sentence."""
    holds, reviews = (sum(finding.status == status for finding in findings) for status in ("Hold", "Review"))
    if holds:
        return f"Do not publish this wave: {counted(holds, 'check')} failed."
    if not wave.done("estimates"):
        drawn = wave.done("sample") and wave.stages["responses"].state == "waiting"
        why = "the sample is drawn and waits for returns" if drawn else "there are no estimates"
        return f"Nothing to publish yet: {why}."
    if reviews:
        return f"Look at {counted(reviews, 'point')} before publishing this wave."
    if progress:
        return "Every check passes so far, but more returns may come."
    return "This wave can be published: every check passed."


def section(
    wave: ReportedWave, findings: list[Finding], headlines: list[ReportedFigure], summary: ReportFacts
) -> Section:
    reasons = [finding for finding in findings if finding.status != "Pass"]
    if len(reasons) > REASONS_SHOWN + 1:
        rest = reasons[REASONS_SHOWN:]
        more = Finding(
            rest[0].status, f"{len(rest):,} more checks did not pass.", "Read them all in the record.", "record"
        )
        reasons = [*reasons[:REASONS_SHOWN], more]
    leading = [_headline(wave, figure) for figure in headlines]
    verdict, glance = summary["verdict"], leading[0] if leading else None
    blocks: list[Block] = [Banner(verdict, TONES[verdict], summary["says"], reasons, glance)]
    if leading:
        blocks.append(Tiles("headlines", "Headline figures", leading))
    if wave.done("indicators") or wave.done("estimates"):
        tiles = [_quality(wave, summary, name, label) for name, label in QUALITY.items()]
        blocks.append(Tiles("quality", "Quality at a glance", tiles, small=True))
        if late := late_returns(wave):
            blocks.append(Text(late, "note"))
    elif wave.done("sample"):
        blocks.append(Tiles("sample_at_a_glance", "The sample at a glance", _sample(wave, summary), small=True))
    if summary["progress"]:
        blocks.insert(1, Text(summary["progress"]))
    trend = [level_chart([*wave.earlier, summary], entry, "trend_1") for entry in summary["headlines"][:1]]
    blocks += filter(None, [*trend, fieldwork.response_chart(wave, summary)])
    return Section("verdict", "Verdict", blocks)


def _headline(wave: ReportedWave, figure: ReportedFigure) -> Tile:
    label = ", ".join(filter(None, [headline_title(wave, figure.key), unit_of(wave, figure.key)]))
    if figure.estimate.symbol:
        return Tile(label, figure.estimate)
    details = [f"95% interval: {cells.span(figure.lower, figure.upper)}"]
    if not figure.grade.symbol:
        cv = "" if figure.cv.symbol or figure.proportion else f"; CV {figure.cv}"
        details.append(f"Grade {figure.grade}, {GRADES[str(figure.grade)]}{cv}")
    changes = [_change(wave, figure, change) for change in figure.changes]
    return Tile(label, figure.estimate, details, [line for change in changes for line in change if line])


def _change(wave: ReportedWave, figure: ReportedFigure, change: Change) -> tuple[str, str]:
    """A change, and what its interval says of it."""
    base = wave.name(change.base_wave, short=True)
    if change.change.symbol:
        return f"Change on {base}: {cells.SYMBOLS[str(change.change)]}", ""
    size, interval = change_in_words(figure, change)
    flags = [flag for flag in change.flags if flag.endswith("_changed") or flag == "reclassified"]
    breaks = "".join(f"; {flag.replace('_', ' ')}" for flag in flags)
    if change.significant is None:
        return f"{size} on {base}", f"The change has no interval{breaks}"
    return f"{size} on {base}", f"{'Significant' if change.significant else 'Not significant'} ({interval}){breaks}"


def _quality(wave: ReportedWave, summary: ReportFacts, name: str, label: str) -> Tile:
    def shown(of: Row) -> Cell:
        value = of["quality"].get(name)
        return cells.number(value, 2) if name in ("r_indicator", "kish") else cells.share(value)

    if name in summary["not_applicable"]:
        return Tile(label, NOT_APPLICABLE)
    details = []
    if wave.previous and not shown(wave.previous).symbol:
        other = name == "r_indicator" and wave.previous["model"] != summary["model"]
        details.append(f"{wave.previous['short']}: {shown(wave.previous)}{', under another model' * other}")
    return Tile(label, shown(summary), details)


def _sample(wave: ReportedWave, summary: ReportFacts) -> list[Tile]:
    strata = wave.rows("strata")
    framed = wave.settings.frame is not None
    return [
        Tile("Frame units", cells.number(wave.facts(FrameFacts).get("units")) if framed else NOT_APPLICABLE),
        Tile("Units sampled", cells.number(summary["sampled"])),
        Tile("Take-alls", cells.number(sum(row["take_alls"] for row in strata))),
        Tile("Strata", cells.number(len(strata))),
        _quality(wave, summary, "overlap", QUALITY["overlap"]),
    ]
