"""The known totals of each margin: sums over the frame, or the rows of a file."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from surveywave.data_contracts.settings.weighting import COUNT
from surveywave.errors import DataError
from surveywave.estimation.arrays.classes import MISSING
from surveywave.notes import Note
from surveywave.terms import Term
from surveywave.wording import counted

from ...engine.snapshot import Inputs, Snapshot
from ...files.categories import category_key
from ...files.cells import name_lines
from ...files.reader import read_table
from ...warehouse.sql import quote

_SUM_ROW = r"(?i)all|sum|(grand )?totals?"

# For each margin, a row for each cell: its categories in columns 0, 1, ..., then `total`.
Totals = Mapping[str, pd.DataFrame]


def fill_values(snapshot: Snapshot, fill: Mapping[str, float | str]) -> dict[str, float]:
    """The number that stands in for a blank in each of these frame columns. A column of blanks has no mean."""
    found = {}
    for name, how in fill.items():
        sql = f"SELECT {'favg' if how == 'mean' else 'median'}({quote(name)}) FROM frame"
        found[name] = float(snapshot.query(sql, ["frame"]).iloc[0, 0] if isinstance(how, str) else how)
    return {name: value for name, value in found.items() if not np.isnan(value)}


def frame_totals(snapshot: Snapshot, margins: list[Term], fill: Mapping[str, float]) -> tuple[Totals, list[Note]]:
    """A blank category is one of its own, and a blank number is its `fill` or else 0, as for the respondents."""
    totals, notes = {}, []
    for margin in margins:
        number = quote(margin.number) if margin.number else "1"
        blank = f"{number} IS NULL"
        if margin.number and margin.number in fill:
            number = f"coalesce({number}, '{fill[margin.number]!r}'::DOUBLE)"
        valid = {"log": f"{number} > 0", "sqrt": f"{number} >= 0", None: "true"}[margin.transform]
        value = {"log": f"ln({number})", "sqrt": f"sqrt({number})", None: number}[margin.transform]
        columns = [
            f"coalesce({quote(name)}, '{MISSING}') AS \"{place}\"" for place, name in enumerate(margin.categories)
        ]
        unclassed = " OR ".join(f"{quote(name)} IS NULL" for name in margin.categories) or "false"
        columns += [
            f"coalesce(fsum(CASE WHEN {valid} THEN {value} END), 0) AS total",
            f"count(*) FILTER (NOT {valid}) AS invalid",
            f"count(*) FILTER ({blank}) AS blank",
            f"count(*) FILTER ({unclassed}) AS unclassed",
        ]
        order = "GROUP BY ALL ORDER BY ALL" if margin.categories else ""
        table = snapshot.query(f"SELECT {', '.join(columns)} FROM frame {order}", ["frame"])
        if invalid := int(table.pop("invalid").sum()):
            raise undefined(margin, invalid, "frame units")
        if blanks := int(table.pop("blank").sum()):
            notes.append(_blank_note(str(margin.number), blanks, fill))
        if count := int(table.pop("unclassed").sum()):
            text = f"In the margin {margin.text}, a blank is a category of its own ({counted(count, 'frame unit')})."
            notes.append(Note("calibration_blanks", text, "info"))
        totals[margin.text] = table.set_axis([*range(len(margin.categories)), "total"], axis=1)
    return totals, list(dict.fromkeys(notes))


def _blank_note(column: str, count: int, fill: Mapping[str, float]) -> Note:
    said = f"{column} is blank for {counted(count, 'frame unit')}"
    if column in fill:
        return Note("calibration_filled", f"{said}, and was filled for calibration as `fill` says.", "info")
    text = (
        f"{said}, which calibration counts as 0. Fill in the frame, or say what stands in for a blank: "
        f'fill = {{ "{column}" = "mean" }} in [weighting], or "median", or a number such as 0.'
    )
    return Note("calibration_blank_numbers", text, "warning")


def undefined(margin: Term, count: int, whom: str) -> DataError:
    return DataError(
        f"[weighting] numbers, {margin.text}",
        f"{margin.number} is {'0 or ' if margin.transform == 'log' else ''}negative for {count:,} {whom}",
        f"correct the values, or calibrate to {margin.number} itself",
    )


def file_totals(inputs: Inputs, margins: list[Term]) -> tuple[Totals, list[Note]]:
    """`variable` is a margin as the settings spell it, and `category` joins crossed categories with a colon."""
    if "totals" in inputs.derived:  # those of a simulated population
        return inputs.derived["totals"], []
    file = inputs.files["totals"][0]
    loaded = read_table(
        file.path,
        inputs.settings.weighting,
        name=file.name,
        columns=["variable", "total"],
        optional=["category"],
        numbers=["total"],
        ids=["variable", "category"],
    )
    rows = loaded.table.to_pandas().reindex(columns=["variable", "category", "total"]).assign(line=loaded.lines)
    rows["category"] = rows["category"].astype("str")
    keys = rows["variable"].fillna("").map(_key)
    listed = ", ".join(sorted(set(rows["variable"].dropna()))[:12]) or "no rows"
    totals, notes = {}, list(loaded.notes)
    for margin in margins:
        if not (found := keys == _key(margin.text)).any():
            raise DataError(
                file.name,
                f"there is no total for the margin {margin.text}; the file has {listed}",
                f"add rows whose variable is {margin.text}, or take it out of [weighting]",
            )
        totals[margin.text] = _cells(rows[found], margin, file.name)
    if len(unused := rows[~keys.isin([_key(margin.text) for margin in margins])]):
        names = sorted(set(unused["variable"].fillna(MISSING)))
        text = f"{file.name} has totals that [weighting] does not ask for: {', '.join(names[:12])}."
        # Without a margin of categories, nothing else makes the weights add up to the count.
        missed = COUNT in map(_key, names) and all(margin.number for margin in margins)
        hint = " Set count = true to use the count." * missed
        notes.append(Note("totals_unused", text + hint, "warning" if missed else "info"))
    return totals, notes


def _key(text: str) -> str:
    return ":".join(map(category_key, text.split(":")))


def _cells(rows: pd.DataFrame, margin: Term, name: str) -> pd.DataFrame:
    def refuse(faulty: pd.Series, what: str, fix: str) -> None:
        if faulty.any():
            raise DataError(f"{name}, {name_lines(rows['line'][faulty].to_numpy())}", f"{margin.text} {what}", fix)

    width, categories = len(margin.categories), rows["category"].fillna("")
    refuse(~np.isfinite(rows["total"]), "has a blank total", "fill it in; a blank is not read as 0")
    if margin.number is None:
        refuse(rows["total"] < 0, "has a negative count", "correct it")
    if width:
        refuse(
            categories.eq(""), "has a row with no category", "fill it in, or remove the row if it is the others' sum"
        )
        sums = categories.str.fullmatch(_SUM_ROW) & np.isclose(2 * rows["total"], rows["total"].sum(), rtol=0.01)
        refuse(sums, "has a row that is the sum of its other rows", "remove it")
    parts = [
        [part.strip() for part in (text.split(":") if width > 1 else [text]) if part.strip()] for text in categories
    ]
    form = f"write it as {':'.join(margin.categories)}" if width else "leave the category empty"
    refuse(pd.Series(map(len, parts), index=rows.index) != width, "has a category of the wrong form", form)
    refuse(categories.map(_key).duplicated(keep=False), "has the same category twice", "keep one row for each")
    return pd.DataFrame(parts, columns=range(width), dtype="str").assign(total=rows["total"].to_numpy())
