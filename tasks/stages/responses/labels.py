"""The labels that a wave's frame and returns came with."""

from ...engine.snapshot import Snapshot
from ...files.labels import Labels, labels_from
from . import LABEL_TABLES


def file_labels(wave: Snapshot) -> dict[str, Labels]:
    """By column; a variable of the returns hides a frame column of its name. A stage declares `LABEL_TABLES`."""
    found: dict[str, Labels] = {}
    for table in filter(wave.has, LABEL_TABLES):
        found |= labels_from(wave.arrow(table))
    return found
