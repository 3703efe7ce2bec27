"""Text files as UTF-8 with plain line feeds, whatever they were saved in."""

import codecs
import re

import pyarrow as pa

from surveywave.errors import DataError
from surveywave.notes import Note

# UTF-32's marks come first, since one of them starts with UTF-16's.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def as_utf8(data: bytes, declared: str | None, file: str) -> tuple[bytes, list[Note]]:
    """Decode by the byte order mark, else the setting, else as UTF-8, else as Windows-1252 with a warning.

    Statistical detectors are not used: they take small Windows-1252 files for other code pages.
    """
    notes = []
    marked = next((name for mark, name in MARKS.items() if data.startswith(mark)), None)
    encoding = marked or declared or _unmarked_utf16(data)
    if encoding is None and not _is_utf8(data):
        _refuse_binary(data, file)
        if mixed := re.search(rb"\xc3[\x80-\xbf]", data):
            raise DataError(
                f"{file}, line {_line(data, mixed.start())}",
                "this line is UTF-8, but other parts of the file are not",
                "save the whole file in one encoding, or name it in the setting `encoding`",
            )
        encoding = "windows-1252"
        text = f"{file} is not UTF-8 and was read as Windows-1252; the setting `encoding` confirms or changes that."
        notes.append(Note("ENCODING_ASSUMED", text, "warning"))
    if encoding is not None:
        data = _transcode(data, encoding, file)
    _refuse_binary(data, file)
    while data.startswith(codecs.BOM_UTF8):
        data = data.removeprefix(codecs.BOM_UTF8)
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # Old DOS programs end a file with Ctrl-Z.
    return data.removesuffix(b"\x1a"), notes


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
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _transcode(data: bytes, encoding: str, file: str) -> bytes:
    if codecs.lookup(encoding).name == "utf-8" and _is_utf8(data):
        return data
    try:
        return data.decode(encoding).encode()
    except UnicodeDecodeError as error:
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
