"""Secondary suppression of all a wave's figures at once. A figure is shown only if every total behind it is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..disclosure.pattern import costs_of, part_of, protect
from ..disclosure.sensitivity import Sensitivity
from ..disclosure.table import Progress
from ..editing.items import Items
from .confidentiality import Contributors, sensitive
from .domains import Block
from .linked_tables import Linker, Sum
from .totals import Totals


@dataclass(frozen=True, slots=True, kw_only=True)
class Suppression:
    """For each figure."""

    totals: np.ndarray  # 2 x figures: its top and its bottom total are hidden
    hidden: np.ndarray
    least: np.ndarray  # that an outsider can deduce; NaN for a quantile
    greatest: np.ndarray
    exposed: np.ndarray  # it is confidential, and no pattern can protect it
    unsafe: np.ndarray  # it is confidential, and the pattern fails the audit for it
    widened: bool

    @classmethod
    def of_none(cls, count: int) -> "Suppression":
        """For so many figures, none of which is confidential."""
        no, unknown = np.zeros(count, dtype=bool), np.full(count, np.nan)
        totals = np.array([no, no])
        return cls(totals=totals, hidden=no, least=unknown, greatest=unknown, exposed=no, unsafe=no, widened=False)


def suppress_figures(
    blocks: Sequence[Block],
    items: Items,
    confidential: np.ndarray,
    *,
    rules: Sensitivity,
    contributors: Contributors,
    protection: float,
    sums: Sequence[Sum] = (),
    worth: np.ndarray | None = None,
    known: np.ndarray | None = None,
    last: np.ndarray | None = None,
    progress: Progress | None = None,
) -> Suppression:
    """For each figure: it is `confidential`; its `worth`, 1 by default, scales the loss from hiding it; an outsider
    has it already if it is `known`. `last` is an earlier result's `totals`, which is kept where it still passes.
    """
    totals, count = Totals(blocks, items), len(confidential)
    behind = np.array([totals.top, totals.bottom])
    adds_up, smooth, percent = (
        np.concatenate([np.full(block.width, getattr(block.figure.description, name)) for block in blocks])
        for name in ("adds_up", "smooth", "percent")
    )
    secret = np.array([confidential & smooth, confidential & _secret_bottoms(blocks, items, rules, contributors)])
    primary = _marked(behind, secret, totals.count)
    tables = list(Linker(totals, primary, contributors.number, protection).tables(sums))

    value = np.append(totals.values(), 1.0)[behind]
    least, greatest = value.copy(), value.copy()
    hidden, exposed, unsafe = np.zeros((3, 2, count), dtype=bool)
    ends = np.cumsum([0, *(np.count_nonzero(linked.table.confidential) for linked in tables)])
    ends, widened = ends / max(ends[-1], 1), False
    worth = np.where(confidential, 0, 1.0 if worth is None else worth)
    for number, linked in enumerate(tables):
        cell, cells = np.append(linked.cell, -1)[behind], len(linked.table.lone)
        here = cell >= 0
        loss = np.bincount(cell[here], np.broadcast_to(worth, cell.shape)[here], cells)
        found = protect(
            linked.table,
            costs_of(linked.table.values) * np.maximum(loss, 0.01),
            None if known is None else _marked(cell, known & smooth, cells),
            None if last is None else _marked(cell, last, cells),
            part_of(progress, ends[number], ends[number + 1]),
        )
        # The size of a domain may be in the tables of several questions.
        for ours, theirs, either in (
            (hidden, found.hidden, np.logical_or),
            (exposed, found.exposed, np.logical_or),
            (unsafe, found.unsafe, np.logical_or),
            (least, found.least, np.minimum),
            (greatest, found.greatest, np.maximum),
        ):
            ours[here] = either(ours[here], theirs[cell[here]])
        widened |= found.widened
    low, high = _quotients(least, greatest)
    return Suppression(
        totals=hidden,
        hidden=confidential | hidden.any(axis=0),
        least=np.where(smooth, np.where(adds_up, least[0], low), np.nan),
        greatest=np.where(smooth, np.where(adds_up, greatest[0], np.where(percent, np.fmin(high, 1), high)), np.nan),
        exposed=(exposed & secret).any(axis=0),
        unsafe=(unsafe & secret).any(axis=0),
        widened=widened,
    )


def _secret_bottoms(
    blocks: Sequence[Block], items: Items, rules: Sensitivity, contributors: Contributors
) -> np.ndarray:
    """The ratios whose denominator is a returned number that would be confidential by itself."""
    found = []
    for block in blocks:
        name = block.figure.denominator
        returned = name is not None and not items[name].variable.registered
        judged = sensitive(block, items, rules, contributors, name) if returned else np.zeros((2, block.width))
        found.append(np.logical_or(*judged))
    return np.concatenate(found)


def _marked(places: np.ndarray, chosen: np.ndarray, count: int) -> np.ndarray:
    """Which of `count` things stand in the chosen places. -1 is none of them."""
    found = np.zeros(count + 1, dtype=bool)
    found[places[np.broadcast_to(chosen, places.shape)]] = True
    return found[:-1]


def _quotients(least: np.ndarray, greatest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bounds of a top over a bottom, from those of each."""
    with np.errstate(divide="ignore", invalid="ignore"):
        corners = np.array([top / bottom for top in (least[0], greatest[0]) for bottom in (least[1], greatest[1])])
    either_sign = (least[1] < 0) & (greatest[1] >= 0)
    return (
        np.where(either_sign, -np.inf, np.fmin.reduce(corners)),
        np.where(either_sign, np.inf, np.fmax.reduce(corners)),
    )
