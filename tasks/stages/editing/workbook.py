"""review.xlsx: the list to work in, which is a manual file once it is saved where `manual` looks.

The decisions that hold already are repeated below the open values, so that it may replace an earlier copy of itself.
"""

import datetime
import hashlib
import io
import math
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xlsxwriter

from surveywave.data_contracts.settings.files import FileOptions
from surveywave.errors import SurveyError

from ...engine.snapshot import Snapshot
from ...files.header import header_key
from ...files.reader import read_table
from ..responses.manual import DECISIONS, decision_named
from ..responses.values import row_keys

TYPED = ("decision", "value", "reason", "editor")
MAX_OPEN = 1000  # the next ones follow as these are decided, and the table `review` has them all
WIDTHS = {"id": 14, "variable": 16, "weight": 8, "effect": 9, "why": 44, "state": 10, "decision": 10, "reason": 34}
PROMPTS = {
    "decision": "confirm: it is right. correct: give the right one under value. impute: the right one is unknown.",
    "value": "Only for correct, in the unit of measure of expected.",
    "reason": "Needed for every decision. It is kept with the figures.",
}
COLUMNS = {
    "returned": "The value as it came. A decision holds for this value alone, so do not change it.",
    "used": "The value in the estimates, after any automatic correction.",
    "expected": "What the unit's last value, its size or a rule suggests.",
    "weight": "About how many units it stands for.",
    "effect": "How far it moves the figure that it moves most.",
}


def review_workbook(rows: pd.DataFrame, wave: str, manual: str | None) -> bytes:
    """`rows` comes from `sheet_rows`."""
    buffer = io.BytesIO()
    # In memory, so that no microdata pass through the temporary folder.
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        book.set_properties({"created": datetime.datetime(2000, 1, 1)})
        _list(book, rows)
        _help(book, wave, manual)
    return buffer.getvalue()


def sheet_rows(
    review: pd.DataFrame,
    decisions: pd.DataFrame,
    history: Mapping[str, pd.Series],
    contacts: pd.DataFrame,
    reserved: Iterable[str],
) -> pd.DataFrame:
    """The open values, and then the decisions that hold.

    `history` has each earlier wave's values by row key and variable, and `contacts` frame columns by id. No column
    may be called by a `reserved` name, which the reader would take for another.
    """
    key = [name for name in ("id", "member") if name in review]
    identity = [*key, "variable"]
    made = decisions.assign(value=decisions["number"].astype(object).fillna(decisions["value"]))
    context = review[review["state"].ne("open")].drop(columns=["returned", "used"])
    made = made[[*identity, "returned", "used", *TYPED]].merge(context, on=identity, how="left")
    made["written"] = [_digest(row) for row in made[list(TYPED)].itertuples(index=False)]
    rows = pd.concat([review[review["state"].eq("open")][:MAX_OPEN], made], ignore_index=True)
    place = pd.MultiIndex.from_arrays([row_keys(rows), rows["variable"]])
    shown = {name: rows[name] for name in (*identity, "returned", "used", "expected")}
    shown |= {wave: values.reindex(place).to_numpy() for wave, values in reversed(list(history.items()))}
    shown |= {name: rows[name] for name in ("weight", "effect", "why", *TYPED)}
    taken = {header_key(name) for name in (*shown, *reserved, "member", "who", "state", "written")}
    for name, values in contacts.items():
        shown[f"{name} (frame)" if header_key(name) in taken else name] = values.reindex(rows["id"]).array
    return pd.DataFrame(shown | {"state": rows["state"], "written": rows["written"]})


def has_unsaved_decisions(path: Path, wave: Snapshot) -> bool:
    """Whether anyone has typed a decision into the workbook that none of the wave's manual files has."""
    try:
        loaded = read_table(
            path, FileOptions(), name=path.name, columns=["id", "variable"], optional=["member", *TYPED, "written"]
        )
    except SurveyError:
        return zipfile.is_zipfile(path)  # a workbook that has lost its columns may still hold someone's work
    rows = loaded.table.to_pandas().reindex(columns=["id", "member", "variable", *TYPED, "written"])
    rows = rows[rows["decision"].notna() | rows["value"].notna()]
    saved = wave.table("decisions").reindex(columns=rows.columns) if wave.has("decisions") else rows[:0]
    known = {_meaning(row) for row in saved.itertuples(index=False)}
    return any(
        _digest([getattr(row, name) for name in TYPED]) != row.written and _meaning(row) not in known
        for row in rows.itertuples(index=False)
    )


