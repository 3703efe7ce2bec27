"""The rows above a table's data: titles, the header, and the further rows of a header that has several."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from surveywave.notes import Note
from surveywave.wording import counted

from . import limits
from .collection_tools import QUALTRICS, SURVEYMONKEY, recognised
from .header import Wanted, header_key

Row = Sequence[str]

HEADER_ROWS = 3
IMPORT_ID = re.compile(r"""\{["']ImportId["']""")  # starts each cell in the last row of a header of Qualtrics
ONLY_ANSWER = ("Response", "Open-Ended Response")  # what SurveyMonkey writes below a question with one column
NUMERAL = re.compile(r"[-+]?\d[\d.,' ]*")


@dataclass(frozen=True, slots=True)
class Header:
    names: list[str]
    start: int  # the positions of its first row and of the first row of data
    end: int
    notes: list[Note]
    titles: Row = ()  # the questions' texts, where a row holds them


def find_header(rows: Sequence[Row], wanted: Wanted) -> Header:
    """`rows` are the first of a file that are not empty."""
    rows = [[cell.strip() for cell in row[: limits.COLUMNS + 1]] for row in rows]
    start = _best_row(rows, wanted)
    while start and (_has_questions(rows[start - 1 :]) or _continues(rows[start - 1], rows[start], wanted, sure=True)):
        start -= 1
    names, end, titles = list(rows[start]), start + 1, []
    if _has_questions(rows[start:]):
        titles, end = _padded(rows[end], len(names)), end + 1
        names = [_asked([name, title], names, wanted) for name, title in zip(names, titles, strict=False)]
    while end < min(len(rows), start + HEADER_ROWS) and not titles and _continues(names, rows[end], wanted):
        names, end = _combined(names, rows[end], wanted), end + 1
    end += end < len(rows) and _is_import_ids(rows[end])
    notes = title_notes(rows[:start], names, wanted.file)
    if end > start + 1:
        notes.append(Note("HEADER_ROWS", f"{wanted.file}: read {end - start} rows as the header.", "info"))
    return Header(names, start, end, notes, titles)


def title_notes(titles: Sequence[Row], names: Row, file: str) -> list[Note]:
    if not titles:
        return []
    said, width = f"{file}: skipped {counted(len(titles), 'row')} above the header", sum(map(bool, names))
    full = [row for row in titles if sum(map(bool, row)) >= max(2, 0.7 * width) and not row[0].endswith(":")]
    if not any(NUMERAL.fullmatch(cell) for row in full for cell in row):
        return [Note("TITLE_ROWS", f"{said}.", "info")]
    fix = "Move the header to the top, or list the rows in `skip_rows` if they are titles"
    return [Note("TITLE_ROWS", f"{said}, which could be data. {fix}.", "warning")]


def _best_row(rows: Sequence[Row], wanted: Wanted) -> int:
    """Of the rows with most wanted columns, the first wide one; but the first of two tables is never a title."""
    # R and pandas leave the first column, of row names, unnamed.
    filled = [1 + sum(map(bool, row[1:])) for row in rows]
    if wanted.score(rows[0]) == (len(wanted.required), len(wanted.optional)) and filled[0] == max(filled):
        return 0
    scores = [wanted.score(row) for row in rows]
    best = max(scores)
    candidates = [row for row, score in enumerate(scores) if score == best]
    usual = sorted(filled[row] for row in candidates)[len(candidates) // 2]
    chosen = next(row for row in candidates if filled[row] >= min(usual, max(2, 0.7 * usual)))
    for row in range(chosen - 1) if best[0] else ():
        if scores[row][0] == best[0] and min(filled[row : row + 2]) >= 2 and len(rows[row]) == len(rows[row + 1]):
            return row
    return chosen


def _is_import_ids(row: Row) -> bool:
    return any(row) and all(IMPORT_ID.match(cell) for cell in row if cell)


def _has_questions(rows: Sequence[Row]) -> bool:
    """Whether the second row is the one in which Qualtrics gives the questions. Its workbooks have no third."""
    if len(rows) > 2 and _is_import_ids(rows[2]):
        return True
    if len(rows) < 2 or recognised(rows[0]) is not QUALTRICS:
        return False
    dates = [cell for name, cell in zip(rows[0], rows[1], strict=False) if re.fullmatch(QUALTRICS.marks[1], name)]
    return bool(dates) and all(re.fullmatch(r"\D+", cell) for cell in dates)


def _continues(upper: Row, lower: Row, wanted: Wanted, *, sure: bool = False) -> bool:
    """Whether `lower` is a further row of the header: it has no id, and names the columns below a shared heading.

    With `sure`, `upper` is a header only if it names the id column.
    """
    width = max(len(upper), len(lower))
    upper, lower, key = _padded(upper, width), _padded(lower, width), wanted.key_place(upper)
    if sum(map(bool, upper)) < 2 or (sure and key is None) or _is_import_ids(lower):
        return False
    key = next(place for place, name in enumerate(upper) if name) if key is None else key
    if wanted.key_place(lower) not in (None, key):
        return False
    if lower[key]:  # a cell merged over both rows, unless two tables were joined
        names = {header_key(name) for name in upper}
        return lower[key] == upper[key] and not all(header_key(cell) in names for cell in lower if cell)
    if recognised(upper) is SURVEYMONKEY:
        own = next(place for place, name in enumerate(upper) if re.fullmatch(SURVEYMONKEY.marks[0], name))
        if not lower[own] and (own != key or not any(map(NUMERAL.fullmatch, lower))):
            return True
    shared = _shared(upper, lower)
    return any(shared) and not any(
        NUMERAL.fullmatch(cell) for cell, is_shared in zip(lower, shared, strict=True) if not is_shared
    )


def _shared(upper: Row, lower: Row) -> list[bool]:
    """Which columns stand below a heading that spans several."""
    first = next(place for place, name in enumerate(upper) if name)
    below = [place > first and not upper[place] and bool(cell) for place, cell in enumerate(lower)]
    return [own or (bool(cell) and right) for own, cell, right in zip(below, lower, [*below[1:], False], strict=True)]


def _combined(upper: Row, lower: Row, wanted: Wanted) -> list[str]:
    """`Staff` over `men` is `Staff - men`, or `men` if the settings ask for that. It is never `Staff` alone."""
    width = max(len(upper), len(lower))
    upper, lower = _padded(upper, width), _padded(lower, width)
    names, heading = [], ""
    for top, sub, is_shared in zip(upper, lower, _shared(upper, lower), strict=True):
        heading = top or heading
        if not sub or sub == top or (top and sub in ONLY_ANSWER):
            names.append(top)
        else:
            both = f"{heading} - {sub}" if heading else sub
            names.append(_asked([both, sub] if is_shared or not top else [top, both, sub], upper, wanted))
    return names


def _asked(names: Sequence[str], taken: Row, wanted: Wanted) -> str:
    """The first of a column's names that the settings use, else the first. Another column's name is not one."""
    return next((name for name in names if wanted.asks(name) and (name == names[0] or name not in taken)), names[0])


def _padded(row: Row, width: int) -> list[str]:
    return [*row, *[""] * (width - len(row))]
