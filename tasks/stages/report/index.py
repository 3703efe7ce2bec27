"""output/index.html: every wave's verdict, its releases, and the trends."""

from collections.abc import Sequence
from typing import cast

from surveywave.data_contracts.suites.report import ReportFacts

from ...documents import cells
from ...documents.cells import NOT_AVAILABLE, Cell
from ...documents.content import TONES, Banner, Block, Document, Multiples, Section, Table, Text
from ...documents.page import to_html
from .summary import level_chart, response_chart, stored
from .wave import Row

RECENT = 13  # waves in the open table
CHARTS = 4


def render(name: str, reports: Sequence[Row], releases: Sequence[Row] = (), series: Sequence[Multiples] = ()) -> bytes:
    """`reports` are the facts of every wave's report and `releases` those of every release's, oldest first."""
    released = cast(Sequence[ReportFacts], releases)
    last = {release["wave"]: release for release in released}
    summaries = [_standing_figures(report, last.get(report["wave"])) for report in cast(Sequence[ReportFacts], reports)]
    if not summaries:
        waves = Section("waves", "Waves", [Text("No wave has been run yet.", "lead")])
        return to_html(Document("Quality reports", name, "All waves", [waves]))
    latest = summaries[-1]
    headlines: list[Row] = next((s["headlines"] for s in reversed(summaries) if s["headlines"]), [])[:CHARTS]
    verdict = latest["verdict"]
    blocks: list[Block] = [Banner(verdict, TONES[verdict], f"{latest['period']}. {latest['says']}")]
    blocks.append(_waves("waves", "The latest waves", summaries[-RECENT:], headlines[:1]))
    if len(summaries) > RECENT:
        blocks.append(_waves("earlier_waves", "Earlier waves", summaries[:-RECENT], headlines[:1]))
    if released:
        blocks.append(_releases(released, headlines[:1]))
    charts = [level_chart(summaries, entry, f"trend_{number}") for number, entry in enumerate(headlines, 1)]
    trends: list[Block] = [chart for chart in (*charts, response_chart(summaries)) if chart]
    sections = [
        Section("waves", "Waves", blocks),
        Section("trends", "Trends", trends or [Text("Not applicable: a trend needs two waves with returns.")]),
    ]
    if series:
        sections.append(Section("series", "Series", series))
    subtitle = latest["period"] if len(summaries) == 1 else f"{summaries[0]['period']} to {latest['period']}"
    links = [("Latest report", f"{latest['wave']}/report.html")]
    return to_html(Document("Quality reports", name, subtitle, sections, [("Waves", f"{len(summaries):,}")], links))


def _standing_figures(report: ReportFacts, release: ReportFacts | None) -> ReportFacts:
    """The release stands while its revision is on Hold or has no figures. The verdict is the revision's."""
    if release is None or report["release"] or (report["verdict"] != "Hold" and report["headlines"]):
        return report
    why = "is on Hold" if report["verdict"] == "Hold" else "has no figures"
    status = f"{release['status']}; its revision {why}"
    return {**release, "verdict": report["verdict"], "says": report["says"], "status": status}


def _title(headline: Row) -> str:
    return ", ".join(filter(None, [headline["title"], headline["unit"]]))


def _releases(releases: Sequence[ReportFacts], headlines: Sequence[Row]) -> Table:
    rows = [
        (
            Cell(s["period"]),
            Cell(s["status"], link=f"{s['wave']}/release-{s['release']}/report.html"),
            Cell(s["verdict"], tone=TONES[s["verdict"]]),
            *(stored(s, entry) for entry in headlines),
        )
        for s in reversed(releases)
    ]
    titles = [_title(entry) for entry in headlines]
    return Table("releases", "Releases", ("Wave", "Release", "Verdict", *titles), rows, scaled=titles)


def _waves(key: str, title: str, summaries: Sequence[ReportFacts], headlines: Sequence[Row]) -> Table:
    rows = [
        (
            Cell(s["period"], link=f"{s['wave']}/report.html"),
            Cell(s["verdict"], tone=TONES[s["verdict"]]),
            Cell(s["status"]),
            *(stored(s, entry) for entry in headlines),
            cells.number(s["sampled"]),
            cells.share(s["quality"]["response_rate"]),
            cells.number(s["quality"]["r_indicator"], 2) if s["model"] else NOT_AVAILABLE,
        )
        for s in reversed(summaries)
    ]
    titles = [_title(entry) for entry in headlines]
    columns = ("Wave", "Verdict", "Status", *titles, "Sample", "Response rate", "R-indicator")
    return Table(key, title, columns, rows, scaled=titles)
