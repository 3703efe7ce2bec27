"""The figures whose intervals cannot be trusted for a reason other than a shortfall of their variance."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..editing.items import Items
from .domains import Block
from .item_variance import ItemErrors

LEAST_BEYOND = 3  # answers on either side of a quantile
GUESSED = 0.25  # of the variance
NEGLIGIBLE = 0.005  # of the figure


def thin_tails(blocks: Sequence[Block], respondents: np.ndarray) -> np.ndarray:
    """The quantiles with too few answers beyond them."""
    q = np.concatenate([np.tile([q or np.nan for _, q in block.parts], len(block.domains)) for block in blocks])
    return respondents * np.minimum(q, 1 - q) < LEAST_BEYOND - 1e-9


def rests_on_a_guess(items: Items, errors: ItemErrors, estimate: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Where much of the variance is that of one missing take-all, which no answer of its own says anything about."""
    largest = np.zeros(len(estimate))
    for name, deviations in errors.unseen.items():
        unknown = np.flatnonzero(items.rows.missing_take_all & np.isinf(items[name].age))  # type: ignore[arg-type]
        entries = sparse.coo_array(deviations.values[unknown])
        np.maximum.at(largest, entries.col, np.abs(entries.data))
    return (np.square(largest) > GUESSED * variance) & (largest > NEGLIGIBLE * np.abs(estimate))
