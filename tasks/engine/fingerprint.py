"""A stage's inputs, each by name with its hash, so that a stale stage can say what changed."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from surveywave.data_contracts.settings.expectations import STAGE_OF_TABLE, UserExpectation
from surveywave.data_contracts.settings.selection import flatten, select
from surveywave.data_contracts.settings.survey import Settings

from ..pipeline import upstream
from ..warehouse.records import digest
from .record import StageRecord
from .stage import Stage
from .state import SurveyState

REASONS_SHOWN = 4


def fingerprint(state: SurveyState, wave: str, stage: Stage) -> dict[str, str]:
    settings = state.settings.of(wave)
    needs = stage.needs(settings)
    parts = {"method": str(stage.version)}
    parts |= {f"setting {key}": value for key, value in flatten(select(settings, needs.settings)).items()}
    parts |= {f"derived {key}": json.dumps(value) for key, value in needs.derived.items()}
    if needs.seed:
        parts["setting seed"] = str(state.seed(wave))
    if own := own_expectations(settings, stage.name):
        parts["setting expectations"] = digest([expectation.model_dump(mode="json") for expectation in own])
    for files in state.files(wave, needs).values():
        parts |= {f"file {file.name}": f"{file.sha256} {file.size}" for file in files}
    for name, result in state.results(wave, upstream(stage.name)).items():
        parts |= {f"table {table}": stored.key for table, stored in result.tables.items() if table in needs.tables}
        if name in needs.facts:
            parts[f"facts {name}"] = result.facts_hash
        if needs.frame and "frame" in result.tables:
            hashes = result.tables["frame"].columns
            parts |= {f"column {column}": hashes[column] for column in ("id", *needs.frame) if column in hashes}
    for role, stages in needs.earlier.items():
        if other := state.earlier_wave(wave, role, stages[0]):
            basis = state.basis(other)
            results = [state.catalog.results[basis.results[name]] for name in stages if name in basis.results]
            contents = [[result.facts_hash, *(table.key for table in result.tables.values())] for result in results]
            # Changes name the release that they start from; to other stages a release is no news.
            release = basis.number if "estimates" in stages else 0
            parts[f"wave {other}"] = f"{release} {digest([contents, parts.get(f'wave {other}')])}"
    return parts


def report_fingerprint(state: SurveyState, wave: str, stage: Stage, others: Sequence[StageRecord]) -> dict[str, str]:
    parts = fingerprint(state, wave, stage)
    pointers = state.catalog.pointers.get(wave, {})
    for other in others:
        pointer = pointers.get(other.name) if other.state == "done" else None
        files = pointer and {key: value for key, value in pointer.inputs.items() if key.startswith("file ")}
        parts[f"stage {other.name}"] = digest([pointer.result, files] if pointer else asdict(other))
    parts["releases"] = str(len(state.catalog.releases(wave)))
    parts["history"] = digest(
        [[entry["wave"], entry["release"], entry["result"].facts_hash] for entry in earlier_reports(state, wave)]
    )
    return parts


def earlier_reports(state: SurveyState, wave: str) -> list[dict[str, Any]]:
    """For each earlier wave, the report of its latest release or else its current one, and of its first release."""
    found = []
    for other in (name for name in state.waves if name < wave):
        released = [state.catalog.results[edition.results["report"]] for edition in state.catalog.releases(other)]
        if result := (released[-1] if released else state.results(other, ["report"]).get("report")):
            first = released[0] if released else None
            found.append({"wave": other, "release": len(released) or None, "result": result, "first": first})
    return found


def own_expectations(settings: Settings, stage: str) -> list[UserExpectation]:
    return [expectation for expectation in settings.expectations if STAGE_OF_TABLE[expectation.table] == stage]


def changed(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    return [key for key in {**old, **new} if old.get(key) != new.get(key)]


def reasons(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    found = list(dict.fromkeys(_reason(key, old.get(key), new.get(key)) for key in changed(old, new)))
    more = len(found) - REASONS_SHOWN
    return found if more <= 1 else [*found[:REASONS_SHOWN], f"{more} more inputs changed"]


def _reason(key: str, old: str | None, new: str | None) -> str:
    kind, _, name = key.partition(" ")
    if kind == "file":
        return f"{name} {'is new' if old is None else 'was withdrawn' if new is None else 'changed'}"
    if kind == "wave" and new and new.split()[0] not in ("0", (old or "0").split()[0]):
        return f"wave {name} has a new release"
    return {
        "method": f"this version of surveywave has a new method for it (method {new}, was {old})",
        "setting": f"the setting {name} changed",
        "derived": f"the settings for its {name.replace('_', ' ')} changed",
        "table": f"the table {name} changed",
        "column": f"the frame's column {name} changed",
        "facts": f"the result of {name} changed",
        "stage": f"the result of {name} changed",
        "wave": f"the results of wave {name} changed",
        "releases": "the wave was released",
        "history": "an earlier wave's report changed",
    }[kind]
