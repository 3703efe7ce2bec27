"""Handing a stage what it declared, and the report the record of the run."""

import platform
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

from surveywave.data_contracts.settings.selection import select

from ..pipeline import FROZEN, STAGES, upstream
from ..releases.releases import current_release
from ..stages.estimates.revisions import revisions
from ..warehouse.records import digest
from .fingerprint import earlier_reports
from .record import Record, ReleaseRecord
from .snapshot import Inputs, Snapshot
from .state import SurveyState, stored_form
from .status import wave_status

_LIBRARIES = ("surveywave", "duckdb", "great-expectations", "numpy", "pandas", "prefect", "scipy")


def stage_inputs(state: SurveyState, wave: str, name: str, request: Mapping[str, Any] | None = None) -> Inputs:
    settings = state.settings.of(wave)
    needs = STAGES[name].needs(settings)
    shared: dict[str, Any] = {"wave": wave, "seed": state.seed(wave), "warehouse": state.warehouse}
    own = {
        "settings": select(settings, ["frequency", *needs.settings]),
        "files": state.files(wave, needs),
        "earlier": state.earlier(wave, needs.earlier),
        "derived": needs.derived,
        "request": request or {},
        "cluster": state.cluster,
    }
    if name == "report":
        record = _record(state, wave)
        done = [stage.name for stage in record.stages if stage.state == "done"]
        return Inputs(**shared, **own, results=state.results(wave, done), release=record.release, record=record)
    last = state.results(wave, [name]) if name in FROZEN else {}
    kept = Snapshot(**shared, settings=settings, results=last) if last else None
    return Inputs(**shared, **own, results=state.results(wave, upstream(name)), needs=needs, kept=kept)


def versions() -> dict[str, str]:
    return {name: version(name) for name in _LIBRARIES} | {"python": platform.python_version()}


def _record(state: SurveyState, wave: str) -> Record:
    statuses = wave_status(state, wave, until="indicators")
    files = [
        {"stage": name, "name": key.removeprefix("file "), "sha256": value.split()[0], "size": int(value.split()[-1])}
        for name, status in statuses.items()
        for key, value in status.inputs.items()
        if key.startswith("file ")
    ]
    loaded = state.catalog.pointers[wave]["responses"].at if statuses["responses"].state == "done" else None
    releases = state.catalog.releases(wave)
    stored = stored_form(state.settings.of(wave))
    settings = {key: value for key, value in stored.items() if key not in ("schedule", "simulate")}
    fresh = all(status.state == "done" for status in statuses.values())
    return Record(
        stages=[status.record() for status in statuses.values()],
        files=files,
        settings_hash=digest(settings),
        versions=versions(),
        cut_off=loaded,
        releases=[ReleaseRecord(edition.number, edition.at) for edition in releases],
        release=current_release(state, wave) if fresh else None,
        revisions=revisions(state, wave) if releases and statuses["estimates"].state == "done" else None,
        history=[
            {
                "wave": entry["wave"],
                "release": entry["release"],
                "facts": entry["result"].facts,
                "first": entry["first"] and entry["first"].facts,
            }
            for entry in earlier_reports(state, wave)
        ],
    )
