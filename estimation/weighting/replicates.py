"""Replicate weights by Fay's method with ρ = ½, whose signs belong to units and so line up across waves."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from hashlib import shake_128

import numpy as np

from surveywave.notes import Note

FAY = 0.5
BLOCK_CELLS = 800_000  # units × replicates that go through the chain at once

Block = dict[str, np.ndarray]
BlockMap = Callable[[Callable[[int], Block], int], Iterable[Block]]  # computes the blocks 0 to count − 1, in order


@dataclass(frozen=True, slots=True)
class Replicates:
    """A figure's variance is (4/B)·Σ(θ_j − θ)² over the B columns of `weights`."""

    weights: np.ndarray  # rows × replicates
    notes: tuple[Note, ...] = ()


class Signs:
    """±1 for each id and replicate: the bits of SHAKE-128("key:id"), so more replicates only add to fewer."""

    def __init__(self, key: str, ids: Iterable[str], count: int) -> None:
        length = -(-count // 8)
        digests = b"".join([shake_128(f"{key}:{unit}".encode()).digest(length) for unit in ids])
        self.bytes = np.frombuffer(digests, dtype=np.uint8).reshape(-1, length)

    def block(self, first: int, last: int) -> np.ndarray:
        """The signs of replicates `first`, a multiple of 8, to `last` − 1."""
        bits = np.unpackbits(self.bytes[:, first // 8 : -(-last // 8)], axis=1, count=last - first)
        return 2 * bits.view(np.int8) - 1


def blocks(rows: int, count: int) -> list[tuple[int, int]]:
    width = max(BLOCK_CELLS // rows // 8, 1) * 8
    return [(first, min(first + width, count)) for first in range(0, count, width)]


def one_by_one(job: Callable[[int], Block], count: int) -> Iterable[Block]:
    return map(job, range(count))


def replicate_variance(deviations: np.ndarray) -> np.ndarray:
    """(4/B)·Σ(θ_j − θ)², from the deviations θ_j − θ along the last axis."""
    return np.square(deviations).mean(axis=-1) / FAY**2


def replicate_notes(count: int, approximated: int, relaxed: int) -> tuple[Note, ...]:
    notes = []
    if approximated:
        text = f"In {approximated} of {count} replicates the response model had no solution, and was approximated."
        notes.append(Note("replicates_approximated", text))
    if relaxed:
        text = f"{relaxed} of {count} replicates could not meet the totals as asked, and were calibrated linearly."
        notes.append(Note("replicates_relaxed", text))
    return tuple(notes)
