"""Any column as trimmed text, with null for a blank."""

import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .cells import NO_TEXT, map_distinct, mask, matches, number_text

BLANKS = " \t\n\r\v\f\u00a0\u2007\u2009\u200b\u202f\u3000\ufeff"


def is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind))


def is_number(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind))


def as_text(values: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """Whole numbers lose their `.0`, dates are written as in ISO 8601, and accents are composed (NFC)."""
    text = _written(values)
    least, greatest = _byte_range(text)
    if least <= ord(" ") or greatest > 127:
        text = pc.utf8_trim(text, BLANKS)
    if greatest > 127 and matches(text, r"[\pM\x{1100}-\x{11ff}]").any():
        text = map_distinct(text, lambda distinct: [unicodedata.normalize("NFC", value) for value in distinct])
    blank = mask(pc.equal(pc.binary_length(text), 0))
    return pc.if_else(blank, NO_TEXT, text) if blank.any() else text


def is_ascii(text: pa.Array | pa.ChunkedArray) -> bool:
    return _byte_range(text)[1] < 128 or pc.all(pc.string_is_ascii(text), min_count=0).as_py()


def _byte_range(text: pa.Array | pa.ChunkedArray) -> tuple[int, int]:
    """Bounds on the bytes of the text, which rule out most work at a fraction of its cost."""
    buffers = [chunk.buffers()[2] for chunk in (text.chunks if isinstance(text, pa.ChunkedArray) else [text])]
    found = [np.frombuffer(buffer, np.uint8) for buffer in buffers if buffer is not None and buffer.size]
    return min((int(b.min()) for b in found), default=127), max((int(b.max()) for b in found), default=0)


def _written(values: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    kind = values.type
    if kind == pa.float16():
        return _written(values.cast(pa.float32()))
    if pa.types.is_floating(kind):
        values = pc.if_else(pc.is_nan(values), None, values)
        text = pc.cast(values, pa.string())
        # Arrow turns to exponents from 1e10 on, where an id still has all its digits; float32 has seven at most.
        exact = 2**53 if kind == pa.float64() else 2**24
        long = matches(text, r"e\+") | mask(pc.greater_equal(pc.abs(values), float(exact)))
        if not long.any():
            return text
        spell = number_text if kind == pa.float64() else lambda number: f"{number:.6e}"
        spelt = map_distinct(pc.if_else(long, text, NO_TEXT), lambda distinct: [spell(float(v)) for v in distinct])
        return pc.coalesce(spelt, text)
    if pa.types.is_decimal(kind):
        return pc.replace_substring_regex(pc.cast(values, pa.string()), r"\.0+$", "")
    if pa.types.is_timestamp(kind):
        text = pc.replace_substring_regex(pc.cast(values, pa.string()), r"\.0+($|[Z+-])", r"\1")
        return pc.replace_substring_regex(text, " 00:00:00$", "")
    try:
        return pc.cast(values, pa.string())
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        return pa.array(map(_shown, values), pa.string())


def _shown(value: pa.Scalar) -> str | None:
    """A list, a struct or bytes, as Python prints it."""
    try:
        return str(value.as_py()) if value.is_valid else None
    except (OverflowError, ValueError):
        return f"({value.type})"
