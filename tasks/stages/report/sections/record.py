"""The record of the run: stages, checks, notes, contracts and provenance."""

from datetime import date

from surveywave.wording import counted

from ....documents import cells
from ....documents.cells import Cell, Tone
from ....documents.content import TONES, Block, Finding, Section, Table, Terms, Text
from ....engine.record import StageRecord
from ..wave import ReportedWave, capital, long_date, sentence

STATES: dict[str, Tone] = {"done": "pass", "failed": "hold", "stale": "review", "waiting": "review"}


def section(wave: ReportedWave, findings: list[Finding]) -> Section:
    stages = wave.record.stages
    checks = [(stage.name, check) for stage in stages for check in stage.checks]
    notes = [(stage.name, note) for stage in stages for note in stage.notes]
    fallbacks = sum(note.level != "info" for _, note in notes)
    lead = (
        f"Stages done: {sum(stage.state == 'done' for stage in stages)} of {len(stages)}. "
        f"Contract rules that held: {sum(check.passed for _, check in checks):,} of {len(checks):,}. "
        f"Fallbacks and warnings: {fallbacks or 'none'}."
    )
    rows: list[tuple[Cell, ...]]
    rows = [(Cell(f.status, tone=TONES[f.status]), Cell(f"{f.text} {f.action}".strip())) for f in findings]
    blocks: list[Block] = [
        Text(lead, "lead"),
        Table("checks", "Every check behind the verdict", ("Result", "Finding"), rows, stubs=0),
        Table("stages", "Stages", ("Stage", "State", "Result", "Method version"), [_stage(wave, s) for s in stages]),
    ]
    if notes:
        rows = [
            (Cell(capital(stage)), Cell(note.level, tone="" if note.level == "info" else "review"), Cell(note.text))
            for stage, note in sorted(notes, key=lambda pair: pair[1].level == "info")
        ]
        blocks.append(Table("notes", "Fallbacks, warnings and notes", ("Stage", "Kind", "What happened"), rows))
    if checks:
        rows = [
            (
                Cell(capital(stage)),
                cells.text(check.table),
                cells.text(check.says),
                Cell("held")
                if check.passed
                else Cell("broken", tone="hold" if check.severity == "error" else "review"),
                cells.NOT_APPLICABLE if check.unexpected is None else cells.number(check.unexpected),
            )
            for stage, check in sorted(checks, key=lambda pair: pair[1].passed)
        ]
        columns = ("Stage", "Table", "Rule", "Result", "Offending rows")
        blocks.append(Table("contracts", "Contract rules", columns, rows, folded=True))
    if wave.record.files:
        rows = [
            (Cell(file["name"]), Cell(file["stage"]), cells.number(file["size"]), Cell(file["sha256"]))
            for file in wave.record.files
        ]
        blocks.append(Table("inputs", "Input files", ("File", "Stage", "Bytes", "SHA-256"), rows, folded=True))
    return Section("record", "Record of the run", [*blocks, _provenance(wave)])


def _stage(wave: ReportedWave, stage: StageRecord) -> tuple[Cell, ...]:
    if stage.failure:
        result = f"{stage.failure.where}: {stage.failure.what}"
    else:
        stored = wave.inputs.results.get(stage.name)
        result = (stored and stored.facts.get("summary")) or "; ".join(stage.reasons) or "nothing to do"
    state = Cell(stage.state, tone=STATES[stage.state])
    return Cell(capital(stage.name)), state, cells.text(sentence(result)), cells.number(stage.method_version)


def _provenance(wave: ReportedWave) -> Terms:
    record = wave.record
    releases = []
    for release in record.releases:
        days = (date.fromisoformat(release.released[:10]) - wave.inputs.period.end).days
        after = f"{counted(abs(days), 'day')} {'before' if days < 0 else 'after'} the end of the period"
        releases.append(f"Release {release.number} on {long_date(release.released)}, {after}.")
    return Terms(
        [
            ("Releases", " ".join(releases) or "None yet."),
            ("Software", ", ".join(f"{name} {version}" for name, version in record.versions.items())),
            ("Settings' hash", record.settings_hash),
        ]
    )
