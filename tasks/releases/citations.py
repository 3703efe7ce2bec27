"""Filling in `base_release`, in changes that were computed from a wave's figures before those were released.

The figures are not computed again, so what was approved is what is released.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

import pyarrow as pa

from ..engine.state import SurveyState
from ..engine.status import wave_status
from ..files.writer import table_bytes
from ..warehouse.contents import describe, normalised
from ..warehouse.records import Catalog, StoredResult

STAGE, TABLE, COLUMN = "estimates", "changes", "base_release"


def cite_releases(
    state: SurveyState, waves: Sequence[str], stored: Catalog, tables: dict[str, pa.Table], blobs: dict[str, bytes]
) -> None:
    """Change `state.catalog`, and add to `tables` and `blobs`. The releases that `stored` has stay as they are."""
    catalog = state.catalog
    for wave in waves:
        status = wave_status(state, wave, STAGE)[STAGE]
        if status.state != "done" or not status.result or not status.result.tables[TABLE].rows:
            continue
        old, changes = status.result, normalised(state.snapshot(wave).arrow(TABLE))
        bases = changes["base_wave"].to_pylist()
        numbers = {base: state.basis(base).number or None for base in set(bases)}
        cited = pa.array([numbers[base] for base in bases], pa.int64())
        table = changes.set_column(changes.column_names.index(COLUMN), COLUMN, cited)
        if (described := describe(TABLE, table)).key == old.tables[TABLE].key:
            continue
        sha256 = hashlib.sha256(data := table_bytes(table)).hexdigest()
        tables[described.key], blobs[sha256] = table, data
        files = {**old.files, f"{TABLE}.csv": sha256}
        new = StoredResult.of({**old.tables, TABLE: described}, old.facts, old.notes, files, old.checks)
        catalog.results[new.key] = new
        catalog.pointers[wave][STAGE] = replace(catalog.pointers[wave][STAGE], result=new.key)
        for number, edition in catalog.editions[wave].items():
            if edition.results.get(STAGE) == old.key and not (number and number in stored.editions.get(wave, {})):
                catalog.editions[wave][number] = replace(edition, results={**edition.results, STAGE: new.key})
