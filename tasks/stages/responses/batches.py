"""The order in which rows apply, and which of them stand: a later row replaces an earlier one whole."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from surveywave.data_contracts.settings.responses import RESPONDED, ResponsesSettings
from surveywave.errors import DataError
from surveywave.notes import Note
from surveywave.wording import counted

from ...files.cells import whole
from .dates import read_received
from .file_order import FileOrder
from .reading import Rows
from .screening import place_of

# What a row is about. A row for the whole unit has person -1, and one of wide returns has question -1.
PERSON = ["unit", "person"]
KEY = [*PERSON, "question"]
MOMENT = ["time", "file"]
NAME_IN_ORDER = "number the files' names, or date them like 2026-02-05"


def key_numbers(rows: pd.DataFrame, columns: Sequence[str]) -> np.ndarray:
    """A number from 0 for each combination of these numeric columns. It is quicker to compare than they are."""
    key, count = np.zeros(len(rows), np.int64), 1
    for name in columns if len(rows) else ():
        column = rows[name].to_numpy()
        if column.dtype.kind == "f":
            column = pd.factorize(column)[0] if (column != column[0]).any() else key[:1]
        size = int(column.max() - column.min()) + 1
        if size > 1:
            key, count = key * size + (column - column.min()), count * size
        if count > 8 * len(rows):
            key, distinct = pd.factorize(key)
            count = len(distinct)
    return key


def places_in(ids: pd.Series, sample: pd.Index) -> np.ndarray:
    """`sample.get_indexer(ids)`, for which pandas would turn every id into a Python string."""
    found = pc.index_in(pa.array(ids, pa.large_string()), whole(pa.array(sample, pa.large_string())), skip_nulls=True)
    return found.fill_null(-1).to_numpy().astype(np.int64)


def placed_in_order(
    about: pd.DataFrame, sample: pd.Index, settings: ResponsesSettings
) -> tuple[pd.DataFrame, list[Note]]:
    """Add the KEY as numbers, and each row's time, batch and day. A batch is a day of `received`, or else a file."""
    unit = places_in(about["id"], sample)
    files = about["file"].to_numpy()
    names = about["source"].take(np.flatnonzero(np.diff(files, prepend=-1))).tolist()
    days = pd.array([*map(FileOrder(names, settings.day_first).day, names)], dtype="str")
    about = about.assign(
        unit=np.where(about["discarded"].isna(), unit, -1),
        person=pd.factorize(about["member"], sort=True)[0] if settings.member else -1,
        question=pd.factorize(about["item"], sort=True)[0] if settings.long else -1,
        time=0.0,
        batch=files + 1,
        day=days.take(files),
    )
    if not settings.received:
        return about, []
    written = about["received"].where(about["unit"] >= 0)
    received = read_received(written, settings.day_first, f"{settings.files}, column {settings.received}")
    about["time"] = received.time
    notes = (
        [Note("RECEIVED_ORDER", f"The dates in {settings.received} {received.order}.", "info")]
        if received.order
        else []
    )
    if received.day.notna().any():
        about = about.assign(batch=np.maximum(pd.factorize(received.day, sort=True)[0], 0) + 1, day=received.day)
    elif received.time.notna().any():
        text = f"{settings.received} holds plain numbers, not dates: they order the corrections but give no days."
        return about, [Note("RECEIVED_NUMBERS", text, "info")]
    mixed = f"Only some times in {settings.received} have a time zone; the others were taken as UTC."
    return about, [*notes, Note("RECEIVED_ZONES", mixed, "warning")] if received.zones_mixed else notes


def repeated_rows(rows: Rows, settings: ResponsesSettings) -> pd.Series:
    """The rows that say again what their file has said. Rows that contradict each other there are a breach."""
    about = rows.about[rows.about["placed"]]
    twins = about.index[about.duplicated([*KEY, *MOMENT], keep=False)]
    said = [table.loc[twins] for table in (about[[*KEY, *MOMENT, "outcome"]], rows.values, rows.unread)]
    again = pd.concat(said, axis=1, ignore_index=True).duplicated()
    distinct = about.drop(twins[again.to_numpy(bool)])
    clash = distinct.duplicated([*KEY, *MOMENT], keep=False)
    if settings.long:
        outcome = pd.Series(pd.factorize(distinct["outcome"])[0], distinct.index)
        clash |= outcome.groupby([distinct[name] for name in [*PERSON, *MOMENT]]).transform("nunique") > 1
    if settings.member:
        kinds = pd.DataFrame({"whole": distinct["person"] < 0, "answered": distinct["outcome"].isin(RESPONDED)})
        clash |= kinds.groupby([distinct[name] for name in ["unit", *MOMENT]]).transform("any").all(axis=1)
    if clash.any():
        raise _conflict(distinct[clash], settings)
    return pd.Series(rows.about.index.isin(twins[again.to_numpy(bool)]), rows.about.index)


def in_order_applied(about: pd.DataFrame) -> pd.DataFrame:
    """The rows by unit and then in order. At one moment, the unit's own row comes before its members'."""
    time = about["time"].fillna(-np.inf)
    order = np.lexsort(
        (about["question"], about["reason"].notna(), about["person"], about["file"], time, about["unit"])
    )
    about = about.iloc[order]
    # A row cannot take effect before the one that it corrects.
    return about.assign(batch=about.groupby("unit")["batch"].cummax())


