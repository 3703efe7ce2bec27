"""[responses]: the returns."""

from typing import Literal

from pydantic import Field

from surveywave.data_contracts.settings.files import FileOptions
from surveywave.data_contracts.settings.section import Labels, Name, Section, Share

Outcome = Literal["complete", "partial", "refusal", "noncontact", "other", "ineligible", "unknown"]


class LongLayout(Section):
    item: Name = Field(description="The column that names the variable.")
    value: Name = Field(description="The column that holds its value.")


class ResponsesSettings(FileOptions):
    files: Name = Field(description="The files of returns; `*` matches any name and `{wave}` stands for the wave.")
    id: Name = Field(description="The column that identifies a unit.")
    member: Name | None = Field(None, description="The column that tells apart several rows of one unit.")
    period: Name | None = Field(None, description="The column with a row's wave, whichever folder it came in.")
    received: Name | None = Field(None, description="A date column that orders corrections. Default: file names.")
    status: Name | None = Field(None, description="The column with the outcome. Default: every row is complete.")
    codes: dict[Outcome, Labels] = Field({}, description="The status codes of each outcome.")
    absent: Outcome = Field("noncontact", description="The outcome of a sampled unit with no row.")
    max_rejected: Share = Field(0.02, description="A larger share of rejected rows is a contract breach.")
    manual: Name | None = Field(None, description="A file with id, variable, value and reason, which overrides all.")
    long: LongLayout | None = Field(None, description="Declares returns that have one row for each unit and item.")
