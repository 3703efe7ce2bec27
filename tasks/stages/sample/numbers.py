"""Each unit's random numbers for a wave."""

import duckdb
import numpy as np
import pyarrow as pa

from surveywave.estimation.sampling.rotation import Rotation
from surveywave.notes import Note

from .units import SamplingUnits

BATCH = 1 << 16


def hashed_pair(key: str, ids: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """`keyed_uniform(key, ids)` at a frame's scale, and an independent number from the digest's next 52 bits."""
    units = pa.Table.from_batches(pa.table({"id": ids}).to_batches(BATCH))
    with duckdb.connect(config={"temp_directory": ""}) as connection:  # ids must not spill to disk
        connection.execute("SET enable_progress_bar = false")
        connection.register("units", units)
        bits = connection.execute(
            "SELECT ('0x' || left(digest, 13))::BIGINT AS first, ('0x' || substr(digest, 14, 13))::BIGINT AS second "
            "FROM (SELECT sha256(? || id) AS digest FROM units)",
            [f"{key}:"],
        ).fetchnumpy()
    return (bits["first"] + 0.5) / 2.0**52, (bits["second"] + 0.5) / 2.0**52


def permanent_numbers(units: SamplingUnits, seed: int, rotation: Rotation) -> np.ndarray:
    """The frame's or the hash's numbers, moved to where this wave's rotation has them."""
    return rotation.numbers(*_unmoved(units, seed, rotation))


def numbers_within(units: SamplingUnits, ids: pa.Array, seed: int, rotation: Rotation) -> np.ndarray:
    """For the second stage. A unit's number moves when its cluster's does, so that certain clusters rotate too."""
    group = _unmoved(units, seed, rotation)[1]
    return rotation.numbers(hashed_pair(f"{seed}:within", ids)[0], None if group is None else group[units.owner])


def _unmoved(units: SamplingUnits, seed: int, rotation: Rotation) -> tuple[np.ndarray, np.ndarray | None]:
    """Each sampling unit's own number, and the one that gives its rotation group."""
    if units.prn is None:
        return hashed_pair(f"{seed}:prn", units.keys)
    # The seed is not used here: surveys that share a register's numbers must rotate in step to stay apart.
    return units.prn, hashed_pair("rotation", units.keys)[1] if rotation.waves_in_sample else None


def fresh_numbers(units: SamplingUnits, seed: int, wave: str) -> np.ndarray:
    """Four numbers for each unit that belong to this wave alone."""
    return np.array([number for part in (1, 2) for number in hashed_pair(f"{seed}:draw:{wave}:{part}", units.keys)])


def uniformity_notes(prn: np.ndarray | None) -> list[Note]:
    """A warning if a column's numbers are further from uniform than chance allows (Kolmogorov's test at 10⁻⁵)."""
    if prn is None:
        return []
    below = np.cumsum(np.bincount((prn * 20).astype(int), minlength=20)) / len(prn)
    if np.abs(below - np.arange(1, 21) / 20).max() <= 2.5 / np.sqrt(len(prn)) + 0.01:
        return []
    text = (
        "The frame's random numbers are not uniform between 0 and 1, so the inclusion probabilities may be wrong. "
        "Check the column, or remove prn to have the numbers made from the ids."
    )
    return [Note("PRN_NOT_UNIFORM", text, "warning")]
