"""The panels that one wave's sample hands to the next, and what the run says of them.

`panels` has a row for each unit or cluster that rotates, `panel_chances` the chance that each history had in each
panel, and `panel_cells` how far the draw has come in each stratum or cluster.
"""

import zlib
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surveywave.data_contracts.settings.sample import SampleSettings
from surveywave.data_contracts.suites.sample import SampleFacts
from surveywave.data_contracts.waves import Period
from surveywave.estimation.sampling.panels import Panels, Pattern
from surveywave.notes import Note
from surveywave.wording import counted

from ...engine.snapshot import Snapshot
from .tables import positions
from .units import SamplingUnits, numbers, text

PANEL_TABLES = ("panels", "panel_chances", "panel_cells")
LEAST_KNOWN = 0.5  # of the frame; below it, the old panels cover too little of the population to go on with


@dataclass(frozen=True, kw_only=True)
class Rotated:
    """The arrays have an entry for each unit or cluster that rotates."""

    chosen: np.ndarray
    probability: np.ndarray
    panel: pa.Array  # the wave of its entry, for those that are chosen as part of one
    tables: dict[str, pa.Table]
    notes: list[Note]


def rotate(
    keys: pa.Array,
    cell: np.ndarray,
    cells: pa.Array,
    n: np.ndarray,
    prn: np.ndarray,
    sample: SampleSettings,
    period: Period,
    previous: Snapshot | None,
) -> Rotated:
    """This wave's panels, with n units in each of `cells`. A cell too small to hold its panels is taken whole."""
    pattern, panels, notes = Pattern(sample.panels), Panels.none(len(keys), np.full(len(cells), np.nan)), []
    if previous is not None and previous.has("panels"):
        before, known = _stored(previous, keys, cells)
        then = previous.facts(SampleFacts)["settings"]
        alike = then.get("cluster") == sample.cluster and bool(then.get("per_cluster")) == bool(sample.per_cluster)
        panels = before if alike and known >= LEAST_KNOWN else Panels.none(len(keys), before.reached)
        if not alike:
            said = f"The stages of the sample are not those of {previous.wave}, so all panels start afresh."
            notes.append(Note("PANELS_RESTARTED", said, "info"))
        elif known < LEAST_KNOWN:
            said = (
                f"Most of what is sampled was not in the frame of {previous.wave}, so all panels start afresh. "
                "Check that the ids and clusters are written as they were then."
            )
            notes.append(Note("PANELS_RESTARTED", said, "warning"))
    phase = np.array([zlib.crc32(name.encode()) for name in cells.to_pylist()], dtype=np.int64)
    panels = panels.advanced(period.number, pattern, cell, n, prn, phase)
    chosen, probability = panels.in_sample(period.number, pattern)
    whole = (np.bincount(cell, minlength=len(n)) < np.maximum(pattern.room(n), n + 1))[cell]
    names = pa.array([str(period + int(entry - period.number)) for entry in np.sort(panels.entries)], pa.string())
    place = np.searchsorted(np.sort(panels.entries), panels.panel)
    return Rotated(
        chosen=chosen | whole,
        probability=np.where(whole, 1.0, probability),
        panel=names.take(pa.array(place, mask=whole | ~chosen)),
        tables={
            "panels": pa.table({"key": keys, "panel": panels.panel, "history": panels.history}),
            "panel_chances": pa.table({f"entry_{e}": panels.chances[:, at] for at, e in enumerate(panels.entries)}),
            "panel_cells": pa.table({"cell": cells, "reached": panels.reached}),
        },
        notes=notes,
    )


def _stored(previous: Snapshot, keys: pa.Array, cells: pa.Array) -> tuple[Panels, float]:
    """An earlier wave's panels on this wave's frame, and the share of that frame which they know."""
    units, chances, reached = (previous.arrow(name) for name in PANEL_TABLES)
    panels = Panels(
        entries=np.array([int(name.removeprefix("entry_")) for name in chances.column_names]),
        panel=units["panel"].to_numpy(),
        history=units["history"].to_numpy(),
        chances=np.column_stack([numbers(column) for column in chances.columns]),
        reached=numbers(reached["reached"]),
    )
    former = positions(keys, units["key"])
    return panels.on_frame(former, positions(cells, reached["cell"])), float((former >= 0).mean())


def with_first_sizes(units: SamplingUnits, sample: SampleSettings, previous: Snapshot | None) -> SamplingUnits:
    """Clusters that hold panels keep the sizes that they were first drawn with, so that growth swaps none of them."""
    if previous is None or not (sample.panels and sample.per_cluster):
        return units
    then = previous.facts(SampleFacts)["settings"]
    same = all(then.get(name) == getattr(sample, name) for name in ("cluster", "size"))
    if not (same and then.get("panels") and then.get("per_cluster")):
        return units
    before = previous.arrow("population", ["cluster", "cluster_size"])
    row = positions(units.keys, before["cluster"])
    return replace(units, size=np.where(row >= 0, numbers(before["cluster_size"])[row], units.size))


def panel_notes(
    drawn: pa.Table, population: pa.Table, sample: SampleSettings, period: Period, previous: Snapshot | None
) -> list[Note]:
    """Where the frame does not let the pattern be kept, or will not for long."""
    pattern, notes = Pattern(sample.panels), []
    if previous is None or "panel" not in previous.columns("sample"):
        return _reach(drawn, pattern)
    entering = drawn["id"].filter(pc.equal(drawn["panel"], str(period)))
    if again := int((positions(entering, previous.arrow("burden", ["id"])["id"]) >= 0).sum()):
        said = (
            f"The new panel has {counted(again, 'unit')} that had been sampled before. That happens once all units of "
            "a stratum or cluster have had their turn, and by chance to a unit that has moved."
        )
        notes.append(Note("PANEL_RETURNS", said, "info"))
    before = previous.arrow("sample", ["id", "panel"])
    present = pa.array([str(period + -int(age)) for age in pattern.ages])
    due = before["id"].filter(pc.is_in(text(before["panel"]), present))
    if lost := int(((positions(due, drawn["id"]) < 0) & (positions(due, population["id"]) >= 0)).sum()):
        said = f"{counted(lost, 'unit')} left the sample before their time, since the frame or the design has changed."
        notes.append(Note("PANEL_CUT_SHORT", said, "info"))
    return notes


def _reach(drawn: pa.Table, pattern: Pattern) -> list[Note]:
    rotating = drawn.filter(drawn["panel"].is_valid())
    if not len(rotating):
        return []
    chance = 1 - numbers(rotating["fpc_2" if "fpc_2" in drawn.column_names else "fpc"]).min()
    waves = max(int(len(pattern.ages) / chance + 1e-9) - pattern.span + 1, 1)
    said = (
        f"At this rate, the stratum or cluster that is used up first has new units for {counted(waves, 'wave')}. "
        "After that, those that have rested longest come back; merge the smallest in the frame to put that off."
    )
    return [Note("PANEL_REACH", said, "info")]
