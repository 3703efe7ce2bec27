"""The tables `responses` and `returns`, from the rows in the order in which they apply."""

import numpy as np
import pandas as pd

from surveywave.data_contracts.settings.responses import ResponsesSettings

from ...files.header import free_name
from .batches import PERSON
from .row_numbers import key_numbers, last_rows, taken


def unit_rows(
    events: pd.DataFrame, values: pd.DataFrame, ids: pd.Index, outcome: pd.Series, settings: ResponsesSettings
) -> pd.DataFrame:
    """A row for each sampled unit, or for each of its members, with the values that stand."""
    unit, person, key = events["unit"].to_numpy(), events["person"].to_numpy(), key_numbers(events, PERSON)
    used = events["state"].eq("used").to_numpy()
    by_members = np.bincount(unit, used & (person >= 0), len(ids)) > 0
    place = last_rows(key, used | (by_members[unit] & (person >= 0)))
    place = place[place >= 0]
    # In an eligible unit, an ineligible member is no part of the population, and must not be imputed.
    eligible = events["outcome"].ne("ineligible").to_numpy()[place]
    in_scope = outcome.ne("ineligible").to_numpy() & (np.bincount(unit[place], eligible, len(ids)) > 0)
    place = place[eligible | ~in_scope[unit[place]]]

    absent = np.flatnonzero(np.bincount(unit[place], minlength=len(ids)) == 0)
    units, nobody = np.concatenate([unit[place], absent]), np.full(len(absent), -1)
    order = np.lexsort((np.concatenate([person[place], nobody]), units))
    units, keys, place = units[order], np.append(key[place], nobody)[order], np.append(place, nobody)[order]

    def rows_of(among: np.ndarray) -> np.ndarray:
        """Each person's row of `values` among these events."""
        return np.append(events.index, -1)[np.append(last_rows(key, among), -1)[keys]]

    table = {"id": ids.array.take(units)}
    table |= {"member": taken(events["member"], place)} if settings.member else {}
    table |= {"outcome": outcome.array.take(units), "source": taken(events["source"], place)}
    rows = rows_of(used)
    for name, column in values.items():
        table[name] = taken(column, rows_of(used & column.notna().to_numpy()[events.index]) if settings.long else rows)
    if settings.member:
        table["member_outcome"] = taken(events["outcome"], np.where(pd.isna(table["member"]), -1, place))
    return pd.DataFrame(table, copy=False)


def history_rows(ordered: pd.DataFrame, values: pd.DataFrame, settings: ResponsesSettings) -> pd.DataFrame:
    """Every accepted row, by unit and member."""
    place = np.flatnonzero(ordered["reason"].isna())
    if settings.member:
        place = place[np.lexsort((ordered["person"].to_numpy()[place], ordered["unit"].to_numpy()[place]))]
    columns = [*settings.key_columns, "source", "line", "batch", "received", "state", "outcome"]
    columns += ["item"] if settings.long else []
    table, names, rows = {name: taken(ordered[name], place) for name in columns}, set(columns), ordered.index[place]
    table |= {free_name(name, names): taken(column, rows.to_numpy()) for name, column in values.items()}
    return pd.DataFrame(table, copy=False)
