"""Last wave's answers, which `by` and `where` name as previous(x)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from surveywave.estimation.editing.items import Items, Variable
from surveywave.estimation.figures.domains import Figure
from surveywave.notes import Note
from surveywave.terms import columns_of, previous_of


def previous_columns(figures: Sequence[Figure]) -> list[str]:
    names = [name for figure in figures for name in (*columns_of(figure.by), *figure.where)]
    names += [f"previous({figure.variable})" for figure in figures if figure.description.two_waves]
    return sorted({name for name in names if previous_of(name)})


def last_answers(name: str, items: Items | None, keys: np.ndarray, rows: pd.Index) -> pd.Series:
    """The category that each of `rows` gave in the wave of `items` and `keys`. An imputed one is no answer."""
    item = items.done.get(previous_of(name) or "") if items else None
    if item is None or item.variable.kind != "category":
        return pd.Series(index=range(len(rows)), dtype="str")
    codes = np.append(np.where(item.reported, item.values, -1), -1)[pd.Index(keys).get_indexer(rows)]
    return pd.Series(pd.array(list(item.labels), dtype="str").take(codes, allow_fill=True))


def previous_variable(name: str, variables: Sequence[Variable], items: Items | None) -> Variable:
    """It is never imputed, and has last wave's categories in their order."""
    source = previous_of(name)
    item = items.done.get(source or "") if items else None
    known = next(variable.categories for variable in variables if variable.name == source)
    categories = known if item is None else item.labels
    return Variable(name=name, kind="category", impute=["missing"], categories=list(categories), registered=True)


def previous_notes(figures: Sequence[Figure], data: pd.DataFrame) -> list[Note]:
    notes = []
    for name in previous_columns([figure for figure in figures if not figure.description.two_waves]):
        if data[name].isna().all():
            text = f"Nobody has an answer to {previous_of(name)} from an earlier wave, so {name} is missing for all."
            notes.append(Note("previous_missing", text, "info"))
            continue
        for figure in (figure for figure in figures if figure.description.formula == "total"):
            if name in (*figure.where, *columns_of(figure.by)):
                text = (
                    f"Totals of {figure.variable} for a category of {name} count only those who answered in both "
                    "waves, and fall short of the population's. The statistic `transitions` makes up for the others."
                )
                notes.append(Note("previous_totals", text, "warning" if name in figure.where else "info"))
    return notes
