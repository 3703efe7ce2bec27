"""One stage, from its inputs to its commit: compute outside the warehouse, check the contract, store."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import pyarrow as pa
from threadpoolctl import threadpool_limits

from surveywave.data_contracts.suites.own import own_rules
from surveywave.data_contracts.validation import Verdict, breach, offending_rows, validate
from surveywave.errors import BusyError, SurveyError, Waiting
from surveywave.notes import Note

from ..files.writer import table_bytes
from ..warehouse.commit import commit
from ..warehouse.contents import describe, keyed, normalised, plain
from ..warehouse.records import Attempt, Catalog, Check, Failure, Pointer, StoredResult, digest
from .failures import as_survey_error
from .fingerprint import fingerprint, own_expectations
from .inputs import stage_inputs
from .memory import give_back
from .outputs import write_offending_rows
from .pipeline import BadDeclaration
from .safekeeping import lists_fielded
from .stage import CONTRACT_WARNING, Result, Stage
from .state import SurveyState, now, stored_form
from .status import StageStatus, wave_status


def execute(state: SurveyState, wave: str, status: StageStatus, request: Mapping[str, Any]) -> None:
    """Run a stage that is ready. A failure is stored as an attempt, with no result, and raised as a SurveyError."""
    stage, stored = status.stage, state.catalog
    verdicts: list[Verdict] = []
    try:
        give_back()
        result = checked_result(state, wave, status, request, verdicts)
        give_back()
        save(state, stored, *enter(state, wave, status, request, result, verdicts))
    except Waiting as waiting:
        withdraw(state, wave, stage, Attempt(digest(status.inputs), now().isoformat(), None, str(waiting)))
    except Exception as cause:
        state.catalog = stored
        error = as_survey_error(cause, f"wave {wave}, stage {stage.name}")
        if not isinstance(error, BusyError):
            _store_failure(state, wave, status, error, verdicts)
        raise error from (cause.__cause__ if error is cause else cause)


def checked_result(
    state: SurveyState, wave: str, status: StageStatus, request: Mapping[str, Any], verdicts: list[Verdict]
) -> Result:
    """The stage's result, once it has passed its contract. The rules' verdicts are appended to `verdicts`."""
    stage = status.stage
    compute = import_module(stage.source).compute
    # With one thread, BLAS adds up in the same order on every machine.
    with state.warehouse.reading(), threadpool_limits(1):
        inputs = stage_inputs(state, wave, stage.name, request)
        result = compute(inputs)
    if inputs.files and fingerprint(state, wave, stage) != status.inputs:
        raise BusyError(f"wave {wave}, stage {stage.name}", "a file changed while it was read", "run again")

    if undeclared := result.tables.keys() - stage.tables:
        raise BadDeclaration(f"the stage {stage.name} made the table {min(undeclared)!r}, which it does not declare")

    tables, facts = {name: normalised(table) for name, table in result.tables.items()}, plain(result.facts)
    own = own_rules(own_expectations(state, wave, stage), tables)
    contract = f"surveywave.data_contracts.suites.{stage.module}"
    suite = import_module(contract) if stage.tables or find_spec(contract) else None  # tables must have one
    verdicts += validate([*(suite.rules(inputs.settings, tables, facts) if suite else ()), *own], tables)
    failed = [verdict for verdict in verdicts if not verdict.passed]
    if any(verdict.rule.severity == "error" for verdict in failed):
        sources = [file.name for files in inputs.files.values() for file in files]
        raise breach(sources[0] if len(sources) == 1 else f"wave {wave}, stage {stage.name}", failed)
    notes = [*result.notes, *(Note(CONTRACT_WARNING, f"{verdict.sentence()}.", "warning") for verdict in failed)]
    files = dict(result.files)
    if (rows := offending_rows(failed)) is not None:
        files[f"warnings-{stage.name}.csv"] = table_bytes(rows)
    return Result(tables, notes, facts, files)


def enter(
    state: SurveyState,
    wave: str,
    status: StageStatus,
    request: Mapping[str, Any],
    result: Result,
    verdicts: list[Verdict],
) -> tuple[dict[str, pa.Table], dict[str, bytes]]:
    """Enter the result in a new `state.catalog`, and return its tables and files by their hashes, for `save`."""
    name = status.stage.name
    described = {table: describe(table, rows) for table, rows in result.tables.items()}
    if state.rehearsal:
        described = {table: replace(kept, relation=f"unsaved_{kept.key}") for table, kept in described.items()}
        state.warehouse.unsaved |= {
            kept.relation: keyed(result.tables[table], kept) for table, kept in described.items()
        }
    hashes = {file: hashlib.sha256(data).hexdigest() for file, data in result.files.items()}
    entry = StoredResult.of(described, result.facts, result.notes, hashes, _checks(verdicts))
    settings = state.settings.of(wave)

    state.catalog = catalog = state.catalog.copy()
    catalog.results.setdefault(entry.key, entry)
    if status.stage.frozen:
        before = lists_fielded(state, wave, name)
        if (identity := status.stage.identify(entry)) and before[-1:] != [identity]:
            catalog.fielded[f"{wave} {name}"] = [*before, identity]
    pointer = Pointer(entry.key, status.inputs, dict(request), stored_form(settings), now().isoformat())
    catalog.pointers.setdefault(wave, {})[name] = pointer
    catalog.attempts.pop((wave, name), None)
    catalog.outputs.setdefault(wave, set()).update(hashes)
    if status.stage.frozen and catalog.seed is None and settings.seed is None:
        catalog.seed = state.seed(wave)
    if not status.stage.closing:
        _keep_for_later_waves(state, wave)
    tables = {kept.key: result.tables[table] for table, kept in described.items()}
    return tables, {hashes[file]: data for file, data in result.files.items()}


def _keep_for_later_waves(state: SurveyState, wave: str) -> None:
    """While the wave's figures are up to date, edition 0 is set to every result that is up to date with them."""
    statuses = wave_status(state, wave, state.pipeline.names[-2])
    if statuses[state.pipeline.anchor].state == "done":
        done = [name for name, status in statuses.items() if status.state == "done"]
        state.catalog.editions.setdefault(wave, {})[0] = state.edition(wave, 0, done)


