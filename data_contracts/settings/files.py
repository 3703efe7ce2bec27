"""The settings of every section that reads files."""

from pydantic import Field

from surveywave.data_contracts.settings.section import Labels, Name, Names, Section


class FileOptions(Section):
    encoding: Name | None = Field(None, description="The text encoding. By default it is recognised.")
    delimiter: Name | None = Field(None, description="The character between fields. By default it is recognised.")
    decimal: Name | None = Field(None, description="The decimal mark, `.` or `,`. By default it is recognised.")
    thousands: str | None = Field(None, description="The thousands separator. By default it is recognised.")
    sheet: Name | None = Field(None, description="The sheet of a workbook, or the table of a database file.")
    missing: Labels = Field([], description="Texts that mean a missing value, besides a blank.")
    rename: dict[str, Name] = Field({}, description="The file's column names, mapped to the names used here.")
    columns: Names | None = Field(None, description="The columns of a file that has no header.")
