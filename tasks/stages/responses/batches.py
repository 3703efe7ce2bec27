"""The order in which rows apply, and which of them stand: a later row replaces an earlier one whole."""

import numpy as np
import pandas as pd

from surveywave.data_contracts.settings.responses import RESPONDED, ResponsesSettings
from surveywave.errors import DataError
from surveywave.notes import Note
from surveywave.wording import counted

from .dates import read_received
from .file_order import FileOrder
from .reading import Rows
from .row_numbers import key_numbers, last_rows, places_in, sharing
from .screening import place_of

# What a row is about. A row for the whole unit has person -1, and one of wide returns has question -1.
PERSON = ["unit", "person"]
KEY = [*PERSON, "question"]
MOMENT = ["time", "file"]
NAME_IN_ORDER = "number the files' names, or date them like 2026-02-05"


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
    # Only rows of one unit at one moment can do either.
    about = rows.about[sharing(rows.about, ["unit", *MOMENT], rows.about["placed"].to_numpy())]
    twins = about.index[sharing(about, [*KEY, *MOMENT], np.ones(len(about), bool))]
    said = [table.loc[twins] for table in (about[[*KEY, *MOMENT, "outcome"]], rows.values, rows.unread)]
    again = pd.concat(said, axis=1, ignore_index=True).duplicated()
    distinct = about.drop(twins[again.to_numpy(bool)])
    clash = pd.Series(sharing(distinct, [*KEY, *MOMENT], np.ones(len(distinct), bool)), distinct.index)
    if settings.long:
        outcome = pd.Series(pd.factorize(distinct["outcome"])[0], distinct.index)
        clash |= outcome.groupby([distinct[name] for name in [*PERSON, *MOMENT]]).transform("nunique") > 1
    if settings.member and (distinct["person"] < 0).any():
        kinds = pd.DataFrame({"whole": distinct["person"] < 0, "answered": distinct["outcome"].isin(RESPONDED)})
        clash |= kinds.groupby([distinct[name] for name in ["unit", *MOMENT]]).transform("any").all(axis=1)
    if clash.any():
        raise _conflict(distinct[clash], settings)
    return pd.Series(rows.about.index.isin(twins[again.to_numpy(bool)]), rows.about.index)


def in_order_applied(about: pd.DataFrame, among: pd.Series) -> pd.DataFrame:
    """These rows by unit and then in order. At one moment, the unit's own row comes before its members'."""
    place = np.flatnonzero(among)
    time = about["time"].fillna(-np.inf)
    columns = (about["question"], about["reason"].notna(), about["person"], about["file"], time, about["unit"])
    keys = [column.to_numpy()[place] for column in columns]
    order = np.lexsort([key for key in keys[:-1] if (key != key[:1]).any()] + keys[-1:])
    about = about.drop(columns=["status", "period", "discarded", "day", "value", "placed"]).iloc[place[order]]
    # A row cannot take effect before the one that it corrects.
    start = about["unit"].to_numpy() * (about["batch"].to_numpy().max(initial=0) + 1)
    return about.assign(batch=np.maximum.accumulate(start + about["batch"].to_numpy()) - start)


def standing(ordered: pd.DataFrame) -> np.ndarray:
    """Which rows are used: the last accepted about each thing. A row for the whole unit stands only as its last."""
    accepted, whole = ordered["reason"].isna().to_numpy(), ordered["person"].to_numpy() < 0
    key, unit = key_numbers(ordered, KEY), ordered["unit"].to_numpy()
    is_last = last_rows(key, accepted)[key] == np.arange(len(key))
    return is_last & (whole == whole[last_rows(unit, accepted)[unit]])


def overruled_by_name(ordered: pd.DataFrame, values: pd.DataFrame, settings: ResponsesSettings) -> list[Note]:
    """Warn of answers that lost to another file by the alphabet alone, as corrections.csv does to week1.csv."""
    rivals = sharing(ordered, [*KEY, "time"], ordered["reason"].isna().to_numpy())
    accepted = ordered.loc[rivals, [*KEY, "time", "source", "state", "outcome"]]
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
    return notes + corrections_undone(accepted, values)


def corrections_undone(accepted: pd.DataFrame, values: pd.DataFrame) -> list[Note]:
    """Warn of a row that brings back what a correction had replaced, as an old batch sent with new rows does."""
    rows = accepted[sharing(accepted, [*KEY, "time"], np.ones(len(accepted), bool), least=3)]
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
    about = about[[*KEY, *MOMENT, "state"]]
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
