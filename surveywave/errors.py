"""What can go wrong, in the survey's terms, and the exit status that each kind gives."""

from collections.abc import Iterable
from itertools import islice
from typing import Any

EXAMPLES_SHOWN = 5


class SurveyError(Exception):
    """A stage or command failed.

    `where`, `what` and `fix` go into the report, so they hold no unit's id or value. Those belong in
    `examples`, which only the terminal and the warehouse see, and in `rows`, a table of all the offending
    rows that is written beside the wave's output.
    """

    exit_status = 1
    shown = False  # the terminal has printed it already
    rows_file: str | None = None  # where `rows` was written

    def __init__(self, where: str, what: str, fix: str, examples: Iterable[object] = (), rows: Any = None) -> None:
        self.where, self.what, self.fix, self.rows = where, what, fix, rows
        self.examples = tuple(str(example)[:200] for example in islice(examples, EXAMPLES_SHOWN))
        super().__init__(where, what, fix, self.examples)

    def __str__(self) -> str:
        examples = f"\n  For example: {', '.join(self.examples)}" if self.examples else ""
        rows = f"\n  All such rows: {self.rows_file}" if self.rows_file else ""
        return f"{self.where}: {self.what}{examples}{rows}\n  To fix: {self.fix}"


class SettingsError(SurveyError):
    """The command or survey.toml asks for something that cannot be done."""

    exit_status = 2


class DataError(SurveyError):
    """A file or a stage's result broke its contract."""

    exit_status = 3


class BusyError(SurveyError):
    """Something else holds a file or a lock; the same step may succeed later."""


class Waiting(Exception):
    """A stage has nothing to work on yet. This is no failure; the message says what it waits for."""
