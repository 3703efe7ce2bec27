"""A sample beside those of earlier waves: overlap, moves between strata, and burden."""

from typing import Any

import numpy as np
import pyarrow as pa

from surveywave.data_contracts.suites.sample import SampleFacts
from surveywave.notes import Note

from ...engine.snapshot import Inputs
from ...engine.stage import Result
from .tables import positions, stage_columns, with_columns
from .units import text

# The settings that, when changed, move every unit's random number.
NUMBERING = ("prn", "waves_in_sample", "start", "cluster", "per_cluster")
CODES = ("WAVES_SKIPPED", "DESIGN_CHANGED")


def compare(sample: pa.Table, inputs: Inputs, design: dict[str, Any]) -> Result:
    """`sample` with `status` and `waves_sampled`, and `burden`: every unit ever sampled, and in how many waves."""
    previous, ids = inputs.earlier.get("previous"), text(sample["id"])
    continuing, waves = np.zeros(len(ids), dtype=bool), np.ones(len(ids), dtype=np.int64)
    burden = pa.table({"id": ids, "waves_sampled": waves})
    facts = SampleFacts(previous_wave=None, overlap=None, overlap_drawn=None, left=None, moves=None)
    notes = []
    if previous is not None:
        before, past = previous.arrow("sample", ["id", "stratum"]), previous.arrow("burden")
        row, known = positions(ids, before["id"]), positions(ids, past["id"])
        continuing = row >= 0
        waves = 1 + np.where(known >= 0, past["waves_sampled"].to_numpy()[known], 0)
        resting = past.filter(positions(past["id"], ids) < 0)
        burden = pa.concat_tables([pa.table({"id": ids, "waves_sampled": waves}), resting.cast(burden.schema)])
        stayed = positions(before["stratum"].take(row[continuing]), sample["stratum"].unique())
        drawn = ~sample["take_all"].to_numpy()
        facts = {
            "previous_wave": previous.wave,
            "overlap": float(continuing.mean()),
            "overlap_drawn": float(continuing[drawn].mean()) if drawn.any() else None,
            "left": len(before) - int(continuing.sum()),
            "moves": int((stayed != positions(sample["stratum"], sample["stratum"].unique())[continuing]).sum()),
        }
        if (skipped := inputs.period.number - previous.period.number - 1) > 0:
            said = f"The last sample is that of {previous.wave}; waves skipped since then: {skipped}."
            notes.append(Note("WAVES_SKIPPED", said, "info"))
        notes += _changes(previous.facts(SampleFacts)["settings"], design, previous.wave)
    values, counts = np.unique(waves, return_counts=True)
    facts |= {
        "new": int((~continuing).sum()),
        "continuing": int(continuing.sum()),
        "burden": {
            "mean": float(waves.mean()),
            "max": int(waves.max()),
            "units": {str(value): int(count) for value, count in zip(values, counts, strict=True)},
        },
    }
    sample = with_columns(sample, status=np.where(continuing, "continuing", "new"), waves_sampled=waves)
    last = [name for name in sample.column_names if name in ("cluster_probability", "panel")]
    last = ["status", "waves_sampled", "reserve", *last, *stage_columns(sample.column_names)]
    sample = sample.select([*(name for name in sample.column_names if name not in last), *last])
    return Result(tables={"sample": sample, "burden": burden.sort_by("id")}, notes=notes, facts=facts)


def differences(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """The names of the settings that differ."""
    return [name for name in sorted(old.keys() | new.keys()) if old.get(name) != new.get(name)]


def _changes(old: dict[str, Any], new: dict[str, Any], wave: str) -> list[Note]:
    if not (changed := differences(old, new)):
        return []
    said = f"The design differs from that of {wave} in: {', '.join(changed)}."
    if set(changed) & {*NUMBERING, "seed"} and new["design"] != "given":
        said += " This moves the random numbers, so fewer units may continue, and changes may be less precise."
    return [Note("DESIGN_CHANGED", said, "info")]