def withdraw(state: SurveyState, wave: str, stage: Stage, attempt: Attempt | None = None) -> None:
    """The stage has nothing to work on, so its result goes, and all that rests on it but what has gone to the field."""
    stored, state.catalog = state.catalog, state.catalog.copy()
    pipeline = state.pipeline
    resting = [name for name in pipeline.names[:-1] if stage.name in (name, *pipeline.upstream(name))]
    for name, result in state.results(wave, resting).items():
        if not (pipeline[name].frozen and result.tables):
            del state.catalog.pointers[wave][name]
    if pipeline.anchor in resting:
        state.catalog.editions.get(wave, {}).pop(0, None)
    if attempt:
        state.catalog.attempts[wave, stage.name] = attempt
    save(state, stored, {}, {})


def _store_failure(
    state: SurveyState, wave: str, status: StageStatus, error: SurveyError, verdicts: list[Verdict]
) -> None:
    failure = Failure(error.where, error.what, error.fix, error.exit_status)
    stored, state.catalog = state.catalog, state.catalog.copy()
    try:
        if error.rows is not None and not state.rehearsal:
            error.rows_file = write_offending_rows(state, wave, status.stage.name, table_bytes(normalised(error.rows)))
        attempt = Attempt(digest(status.inputs), now().isoformat(), failure, str(error), _checks(verdicts))
        state.catalog.attempts[wave, status.stage.name] = attempt
        save(state, stored, {}, {})
    except (SurveyError, OSError):  # on a full disk, the first error is the one to tell
        state.catalog = stored


def _checks(verdicts: list[Verdict]) -> list[Check]:
    return [Check(v.rule.table, v.rule.says, v.rule.severity, v.passed, v.unexpected) for v in verdicts]


def save(state: SurveyState, stored: Catalog, tables: Mapping[str, pa.Table], blobs: Mapping[str, bytes]) -> None:
    """Commit all that `state.catalog` has and `stored` has not."""
    try:
        if not state.rehearsal:
            commit(state.warehouse, stored, state.catalog, tables, blobs)
    except BaseException:
        state.catalog = stored
        raise
