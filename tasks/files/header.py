"""Finding a file's header, and in it the columns that the settings name."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

from surveywave.errors import DataError

from .collection_tools import recognised


class NoSuchColumn(DataError):
    """The file is not the table that was asked for."""


@lru_cache(4096)
def header_key(name: str) -> str:
    """What stays of a column's name when case, spaces, hyphens and underscores are set aside.

    Between two digits they count, since Q1_1 is not Q11; and so does the underscore with which tools start their own.
    """
    folded = re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFKC", name)).casefold().strip()
    parts = re.split(r"(?<=\d)[\s_\-]++(?=\d)", folded)
    return "_" * folded.startswith("_") + "_".join(re.sub(r"[\s_\-]+", "", part) for part in parts) or folded


@dataclass(frozen=True)
class Wanted:
    """The columns that a caller asks of a file, the id first. `rename` maps the file's names to the caller's."""

    file: str
    required: Sequence[str]
    optional: Sequence[str]
    rename: Mapping[str, str]
    others: bool
    some_optional: bool = False  # a table with none of the optional columns is not the one

    @cached_property
    def _keys(self) -> tuple[list[str], list[str]]:
        return [*map(header_key, self.required)], [*map(header_key, self.optional)]

    @cached_property
    def _asked(self) -> set[str]:
        return {*self._keys[0], *self._keys[1], *map(header_key, self.rename)}

    def asks(self, name: str) -> bool:
        return header_key(name) in self._asked

    def renamed(self, names: Sequence[str]) -> list[str]:
        """A header in the caller's names. In a tool's export, a question needs no group or text with its name."""
        names = [name.strip() for name in names]
        if (tool := recognised(names)) and tool.other_names:
            free = self._asked - set(map(header_key, names))
            others = [[] if self.asks(name) else tool.other_names(name, names) for name in names]
            names = [
                next((other for other in own if header_key(other) in free), name)
                for name, own in zip(names, others, strict=True)
            ]
        if not self.rename:
            return names
        new = {header_key(old): name for old, name in self.rename.items() if old not in names}
        return [self.rename.get(name, new.get(header_key(name), name)) for name in names]

    def score(self, row: Sequence[str]) -> tuple[int, int]:
        """How many of the required, and of the optional, columns a row names."""
        keys = set(map(header_key, self.renamed(row)))
        return sum(key in keys for key in self._keys[0]), sum(key in keys for key in self._keys[1])

    def key_place(self, row: Sequence[str]) -> int | None:
        """Where a row names the first of the required columns."""
        keys = [*map(header_key, self.renamed(row))]
        return keys.index(self._keys[0][0]) if self.required and self._keys[0][0] in keys else None

    def locate(self, names: Sequence[str]) -> dict[str, int]:
        """The position of each column to read, under the name that it is to have."""
        names, optional = self.renamed(names), set(self.optional)
        exact: dict[str, list[int]] = {}
        loose: dict[str, list[int]] = {}
        for place, name in enumerate(names):
            exact.setdefault(name, []).append(place)
            loose.setdefault(header_key(name), []).append(place)
        found: dict[str, int] = {}
        for name in dict.fromkeys([*self.required, *self.optional]):
            # Of two questions with nearly the same name, one never stands in for the other.
            near = [place for place in loose.get(header_key(name), ()) if not {name, names[place]} <= optional]
            places = exact.get(name, near)
            if len(places) > 1:
                raise DataError(
                    f"{self.file}, column {name}",
                    f"columns {' and '.join(str(place + 1) for place in places)} have this name",
                    "remove or rename all but one",
                )
            if places:
                found[name] = places[0]
        absent = [name for name in dict.fromkeys(self.required) if name not in found]
        if absent := absent or list(self.optional[:1] if self.some_optional and not optional & set(found) else ()):
            raise self._absent(absent, [name for place, name in enumerate(names) if place not in found.values()])
        if self.others:
            used, taken = set(found.values()), {name.casefold() for name in found}
            for place, name in enumerate(names):
                if place not in used:
                    found[free_name(name or f"column {place + 1}", taken)] = place
        return found

    def _absent(self, absent: list[str], spare: list[str]) -> DataError:
        by_key = {header_key(name): name for name in spare if len(name) < 200}
        close = [by_key[key] for name in absent for key in difflib.get_close_matches(header_key(name), by_key, 1, 0.7)]
        # What was taken for the header may be a row of data, in which the id unit17 is close to the name unit.
        close = [name for name in close if set(re.findall(r"\d+", name)) <= set(re.findall(r"\d+", " ".join(absent)))]
        hint = f" (the nearest is {', '.join(map(repr, close))})" if close else ""
        return NoSuchColumn(
            self.file,
            f"it has no column named {' or '.join(map(repr, absent))}{hint}",
            f'correct the file or the setting, or set rename = {{ "name in the file" = "{absent[0]}" }}; '
            "for a file with no header, list its names in `columns`; for a fixed-width file, its positions in `layout`",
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