def _plain(cell: Any) -> str:
    """A cell as text that survives being saved by a spreadsheet."""
    text = "" if pd.isna(cell) else str(cell).strip()
    try:
        return f"{float(text.replace(',', '.')):.9g}"
    except ValueError:
        return text.casefold()


def _digest(cells: Iterable[Any]) -> str:
    return "w" + hashlib.sha256("\x1f".join(map(_plain, cells)).encode()).hexdigest()[:10]


def _meaning(row: Any) -> tuple[str | None, ...]:
    decision = "correct" if pd.isna(row.decision) else decision_named(row.decision)
    value = _plain(row.value) if decision == "correct" else ""
    return str(row.id), _plain(row.member), _plain(row.variable), decision, value


def _list(book: Any, rows: pd.DataFrame) -> None:
    sheet, names = book.add_worksheet("Review"), list(rows.columns)
    line = {"bottom": 1, "bottom_color": "#D9D9D9", "valign": "top"}
    decided = rows["written"].notna().tolist()
    for place, name in enumerate(names):
        column, typed = rows[name], name in TYPED
        number = column.dtype.kind == "f"
        # `returned` and `used` keep all their digits, which a spreadsheet would otherwise drop on saving as CSV.
        shape = {"effect": "+0.0%;-0.0%;0.0%", "weight": "#,##0.0", "id": "@", "member": "@"}.get(name)
        shape = shape or ("#,##0.0#" if number and name not in ("returned", "used", *TYPED) else "General")
        style = line | {"num_format": shape, "text_wrap": name in ("why", "reason")}
        style |= {"bg_color": "#FFF9E5", "left": 1, "left_color": "#D9D9D9"} if typed else {}
        style |= {"indent": 1} if name in ("why", "state") else {}
        usual, done = book.add_format(style), book.add_format(style | {"font_color": "#666666"})
        head = {"bold": True, "font_color": "#FFFFFF", "bg_color": "#8A5A00" if typed else "#1F3A5F"}
        head |= {"align": "right"} if number and not typed else {"indent": style.get("indent", 0)}
        sheet.set_column(place, place, WIDTHS.get(name, 13), usual, {"hidden": name == "written"})
        sheet.write_string(0, place, name, book.add_format(head))
        for row, cell in enumerate(column.tolist()):
            look = done if decided[row] else usual
            if isinstance(cell, float) and math.isfinite(cell):
                sheet.write_number(row + 1, place, cell, look)
            elif isinstance(cell, str):
                sheet.write_string(row + 1, place, cell, look)
        if name in PROMPTS:
            check = {"validate": "list", "source": list(DECISIONS)} if name == "decision" else {"validate": "any"}
            sheet.data_validation(1, place, len(rows) + 200, place, check | {"input_message": PROMPTS[name]})
    sheet.freeze_panes(1, names.index("variable") + 1)
    sheet.set_selection(1, names.index("decision"), 1, names.index("decision"))
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    sheet.repeat_rows(0)
    sheet.ignore_errors({"number_stored_as_text": f"A2:XFD{len(rows) + 2}"})


def _help(book: Any, wave: str, manual: str | None) -> None:
    sheet, bold = book.add_worksheet("How to"), book.add_format({"bold": True, "valign": "top"})
    wrapped = book.add_format({"text_wrap": True, "valign": "top"})
    pattern = (manual or "manual/{wave}/*").replace("{wave}", wave)
    setting = "" if manual else ' First add manual = "manual/{wave}/*" under [responses] in survey.toml.'
    lines = {
        "1": "On the sheet Review, work from the top. In the yellow columns, give a decision, a reason and your name. "
        f"Rows that you leave alone stay open. At most {MAX_OPEN:,} open values are shown at a time.",
        "2": f"Save a copy where the survey looks for manual files: {pattern}. It may replace an earlier copy, since "
        f"the decisions so far are repeated in grey.{setting}",
        "3": f"Run: surveywave run {wave}",
        "Another field": "To set another value of a unit, add a row with its id, the variable, the value and a reason.",
        "A true outlier": "Confirm it. For it to stand for itself alone, add a row for (weight) with the value 1.",
        **{f"Column {name}": text for name, text in COLUMNS.items()},
        "Confidential": "This workbook holds single returns. It must not leave the office.",
    }
    sheet.set_column(0, 0, 18)
    sheet.set_column(1, 1, 100)
    for row, (label, text) in enumerate(lines.items()):
        sheet.write_string(row, 0, label, bold)
        sheet.write_string(row, 1, text, wrapped)
