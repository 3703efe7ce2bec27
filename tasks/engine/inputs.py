"""Handing a stage what it declared, and the closing stage the record of the run."""

import platform
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

from surveywave.data_contracts.settings.selection import select

from ..warehouse.records import digest
from .fingerprint import earlier_reports, earlier_waves, fingerprint
from .record import Record, ReleaseRecord
from .snapshot import Inputs, Snapshot
from .stage import Waves
from .state import SurveyState, stored_form
from .status import bases, wave_status

_LIBRARIES = ("surveywave", "duckdb", "great-expectations", "numpy", "pandas", "prefect", "scipy")


def stage_inputs(state: SurveyState, wave: str, name: str, request: Mapping[str, Any] | None = None) -> Inputs:
    stage, settings, needs = state.pipeline[name], state.settings.of(wave), state.needs(wave, name)
    earlier: dict[str, list[Snapshot]] = {role: [] for role in needs.earlier}
    for one in earlier_waves(state, wave, needs):
        earlier[one.role].append(state.view(one.wave, one.edition, one.stages))
    windows = {role: earlier.pop(role) for role, wanted in needs.earlier.items() if isinstance(wanted, Waves)}
    shared: dict[str, Any] = {"wave": wave, "wave_seed": state.seed(wave), "warehouse": state.warehouse}
    own: dict[str, Any] = {
        "settings": select(settings, ["frequency", *needs.settings]),
        "files": state.files(wave, needs),
        "earlier": {role: found[0] for role, found in earlier.items() if found},
        "windows": windows,
        "derived": needs.derived,
        "request": request or {},
        "cluster": state.cluster,
        "progress": state.progress,
    }
    if stage.closing:
        record = _record(state, wave)
        done = state.edition(wave, 0, [other.name for other in record.stages if other.state == "done"])
        return Inputs(
            **shared,
            **own,
            results=state.results(wave, list(done.results)),
            computed_from=done.inputs,
            releases=[state.view(wave, edition) for edition in state.catalog.releases(wave)],
            release=record.release,
            record=record,
        )
    read = fingerprint(state, wave, stage) if needs.releases else {}
    releases = [edition for edition in state.catalog.releases(wave) if f"release {edition.number}" in read]
    last = state.results(wave, [name]) if stage.frozen or stage.remembers else {}
    return Inputs(
        **shared,
        **own,
        results=state.results(wave, state.pipeline.upstream(name)),
        releases=[state.view(wave, edition, needs.releases) for edition in releases],
        needs=needs,
        kept=Snapshot(**shared, settings=settings, results=last) if last else None,
    )


def versions() -> dict[str, str]:
    return {name: version(name) for name in _LIBRARIES} | {"python": platform.python_version()}


def _record(state: SurveyState, wave: str) -> Record:
    statuses = wave_status(state, wave, until=state.pipeline.names[-2])
    files = [
        {"stage": name, "name": key.removeprefix("file "), "sha256": value.split()[0], "size": int(value.split()[-1])}
        for name, status in statuses.items()
        for key, value in status.inputs.items()
        if key.startswith("file ")
    ]
    collected = [name for name, status in statuses.items() if status.stage.collects and status.state == "done"]
    releases = state.catalog.releases(wave)
    stored = stored_form(state.settings.of(wave))
    settings = {key: value for key, value in stored.items() if key not in ("schedule", "simulate")}
    fresh = all(status.state == "done" for status in statuses.values())
    return Record(
        stages=[status.record() for status in statuses.values()],
        files=files,
        settings_hash=digest(settings),
        versions=versions(),
        cut_off=max((state.catalog.pointers[wave][name].at for name in collected), default=None),
        releases=[ReleaseRecord(edition.number, edition.at) for edition in releases],
        release=state.current_release(wave) if fresh else None,
        history=[
            {
                "wave": entry["wave"],
                "release": entry["release"],
                "facts": entry["result"].facts,
                "first": entry["first"] and entry["first"].facts,
            }
            for entry in earlier_reports(state, wave)
        ],
        bases=bases(state, wave),
    )
