"""The settings of every section that reads files."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from .section import Labels, Name, Names, Section

_DELIMITERS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "bar": "|", "pipe": "|", "space": " "}
Positions = Annotated[list[Annotated[int, Field(ge=0, le=1_000_000)]], Field(min_length=2, max_length=3)]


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
    layout: dict[Name, Positions] = Field(
        default={},
        description="For a fixed-width file, each column's first and last position, and its implied decimals if any.",
    )
    skip_rows: list[Annotated[int, Field(ge=-100, le=100)]] = Field(
        default=[], description="The rows of a text file or sheet to pass over: 1 is the first, and -1 the last."
    )
    quotes: bool | None = Field(
        default=None,
        description="Whether quotation marks enclose values. By default they do, unless they seem to enclose rows.",
    )

    @field_validator("layout")
    @classmethod
    def _spans(cls, layout: dict[str, list[int]]) -> dict[str, list[int]]:
        for name, (first, last, *decimals) in layout.items():
            if not 1 <= first <= last:
                raise ValueError(f"{name} runs from {first} to {last}; give its first and last position, from 1 on")
            if sum(decimals) > 20:
                raise ValueError(f"{name} has {decimals[0]} implied decimals; give at most 20")
        return layout

    @field_validator("skip_rows")
    @classmethod
    def _no_row_zero(cls, rows: list[int]) -> list[int]:
        if 0 in rows:
            raise ValueError("there is no row 0; count from 1, or back from -1")
        return rows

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
