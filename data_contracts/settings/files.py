"""The settings of every section that reads files."""

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from .section import Labels, Name, Names, Section

_DELIMITERS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "bar": "|", "pipe": "|", "space": " "}


class FileOptions(Section):
    encoding: Name | None = Field(default=None, description="The text encoding. By default it is recognised.")
    delimiter: Name | None = Field(
        default=None, description="The character between fields. By default it is recognised."
    )
    decimal: Literal[".", ","] | None = Field(
        default=None, description="The decimal mark. By default it is recognised."
    )
    thousands: Literal["", ".", ",", " ", "'"] | None = Field(
        default=None, description='The thousands separator, or `""` for none. By default it is recognised.'
    )
    sheet: Name | None = Field(default=None, description="The sheet of a workbook, or the table of a database file.")
    missing: Labels | dict[str, Labels] = Field(
        default=[], description="Codes that mean a missing value, besides a blank: one list, or a list for each column."
    )
    labels: bool = Field(
        default=False, description="Reads the value labels of an SPSS or Stata file in place of its codes."
    )
    rename: dict[str, Name] = Field(default={}, description="The file's column names, mapped to the names used here.")
    columns: Names | None = Field(default=None, description="The columns of a file that has no header.")

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f'{name!r} is no text encoding; use a name such as "utf-8" or "windows-1250"') from None
        return name

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, given: str | None) -> str | None:
        delimiter = given and _DELIMITERS.get(given.lower(), given)
        if delimiter and (len(delimiter) != 1 or delimiter in '"\r\n\0'):
            raise ValueError(f'{given!r} cannot separate fields; give one character, such as ";", or "tab"')
        return delimiter

    @model_validator(mode="after")
    def _marks_differ(self) -> Self:
        if self.decimal is not None and self.decimal == self.thousands:
            raise ValueError("`decimal` and `thousands` are the same mark; change or remove one of them")
        return self
