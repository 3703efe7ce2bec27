"""How a frame differs from the last one, and which differences deserve a look before the sample goes out."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surveywave.data_contracts.suites.frame import FrameFacts
from surveywave.notes import Note
from surveywave.wording import counted, shortened

from ...engine.snapshot import Snapshot
from ...files.cells import mask
from ...files.ids import diagnose_ids

# A change of unit, such as from thousands to ones, multiplies by 1,000; half of that allows for real change too.
JUMP = 500
IDS_DIAGNOSED = 100_000


def size_total(frame: pa.Table, size: str | None) -> float | None:
    if size is None or size not in frame.column_names or frame[size].type != pa.float64():
        return None
    return float(np.nansum(frame[size].to_numpy()))


def known_categories(previous: Snapshot | None, column: str) -> list[str]:
    """The column's categories in the earlier frame, if it had them as text."""
    if previous is None or column not in previous.columns("frame"):
        return []
    values = previous.arrow("frame", [column])[column]
    return [] if values.type == pa.float64() else sorted(pc.unique(values).drop_null().to_pylist())


def compare_frames(
    frame: pa.Table, previous: Snapshot, size: str | None, categories: dict[str, list[str]], max_drift: float | None
) -> tuple[FrameFacts, list[Note]]:
    """The facts of the change, and warnings. With no `max_drift`, the only warning is of damaged ids."""
    old = previous.arrow("frame", ["id", *([size] if size and size in previous.columns("frame") else [])])
    ids, old_ids = frame["id"], pc.cast(old["id"], pa.string())
    places = pa.array(np.arange(len(ids))) if ids.equals(old_ids) else pc.index_in(ids, old_ids)
    born, gone = mask(pc.is_null(places)), np.ones(len(old_ids), bool)
    gone[places.drop_null().to_numpy()] = False
    facts: FrameFacts = {
        "previous_wave": previous.wave,
        "previous_units": old.num_rows,
        "previous_size_total": size_total(old, size),
        "births": int(born.sum()),
        "deaths": int(gone.sum()),
    }
    notes = _damaged_ids(ids.filter(born), old_ids.filter(gone), previous.wave)
    if max_drift is None:
        return facts, notes

    def warn(code: str, text: str) -> None:
        notes.append(Note(code, f"Since {previous.wave}, {text}.", "warning"))

    if abs(change := frame.num_rows / old.num_rows - 1) > max_drift:
        warn("FRAME_UNITS_DRIFT", f"the frame has gone from {old.num_rows:,} to {len(ids):,} units ({change:+.1%})")
    elif (share := gone.mean()) > max_drift:
        warn("FRAME_IDS_DRIFT", f"{share:.1%} of the frame's ids have gone, and {born.sum():,} are new")
    if before := size_total(old, size):
        if abs(change := (size_total(frame, size) or 0) / before - 1) > max_drift:
            warn("FRAME_SIZE_DRIFT", f"the frame's total of {size} has changed by {change:+,.1%}")
        now, last = frame[size].to_numpy(), old[size].take(places).to_numpy()
        if jumps := ((now > 0) & (last > 0) & ((now / JUMP >= last) | (now <= last / JUMP))).sum():
            warn("FRAME_SIZE_JUMP", f"{size} has grown or shrunk {JUMP}-fold or more for {counted(jumps, 'unit')}")
    for column, earlier in categories.items():
        if column in frame.column_names and (known := set(earlier)):
            present = set(pc.unique(frame[column]).drop_null().to_pylist())
            if present - known:
                warn("FRAME_NEW_CATEGORIES", f"{column} has new categories: {shortened(sorted(present - known))}")
            if known - present:
                warn("FRAME_LOST_CATEGORIES", f"{column} has lost categories: {shortened(sorted(known - present))}")
    return facts, notes


def _damaged_ids(born: pa.ChunkedArray, gone: pa.ChunkedArray, wave: str) -> list[Note]:
    if not len(born) or not len(gone):
        return []
    spread = born.take(np.arange(0, len(born), 1 + len(born) // IDS_DIAGNOSED))
    causes = sorted(diagnose_ids(spread.to_pylist(), gone.to_pylist()).values())
    if not causes:
        return []
    text = (
        f"The frame has {'at least ' * (len(spread) < len(born))}{counted(len(causes), 'new id')} that may be of units "
        f"gone since {wave}: {max(dict.fromkeys(causes), key=causes.count)}. They are treated as different units."
    )
    return [Note("FRAME_IDS_DAMAGED", text, "warning")]
