"""The frame stage: the register, read and checked, in the order of its ids."""

import math

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surveywave.data_contracts.settings.frame import FrameSettings
from surveywave.data_contracts.suites.frame import FrameFacts
from surveywave.errors import DataError, SettingsError
from surveywave.notes import Note
from surveywave.wording import counted

from ...engine.snapshot import Inputs
from ...engine.stage import Result
from ...files.categories import names_units, unify_categories
from ...files.cells import mask, matches, name_lines
from ...files.header import free_name
from ...files.ids import KEEP_AS_TEXT, in_scientific_notation
from ...files.labels import Labels, labels_table
from ...files.missing import refuse_unknown_columns
from ...files.missing_codes import missing_code_notes
from ...files.reader import Loaded, bad_number_error, read_table
from .drift import compare_frames, known_categories, size_total
from .respondents import respondents_frame

TOTAL_ROW = r"(?i)^(grand )?(total[et]?|totals|totaal|sum|summa|summe|gesamt|yhteensä|i alt):?$"


def compute(inputs: Inputs) -> Result:
    if "returns" in inputs.files:
        return respondents_frame(inputs)
    (file,), wanted = inputs.files["frame"], inputs.derived
    source, previous = FrameSettings(**wanted["source"]), inputs.earlier.get("previous")
    _refuse_clashes(source.id, wanted["columns"], wanted["numbers"])
    loaded = read_table(
        file.path,
        source,
        name=file.name,
        columns=[source.id, *wanted["columns"]],
        optional=wanted.get("optional", ()),
        numbers=wanted["numbers"],
        ids=[source.id],
        others=True,
        bad_numbers="keep",
    )
    order = _checked_order(loaded, source.id, file.name)
    refuse_unknown_columns(source, [name for name in loaded.table.column_names if name != source.id], file.name)
    _refuse_ids_as_categories(loaded.table, source.id, wanted["categories"], file.name)
    table, notes, labels = loaded.table, list(loaded.notes), loaded.labels
    notes += _total_row_notes(loaded, wanted["size"], file.name) + _footnote_notes(loaded, source.id, file.name)
    amounts = {name: table[name].to_numpy() for name in wanted["numbers"] if name in table.column_names}
    notes += missing_code_notes(amounts, labels, source, file.name, "frame" if wanted["register"] else "sample")
    del loaded, amounts
    columns, taken = {"id": table[source.id].take(order)}, {"id"}
    known = {name: known_categories(previous, name) for name in wanted["categories"]}
    # In the order of their names, so that the file's order of columns does not matter.
    for name in sorted(table.column_names):
        if name == source.id and (name.casefold() == "id" or name not in wanted["columns"]):
            continue
        values, table = table[name].take(order), table.drop_columns(name)
        if name in wanted["categories"] and name != source.id:
            values = _unified(values, known[name], f"{file.name}, column {name}", notes)
        columns[free_name(name, taken)] = values
    frame = pa.table(columns)
    facts: FrameFacts = {
        "source": file.name,
        "units": frame.num_rows,
        "size": wanted["size"],
        "size_total": size_total(frame, wanted["size"]),
        "previous_wave": None,
        "previous_units": None,
        "previous_size_total": None,
        "births": None,
        "deaths": None,
        "summary": counted(frame.num_rows, "unit"),
    }
    if previous is not None:
        # A sample that stands in for the frame is expected to change.
        limit = source.max_drift if wanted["register"] else None
        changes, drift = compare_frames(frame, previous, wanted["size"], known, limit)
        facts |= changes
        facts["summary"] += f", {changes['births']:,} new and {changes['deaths']:,} gone since {previous.wave}"
        notes += drift
    tables = {"frame": frame}
    if labels := _labels_kept(labels, frame, wanted["categories"]):
        tables["frame_labels"] = labels_table(labels)
    return Result(tables=tables, notes=notes, facts=facts)


def _labels_kept(labels: dict[str, Labels], frame: pa.Table, categories: list[str]) -> dict[str, Labels]:
    """Value labels are kept only for the columns that serve as categories, since others may name units."""
    kept = {
        name: own.spelled_as(pc.unique(frame[name]).to_pylist()) if name in categories else Labels(own.title)
        for name, own in labels.items()
        if name in frame.column_names
    }
    return {name: own for name, own in kept.items() if own}


def _refuse_clashes(id_column: str, columns: list[str], numbers: list[str]) -> None:
    where = "survey.toml"
    if id_column in numbers:
        raise SettingsError(where, f"the id column {id_column!r} is also used as a number", "name another column")
    spelt = {"id": "id" if id_column == "id" else ""}
    for name in columns:
        if spelt.setdefault(name.casefold(), name) == name:
            continue
        if name.casefold() == "id":
            raise SettingsError(
                where,
                f"a setting names the frame column {name!r}, but that name is kept for the unit's id",
                f'give it another name with rename = {{ "{name}" = "..." }}',
            )
        raise SettingsError(where, f"{spelt[name.casefold()]!r} and {name!r} differ only in case", "use one spelling")


