"""The output folder, kept equal to what the warehouse holds. A file that is missing or altered is written again."""

import json
from pathlib import Path

from ..files.atomic import write_whole
from ..pipeline import NAMES
from ..warehouse.records import digest
from .state import SCRATCH, SurveyState

OUTPUT = "output"


def report_path(state: SurveyState, wave: str) -> Path:
    return state.folder / OUTPUT / wave / "report.html"


def write_offending_rows(state: SurveyState, wave: str, stage: str, data: bytes) -> str:
    name = f"{OUTPUT}/{wave}/breach-{stage}.csv"
    write_whole(state.folder / name, data)
    return name


def publish(state: SurveyState, wave: str, failed: list[str]) -> None:
    """`failed` names the stages whose files of offending rows still hold."""
    wanted = {name: sha256 for result in state.results(wave).values() for name, sha256 in result.files.items()}
    for edition in state.catalog.releases(wave):
        for stage in ("estimates", "report"):
            files = state.catalog.results[edition.results[stage]].files
            wanted |= {f"release-{edition.number}/{name}": sha256 for name, sha256 in files.items()}
    for name, sha256 in wanted.items():
        relative = f"{OUTPUT}/{wave}/{name}"
        if not (state.folder / relative).is_file() or state.hashes.describe(relative).sha256 != sha256:
            write_whole(state.folder / relative, state.warehouse.blob(sha256))
    mended = {f"breach-{stage}.csv" for stage in NAMES if stage not in failed}
    for name in (state.catalog.outputs.get(wave, set()) | mended) - wanted.keys():
        (state.folder / OUTPUT / wave / name).unlink(missing_ok=True)


def publish_index(state: SurveyState) -> None:
    reports = [result for wave in state.waves for result in state.results(wave, ["report"]).values()]
    index, stamp = state.folder / OUTPUT / "index.html", state.folder / SCRATCH / "index.json"
    source = json.dumps(digest([state.settings.base.name, *(result.key for result in reports)])).encode()
    if reports and not (index.is_file() and stamp.is_file() and stamp.read_bytes() == source):
        from ..stages.report.index import render

        write_whole(index, render(state.settings.base.name, [result.facts for result in reports]))
        write_whole(stamp, source)
