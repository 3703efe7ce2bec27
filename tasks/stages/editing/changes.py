"""The changes that editing makes, one step after another, and the log that sums them up for each value."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...engine.snapshot import Inputs
from ..responses.manual import WEIGHT
from ..responses.values import as_written, key_columns, row_keys
from .answers import Answers, no_edits

OVERRIDING = ("manual", "skipped")  # what came before such a step leaves no trace in the value


class Step(NamedTuple):
    variable: str
    method: str
    rows: np.ndarray  # positions among the rows of `responses`
    taken: np.ndarray | None = None  # for those rows, the number before less the number after; NaN for a blank


def corrected(inputs: Inputs, responses: pd.DataFrame, asked: Sequence[str]) -> tuple[pd.DataFrame, list[Step]]:
    """The table `responses` after the automatic corrections."""
    values, steps = responses.copy(deep=False), []
    keys = pd.Index(row_keys(responses[key_columns(responses)]))
    table = inputs.table("corrections") if inputs.has("corrections") else no_edits(("id",))
    for method in ("thousands", "days"):
        for name, entries in table[table["method"] == method].groupby("variable"):
            place, column = keys.get_indexer(row_keys(entries)), values[name].to_numpy(copy=True)
            rows, before = place[place >= 0], column[place[place >= 0]]
            column[rows] = before / 1000 if method == "thousands" else before * entries["factor"].to_numpy()[place >= 0]
            values[name] = column
            steps.append(Step(name, method, rows, before - column[rows]))
    if inputs.has("links"):
        steps += _share(values, inputs.table("links"), keys, asked)
    return values, steps


def _share(values: pd.DataFrame, links: pd.DataFrame, keys: pd.Index, asked: Sequence[str]) -> Iterator[Step]:
    """Each sampled unit of a group gets its share of the numbers, and the categories that it has not given itself."""
    links = links[keys.get_indexer(links["for"]) >= 0]
    reporter, rows = keys.get_indexer(links["id"]), keys.get_indexer(links["for"])
    for name in asked:
        column = values[name].array.copy()
        before, given = column[rows], column[reporter]
        if values[name].dtype.kind == "f":
            before, after = np.asarray(before), np.asarray(given) * links["share"].to_numpy()
            column[rows] = after
            moved = (before != after) & ~(np.isnan(before) & np.isnan(after))
            yield Step(name, "shared", rows[moved], (before - after)[moved])
        else:
            moved = pd.isna(before) & ~pd.isna(given)
            column[rows[moved]] = given[moved]
            yield Step(name, "shared", rows[moved])
        values[name] = column


def logged_steps(given: Answers, before: pd.DataFrame) -> Iterator[Step]:
    """The manual values and the skipped questions, from the answers' own log."""
    keys = pd.Index(given.keys)
    for (name, method), entries in given.edits.groupby(["variable", "method"]):
        rows, number = keys.get_indexer(row_keys(entries)), before[name].dtype.kind == "f"
        taken = (before[name] - given.values[name]).to_numpy()[rows] if number and method == "manual" else None
        yield Step(name, method, rows, taken)


def log(steps: Sequence[Step], responses: pd.DataFrame, given: Answers, by_hand: pd.DataFrame) -> pd.DataFrame:
    """A row for each value that a step touched, with its methods in order, and for each outcome or weight set by hand.

    `by_hand` has the editors' entries, with their reasons.
    """
    key = key_columns(responses)
    methods: dict[str, np.ndarray] = {}
    for step in (step for step in steps if len(step.rows)):
        words = methods.setdefault(step.variable, np.full(len(responses), "", dtype=object))
        earlier = words[step.rows]
        first = (earlier == "") | (step.method in OVERRIDING)
        words[step.rows] = np.where(first, step.method, earlier + f" {step.method}")
    of_units = by_hand[by_hand["variable"].isin(["outcome", WEIGHT])]
    if not methods and of_units.empty:
        return no_edits(tuple(key), "reason", "editor").copy(deep=False)
    keys = responses[key]
    parts = [
        keys.take(rows).assign(
            variable=name,
            returned=as_written(responses[name].take(rows)),
            used=as_written(given.values[name].take(rows)),
            method=words[rows],
        )
        for name, words in methods.items()
        for rows in [np.flatnonzero(words != "")]
    ]
    identity = [*key, "variable"]
    parts.append(of_units[identity].assign(returned=None, used=of_units["value"], method="manual"))
    said = by_hand.reindex(columns=[*identity, "reason", "editor"]).astype("str").drop_duplicates(identity)
    return pd.concat(parts).astype("str").merge(said, on=identity, how="left").sort_values(identity, ignore_index=True)
