"""Text files as UTF-8 with plain line feeds, whatever they were saved in."""

import codecs
import re

import pyarrow as pa

from surveywave.errors import DataError
from surveywave.notes import Note

ASSUMED = "windows-1252"
# UTF-32's marks come first, since one of them starts with UTF-16's.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def as_utf8(data: bytes, declared: str | None, file: str) -> tuple[bytes, list[Note], str | None]:
    """The text, the notes on its encoding, and that encoding if some bytes had to be replaced with U+FFFD."""
    marked = next((name for mark, name in MARKS.items() if data.startswith(mark)), None)
    encoding, undecoded = marked or _unmarked_utf16(data), None
    notes: list[Note] = []
    if encoding is None:
        if declared and b"\0" not in data and "a".encode(declared).endswith(b"\0"):
            declared = None  # UTF-16 is some other file's encoding
        if declared is None:
            _refuse_binary(data, file)
        encoding, notes = encoding_of(data, declared, file)
    if not same_encoding(encoding, "utf-8"):
        data = _transcode(data, encoding, file)
    elif not _is_utf8(data):
        data, undecoded = data.decode(errors="replace").encode(), "UTF-8"
    _refuse_binary(data, file)
    while data.startswith(codecs.BOM_UTF8):
        data = data.removeprefix(codecs.BOM_UTF8)
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # Old DOS programs end a file with Ctrl-Z.
    return data.removesuffix(b"\x1a"), notes, undecoded


def encoding_of(data: bytes, declared: str | None, file: str) -> tuple[str, list[Note]]:
    """UTF-8 if the bytes prove it, else the setting, else Windows-1252 with a warning.

    One setting serves all of a wave's files, and those need not share an encoding. Statistical detectors are not used:
    they take small Windows-1252 files for other code pages.
    """
    if declared and (data.isascii() or b"\0" in data or same_encoding(declared, "utf-8")):
        return declared, []
    if _is_utf8(data):
        said = f"{file} is UTF-8, and was read so, although the setting `encoding` says {declared}."
        return "utf-8", [Note("ENCODING_PROVED", said, "info")] if declared else []
    if declared:
        return declared, []
    # UTF-8 with a letter cut in half, or with some lines from another source.
    text = data.decode(errors="replace")
    wide = len(text) - len(text.encode("ascii", errors="ignore"))
    if wide > 2 * text.count("\ufffd") or re.search(rb"\xc3[\x80-\xbf]", data):
        return "utf-8", []
    said = f"{file} is not UTF-8 and was read as Windows-1252; the setting `encoding` confirms or changes that."
    return ASSUMED, [Note("ENCODING_ASSUMED", said, "warning")]


def same_encoding(one: str, other: str) -> bool:
    try:
        return codecs.lookup(one).name.removesuffix("-sig") == codecs.lookup(other).name.removesuffix("-sig")
    except LookupError:
        return False


def as_array(data: bytes | memoryview, kind: pa.DataType) -> pa.Array:
    """The bytes as one long Arrow value, without a copy."""
    offsets = pa.array([0, len(data)], pa.int64()).buffers()[1]
    return pa.Array.from_buffers(kind, 1, [None, offsets, pa.py_buffer(data)])


def _is_utf8(data: bytes) -> bool:
    try:
        as_array(data, pa.large_string()).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    # UTF-32 has zeros in both places.
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _transcode(data: bytes, encoding: str, file: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except (UnicodeDecodeError, UnicodeEncodeError) as error:
        raise DataError(
            f"{file}, line {_line(data, error.start)}",
            f"the text is not {encoding}",
            "save the file as UTF-8, or name its encoding in the setting `encoding`",
        ) from None


def _refuse_binary(data: bytes, file: str) -> None:
    if b"\0" in data:
        raise DataError(
            f"{file}, line {_line(data, data.index(0))}",
            "it holds zero bytes, so it is damaged or in a format that cannot be read",
            "export it again, as CSV, xlsx or Parquet",
        )


def _line(data: bytes, position: int) -> int:
    return data.count(b"\n", 0, position) + 1
