"""What can go wrong, in the survey's terms, and the exit status that each kind gives."""

from collections.abc import Iterable
from itertools import islice
from typing import Any

EXAMPLES_SHOWN = 5


class SurveyError(Exception):
    """A stage or command failed. The command exits with `exit_status`.

    `where`, `what` and `fix` go into the report, so they hold no unit's id or value.

    Parameters
    ----------
    where : str
        The file, setting or stage at fault.
    what : str
        What is wrong there.
    fix : str
        What the user can do about it.
    examples : iterable
        Offending ids or values. The first five are kept, and only the terminal and the warehouse see them.
    rows : DataFrame, optional
        All the offending rows, which are written beside the wave's output.

    Examples
    --------
    >>> from surveywave import SurveyError
    >>> print(SurveyError("frame.csv", "an id is repeated", "keep one row for each unit", ["u17"]))
    frame.csv: an id is repeated
      For example: u17
      To fix: keep one row for each unit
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
    """The command or survey.toml asks for something that cannot be done.

    Parameters
    ----------
    where, what, fix, examples, rows
        As in `SurveyError`.

    Examples
    --------
    >>> from surveywave import estimation as sw
    >>> from surveywave import SettingsError
    >>> try:
    ...     sw.response_rates(["complete"], eligibility_rate=2)
    ... except SettingsError as error:
    ...     print(error.where, error.exit_status)
    eligibility_rate 2
    """

    exit_status = 2


class DataError(SurveyError):
    """A file or a stage's result broke its contract.

    Parameters
    ----------
    where, what, fix, examples, rows
        As in `SurveyError`.

    Examples
    --------
    >>> from surveywave import estimation as sw
    >>> from surveywave import DataError
    >>> try:
    ...     sw.Design.of([0.5, 20])
    ... except DataError as error:
    ...     print(error.fix)
    give the reciprocals of the design weights
    """

    exit_status = 3


class BusyError(SurveyError):
    """Something else holds a file or a lock; the same step may succeed later.

    Parameters
    ----------
    where, what, fix, examples, rows
        As in `SurveyError`.

    Examples
    --------
    >>> from surveywave import BusyError, SurveyError
    >>> isinstance(BusyError("report.xlsx", "is open in another program", "close it"), SurveyError)
    True
    """


class Waiting(Exception):
    """A stage has nothing to work on yet. This is no failure; the message says what it waits for."""
