"""Each unit's outcome after each batch, from its own rows or its members'."""

import numpy as np
import pandas as pd

from surveywave.data_contracts.settings.responses import OUTCOMES

from .batches import PERSON
from .row_numbers import key_numbers, last_rows, places_in

# A unit in which nobody answered has the first of these that any member has.
PRECEDENCE = ("refusal", "other", "noncontact", "unknown", "ineligible")


def events(ordered: pd.DataFrame) -> pd.DataFrame:
    """The accepted rows, and for a member known only from a rejected row, that row with the outcome `other`.

    Without the latter a household would shrink, and its other members would be weighted as if it were whole.
    """
    accepted = ordered["reason"].isna()
    rows = ordered[["unit", "person", "batch", "member", "source", "outcome", "state", "reason"]]
    if not (~accepted & (ordered["person"] >= 0)).any():
        return rows[accepted]
    key = key_numbers(ordered, PERSON)
    first_accepted = len(key) - 1 - last_rows(key[::-1], accepted.to_numpy()[::-1])
    known = first_accepted[key] <= np.arange(len(key))
    stand_in = ~known & (ordered["person"] >= 0) & ordered["outcome"].ne("ineligible") & ordered["wave"].notna()
    return rows.assign(outcome=ordered["outcome"].mask(stand_in, "other"))[accepted | stand_in]


def unit_outcomes(events: pd.DataFrame) -> pd.Series:
    """The unit's outcome after each event; null until one of its rows has been accepted."""
    own = pd.Series(places_in(events["outcome"], pd.Index(OUTCOMES)), events.index)
    of_member = events["person"] >= 0
    decided = own.mask(of_member, -1).where(events["reason"].isna()).groupby(events["unit"]).ffill()
    if of_member.any():
        decided = decided.mask(decided.eq(-1), _combined(events, own.where(of_member, -1)))
    codes = decided.fillna(-1).to_numpy(int)
    return pd.Series(pd.array(OUTCOMES, dtype="str").take(codes, allow_fill=True), events.index)


def changes(history: pd.DataFrame) -> pd.DataFrame:
    """Of rows with unit, batch and outcome, given in order: the last of each batch, where it changes the outcome."""
    history = history.dropna(subset="outcome")
    history = history[history["unit"].ne(history["unit"].shift(-1)) | history["batch"].ne(history["batch"].shift(-1))]
    return history[history["unit"].ne(history["unit"].shift()) | history["outcome"].ne(history["outcome"].shift())]


def _combined(events: pd.DataFrame, own: pd.Series) -> np.ndarray:
    """Complete if every eligible member is, partial if any answered, and otherwise by PRECEDENCE."""
    before = own.groupby(key_numbers(events, PERSON), sort=False).shift(fill_value=-1).to_numpy()
    unit, now = events["unit"].to_numpy(), own.to_numpy()
    has: dict[str, np.ndarray] = {}
    first = np.searchsorted(unit, unit)  # the events are in the order of their units
    for code, name in enumerate(OUTCOMES):
        counts = np.append(0, np.cumsum((now == code).astype(np.int32) - (before == code), dtype=np.int32))
        has[name] = counts[1:] > counts[first]
    lacking = np.any([has[name] for name in OUTCOMES if name not in ("complete", "ineligible")], axis=0)
    cases = {
        "complete": has["complete"] & ~lacking,
        "partial": has["complete"] | has["partial"],
        **{name: has[name] for name in PRECEDENCE},
    }
    return np.select(list(cases.values()), [OUTCOMES.index(name) for name in cases], -1)
