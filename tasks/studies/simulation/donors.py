"""Stand-ins modelled on an earlier wave: every frame unit takes all the answers of one similar respondent.

Taking them together keeps members, filters and the relations among variables as they were. A number is moved from
the donor to its recipient along a regression of log |y| on the frame's columns, so that zeros stay zeros.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from surveywave.data_contracts.settings.survey import Settings
from surveywave.errors import SettingsError

from ...engine.snapshot import Snapshot
from ...stages.editing.answers import answers
from .numbers import tags_of, uniform
from .predictors import known_columns, linear_fit, scaled_matrix

NEIGHBOURS = 20  # a unit's donor is one of so many; a class with fewer is widened


@dataclass(frozen=True, kw_only=True)
class Source:
    """What an earlier wave's returns say."""

    wave: str
    rows: pd.DataFrame  # id and variables, for the units that were ineligible or answered all that applied to them
    units: pd.DataFrame  # by id, for the same units: weight, ineligible, first (row) and rows
    item_nonresponse: dict[str, float]

    @classmethod
    def read(cls, snapshot: Snapshot, settings: Settings, names: Sequence[str]) -> "Source":
        then = snapshot.settings
        for name in names:
            if name not in then.variables or then.variables[name].type != settings.variables[name].type:
                raise no_stand_in(name, f"wave {snapshot.wave} did not ask it in this form", settings)
        if bool(then.responses.member) != bool(settings.responses.member):
            raise no_stand_in(names[0], f"wave {snapshot.wave} differs in whether units have members", settings)
        given = answers(snapshot)
        values, asked = given.values, given.applies[list(names)].fillna(True).astype(bool)
        gaps = asked & values[list(names)].isna()
        weight = snapshot.table("weights", ["id", "weight"]).groupby("id")["weight"].mean().reindex(values["id"])
        ineligible = (values["outcome"] == "ineligible").to_numpy()
        complete = ~gaps.any(axis=1).groupby(values["id"]).transform("any").to_numpy()
        usable = ((given.responded & complete) | ineligible) & (weight > 0).to_numpy()
        rows = values.loc[usable, ["id", *names]].reset_index(drop=True)
        first = np.flatnonzero(~rows["id"].duplicated())
        units = {"weight": weight.to_numpy()[usable][first], "ineligible": ineligible[usable][first], "first": first}
        known = given.applies[list(names)].fillna(False).astype(bool)[given.responded]
        return cls(
            wave=snapshot.wave,
            rows=rows,
            units=pd.DataFrame(units | {"rows": np.diff(first, append=len(rows))}, index=rows["id"].iloc[first]),
            item_nonresponse=((gaps[given.responded] & known).sum() / known.sum()).fillna(0).to_dict(),
        )


@dataclass(frozen=True, kw_only=True)
class Borrowed:
    values: pd.DataFrame  # a row for each unit or member, in the frame's order
    rows: np.ndarray  # for each unit, how many those are
    ineligible: np.ndarray


def no_stand_in(name: str, why: str, settings: Settings) -> SettingsError:
    fix = f'name a frame column, with --stand-in {name}=COLUMN or as {name} = "COLUMN" under [simulate.variables]'
    if settings.responses.member:
        fix = "run a wave, or two for a pair, as far as the weights: members can only be modelled on returns"
    return SettingsError("simulate", f"the variable {name} has no stand-in: {why}", fix)


