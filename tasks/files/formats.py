"""Telling a file's format by its first bytes, since exports are often misnamed, and handing it to its reader."""

import gzip
import re
import zlib
from pathlib import Path

from surveywave.data_contracts.settings.files import FileOptions
from surveywave.errors import BusyError, DataError

from . import limits
from .cells import FileCells, unreadable
from .databases import read_duckdb, read_parquet, read_sqlite
from .delimited import read_delimited
from .encoding import as_utf8
from .header import Wanted
from .json_lines import read_json
from .labelled import read_labelled
from .workbooks import read_workbook

GZIP, ZIP, OLE = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
LABELLED = {
    "sav": rb"\$FL[23]",
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
}


def read_cells(path: Path, options: FileOptions, wanted: Wanted) -> FileCells:
    try:
        size = path.stat().st_size
        limits.enforce(size, limits.FILE_BYTES, where=wanted.file, unit="bytes", fix="leave out unused columns")
        with path.open("rb") as file:
            head = file.read(32)
        if head.startswith((ZIP, OLE)):
            return read_workbook(path, options, wanted, zipped=head.startswith(ZIP))
        if head.startswith(b"PAR1\x15"):
            return read_parquet(path, wanted)
        if head.startswith(b"SQLite format 3\0"):
            return read_sqlite(path, options, wanted)
        if head[8:12] == b"DUCK" and b"\0" in head:
            return read_duckdb(path, options, wanted)
        for kind, signature in LABELLED.items():
            if re.match(signature, head):
                return read_labelled(path, kind, options, wanted)
        data = _gunzip(path, wanted.file) if head.startswith(GZIP) else path.read_bytes()
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        what = f"it cannot be opened: {error.strerror}"
        raise DataError(wanted.file, what, "check its path, and that you may read it") from None
    except OSError as error:
        raise BusyError(wanted.file, f"it cannot be read now: {error.strerror}", "run again") from None
    data, notes = as_utf8(data, options.encoding, wanted.file)
    if re.match(rb"\s*<(\?xml|!doctype|html|table)", data, re.IGNORECASE):
        raise DataError(wanted.file, "it is a web page or XML, whatever its name", "save it as CSV or xlsx")
    is_json = re.match(rb'\s*(\[\s*)?\{\s*("[^"\n]*"\s*:|\})|\s*\[\s*\]\s*\Z', data)
    cells = read_json(data, wanted) if is_json else read_delimited(data, options, wanted)
    return FileCells(cells.columns, cells.lines, notes + cells.notes, cells.delimiter)


def _gunzip(path: Path, file: str) -> bytes:
    try:
        # Measured first, so that a file past the limit takes no memory.
        with gzip.open(path) as packed:
            size = 0
            while block := packed.read(2**24):
                limits.enforce_unpacked(size := size + len(block), file)
            packed.seek(0)
            return packed.read(size)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise unreadable(file, "gzip", error) from None
