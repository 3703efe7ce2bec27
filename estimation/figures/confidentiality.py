"""Which figures are confidential in themselves: the rules of sensitivity, applied to their contributors."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..disclosure.sensitivity import Contributions, Sensitivity
from ..editing.items import Items
from .domains import Block


@dataclass(frozen=True, slots=True)
class Contributors:
    """For each row: the number of its contributor, and whether that contributor waives its protection."""

    number: np.ndarray
    waived: np.ndarray

    @classmethod
    def of(cls, unit: np.ndarray, owners: np.ndarray | None = None, consents: np.ndarray | None = None) -> Self:
        """From each row's unit, and for each unit a code of its owner, or -1, and whether it consents.

        An owner waives only if all its units do.
        """
        number = np.arange(unit[-1] + 1 if owners is None else len(owners))
        if owners is not None:
            number = np.where(owners >= 0, len(owners) + owners, number)
        if consents is None:
            return cls(number[unit], np.zeros(len(unit), dtype=bool))
        return cls(number[unit], np.bincount(number, ~consents)[number[unit]] == 0)

    def merged(self, rows: np.ndarray, cells: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From an entry for each row in a cell to one for each contributor: the cells, and the sums of the values."""
        if np.all(np.diff(self.number) > 0):
            return cells, values
        count = self.number.max() + 1
        pairs, place = np.unique(cells * count + self.number[rows], return_inverse=True)
        return pairs // count, np.bincount(place, values, len(pairs))


def sensitive(
    block: Block, items: Items, rules: Sensitivity, contributors: Contributors, variable: str | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """For each of the block's figures, small and dominated; or for the total of one `variable` behind it.

    Those who waive may make their values known, so their waivers free a figure only if the rest of it is safe.
    """
    names = [variable] if variable else block.figure.measured
    reported = items[variable].reported[block.rows] if variable else block.reported
    everyone, protected = np.ones(len(block.rows), dtype=bool), ~contributors.waived[block.rows]
    small, dominated = _judged(block, items, rules, contributors, names, reported, everyone)
    if protected.all():
        return small, dominated
    at_risk = np.logical_or(*_judged(block, items, rules, contributors, names, reported, protected))
    return small & at_risk, dominated & at_risk


def _judged(
    block: Block,
    items: Items,
    rules: Sensitivity,
    contributors: Contributors,
    names: list[str],
    reported: np.ndarray,
    counted: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Among the `counted` rows of the block. A contributor's value is not weighted."""

    def number_of(at: np.ndarray, cells: np.ndarray, width: int) -> np.ndarray:
        return np.bincount(contributors.merged(block.rows[at], cells, np.ones(len(cells)))[0], minlength=width)

    domains, answered = len(block.domains), np.flatnonzero(reported & counted)
    units = number_of(answered, block.domain[answered], domains)
    # A total that is wholly imputed has no contributor, but is a guess at the values of known units.
    small = block.spread(rules.small(units) | ((units == 0) & (block.sums(counted) > 0)))
    dominated, first = np.zeros(domains, dtype=bool), items[names[0]]
    if first.variable.kind == "category":
        at, cells = block.cells(first)
        small = small | rules.small(number_of(at[counted[at]], cells[counted[at]], block.width))
    elif block.figure.description.smooth:
        for name in names:
            sizes = np.abs(items[name].values[block.rows]) * block.share(items[name]) * counted
            total = np.abs(block.sums(items.rows.weights[block.rows] * sizes))
            domain, sizes = contributors.merged(block.rows, block.domain, sizes)
            dominated |= rules.dominated(Contributions.of(domain, sizes, total, rules.ranks))
    return small, block.spread(dominated)
