"""[responses]: the returns."""

from typing import TYPE_CHECKING, Literal, Self, get_args

from pydantic import Field, model_validator

from .files import FileOptions
from .section import LARGEST, Labels, Name, Section, Share

if TYPE_CHECKING:
    from .survey import Settings

Outcome = Literal["complete", "partial", "refusal", "noncontact", "other", "ineligible", "unknown"]
OUTCOMES: tuple[Outcome, ...] = get_args(Outcome)
RESPONDED: tuple[Outcome, ...] = ("complete", "partial")
ANSWERED: tuple[Outcome, ...] = (*RESPONDED, "ineligible")  # these units need no follow-up


class LongLayout(Section):
    item: Name = Field(description="The column that names the variable.")
    value: Name = Field(description="The column that holds its value.")


class ResponsesSettings(FileOptions):
    files: Name = Field(description="The files of returns; `*` matches any name and `{wave}` stands for the wave.")
    id: Name = Field(description="The column that identifies a unit.")
    member: Name | None = Field(None, description="The column that tells apart several rows of one unit.")
    period: Name | None = Field(None, description="The column with a row's wave, whichever folder it came in.")
    received: Name | None = Field(
        None, description="The column of dates or version numbers that orders corrections. Default: the files' names."
    )
    day_first: bool | None = Field(
        None,
        description="Whether 01/02/2026 in `received`, `days` or a file's name is in February. Default: as others are.",
    )
    status: Name | None = Field(None, description="The column with the outcome. Default: every row is complete.")
    codes: dict[Outcome, Labels] = Field({}, description="Each outcome's status codes. Default: its own name.")
    absent: Outcome = Field("noncontact", description="The outcome of a sampled unit with no row.")
    max_rejected: Share = Field(
        0.02, description="A larger share of rows rejected, and not corrected since, is a contract breach."
    )
    manual: Name | None = Field(
        None, description="The files of values set by hand, and saved copies of review.xlsx; `*` matches any name."
    )
    long: LongLayout | None = Field(None, description="Declares returns that have one row for each unit and item.")
    jump: float = Field(
        300.0,
        gt=1,
        le=LARGEST,
        description="Warn of a value that is this many times larger or smaller than in the last wave.",
    )

    @property
    def key_columns(self) -> list[str]:
        """The columns that identify a row of the table `responses`."""
        return ["id", "member"] if self.member else ["id"]

    def roles(self) -> dict[str, str]:
        """The columns that describe a row, by what they are for."""
        named = {role: getattr(self, role) for role in ("id", "member", "period", "received", "status")}
        named |= {"item": self.long.item, "value": self.long.value} if self.long else {}
        return {role: column for role, column in named.items() if column}

    @model_validator(mode="after")
    def _settings_agree(self) -> Self:
        if self.codes and not self.status:
            raise ValueError("`codes` are given but no `status`; name the column that holds them")
        if self.absent in RESPONDED:
            raise ValueError("a unit with no row cannot have responded; set `absent` to another outcome")
        meaning: dict[str, str] = {}
        for outcome, codes in self.codes.items():
            for code in codes:
                if (first := meaning.setdefault(" ".join(code.casefold().split()), outcome)) != outcome:
                    raise ValueError(f"the code {code!r} means both {first} and {outcome}; keep it under one")
        used: dict[str, str] = {}
        for role, column in self.roles().items():
            if (first := used.setdefault(column, role)) != role and (first, role) != ("period", "received"):
                raise ValueError(f"`{first}` and `{role}` both name the column {column!r}; give each its own")
        return self

    def check(self, settings: "Settings") -> None:
        taken = {"id", "outcome", "source", *(("member", "member_outcome") if self.member else ())}
        for name, variable in settings.variables.items():
            if name.casefold() in taken:
                raise ValueError(
                    f"the variable {name!r} has the name of another column of the responses table; "
                    f'give it a new one, with rename = {{ {name} = "new name" }} in [responses]'
                )
            taken.add(name.casefold())
            if variable.type == "number" and not self.long and name in self.roles().values():
                raise ValueError(f"the column {name!r} is read as text by [responses]; make the variable a category")