def borrow(
    frames: Sequence[pd.DataFrame], sources: Sequence[Source], settings: Settings, seed: int
) -> tuple[list[Borrowed], int]:
    """The answers for each frame from the source beside it, and the number of donors.

    A unit has one donor in both waves of a pair, so that it changes as that donor did.
    """
    names = list(sources[0].rows.columns[1:])
    indexes = [pd.Index(frame["id"]) for frame in frames]
    donors = reduce(lambda a, b: a[b.get_indexer(a) >= 0], [*(source.units.index for source in sources), *indexes])
    if len(donors) < NEIGHBOURS:
        waves = " and ".join(source.wave for source in sources)
        raise no_stand_in(names[0], f"only {len(donors)} units of the frame answered in full in {waves}", settings)
    categories, numbers = known_columns(settings, frames[-1], len(donors))
    numbers = [] if settings.responses.member else numbers
    chosen = np.zeros(0, dtype=int)
    found: list[Borrowed] = []
    for frame, index, source in reversed(list(zip(frames, indexes, sources, strict=True))):
        units, place = source.units.loc[donors], index.get_indexer(donors)
        levels, score = _levels(frame, categories, numbers, source.rows.take(units["first"]), place)
        classes = [pd.factorize(frame[name], use_na_sentinel=False)[0] for name in categories]
        donor = _choose(classes, score, place, units["weight"].to_numpy(), uniform(tags_of(index), seed, "donor"))
        donor = _with_own(donor, place)
        if found:
            later = indexes[-1].get_indexer(index)
            donor = np.where(later >= 0, chosen[later], donor)
        chosen = donor
        count = units["rows"].to_numpy()[donor]
        values = source.rows[names].take(spans(units["first"].to_numpy()[donor], count)).reset_index(drop=True)
        for name, level in levels.items():
            moved = values[name] * np.exp(level - level[place][donor])
            values[name] = moved.clip(settings.variables[name].min, settings.variables[name].max)
        found.append(Borrowed(values=values, rows=count, ineligible=units["ineligible"].to_numpy()[donor]))
    return found[::-1], len(donors)


def spans(first: np.ndarray, count: np.ndarray) -> np.ndarray:
    """`count` successive positions from each of `first`."""
    return np.repeat(first - np.cumsum(count) + count, count) + np.arange(count.sum())


def _with_own(donor: np.ndarray, place: np.ndarray) -> np.ndarray:
    """A donor keeps its own answers, so that the largest units are what they were seen to be."""
    donor[place] = np.arange(len(place))
    return donor


def _levels(
    frame: pd.DataFrame, categories: list[str], numbers: list[str], answered: pd.DataFrame, place: np.ndarray
) -> tuple[dict[str, np.ndarray], np.ndarray | None]:
    """The predicted log |y| of each number for every unit, and the score by which units count as near."""
    if not numbers:
        return {}, None
    x, levels = scaled_matrix(frame, categories, numbers), {}
    for name in answered.select_dtypes(float):
        y = answered[name].abs().to_numpy()
        if (y > 0).sum() > max(NEIGHBOURS, 2 * x.shape[1]):
            levels[name] = x @ linear_fit(x[place[y > 0]], np.log(y[y > 0]))
    if levels:
        return levels, next(iter(levels.values()))
    return levels, scaled_matrix(frame, [], numbers[:1])[:, [1]].toarray().ravel()


def _choose(
    classes: list[np.ndarray], score: np.ndarray | None, place: np.ndarray, weight: np.ndarray, luck: np.ndarray
) -> np.ndarray:
    """For each unit, a donor of its class with a chance in proportion to its weight; with a score, a near one."""
    units = len(luck)
    rank = np.zeros(units, dtype=np.int64) if score is None else np.lexsort((luck, score)).argsort()
    donor, cell = np.zeros(units, dtype=np.int64), np.zeros(units, dtype=np.int64)
    for codes in [cell, *classes]:  # each finer class overrules the one before, where it has donors enough
        cell = pd.factorize(cell * (codes.max() + 1) + codes)[0]
        key = cell * units + rank
        order = np.argsort(key[place], kind="stable")
        ordered, running = key[place][order], np.append(0, np.cumsum(weight[order]))
        low, high = np.searchsorted(ordered, cell * units), np.searchsorted(ordered, (cell + 1) * units)
        enough = np.flatnonzero(high - low >= NEIGHBOURS)
        low, high = low[enough], high[enough]
        if score is not None:
            low = np.clip(np.searchsorted(ordered, key[enough]) - NEIGHBOURS // 2, low, high - NEIGHBOURS)
            high = low + NEIGHBOURS
        point = running[low] + luck[enough] * (running[high] - running[low])
        donor[enough] = order[np.clip(np.searchsorted(running, point) - 1, low, high - 1)]
    return donor
