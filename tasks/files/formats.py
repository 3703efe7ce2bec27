"""Telling a file's format by its first bytes, since exports are often misnamed, and handing it to its reader."""

import gzip
import io
import re
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import BinaryIO

from surveywave.data_contracts.settings.files import FileOptions
from surveywave.errors import BusyError, DataError
from surveywave.notes import Note

from . import limits
from .cells import FileCells, has_password, unreadable
from .databases import read_duckdb, read_parquet, read_sqlite
from .delimited import read_delimited
from .encoding import as_utf8
from .header import NoSuchColumn, Wanted, choose_table, named_table
from .json_lines import read_json
from .labelled import read_labelled
from .workbooks import ZIP_FAILURES, read_workbook

GZIP, ZIP, OLE = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
LABELLED = {
    "sav": rb"\$FL[23]",
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
}
ENCRYPTED = rb"(?s).{8}ENCRYPTEDSAV|PARE\x00|PARE.{0,4}[\x00-\x08]|-----BEGIN PGP MESSAGE|age-encryption\.org"
NOT_READ = {
    "a PDF document": rb"%PDF-",
    "a 7-Zip or RAR archive": rb"7z\xbc\xaf|Rar!\x1a",
    "packed with bzip2, xz or Zstandard": rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd",
    "a file of R": rb"RD[XAB]\d\n|X\n\x00\x00\x00",
    "a SAS file made by CPORT": rb"\*\*COMPRESSED\*\*",
    "an Access database": rb"\x00\x01\x00\x00Standard (Jet|ACE)",
}
TABLE_IN_ARCHIVE = re.compile(r"(?i)[^.~].*\.(csv|tsv|tab|txt|dat|asc|xlsx?|ods|z?sav|dta|sas7bdat|xpt|parquet|jsonl?)")


def read_cells(path: Path, options: FileOptions, wanted: Wanted) -> FileCells:
    try:
        size = path.stat().st_size
        limits.enforce(size, limits.FILE_BYTES, where=wanted.file, unit="bytes", fix="leave out unused columns")
        with path.open("rb") as file:
            head = file.read(32)
            if head.startswith(b"SQLite format 3\0"):
                return read_sqlite(path, options, wanted)
            if head[8:12] == b"DUCK" and b"\0" in head:
                return read_duckdb(path, options, wanted)
            unpacked = io.BytesIO(_gunzip(path, wanted.file)) if head.startswith(GZIP) else file
            return _read_stream(unpacked, options, wanted)
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        what = f"it cannot be opened: {error.strerror}"
        raise DataError(wanted.file, what, "check its path, and that you may read it") from None
    except OSError as error:
        raise BusyError(wanted.file, f"it cannot be read now: {error.strerror}", "run again") from None


def _read_stream(file: BinaryIO, options: FileOptions, wanted: Wanted, *, packed: bool = False) -> FileCells:
    file.seek(0)
    head = file.read(32)
    file.seek(0)
    if head.startswith(ZIP):
        return _read_zip(file, options, wanted, packed)
    if head.startswith(OLE):
        return read_workbook(file.read(), options, wanted)
    if head.startswith(b"PAR1\x15"):
        return read_parquet(file, wanted)
    for kind, signature in LABELLED.items():
        if re.match(signature, head):
            return read_labelled(file, kind, options, wanted)
    if re.match(ENCRYPTED, head):
        raise has_password(wanted.file)
    for kind, signature in NOT_READ.items():
        if re.match(signature, head):
            raise DataError(wanted.file, f"it is {kind}, which cannot be read", "save the table as CSV or xlsx")
    data, notes, undecoded = as_utf8(file.read(), options.encoding, wanted.file)
    if re.match(rb"\s*<(\?xml|!doctype|html|table)", data, re.IGNORECASE):
        raise DataError(wanted.file, "it is a web page or XML, whatever its name", "save it as CSV or xlsx")
    is_json = re.match(rb'(?:(?:#|//|```)[^\n]*+\n)*+\s*+(\[\s*+)?\{\s*+("[^"\n]*+"\s*+:|\})|\s*+\[\s*+\]\s*+\Z', data)
    cells = read_json(data, wanted) if is_json else read_delimited(data, options, wanted)
    return replace(cells, notes=notes + cells.notes, undecoded=undecoded)


def _read_zip(file: BinaryIO, options: FileOptions, wanted: Wanted, packed: bool) -> FileCells:
    """A workbook, or else the only table in the archive that has the columns, or the one that `sheet` names."""
    try:
        archive = zipfile.ZipFile(file)
    except (*ZIP_FAILURES, OSError) as error:
        raise unreadable(wanted.file, "a workbook or zip archive", error) from None
    members = {member.filename: member for member in archive.infolist()}
    if any(member.flag_bits & 1 for member in members.values()):
        raise has_password(wanted.file)
    if members.keys() & {"[Content_Types].xml", "content.xml"}:
        limits.enforce_unpacked(sum(member.file_size for member in archive.infolist()), wanted.file)
        file.seek(0)
        return read_workbook(file.read(), options, wanted)
    names = [] if packed else sorted(name for name in members if TABLE_IN_ARCHIVE.fullmatch(PurePosixPath(name).name))
    if not names:
        raise DataError(wanted.file, "it is a zip archive with no table in it", "unpack it, and save the table as CSV")
    if options.sheet and len(names) > 1:
        names = [named_table(options.sheet, names, wanted.file)]
    options = options.model_copy(update={"sheet": None}) if options.sheet and options.sheet in names else options
    limits.enforce_unpacked(sum(members[name].file_size for name in names), wanted.file)
    # The tables that go with an export have its ids too, but none of its answers.
    tables, absent = {}, []
    for some in (True, False) if wanted.optional and len(names) > 1 else (False,):
        for name in names:
            try:
                tables[name] = _read_member(archive, name, options, replace(wanted, some_optional=some))
            except NoSuchColumn as error:
                absent.append(error)
        if tables:
            break
    else:
        raise absent[0]
    with_rows = [name for name, cells in tables.items() if len(cells.lines)]
    name = choose_table(with_rows, {name: [c.name for c in cells.columns] for name, cells in tables.items()}, wanted)
    read = [Note("ARCHIVE_MEMBER", f"{wanted.file}: read {name}, of the {len(names)} tables in it.", "info")]
    return replace(tables[name], notes=read * (len(names) > 1) + tables[name].notes)


def _read_member(archive: zipfile.ZipFile, name: str, options: FileOptions, wanted: Wanted) -> FileCells:
    try:
        data = archive.read(name)
    except (*ZIP_FAILURES, OSError) as error:
        raise unreadable(wanted.file, "a zip archive", error) from None
    wanted = replace(wanted, file=f"{wanted.file}, {name}")
    cells = _read_stream(io.BytesIO(data), options, wanted, packed=True)
    wanted.locate([column.name for column in cells.columns])
    return cells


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
