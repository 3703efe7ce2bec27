"""What missing items add to a variance, beyond their part in the figures' linearised variables.

A figure's error is its sampling error about the value that a census with the same gaps would give, plus that
census's own error (Shao and Steel 1999). The chain estimates the first. The second is what a finite population
correction would wrongly remove, and all there is for a missing take-all. It has a term for each donor, whose
residual is copied to others, and one for each recipient, whose own residual is unknown.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays.linearised import Linearised
from ..editing.items import Item

DONORS = "donors"


@dataclass(frozen=True, kw_only=True)
class ItemErrors:
    """Matrices of rows x figures, whose squares add up to the variance."""

    figures: int
    seen: Mapping[str, Linearised]  # terms whose values are known: those of donors, hot decks and quantiles
    unseen: Mapping[str, Linearised]  # for each imputed number, the standard deviations of its recipients' terms
    items: Mapping[str, Item]

    @cached_property
    def variance(self) -> np.ndarray:
        terms = [*self.seen.values(), *self.unseen.values()]
        return sum((term.squares(np.ones(term.shape[0])) for term in terms), np.zeros(self.figures))

    def __bool__(self) -> bool:
        return bool(self.seen or self.unseen)


def item_covariance(
    first: ItemErrors,
    second: ItemErrors,
    rows: tuple[np.ndarray, np.ndarray],
    columns: tuple[np.ndarray, np.ndarray],
    waves_apart: int,
) -> np.ndarray:
    """The covariance of two waves' item errors, over the `rows` that they share, for each pair of `columns`.

    A residual that is unknown in one wave is taken to follow the row's residual in the other as closely as it does
    among those who answered twice. A value carried forward keeps the error that it had.
    """

    def product(one: Linearised, other: Linearised, factors: np.ndarray) -> np.ndarray:
        # Most terms are of one variable, and the donors' of all, so both are first cut down to the figures of both.
        used, at = factors != 0, np.flatnonzero(one.filled[columns[0]] & other.filled[columns[1]])
        left, right = one.columns(columns[0][at]).rows(rows[0][used]), other.columns(columns[1][at]).rows(rows[1][used])
        return np.bincount(at, left.products(right, factors[used]), len(columns[0]))

    total = np.zeros(len(columns[0]))
    for name in sorted(first.seen.keys() & second.seen.keys()):
        total += product(first.seen[name], second.seen[name], np.ones(len(rows[0])))
    for name in sorted(first.unseen.keys() & second.unseen.keys()):
        (score1, age1), (score2, age2) = _state(first.items[name], rows[0]), _state(second.items[name], rows[1])
        twice = (score1 != 0) & (score2 != 0)
        spread = np.sqrt(np.square(score1[twice]).sum() * np.square(score2[twice]).sum())
        persistence = score1 @ score2 / spread if twice.sum() > 1 else 0.0
        guess1, guess2 = np.isinf(age1), np.isinf(age2)
        carried = ~guess1 & ~guess2 & (age2 > waves_apart)
        correlation = persistence * (guess1 & guess2)
        correlation[carried] = np.sqrt(np.minimum(age1[carried] / age2[carried], 1))
        total += product(first.unseen[name], second.unseen[name], correlation)
        # An imputed value errs by minus its residual, so a donor who turns recipient pulls the waves apart.
        total -= product(first.seen[DONORS], second.unseen[name], persistence * score1 * guess2)
        total -= product(first.unseen[name], second.seen[DONORS], persistence * score2 * guess1)
    return total


def _state(item: Item, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    assert item.imputed is not None and item.imputed.scores is not None and item.age is not None
    return np.nan_to_num(item.imputed.scores[rows]), np.where(item.present[rows], item.age[rows], 0)
