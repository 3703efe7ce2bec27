"""When a file last changed in any way. Unlike its time of modification, no program that copies files sets this back."""

import os
import sys
from pathlib import Path

_EPOCH = 11_644_473_600 * 10**7  # 1970 as Windows counts it: in tenths of a microsecond since 1601


def changed_ns(path: Path, status: os.stat_result) -> int | None:
    """In nanoseconds since 1970, or None where the file system does not keep it, as FAT does not."""
    if sys.platform != "win32":
        return status.st_ctime_ns
    # There, st_ctime is the time of creation, and Python does not give this one.
    import ctypes
    import msvcrt

    basic_info = (ctypes.c_int64 * 5)()  # FILE_BASIC_INFO: created, read, written, changed, and the attributes
    with path.open("rb") as file:
        handle = ctypes.c_void_p(msvcrt.get_osfhandle(file.fileno()))
        found = ctypes.windll.kernel32.GetFileInformationByHandleEx(handle, 0, basic_info, ctypes.sizeof(basic_info))
    return (basic_info[3] - _EPOCH) * 100 if found and basic_info[3] > _EPOCH else None
