"""The report stage: report.html, report.json and report.xlsx, from whatever results the wave has."""

from surveywave.data_contracts.suites.report import ReportFacts
from surveywave.data_contracts.suites.responses import ResponsesFacts
from surveywave.data_contracts.suites.sample import SampleFacts

from ...documents.cells import finite
from ...documents.content import Document, Finding, to_json
from ...documents.page import to_html
from ...documents.workbook import to_xlsx
from ...engine.snapshot import Inputs
from ...engine.stage import Result
from . import checks, fieldwork
from .checks.shared import Figures
from .figures import ReportedFigure, headlines, published
from .sections import (
    editing,
    estimates,
    follow_up,
    glossary,
    items,
    methods,
    record,
    representativeness,
    respondents,
    response,
    revisions,
    sample,
    series,
    verdict,
    weights,
)
from .summary import headline
from .trends import Trends, multiples, stored_multiples
from .wave import ReportedWave, long_date

LINKS = (("Workbook", "report.xlsx"), ("JSON", "report.json"))


def compute(inputs: Inputs) -> Result:
    wave = ReportedWave(inputs)
    figures = published(wave)
    leading, unmatched = headlines(wave, figures)
    findings = checks.findings(wave, Figures(figures, leading, unmatched))
    summary = _summary(wave, leading, findings)
    trends = Trends(wave)
    charts = multiples(wave, figures, leading, trends)
    sections = [
        verdict.section(wave, findings, leading, summary),
        respondents.sample(wave) if respondents.applies(wave) else sample.section(wave),
        response.section(wave, summary),
        editing.section(wave, leading),
        items.section(wave),
        representativeness.section(wave, summary),
        follow_up.section(wave, figures),
        weights.section(wave),
        estimates.section(wave, figures, leading, summary),
        series.section(wave, leading, trends, charts),
        revisions.section(wave, figures, summary),
        methods.section(wave),
        record.section(wave, findings),
        glossary.section(),
    ]
    about = [("Status", summary["status"]), *_cut_off(wave)]
    footer = f"Made by surveywave {wave.record.versions['surveywave']}. This report holds no unit's id or value."
    # A release's page is written at two depths, so no one address leads from both to the index.
    links = LINKS if wave.record.release else (*LINKS, ("All waves", "../index.html"))
    document = Document("Quality report", wave.settings.name, wave.name(), sections, about, links, footer)
    files = {
        "report.html": to_html(document),
        "report.json": to_json(
            document,
            wave=summary["wave"],
            release=summary["release"],
            verdict=summary["verdict"],
            reasons=summary["reasons"],
        ),
        "report.xlsx": to_xlsx(document),
    }
    return Result(tables=stored_multiples(charts), facts=summary, files=files)


def _cut_off(wave: ReportedWave) -> list[tuple[str, str]]:
    day = wave.facts(ResponsesFacts).get("last_day") or wave.record.cut_off
    return [("Data cut-off", long_date(day))] if day else []


def _summary(wave: ReportedWave, leading: list[ReportedFigure], findings: list[Finding]) -> ReportFacts:
    release, releases = wave.record.release, len(wave.record.releases)
    status = f"Release {release}" if release else f"Revised since release {releases}" if releases else "Preliminary"
    curve = fieldwork.curve(wave)
    progress = fieldwork.progress(wave, curve)
    says = verdict.says(wave, findings, progress)
    quality = {
        "response_rate": wave.indicator("response_rate").get("value"),
        "size_coverage": wave.indicator("size_coverage").get("value"),
        "r_indicator": wave.indicator("r_indicator").get("value"),
        "kish": weights.kish(wave),
        "imputed": items.imputed_share(wave, leading),
        "overlap": wave.facts(SampleFacts).get("overlap"),
    }
    unsampled = respondents.applies(wave)
    inapplicable = {
        "response_rate": unsampled,
        "size_coverage": wave.done("indicators") and quality["size_coverage"] is None,
        "r_indicator": wave.done("indicators")
        and (not representativeness.model(wave) or (unsampled and not wave.settings.sample.n)),
        "overlap": wave.done("sample") and quality["overlap"] is None,
    }
    return {
        "wave": wave.inputs.wave,
        "period": wave.name(),
        "short": wave.name(short=True),
        "verdict": findings[0].status,
        "says": says,
        "summary": f"{findings[0].status}. {says}",
        "reasons": [f"{finding.text} {finding.action}".strip() for finding in findings if finding.status != "Pass"],
        "release": release,
        "releases": releases,
        "status": status,
        "headlines": [headline(wave, figure) for figure in leading],
        "sampled": wave.inputs.stored("sample").rows if wave.done("sample") else None,
        "quality": {name: None if inapplicable.get(name) else finite(value) for name, value in quality.items()},
        "not_applicable": [name for name, so in inapplicable.items() if so],
        "model": representativeness.model(wave),
        "fieldwork": curve,
        "progress": progress,
    }
