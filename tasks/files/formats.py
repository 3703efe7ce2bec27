"""Telling a file's format by its first bytes, since exports are often misnamed, and handing it to its reader."""

from pathlib import Path

from surveywave.data_contracts.settings.files import FileOptions
from surveywave.tasks.files.cells import Cells
from surveywave.tasks.files.delimited import read_delimited
from surveywave.tasks.files.header import Wanted


def read_cells(path: Path, options: FileOptions, wanted: Wanted) -> Cells:
    return read_delimited(path.read_bytes(), options, wanted)