def standing(accepted: pd.DataFrame) -> pd.Series:
    """Which of the accepted rows, given in order, are used. A row for the whole unit stands only as its last."""
    whole = accepted["person"] < 0
    return ~accepted.duplicated(KEY, keep="last") & whole.eq(whole.groupby(accepted["unit"]).transform("last"))


def overruled_by_name(ordered: pd.DataFrame, values: pd.DataFrame, settings: ResponsesSettings) -> list[Note]:
    """Warn of answers that lost to another file by the alphabet alone, as corrections.csv does to week1.csv."""
    accepted = ordered[ordered["reason"].isna()]
    accepted = accepted[accepted.duplicated(KEY, keep=False)]
    lost = accepted[accepted["state"].eq("replaced") & accepted["outcome"].isin([*RESPONDED, "ineligible"])]
    used = accepted[accepted["state"].eq("used")]
    pairs = lost.reset_index(names="row").merge(used.reset_index(names="row"), on=[*KEY, "time"], suffixes=("", "_2"))
    earlier, later = (values.loc[pairs[row]].reset_index(drop=True) for row in ("row", "row_2"))
    same = (earlier.eq(later) | (earlier.isna() & later.isna())).all(axis=1) & pairs["outcome"].eq(pairs["outcome_2"])
    notes, order = [], FileOrder(ordered["source"].unique(), settings.day_first)
    for (loser, winner), count in pairs[~same].groupby(["source", "source_2"]).size().items():
        if not order.evidently_before(loser, winner):
            fix = f"give the right rows a later {settings.received}" if settings.received else NAME_IN_ORDER
            text = (
                f"{winner} replaced {counted(count, 'different row')} of {loser} only because its name sorts later. "
                f"To say which is right, {fix}."
            )
            notes.append(Note("ORDER_BY_NAME", text, "warning"))
    return notes + corrections_undone(ordered, values)


def corrections_undone(ordered: pd.DataFrame, values: pd.DataFrame) -> list[Note]:
    """Warn of a row that brings back what a correction had replaced, as an old batch sent with new rows does."""
    accepted = ordered.loc[ordered["reason"].isna(), [*KEY, "time"]]
    key = key_numbers(accepted, [*KEY, "time"])
    rows = ordered.loc[accepted.index[np.bincount(key)[key] > 2]]
    if rows.empty:
        return []
    said = pd.concat([rows["outcome"], values.loc[rows.index]], axis=1, ignore_index=True)
    rows = rows.assign(said=pd.util.hash_pandas_object(said, index=False), key=key_numbers(rows, [*KEY, "time"]))
    rows = rows[rows["outcome"].isin(RESPONDED) | rows.groupby("key")["outcome"].shift().isin(RESPONDED)]
    changed = rows[rows["said"].ne(rows["said"].shift(fill_value=0)) | rows["key"].ne(rows["key"].shift())]
    back = changed[changed.duplicated(["key", "said"]) & ~changed.duplicated("key", keep="last")]
    notes = []
    for source, count in back["source"].value_counts().sort_index().items():
        text = (
            f"{source} brings back {counted(count, 'earlier row')} that another file had corrected. If they were "
            "only sent again, remove them, or set `received` in [responses] to the time that each was given."
        )
        notes.append(Note("CORRECTION_UNDONE", text, "warning"))
    return notes


def fate_of_rejected(about: pd.DataFrame) -> pd.Series:
    """For each rejected row: "corrected" by a later one, "earlier row stands", or null if nothing is in its place."""
    rejected = about[about["state"] == "rejected"]
    accepted = about[about["state"].isin(["used", "replaced"]) & about["unit"].isin(rejected["unit"])]
    last = accepted.sort_values(MOMENT, na_position="first").drop_duplicates(KEY, keep="last").set_index(KEY)[MOMENT]
    latest = last.reindex(pd.MultiIndex.from_frame(rejected[KEY])).set_axis(rejected.index)
    same_time = ~(latest["time"] < rejected["time"])
    corrected = (latest["time"] > rejected["time"]) | (same_time & (latest["file"] > rejected["file"]))
    fate = pd.Series("earlier row stands", rejected.index, dtype="str").where(latest["file"].notna())
    return fate.mask(corrected, "corrected")


def _conflict(rows: pd.DataFrame, settings: ResponsesSettings) -> DataError:
    if settings.received:
        fix = f"remove the wrong rows, or give the right ones a later {settings.received}"
    else:
        fix = "move the corrections to a later file, or set `received` in [responses] to a column that orders them"
    if not settings.member:
        fix += "; if a unit has a row for each of its members, set `member`"
    return DataError(
        place_of(rows, settings.id),
        f"one file has conflicting rows for {counted(rows['unit'].nunique(), 'unit')}, and nothing says which is right",
        fix,
        examples=rows["id"].unique(),
        rows=rows[["source", "line", "id", *(["member"] if settings.member else [])]],
    )