def _refuse_ids_as_categories(table: pa.Table, id_column: str, categories: list[str], file: str) -> None:
    for name in (name for name in categories if name in table.column_names):  # a given sample's may be in its file
        if name == id_column or names_units(pc.count_distinct(table[name]).as_py(), pc.count(table[name]).as_py()):
            raise SettingsError(
                f"{file}, column {name}",
                "it serves as a category, but nearly every unit has a value of its own, which the report would print",
                "name a column that groups the units",
            )


def _checked_order(loaded: Loaded, id_column: str, file: str) -> pa.Array:
    """The rows in the order of their ids, or one error that lists everything wrong with the file."""
    ids = loaded.table[id_column]
    if not len(ids):
        raise DataError(file, "it has no rows", "put the whole register in the file, one row for each unit")
    order = _sorting(ids)
    ordered, repeated = ids.take(order), np.zeros(len(ids), bool)
    twins = np.flatnonzero(mask(pc.equal(ordered[1:], ordered[:-1])))
    repeated[order.to_numpy()[np.concatenate([twins, twins + 1])]] = True
    damaged, total = in_scientific_notation(ids), np.zeros(len(ids), bool)
    total[[0, -1]] = matches(ids.take([0, len(ids) - 1]), TOTAL_ROW)
    faults = [
        (mask(pc.is_null(ids)), "no id", "give every unit an id, and remove totals and footnotes"),
        (repeated & ~damaged, "a repeated id", "keep one row for each unit"),
        (damaged, "an id that a spreadsheet has probably cut short to scientific notation", KEEP_AS_TEXT),
        (total, "the word for a total in place of an id", "remove the row of totals"),
    ]
    errors = [_id_error(loaded, id_column, file, *fault) for fault in faults if fault[0].any()]
    errors += [bad_number_error(loaded, file, [id_column])] if loaded.bad else []
    if len(errors) > 1:
        raise DataError(
            file,
            "".join(f"\n  {error.where.removeprefix(f'{file}, ')}: {error.what}" for error in errors),
            "; ".join(error.fix for error in errors),
            [example for error in errors for example in error.examples[:2]],
            pa.concat_tables(error.rows for error in errors).sort_by("line"),
        )
    if errors:
        raise errors[0]
    return order


def _sorting(ids: pa.ChunkedArray) -> pa.Array:
    """The order of `pc.sort_indices`, which is three times slower on ten million ids."""
    with duckdb.connect() as connection:
        rows = connection.from_arrow(pa.table({"id": ids, "place": np.arange(len(ids))}))
        return rows.order("id NULLS LAST, place").select("place").to_arrow_table()["place"].combine_chunks()


def _id_error(loaded: Loaded, column: str, file: str, wrong: np.ndarray, what: str, fix: str) -> DataError:
    ids, lines = loaded.table[column].filter(wrong), loaded.lines[wrong]
    rows = {"line": lines, "id": ids, "column": pa.repeat(column, len(ids)), "value": ids}
    return DataError(
        f"{file}, column {column}, {name_lines(lines)}",
        f"{counted(len(ids), 'row')} with {what}",
        fix,
        pc.unique(ids).drop_null()[:5].to_pylist(),
        pa.table({**rows, "problem": pa.repeat(what, len(ids))}),
    )


def _total_row_notes(loaded: Loaded, size: str | None, file: str) -> list[Note]:
    """Warn of a row of totals under any name. Among a few units, such a sum can be chance."""
    total = size_total(loaded.table, size)
    if not total or loaded.table.num_rows <= 10:
        return []
    if not math.isclose(2 * (loaded.table[size][-1].as_py() or 0), total, rel_tol=1e-6):
        return []
    text = f"{file}, line {loaded.lines[-1]}: {size} is the sum of all the other rows; remove it if it is no unit."
    return [Note("FRAME_TOTAL_ROW", text, "warning")]


def _footnote_notes(loaded: Loaded, id_column: str, file: str) -> list[Note]:
    """Warn of a last row that holds only a few words, in a column whose first id has no spaces."""
    first, last = loaded.table.take([0, loaded.table.num_rows - 1]).to_pylist()
    if " " in first[id_column] or " " not in last.pop(id_column) or any(value is not None for value in last.values()):
        return []
    text = f"{file}, line {loaded.lines[-1]} looks like a footnote, but was read as a unit; remove it if it is none."
    return [Note("FRAME_FOOTNOTE", text, "warning")]


def _unified(values: pa.ChunkedArray, known: list[str], where: str, notes: list[Note]) -> pa.ChunkedArray:
    unified = unify_categories(values, known)
    if unified is not values:
        changed = counted(pc.sum(pc.not_equal(values, unified)).as_py(), "value")
        notes.append(Note("CATEGORIES_RESPELT", f"{where}: gave {changed} their category's usual spelling.", "info"))
    return unified
