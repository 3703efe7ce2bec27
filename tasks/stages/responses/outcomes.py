"""Each unit's outcome after each batch, from its own rows or its members'."""

import numpy as np
import pandas as pd

from surveywave.data_contracts.settings.responses import OUTCOMES

from .batches import PERSON

# A unit in which nobody answered has the first of these that any member has.
PRECEDENCE = ("refusal", "other", "noncontact", "unknown", "ineligible")


def events(ordered: pd.DataFrame) -> pd.DataFrame:
    """The accepted rows, and for a member known only from a rejected row, that row with the outcome `other`.

    Without the latter a household would shrink, and its other members would be weighted as if it were whole.
    """
    accepted = ordered["reason"].isna()
    known = accepted.groupby([ordered[name] for name in PERSON]).cummax()
    stand_in = ~known & (ordered["person"] >= 0) & ordered["outcome"].ne("ineligible") & ordered["wave"].notna()
    return ordered.assign(outcome=ordered["outcome"].mask(stand_in, "other"))[accepted | stand_in]


def unit_outcomes(events: pd.DataFrame) -> pd.Series:
    """The unit's outcome after each event; null until one of its rows has been accepted."""
    own = pd.Series(pd.Index(OUTCOMES).get_indexer(events["outcome"]), events.index)
    of_member = events["person"] >= 0
    decided = own.mask(of_member, -1).where(events["reason"].isna()).groupby(events["unit"]).ffill()
    if of_member.any():
        decided = decided.mask(decided.eq(-1), _combined(events, own.where(of_member, -1)))
    codes = decided.fillna(-1).to_numpy(int)
    return pd.Series(pd.array(OUTCOMES, dtype="str").take(codes, allow_fill=True), events.index)


def changes(history: pd.DataFrame) -> pd.DataFrame:
    """Of rows with unit, batch and outcome, given in order: the last of each batch, where it changes the outcome."""
    history = history.dropna(subset="outcome").drop_duplicates(["unit", "batch"], keep="last")
    return history[history["unit"].ne(history["unit"].shift()) | history["outcome"].ne(history["outcome"].shift())]


def _combined(events: pd.DataFrame, own: pd.Series) -> np.ndarray:
    """Complete if every eligible member is, partial if any answered, and otherwise by PRECEDENCE."""
    before = own.groupby([events[name] for name in PERSON]).shift(fill_value=-1)
    steps = pd.DataFrame({name: own.eq(code).astype(int) - before.eq(code) for code, name in enumerate(OUTCOMES)})
    has = steps.groupby(events["unit"]).cumsum() > 0
    cases = {
        "complete": has["complete"] & ~has.drop(columns=["complete", "ineligible"]).any(axis=1),
        "partial": has["complete"] | has["partial"],
        **{name: has[name] for name in PRECEDENCE},
    }
    return np.select(list(cases.values()), [OUTCOMES.index(name) for name in cases], -1)
