"""The finished batches of a job, kept on disk so that an interrupted simulation resumes."""

import hashlib
import io
import pickle
import shutil
from contextlib import suppress
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from ...engine.batches import Arrays, Job, numerical_versions
from ...engine.state import SCRATCH
from ...files.atomic import write_whole
from ...warehouse.records import digest


class Checkpoints:
    """Their folder is named after the job and the libraries' versions, so that no other job finds them."""

    def __init__(self, folder: Path, job: Job) -> None:
        key = getattr(job, "key", None) or hashlib.sha256(pickle.dumps(job)).hexdigest()
        self.path = folder / SCRATCH / "batches" / digest([key, numerical_versions()])

    def load(self, count: int) -> dict[int, Arrays]:
        """A damaged file counts as a batch that is still to do."""
        found = {}
        for batch in range(count):
            with suppress(OSError, ValueError, EOFError, BadZipFile):
                found[batch] = dict(np.load(io.BytesIO((self.path / f"{batch}.npz").read_bytes())))
        return found

    def save(self, batch: int, arrays: Arrays) -> None:
        data = io.BytesIO()
        np.savez(data, **arrays)  # type: ignore[arg-type]
        write_whole(self.path / f"{batch}.npz", data.getvalue())

    def clear(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)
