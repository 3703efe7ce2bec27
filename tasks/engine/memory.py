"""Handing freed memory back. Arrow and the C library each keep theirs, and neither can use the other's."""

import ctypes
import sys

import pyarrow as pa


def give_back() -> None:
    pa.default_memory_pool().release_unused()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
