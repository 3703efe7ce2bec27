"""Random numbers for many runs that belong to a unit, not to its row, at a small part of the cost of a hash each."""

import hashlib
from typing import Any

import numpy as np
import pyarrow as pa

from ...stages.sample.numbers import hashed_pair


def tags_of(ids: Any) -> np.ndarray:
    """64 bits for each id, which all its random numbers are made from."""
    first, second = ((part * 2.0**52).astype(np.uint64) for part in hashed_pair("simulate", pa.array(ids, pa.string())))
    return first << np.uint64(12) ^ second


def uniform(tags: np.ndarray, *key: object) -> np.ndarray:
    """A number strictly inside (0, 1) for each tag: SplitMix64's mixing function (Steele et al., 2014) of tag + key."""
    bits = tags + np.uint64(number_of(*key))
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
    return (((bits ^ bits >> np.uint64(31)) >> np.uint64(12)) + 0.5) / 2.0**52


def number_of(*key: object) -> int:
    """A whole number below 2⁶³."""
    return int.from_bytes(hashlib.sha256(":".join(map(str, key)).encode()).digest()[:8]) >> 1
