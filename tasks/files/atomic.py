"""Files that appear whole or not at all."""

import os
from pathlib import Path

from surveywave.access import OPEN, Access, copy_access


def write_whole(path: Path, data: bytes, access: Access = OPEN) -> None:
    """A file that is there already keeps its mode and group, as far as `access` allows."""
    path.parent.mkdir(parents=True, exist_ok=True)
    # One fixed name, so that what a killed run leaves behind is overwritten by the next.
    partial = path.with_name(f".{path.name}.part")
    mode = 0o600 if path.exists() else 0o666 & access.mode
    try:
        partial.unlink(missing_ok=True)
        with open(partial, "wb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            copy_access(path, partial)
            access.restrict(partial)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
