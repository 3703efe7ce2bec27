"""A stage's inputs, each by name with its hash, so that a stale stage can say what changed."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from surveywave.data_contracts.settings.expectations import UserExpectation
from surveywave.data_contracts.settings.selection import flatten, select

from ..warehouse.records import Edition, digest
from .record import BaseRecord, StageRecord
from .stage import Needs, Stage, Waves
from .state import SurveyState

REASONS_SHOWN = 4


@dataclass(frozen=True)
class EarlierWave:
    """What one entry of `Needs.earlier` reads of one wave. Both the fingerprint and the inputs are made from it."""

    role: str
    wave: str
    edition: Edition
    stages: Sequence[str]


def earlier_waves(state: SurveyState, wave: str, needs: Needs) -> list[EarlierWave]:
    return [
        EarlierWave(role, other, state.basis(other), wanted.stages if isinstance(wanted, Waves) else wanted)
        for role, wanted in needs.earlier.items()
        for other in state.earlier_waves(wave, role, wanted)
    ]


def fingerprint(state: SurveyState, wave: str, stage: Stage) -> dict[str, str]:
    settings, needs = state.settings.of(wave), state.needs(wave, stage.name)
    parts = {"method": str(stage.version)}
    parts |= {f"setting {key}": value for key, value in flatten(select(settings, needs.settings)).items()}
    parts |= {f"derived {key}": json.dumps(value) for key, value in needs.derived.items()}
    if needs.seed:
        parts["setting seed"] = str(state.seed(wave))
    if own := own_expectations(state, wave, stage):
        parts["setting expectations"] = digest([expectation.model_dump(mode="json") for expectation in own])
    for files in state.files(wave, needs).values():
        parts |= {f"file {file.name}": f"{file.sha256} {file.size}" for file in files}
    for name, result in state.results(wave, state.pipeline.upstream(stage.name)).items():
        read = {table: stored for table, stored in result.tables.items() if table in needs.tables}
        parts |= {f"table {table}": state.pipeline[name].contents(table, stored) for table, stored in read.items()}
        if name in needs.facts:
            parts[f"facts {name}"] = result.facts_hash
        if needs.frame and "frame" in result.tables:
            hashes = result.tables["frame"].columns
            parts |= {f"column {column}": hashes[column] for column in ("id", *needs.frame) if column in hashes}
    for earlier in earlier_waves(state, wave, needs):
        key = f"wave {earlier.wave}"  # by its contents, so that releasing it unchanged makes nothing stale
        parts[key] = digest([_contents(state, earlier.edition, earlier.stages), parts.get(key)])
    releases = state.catalog.releases(wave) if needs.releases else []
    for count, edition in enumerate(releases):
        # A release that was made from these very inputs is not an input, or releasing would make the stage stale.
        if all(later.inputs.get(stage.name) == parts for later in releases[count:]):
            break
        parts[f"release {edition.number}"] = digest(_contents(state, edition, needs.releases))
    return parts


def _contents(state: SurveyState, edition: Edition, stages: Sequence[str]) -> list[list[str]]:
    return [_held(state, name, edition.results[name]) for name in stages if name in edition.results]


def _held(state: SurveyState, stage: str, key: str) -> list[str]:
    result = state.catalog.results[key]
    return [result.facts_hash, *(state.pipeline[stage].contents(*table) for table in result.tables.items())]


def closing_fingerprint(
    state: SurveyState,
    wave: str,
    stage: Stage,
    others: Sequence[StageRecord],
    bases: Callable[[], Sequence[BaseRecord]],
) -> dict[str, str]:
    """What becomes of earlier waves is no input once these results are released."""
    parts = fingerprint(state, wave, stage)
    pointers = state.catalog.pointers.get(wave, {})
    for other in others:
        if other.state != "done":
            parts[f"stage {other.name}"] = digest(asdict(other))
            continue
        pointer = pointers[other.name]
        files = {key: value for key, value in pointer.inputs.items() if key.startswith("file ")}
        result: Any = pointer.result
        if state.pipeline[other.name].cites:
            result = [_held(state, other.name, pointer.result), [note.text for note in other.notes]]
        parts[f"stage {other.name}"] = digest([result, files])
    parts["releases"] = str(len(state.catalog.releases(wave)))
    if not state.current_release(wave):
        reports = earlier_reports(state, wave)
        parts["history"] = digest([[entry["wave"], entry["release"], entry["result"].facts_hash] for entry in reports])
        parts["bases"] = digest([asdict(base) for base in bases()])
    return parts


def earlier_reports(state: SurveyState, wave: str) -> list[dict[str, Any]]:
    """For each earlier wave, the closing result that later waves rest on, and that of its first release."""
    found, closing = [], state.pipeline.closing
    for other in (name for name in state.waves if name < wave):
        released = [state.catalog.results[edition.results[closing]] for edition in state.catalog.releases(other)]
        current = state.results(other, [closing]).get(closing)
        if result := (released[-1] if released and not state.is_revising(other) else current):
            first, number = (released[0], len(released)) if released else (None, None)
            found.append({"wave": other, "release": number, "result": result, "first": first})
    return found


def has_other_files(state: SurveyState, wave: str, stage: str, parts: Mapping[str, str]) -> bool:
    """Whether the stage now has a file whose contents are not among those of the fingerprint `parts`."""
    known = {value.split()[0] for key, value in parts.items() if key.startswith("file ")}
    files = state.files(wave, state.needs(wave, stage))
    return any(file.sha256 not in known for found in files.values() for file in found)


def own_expectations(state: SurveyState, wave: str, stage: Stage) -> list[UserExpectation]:
    return [expectation for expectation in state.settings.of(wave).expectations if expectation.table in stage.tables]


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
    return {
        "method": f"this version of surveywave has a new method for it (method {new}, was {old})",
        "setting": f"the setting {name} changed",
        "derived": f"the settings for its {name.replace('_', ' ')} changed",
        "table": f"the table {name} changed",
        "column": f"the frame's column {name} changed",
        "facts": f"the result of {name} changed",
        "stage": f"the result of {name} changed",
        "wave": f"the results of wave {name} changed",
        "release": f"release {name} has to be allowed for",
        "releases": "the wave was released",
        "history": "an earlier wave's report changed",
        "bases": "an earlier wave's standing changed",
    }[kind]
