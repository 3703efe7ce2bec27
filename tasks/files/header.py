"""Finding a file's header, and in it the columns that the settings name."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from surveywave.errors import DataError
from surveywave.notes import Note
from surveywave.wording import counted

from . import limits


@lru_cache(4096)
def header_key(name: str) -> str:
    """What stays of a column's name when case, spaces, hyphens and underscores are set aside."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\s_\-\u200b\ufeff]+", "", folded) or folded.strip()


@dataclass(frozen=True, slots=True)
class Wanted:
    """The columns that a caller asks of a file. `rename` maps the file's names to the caller's."""

    file: str
    required: Sequence[str]
    optional: Sequence[str]
    rename: Mapping[str, str]
    others: bool

    def renamed(self, names: Sequence[str]) -> list[str]:
        new = {header_key(old): name for old, name in self.rename.items()}
        return [self.rename.get(name.strip(), new.get(header_key(name), name.strip())) for name in names]

    def score(self, row: Sequence[str]) -> tuple[int, int]:
        """How many of the required, and of the optional, columns a row names."""
        keys = {header_key(name) for name in self.renamed(row)}
        required, optional = (
            sum(header_key(name) in keys for name in names) for names in (self.required, self.optional)
        )
        return required, optional

    def header_row(self, rows: Sequence[Sequence[str]]) -> int:
        """Which of a file's first rows is its header: of those with most wanted columns, the first wide one."""
        # R and pandas leave the first column, of row names, unnamed.
        filled = [1 + sum(bool(cell.strip()) for cell in row[1:]) for row in rows]
        scores = [self.score(row[: limits.COLUMNS]) for row in rows]
        best = max(scores)
        candidates = [row for row, score in enumerate(scores) if score == best]
        usual = sorted(filled[row] for row in candidates)[len(candidates) // 2]
        return next(row for row in candidates if filled[row] >= min(usual, max(2, 0.7 * usual)))

    def locate(self, names: Sequence[str]) -> dict[str, int]:
        """The position of each column to read, under the name that it is to have."""
        names = self.renamed(names)
        keys = [header_key(name) for name in names]
        found: dict[str, int] = {}
        for name in dict.fromkeys([*self.required, *self.optional]):
            places = [place for place, given in enumerate(names) if given == name]
            places = places or [place for place, key in enumerate(keys) if key == header_key(name)]
            if len(places) > 1:
                raise DataError(
                    f"{self.file}, column {name}",
                    f"columns {' and '.join(str(place + 1) for place in places)} have this name",
                    "remove or rename all but one",
                )
            if places:
                found[name] = places[0]
        if absent := [name for name in dict.fromkeys(self.required) if name not in found]:
            raise self._absent(absent, [name for place, name in enumerate(names) if place not in found.values()])
        if self.others:
            used, taken = set(found.values()), {name.casefold() for name in found}
            for place, name in enumerate(names):
                if place not in used:
                    found[free_name(name or f"column {place + 1}", taken)] = place
        return found

    def _absent(self, absent: list[str], spare: list[str]) -> DataError:
        by_key = {header_key(name): name for name in spare}
        close = [by_key[key] for name in absent for key in difflib.get_close_matches(header_key(name), by_key, 1, 0.7)]
        # What was taken for the header may be a row of data, in which the id unit17 is close to the name unit.
        close = [name for name in close if set(re.findall(r"\d+", name)) <= set(re.findall(r"\d+", " ".join(absent)))]
        hint = f" (the nearest is {', '.join(map(repr, close))})" if close else ""
        return DataError(
            self.file,
            f"it has no column named {' or '.join(map(repr, absent))}{hint}",
            f'correct the file or the setting, or set rename = {{ "name in the file" = "{absent[0]}" }}; '
            "for a file with no header, list its names in `columns`",
            examples=[f"the header has {', '.join(spare)}"] if spare else [],
        )


def free_name(name: str, taken: set[str]) -> str:
    """`name`, numbered if it is in `taken`, which it joins. SQL ignores case in names, so `taken` is casefolded."""
    free, number = name, 1
    while free.casefold() in taken:
        number += 1
        free = f"{name} ({number})"
    taken.add(free.casefold())
    return free


def named_table(name: str, names: Sequence[str], file: str) -> str:
    """The sheet or table that the setting `sheet` names."""
    found = [name] if name in names else [other for other in names if header_key(other) == header_key(name)]
    if len(found) != 1:
        raise DataError(file, f"it has no sheet or table named {name!r}", f"set `sheet` to one of {_quoted(names)}")
    return found[0]


def choose_table(with_rows: Collection[str], headers: Mapping[str, Sequence[str]], wanted: Wanted) -> str:
    """The only sheet or table that has rows and the required columns. To take the first of two would lose rows."""
    scores = {name: wanted.score(header) for name, header in headers.items()}
    fitting = [name for name in with_rows if scores[name][0] == len(wanted.required)]
    fitting = [name for name in fitting if scores[name][1]] or fitting
    if len(fitting) > 1:
        raise DataError(
            wanted.file,
            f"its rows could be in any of {_quoted(fitting)}",
            "name one in the setting `sheet` (for init, with --sheet)",
        )
    return fitting[0] if fitting else max(scores, key=scores.__getitem__)


def _quoted(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:20]))


def title_notes(file: str, rows: int) -> list[Note]:
    if not rows:
        return []
    return [Note("TITLE_ROWS", f"{file}: skipped {counted(rows, 'row')} above the header.", "info")]
