"""Random numbers that belong to a unit, not to its row."""

from collections.abc import Iterable
from hashlib import sha256

import numpy as np


def keyed_uniform(key: str, ids: Iterable[str]) -> np.ndarray:
    """One number strictly inside (0, 1) for each id: the first 52 bits of SHA-256("key:id"), plus a half, over 2⁵².

    The bits are the same on every platform and library version. Put the seed and the purpose in `key`.
    """
    prefix = f"{key}:"
    digests = b"".join([sha256((prefix + unit).encode()).digest()[:8] for unit in ids])
    return ((np.frombuffer(digests, dtype=">u8") >> np.uint64(12)) + 0.5) / 2.0**52
