"""[frame]: the register."""

from pydantic import Field

from .files import FileOptions
from .section import Name, Positive


class FrameSettings(FileOptions):
    file: Name = Field(description="The register's file; `{wave}` stands for the wave.")
    id: Name = Field(description="The column that identifies a unit.")
    max_drift: Positive = Field(
        0.1, description="Warns when the units, the size total or the ids change by more than this share in one wave."
    )
