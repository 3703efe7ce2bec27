"""Text whose columns are known by their positions: from the setting `layout`, or from gaps that every line shares."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surveywave.data_contracts.settings.files import FileOptions
from surveywave.errors import DataError
from surveywave.notes import Note

from . import limits
from .cells import NO_TEXT, Column, FileCells, mask, matches, name_lines, skipped_rows
from .header import Wanted, header_key
from .top_rows import title_notes

ALIGNED_WIDTH = 2_000  # characters; wider lines need a layout
LINES_A_CHUNK = 5_000


def read_by_layout(data: bytes, layout: Mapping[str, Sequence[int]], options: FileOptions, wanted: Wanted) -> FileCells:
    text, lines, skipped = _lines(data, options)
    header = np.zeros(len(text), bool)
    if len(text) and _is_header(text[0].as_py(), layout):
        header = mask(pc.equal(text, text[0]))
    text, lines = text.filter(~header), lines[~header]
    if (tabs := matches(text, "\t")).any():
        raise DataError(
            f"{wanted.file}, {name_lines(lines[tabs])}",
            "a tab leaves the positions of the columns open",
            "replace the tabs with spaces, or remove `layout` if they separate the fields",
        )
    in_bytes, notes = _counts_bytes(text, lines, max(span[1] for span in layout.values()), wanted.file)
    columns = [_column(name, _cut(text, span, in_bytes), span[2:]) for name, span in layout.items()]
    left_out = [[line[span[0] - 1 : span[1]] for span in layout.values()] for line in skipped]
    return FileCells(columns, lines, notes, skipped=left_out)


def read_aligned(data: bytes, options: FileOptions, wanted: Wanted) -> FileCells | None:
    """A table whose every column lies below one name of its header, or None if the file is not one."""
    text, lines, skipped = _lines(data, options)
    top = [line.split() for line in text[: limits.TITLE_ROWS + 1].to_pylist()]
    start = next((row for row, words in enumerate(top) if len(words) > 1 and wanted.key_place(words) is not None), None)
    if start is None or matches(text := text[start:], "\t").any():
        return None
    if (width := pc.max(pc.utf8_length(text)).as_py()) > ALIGNED_WIDTH:
        return None
    used = np.zeros(width, bool)
    for first in range(0, len(text), LINES_A_CHUNK):
        letters = np.array(text[first : first + LINES_A_CHUNK].to_pylist(), f"U{width}").view(np.uint32)
        used |= (letters.reshape(-1, width) > ord(" ")).any(axis=0)
    spans = [(run.start() + 1, run.end()) for run in re.finditer(b"\x01+", used.tobytes())]
    names = [text[0].as_py()[first - 1 : last].strip() for first, last in spans]
    if not all(names) or wanted.score(names) < wanted.score(top[start]):
        return None
    columns = [Column(name, _cut(text[1:], span, False)) for name, span in zip(names, spans, strict=True)]
    said = f"{wanted.file} has no delimiter, and was read by the positions of the columns below its header."
    notes = [*title_notes(top[:start], names, wanted.file), Note("ALIGNED_COLUMNS", said, "info")]
    left_out = [[line[first - 1 : last] for first, last in spans] for line in skipped]
    return FileCells(columns, lines[start + 1 :], notes, skipped=left_out)


def _is_header(line: str, layout: Mapping[str, Sequence[int]]) -> bool:
    """Whether the line has the columns' names and nothing else, or most of the names in their own positions."""
    placed = sum(header_key(line[span[0] - 1 : span[1]]) == header_key(name) for name, span in layout.items())
    return set(map(header_key, line.split())) == set(map(header_key, layout)) or 2 * placed > len(layout)


def _lines(data: bytes, options: FileOptions) -> tuple[pa.Array, np.ndarray, list[str]]:
    """The lines that are neither blank nor in `skip_rows`, their numbers, and the skipped ones."""
    text = pa.array(data.split(b"\n"), pa.large_binary()).cast(pa.large_string())
    filled = np.flatnonzero(matches(text, r"\S"))
    skipped = skipped_rows(filled + 1, options.skip_rows)
    return text.take(filled[~skipped]), filled[~skipped] + 1, text.take(filled[skipped]).to_pylist()


def _counts_bytes(text: pa.Array, lines: np.ndarray, width: int, file: str) -> tuple[bool, list[Note]]:
    """Some programs pad a field to so many bytes, and others to so many letters. Lines of one length show which."""
    if (plain := mask(pc.string_is_ascii(pc.utf8_slice_codeunits(text, 0, width)))).all():
        return False, []
    by_letters, by_bytes = (len(pc.unique(length(text))) == 1 for length in (pc.utf8_length, pc.binary_length))
    if by_letters and by_bytes and pc.utf8_length(text)[0].as_py() != width:
        return pc.binary_length(text)[0].as_py() == width, []
    if by_letters or by_bytes:
        return not by_letters, []
    said = (
        f"{file}, {name_lines(lines[~plain])}: a letter outside ASCII was counted as one position of `layout`. The "
        "lines differ in length; check that the file does not count bytes, or pad them to one length to show it."
    )
    return False, [Note("POSITIONS_ASSUMED", said, "warning")]


def _cut(text: pa.Array, span: Sequence[int], in_bytes: bool) -> pa.Array:
    if not in_bytes:
        return pc.utf8_slice_codeunits(text, span[0] - 1, span[1]).cast(pa.string())
    fields = pc.binary_slice(text.cast(pa.large_binary()), span[0] - 1, span[1])
    try:
        return fields.cast(pa.string())
    except pa.ArrowInvalid:  # the field ends in half a letter
        return pa.array([field.decode(errors="replace") for field in fields.to_pylist()], pa.string())


def _column(name: str, text: pa.Array, decimals: Sequence[int]) -> Column:
    """With implied decimals, 001250 is 12.50. A value that has its own decimal mark is read as it stands."""
    if not any(decimals):
        return Column(name, text)
    text = pc.utf8_trim_whitespace(text)
    digits = pc.if_else(matches(text, r"^[+-]?\d{1,300}$"), text, NO_TEXT)
    return Column(name, text, pc.cast(pc.binary_join_element_wise(digits, f"e-{decimals[0]}", ""), pa.float64()))
