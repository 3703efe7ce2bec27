"""SPSS, Stata and SAS files, read by ReadStat, with their value labels and user-missing values."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surveywave.data_contracts.settings.files import FileOptions
from surveywave.notes import Note

from . import limits
from .cells import Column, FileCells, cell_text, mask, unreadable
from .header import Wanted
from .labels import Labels

PROGRAMS = {"sav": "SPSS", "dta": "Stata", "xport": "SAS", "sas7bdat": "SAS"}


def read_labelled(path: Path, kind: str, options: FileOptions, wanted: Wanted) -> FileCells:
    """Stata's and SAS's lettered missing values become blanks; SPSS's are marked, since an outcome code may be one."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    arguments: dict[str, Any] = {"encoding": options.encoding, **({"user_missing": True} if kind == "sav" else {})}
    try:
        # A transport file does not count its rows, but it is made of whole 80-byte cards.
        if kind == "xport" and path.stat().st_size % 80:
            raise ValueError("the last record is incomplete")
        with path.open("rb") as file:
            _, about = read(file, metadataonly=True, **arguments)
            limits.enforce_table(about.number_rows or 0, about.number_columns, wanted.file)
            file.seek(0)
            data, about = read(file, **arguments)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, LookupError, OverflowError) as error:
        raise unreadable(wanted.file, f"a file of {PROGRAMS[kind]}", error) from None
    columns = []
    for name in data.columns:
        values = pa.array(data[name], from_pandas=True)
        if about.readstat_variable_types[name] == "float" and pa.types.is_floating(values.type):
            values = pc.cast(values, pa.float32())  # Stata's default type, too narrow for a long id
        missing = np.zeros(len(values), bool)
        for span in about.missing_ranges.get(name, ()):
            missing |= mask(pc.and_(pc.greater_equal(values, span["lo"]), pc.less_equal(values, span["hi"])))
        labels = _labels(about, name)
        columns.append(Column(name, values, labels=labels, user_missing=missing if missing.any() else None))
    notes = []
    if any(column.labels.values for column in columns) and not options.labels:
        text = f"{wanted.file} has value labels; its codes were read, and `labels = true` reads the labels instead."
        notes.append(Note("CODES_READ", text, "info"))
    return FileCells(columns, np.arange(1, len(data) + 1), notes)


def _labels(about: Any, name: str) -> Labels:
    given, spans = about.variable_value_labels.get(name, {}), about.missing_ranges.get(name, ())
    # Stata labels its lettered missing values too, so the codes of one column can be both numbers and text.
    codes = sorted((code for code in given if given[code].strip()), key=lambda code: (isinstance(code, str), code))
    if about.readstat_variable_types[name] != "string":
        codes = [code for code in codes if not isinstance(code, str)]
    text = {code: str(cell_text(code)).strip() for code in codes}
    return Labels(
        " ".join((about.column_names_to_labels.get(name) or "").split()) or None,
        {text[code]: given[code].strip() for code in codes},
        tuple(text[code] for code in codes if any(span["lo"] <= code <= span["hi"] for span in spans)),
    )
