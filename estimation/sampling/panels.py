"""Panels: each wave a new one is drawn, and its units are in the sample exactly as a pattern says.

In each cell, a stratum or a cluster, the units stand in the order of their permanent random numbers, and a new panel
takes the next few. It is thus a simple random sample of the frame of its day, and nobody is drawn again until the
whole cell has had its turn. Panels do not overlap, so a unit's inclusion probability is the sum of its chances in
those that are now in the sample. That allows for births, which only the later panels could draw. For a unit that has
changed cell it is a little too large, since a panel passes over those that are still in another.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from .order_sampling import smallest

NO_PANEL = -1


@dataclass(frozen=True)
class Pattern:
    """Waves in the sample and out of it by turns: (4, 8, 4) is four in, eight out and four in."""

    spells: Sequence[int]

    @cached_property
    def ages(self) -> np.ndarray:
        """The waves, counted from 0 at its entry, in which a panel is in the sample."""
        return np.flatnonzero(np.repeat(np.arange(len(self.spells)) % 2 == 0, self.spells))

    @property
    def span(self) -> int:
        return sum(self.spells)

    def room(self, n: np.ndarray) -> np.ndarray:
        """The units that a sample of n ties up, with those that are resting."""
        return -(-n * self.span // len(self.ages))

    def share(self, n: np.ndarray, turn: np.ndarray) -> np.ndarray:
        """A panel's part of n. Where n does not divide evenly, the larger parts come round with `turn`."""
        count = len(self.ages)
        return (turn + 1) * n // count - turn * n // count


@dataclass(frozen=True, kw_only=True)
class Panels:
    """The panels that have been drawn and are not over. A panel is named by the number of the wave of its entry."""

    entries: np.ndarray
    panel: np.ndarray  # each unit's, or NO_PANEL
    history: np.ndarray  # each unit's row of `chances`; units that have always shared a cell share a row
    chances: np.ndarray  # histories × entries
    reached: np.ndarray  # for each cell, the random number of the last unit drawn; NaN for a new cell

    @classmethod
    def none(cls, units: int, reached: np.ndarray) -> Self:
        return cls(
            entries=np.zeros(0, dtype=np.int64),
            panel=np.full(units, NO_PANEL),
            history=np.zeros(units, dtype=np.int64),
            chances=np.zeros((1, 0)),
            reached=reached,
        )

    def on_frame(self, unit: np.ndarray, cell: np.ndarray) -> Self:
        """For a later frame, given the former position of each of its units and cells, or -1 for a new one."""
        return type(self)(
            entries=self.entries,
            panel=np.append(self.panel, NO_PANEL)[unit],
            history=np.append(self.history, len(self.chances))[unit],
            chances=np.vstack([self.chances, np.zeros(len(self.entries))]),
            reached=np.append(self.reached, np.nan)[cell],
        )

    def advanced(
        self, wave: int, pattern: Pattern, cell: np.ndarray, n: np.ndarray, numbers: np.ndarray, phase: np.ndarray
    ) -> Self:
        """With every panel drawn that is in the sample in `wave`: one as a rule, and all of them at the start.

        `n` is each cell's sample size, and `phase` a whole number that staggers the cells' larger panels.
        """
        lasting = wave - self.entries < pattern.span
        entries = self.entries[lasting]
        panel = np.where(np.isin(self.panel, entries), self.panel, NO_PANEL)
        history, pairs = pd.factorize(self.history * len(n) + cell, sort=True)
        chances, cell_of = self.chances[pairs // len(n)][:, lasting], pairs % len(n)
        # A new cell that is made of old ones goes on from the furthest of them.
        furthest = np.zeros(len(n))
        np.maximum.at(furthest, cell[panel != NO_PANEL], numbers[panel != NO_PANEL])
        reached, units = np.where(np.isnan(self.reached), furthest, self.reached), np.bincount(cell, minlength=len(n))
        for entry in np.setdiff1d(wave - pattern.ages, entries):
            wanted, free = pattern.share(n, entry + phase), np.flatnonzero(panel == NO_PANEL)
            if entry == wave:  # where some units would have no chance at all, this panel must give them one
                passed_over = chances @ np.isin(entries, wave - pattern.ages) == 0
                wanted = np.maximum(wanted, np.bincount(cell_of[passed_over], minlength=len(n)) > 0)
            wanted = np.minimum(wanted, np.bincount(cell[free], minlength=len(n)))
            ahead = numbers[free] - reached[cell[free]]
            drawn = free[smallest(np.where(ahead > 0, ahead, ahead + 1), cell[free], wanted)]
            panel[drawn] = entry
            reached[wanted > 0] = numbers[drawn[np.cumsum(wanted)[wanted > 0] - 1]]
            entries = np.append(entries, entry)
            chances = np.column_stack([chances, wanted[cell_of] / units[cell_of]])
        return type(self)(entries=entries, panel=panel, history=history, chances=chances, reached=reached)

    def in_sample(self, wave: int, pattern: Pattern) -> tuple[np.ndarray, np.ndarray]:
        """Whether each unit is in the sample of `wave`, and its probability of being so."""
        present = np.isin(self.entries, wave - pattern.ages)
        return np.isin(self.panel, self.entries[present]), np.minimum(self.chances @ present, 1)[self.history]
