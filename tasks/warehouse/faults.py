"""Telling a damaged warehouse from one that is in use.

Only DuckDB's own words are looked for. Those that it quotes from the system are in the user's language.
"""

import os
import re
from pathlib import Path

import duckdb

from surveywave.errors import SurveyError

FILE = "warehouse.duckdb"
_DAMAGE = (
    "Corrupt database|(IO|FATAL|INTERNAL) Error.*"
    "(not a valid DuckDB database|Corrupt database|Could not read (enough|all) bytes|replaying WAL|truncated)"
)
_HELD = "set lock|different configuration|already attached|already open in"


class DamagedWarehouse(SurveyError):
    """The file is cut short, or its bytes are not those that were written."""


def is_damage(error: Exception) -> bool:
    """A message about a query may quote users' data, so only the start of one is looked at."""
    return isinstance(error, duckdb.SerializationException) or bool(re.match(_DAMAGE, str(error)))


def damaged(error: Exception) -> DamagedWarehouse:
    return DamagedWarehouse(
        FILE,
        f"the warehouse is damaged: {str(error).splitlines()[0]}",
        "run `surveywave recover`, which sets it aside and takes the fielded samples, the follow-ups and the releases "
        "back from output/",
    )


def is_held(error: Exception, path: Path, read_only: bool) -> bool:
    """Windows has no lock to fail: there a file that another program holds cannot be opened, although we may."""
    if re.search(_HELD, _text(error)):
        return True
    allowed = path.is_file() and os.access(path, os.R_OK if read_only else os.R_OK | os.W_OK)
    return allowed and f'Cannot open file "{path}"'.casefold() in _text(error).casefold()


def holder(error: Exception) -> str:
    process = re.search(r"\(PID (\d+)\)", _text(error))
    return f"process {process[1]}" if process else "another connection"


def _text(error: Exception) -> str:
    return error.object.decode(errors="replace") if isinstance(error, UnicodeDecodeError) else str(error)
