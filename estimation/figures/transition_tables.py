"""Secondary suppression in tables of transitions, whose rows and columns add up to the two waves' levels.

An outsider is taken to know those levels. Where one of them is hidden, so is its whole table. The tables of the
domains of a `by` add up to the overall one only roughly, and are protected as if they did so exactly.
"""

from collections.abc import Container, Sequence
from dataclasses import fields

import numpy as np
import pandas as pd
from scipy import sparse

from surveywave.figure_key import Domain, Key

from ..arrays.classes import Groups
from ..disclosure.pattern import Pattern, costs_of, protect
from ..disclosure.table import CellTable
from .estimates import Estimates
from .suppression import Suppression
from .transitions import ENTERED, LEFT

Level = tuple[str, str | None, str | None, str | None]  # variable, category, by and domain


def level_of(key: Key) -> Level:
    return key.variable, key.category, key.by, key.domain


def are_transitions(estimates: Estimates) -> np.ndarray:
    """The figures that are cells of a table of transitions, and not its margins."""
    return np.concatenate([np.full(each.block.width, each.carried is not None) for each in estimates.statistics])


def with_transition_tables(
    others: Suppression,
    estimates: Estimates,
    confidential: np.ndarray,
    *,
    protection: float,
    worth: np.ndarray,
    known: np.ndarray,
    hidden_before: Container[Level],
) -> Suppression:
    """From the pattern of all `others` to that of every figure. The arrays are as in `suppress_figures`."""
    crossed, keys = are_transitions(estimates), estimates.keys
    found = Suppression.of_none(len(keys))
    arrays = {field.name: np.array(getattr(found, field.name)) for field in fields(found) if field.name != "widened"}
    for name, values in arrays.items():
        values[..., ~crossed] = getattr(others, name)
    hidden, widened = arrays["hidden"], others.widened
    hidden_now = {level_of(keys[at]) for at in np.flatnonzero(hidden)}
    hidden |= confidential
    overall: dict[Key, int] = {}
    for margins, each in zip(estimates.statistics, estimates.statistics[1:], strict=False):
        if each.carried is None:
            continue
        columns = range(each.block.first, each.block.first + each.block.width)
        at = np.array([c for c in columns if not np.isnan(estimates.estimate[c])], dtype=np.int64)
        at = at[[(estimates.domains[c].parts[-1], keys[c].category) != (ENTERED, LEFT) for c in at]]
        table = [Domain(estimates.domains[c].parts[:-1]).label for c in at]
        was, now = [estimates.domains[c].parts[-1] for c in at], [keys[c].category for c in at]
        named = [keys[c]._replace(by=None, domain=origin) for c, origin in zip(at, was, strict=True)]
        above = np.array([overall.get(key, -1) for key in named], dtype=np.int64)
        if margins.block.by is None:
            overall |= dict(zip(named, at.tolist(), strict=True))

        variable, by = each.block.figure.variable, margins.block.by
        closed = {
            label
            for label, origin, category in zip(table, was, now, strict=True)
            if (variable, origin, by, label) in hidden_before or (variable, category, by, label) in hidden_now
        }
        hidden[at] |= np.array([label in closed for label in table], dtype=bool)
        cells = np.append(at, np.unique(above[above >= 0]))
        sums = sparse.vstack([sparse.eye_array(len(at)), Groups(above, len(keys)).members()[cells[len(at) :]]])
        ties = sparse.vstack([_lines(table, was, ENTERED), _lines(table, now, LEFT)])
        settled = np.append(known[at], known[cells[len(at) :]] | ~hidden[cells[len(at) :]])
        loss = np.where(hidden[cells], 0.01, worth[cells])
        pattern = _protected(sums, ties, estimates.estimate[at], confidential[cells], loss, settled, protection)
        hidden[at] |= pattern.hidden[: len(at)]
        arrays["least"][at], arrays["greatest"][at] = pattern.least[: len(at)], pattern.greatest[: len(at)]
        for name in ("exposed", "unsafe"):
            arrays[name][cells] |= getattr(pattern, name)
        widened |= pattern.widened
    arrays["totals"][0, crossed] = hidden[crossed]
    return Suppression(**arrays, widened=widened)


def _lines(table: Sequence[str | None], line: Sequence[str | None], free: str) -> sparse.csr_array:
    """The rows or the columns of the tables, but for the one whose sum is no level."""
    pairs = [None if label == free else repr((own, label)) for own, label in zip(table, line, strict=True)]
    return Groups(pd.factorize(np.array(pairs, dtype=object))[0]).members()


def _protected(
    sums: sparse.sparray,
    ties: sparse.sparray,
    atoms: np.ndarray,
    secret: np.ndarray,
    loss: np.ndarray,
    known: np.ndarray,
    protection: float,
) -> Pattern:
    values = sums @ atoms
    room = np.maximum(1, protection * values) * secret
    table = CellTable(
        sums=sparse.csr_array(sums),
        ties=sparse.csr_array(ties),
        atoms=atoms,
        signed=np.zeros(len(atoms), dtype=bool),
        below=np.minimum(room, values),
        above=room,
        lone=np.full(len(values), -1),
    )
    return protect(table, costs_of(values) * loss, known)
