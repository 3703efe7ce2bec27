"""Exports of the tools that surveys are collected with, recognised by the columns that each tool adds."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .cells import Column, matches
from .text import as_text

# No answer is ever written so, which makes these blank in any file: Survey Solutions' two, and LimeSurvey's.
RESERVED_TEXT = ("##N/A##", "-999999999", "{question_not_shown}")
RESERVED_NUMBER = -999_999_999.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Tool:
    """Columns and values are given as regular expressions that match them whole."""

    name: str
    marks: tuple[str, ...]  # an export has a column for each of these
    other_names: Callable[[str, Sequence[str]], list[str]] | None = None  # of a column, given the whole header
    discarded: tuple[str, str, str] | None = None  # the column, its values in rows that are no returns, and what as
    unfinished: tuple[str, str] | None = None  # the columns, and the value that all have in an unfinished return
    no_answer: tuple[str, ...] = ()  # among numbers these words are blanks; among categories they could be answers

    @property
    def reason(self) -> str:
        return f"{self.name} marks the row as {self.discarded[2]}" if self.discarded else ""


@dataclass(frozen=True, slots=True)
class Standing:
    """What a tool says of the rows of its export."""

    discarded: np.ndarray | None = None
    reason: str = ""
    unfinished: np.ndarray | None = None


def _without_groups(separator: str) -> Callable[[str, Sequence[str]], list[str]]:
    def shorter(name: str, header: Sequence[str]) -> list[str]:
        # What follows the name of another column is one choice of that question, and no question itself.
        cuts = [cut for cut, letter in enumerate(name) if letter == separator and name[:cut] not in header]
        return [name[cut + 1 :] for cut in cuts]

    return shorter


def _question_codes(name: str, header: Sequence[str]) -> list[str]:
    code = name.partition(". ")[0]
    return [code, code.replace("[", "_").replace("]", "")]


QUALTRICS = Tool(
    name="Qualtrics",
    marks=("ResponseI[dD]", "StartDate|EndDate|RecordedDate", "Finished"),
    discarded=("Status", "1|2|8|9|12|17|40|.*(preview|test|spam).*", "a preview, a test or spam"),
    unfinished=("Finished", "0|false"),
    no_answer=("-99",),
)
SURVEYMONKEY = Tool(name="SurveyMonkey", marks=("Respondent ?ID|respondent_id",))
TOOLS = (
    QUALTRICS,
    Tool(
        name="LimeSurvey",
        marks=(r"submitdate(\. .*)?|Date submitted", r"(lastpage|startlanguage)(\. .*)?|Last page|Start language"),
        other_names=_question_codes,
        unfinished=(r"submitdate(\. .*)?|Date submitted", r"|n|\{question_not_shown\}"),
        no_answer=("N/A",),
    ),
    Tool(
        name="Survey Solutions",
        marks=("interview__(id|key)",),
        discarded=("interview__status", "-1|65|125|deleted|rejected.*", "rejected or deleted"),
        unfinished=("interview__status", "0|20|40|60|80|85|95"),
    ),
    Tool(
        name="KoboToolbox",
        marks=("_uuid", "_submission_time"),
        other_names=_without_groups("/"),
        discarded=(r"_validation_status(\.uid)?", ".*not[ _]approved", "not approved"),
        no_answer=("n/a",),
    ),
    Tool(
        name="ODK",
        marks=("SubmissionDate", "KEY"),
        other_names=_without_groups("-"),
        discarded=("ReviewState", "rejected", "rejected"),
    ),
    Tool(
        name="REDCap",
        marks=(r"record_id|redcap_\w+", r"\w+_complete"),
        unfinished=(r"\w+_complete", "|0|incomplete"),
        no_answer=("NI", "INV", "UNK", "NASK", "ASKU", "NAV", "NAVU", "MSK", "NA"),
    ),
    SURVEYMONKEY,
)
DISCARDED = tuple(tool.reason for tool in TOOLS if tool.discarded)
_MARKS = [(tool, [re.compile(f"(?m)^(?:{mark})$") for mark in tool.marks]) for tool in TOOLS]


def recognised(header: Sequence[str]) -> Tool | None:
    names = "\n".join(name.strip() for name in header)
    return next((tool for tool, marks in _MARKS if all(mark.search(names) for mark in marks)), None)


def standing_of(tool: Tool, columns: Sequence[Column], used: Mapping[str, int]) -> Standing:
    """A column that the settings name, as in `status`, is left to them. `used` has the places of those."""
    free = [column for place, column in enumerate(columns) if place not in used.values()]

    def having(among: Sequence[Column], names: str, values: str) -> np.ndarray | None:
        texts = [as_text(column.values) for column in among if re.fullmatch(names, column.name.strip())]
        found = [matches(pc.fill_null(text.cast(pa.string()), ""), f"(?i)^(?:{values})$") for text in texts]
        return np.all(found, axis=0) if found else None

    return Standing(
        having(free, *tool.discarded[:2]) if tool.discarded else None,
        tool.reason,
        having(columns, *tool.unfinished) if tool.unfinished else None,
    )
