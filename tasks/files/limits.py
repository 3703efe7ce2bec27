"""The largest files that are read. Each limit lies well above real use, and is checked before the costly work."""

from surveywave.errors import DataError

COLUMNS = 10_000
FIELD_CHARACTERS = 100_000
FILE_BYTES = 4 * 2**30
UNPACKED_BYTES = 4 * 2**30
# A workbook's reader holds the whole rectangle from the first cell to the last, however empty it is.
SHEET_CELLS = 50_000_000
# Rows that may stand above the header, not counting empty ones.
TITLE_ROWS = 50
TOP_ROWS = TITLE_ROWS + 3  # those, and a header of three rows


def enforce(amount: int, limit: int, *, where: str, unit: str, fix: str) -> None:
    """Refuse a file that has more than `limit` of `unit`."""
    if amount > limit:
        raise DataError(where, f"it has more than the limit of {limit:,} {unit}", fix)


def enforce_columns(count: int, where: str) -> None:
    enforce(count, COLUMNS, where=where, unit="columns", fix="keep only the columns that the survey uses")


def enforce_table(rows: int, columns: int, where: str) -> None:
    """Check a table whose shape is known before it is read. No cell takes less than four bytes."""
    enforce_columns(columns, where)
    enforce_unpacked(4 * rows * columns, where)


def enforce_unpacked(size: int, where: str) -> None:
    enforce(size, UNPACKED_BYTES, where=where, unit="bytes when unpacked", fix="leave out unused columns or split it")
