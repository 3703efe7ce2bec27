"""[frame]: the register."""

from pydantic import Field

from surveywave.data_contracts.settings.files import FileOptions
from surveywave.data_contracts.settings.section import Name


class FrameSettings(FileOptions):
    file: Name = Field(description="The register's file; `{wave}` stands for the wave.")
    id: Name = Field(description="The column that identifies a unit.")
