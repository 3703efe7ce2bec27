"""The automatic corrections that each row needs. They are found here, so that `min` and `max` judge corrected values.

The editing stage applies them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from surveywave.data_contracts.settings.editing import DaysSettings, EditingSettings
from surveywave.data_contracts.settings.responses import RESPONDED
from surveywave.data_contracts.settings.variables import VariableSettings
from surveywave.estimation.editing.expected import expect, in_thousands

from ...engine.snapshot import Inputs
from .dates import read_received
from .last_wave import last_accepted
from .links import Links
from .reading import Rows
from .values import row_keys

Fault = tuple[pd.Series, str, pd.Series | None]  # the rows, the reason, and the column at fault


def date_columns(editing: EditingSettings) -> dict[str, VariableSettings]:
    """The columns of `days`, which are read and kept as text, like a category."""
    names = (editing.days.start, editing.days.to) if editing.days else ()
    return {name: VariableSettings.model_validate("category") for name in names}


@dataclass(frozen=True, slots=True, kw_only=True)
class Corrections:
    """Each array has the rows of the returns."""

    settings: EditingSettings
    thousands: np.ndarray  # a mask
    days: np.ndarray  # the wave's days over the row's
    share: np.ndarray  # what stays with the unit that reports for others
    faults: tuple[Fault, ...]  # of the dates

    @classmethod
    def find(cls, inputs: Inputs, rows: Rows, links: Links | None) -> Self:
        editing, about = inputs.settings.editing, rows.about
        days, faults = _day_factors(inputs, rows, editing.days) if editing.days else (np.ones(len(about)), ())
        share = links.own_shares(about["id"]) if links else np.ones(len(about))
        thousands = np.zeros(len(about), dtype=bool)
        if editing.thousands:
            scaled = editing.days and editing.thousands[0] in editing.days.scale
            thousands = _thousands(inputs, rows, share * (days if scaled else 1))
        return cls(settings=editing, thousands=thousands, days=days, share=share, faults=faults)

    def factors(self, name: str) -> Iterator[tuple[str, np.ndarray]]:
        if name in self.settings.thousands:
            yield "thousands", np.where(self.thousands, 0.001, 1)
        if self.settings.days and name in self.settings.days.scale:
            yield "days", self.days

    def applied(self, name: str, values: pd.Series) -> pd.Series:
        for _, factor in self.factors(name):
            values = values / (1 / factor)
        return values * self.share

    def table(self, rows: Rows, used: pd.Series, key: list[str]) -> pd.DataFrame:
        """The key, variable, method and factor of each correction to a value that is used."""
        parts = [rows.about[key][:0].assign(variable="", method="", factor=0.0)]
        for name in rows.unread:
            for method, factor in self.factors(name):
                changed = (used & rows.values[name].fillna(0).ne(0)).to_numpy() & (factor != 1)
                parts.append(rows.about.loc[changed, key].assign(variable=name, method=method, factor=factor[changed]))
        table = pd.concat(parts).astype({"variable": "str", "method": "str"})
        return table.sort_values([*key, "variable", "method"], ignore_index=True)


def _of_return(rows: Rows, values: pd.Series, long: bool, by: list[str]) -> pd.Series:
    """In long returns, what one item says holds for the other rows of its return."""
    if not long:
        return values
    order = rows.about.sort_values(["time", "file"], kind="stable").index
    return values[order].groupby([rows.about.loc[order, name] for name in by]).transform("last").reindex(values.index)


def _thousands(inputs: Inputs, rows: Rows, scale: np.ndarray) -> np.ndarray:
    settings, about = inputs.settings, rows.about
    name, key = settings.editing.thousands[0], settings.responses.key_columns
    sample, unit = inputs.table("sample", ["stratum", "size"]), about["unit"].to_numpy()
    given = rows.values[name].to_numpy(float) * scale
    y = np.where((unit >= 0) & about["outcome"].isin(RESPONDED), given, np.nan)
    earlier = last_accepted(inputs.earlier.get("previous"), row_keys(about[key]), [name], settings)
    size = sample["size"].to_numpy(float, na_value=np.nan)
    sizes = {"size": size[unit]} if sample["size"].nunique() > 1 else {}
    expected = expect(y, pd.factorize(sample["stratum"])[0][unit], sizes)
    found = in_thousands(given, earlier.get(name, np.full(len(y), np.nan)), expected)
    marked = pd.Series(found * 1.0, about.index).mask(np.isnan(given))
    return _of_return(rows, marked, bool(settings.responses.long), ["unit", "person", "file", "time"]).eq(1).to_numpy()


def _day_factors(inputs: Inputs, rows: Rows, days: DaysSettings) -> tuple[np.ndarray, tuple[Fault, ...]]:
    """A blank date is the wave's own first or last day."""
    responses, period = inputs.settings.responses, inputs.period
    counts = rows.about["unit"].ge(0) & rows.about["outcome"].ne("ineligible")
    texts = [
        _of_return(rows, rows.values[name], bool(responses.long), ["unit", "person"]).where(counts)
        for name in (days.start, days.to)
    ]
    where = f"{responses.files}, columns {days.start} and {days.to}"
    read = read_received(pd.concat(texts, ignore_index=True), responses.day_first, where).day
    numbers = pd.to_datetime(read, format="%Y-%m-%d").to_numpy("datetime64[D]").reshape(2, -1)
    opens, closes = np.datetime64(period.start), np.datetime64(period.end)
    first, last = (np.where(np.isnat(dates), own, dates) for dates, own in zip(numbers, (opens, closes), strict=True))
    unread = [text.notna() & np.isnat(dates) for text, dates in zip(texts, numbers, strict=True)]
    backwards, outside = (pd.Series(wrong, counts.index) for wrong in (last < first, (last < opens) | (first > closes)))
    faults = (
        (unread[0], f"{days.start} is not a date", texts[0]),
        (unread[1], f"{days.to} is not a date", texts[1]),
        (outside, f"{days.start} to {days.to} has no day of the wave", texts[0].fillna(texts[1])),
        (backwards, f"{days.to} is before {days.start}", texts[1]),
    )
    length = np.maximum((last - first).astype(int) + 1, 1)
    sound = ~(unread[0] | unread[1] | outside | backwards)
    return np.where(sound, ((closes - opens).astype(int) + 1) / length, 1.0), faults
