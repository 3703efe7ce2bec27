"""Transitions: counts by last wave's category and this wave's, whose margins are the two waves' levels.

Those who answered in both waves give a first table, with a row for entrants and a column for leavers. It is raked to
both waves' counts. The result is a smooth function of that table and of those counts, so its error has a part from
this wave's weights and a part that is carried from last wave's.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from surveywave.errors import DataError, SettingsError
from surveywave.figure_key import Domain
from surveywave.notes import Note

from ..arrays.matrices import quotient
from ..editing.items import Items
from ..weighting.calibration import calibrate
from ..weighting.carried import Carried
from ..weighting.chain import Chain
from .domains import Block
from .formulas import Statistic
from .intervals import student
from .origins import BORN, NOT_ELIGIBLE, OUTSIDE, UNKNOWN, Origin, Origins, States, identity

ENTERED, LEFT = "(entered)", "(left)"
SAME_SIZE = 1e-9
EMPTY_CELL = 1e-3  # of a row's mean weight: the start of a cell that nobody is in, where the margins need it
MOST_DERIVATIVES = 40_000_000  # rows × cells of a table


@dataclass(frozen=True, kw_only=True)
class Raked:
    """One domain's table. Its last row is the entrants' and its last column the leavers'; derivatives are flat."""

    table: np.ndarray
    by_start: np.ndarray  # cells × cells
    by_before: np.ndarray  # cells × last wave's categories
    by_now: np.ndarray
    scale: float  # what last wave's counts were multiplied by
    filled: bool  # whether empty cells had to be used


def rake(start: np.ndarray, before: np.ndarray, now: np.ndarray, least: float) -> Raked | None:
    """None if no table has these margins. `least` starts the empty cells, if the margins cannot do without them."""
    if (start < 0).any() or min(before.min(), now.min()) < 0 or not start[:-1, :-1].any():
        return None
    growth = now.sum() / before.sum() - 1
    entrants, leavers = start[-1].any(), start[:, -1].any()
    moving = (entrants and leavers) or (entrants and growth > SAME_SIZE) or (leavers and growth < -SAME_SIZE)
    scale = 1.0 if moving else 1 + growth
    allowed = np.outer(np.append(before > 0, moving and entrants), np.append(now > 0, moving and leavers))
    allowed[-1, -1] = False
    row, column = np.divmod(np.arange(start.size), start.shape[1])
    z = 1.0 * np.hstack([row[:, None] == np.arange(len(before)), column[:, None] == np.arange(len(now))])
    for empty in (0.0, least):
        used = (np.where(start > 0, start, empty) * allowed).ravel()
        try:
            table = calibrate(used, z, np.append(scale * before, now), method="raking").weights
        except DataError:
            continue
        by_margin = table[:, None] * z @ np.linalg.pinv(z.T * table @ z, 1e-12, hermitian=True)
        by_before, by_now = np.hsplit(by_margin, [len(before)])
        if not moving:
            by_size = (by_before @ before / before.sum())[:, None]
            by_before, by_now = scale * (by_before - by_size), by_now + by_size
        return Raked(
            table=table.reshape(start.shape),
            by_start=(np.eye(start.size) - by_margin @ z.T) * quotient(table, used),
            by_before=by_before,
            by_now=by_now,
            scale=scale,
            filled=empty > 0,
        )
    return None


def with_transitions(
    statistics: Sequence[Statistic], items: Items, origins: Origins | None
) -> tuple[list[Statistic], list[Note]]:
    """After each block of a transitions figure, which holds this wave's counts, the same by last wave's category."""
    found: list[Statistic] = []
    notes: list[Note] = []
    first = 0
    for statistic in statistics:
        for each in (statistic, *_crossed(statistic, items, origins, notes)):
            rows, columns, values = each.entries
            if shift := first - each.block.first:
                each = replace(each, block=replace(each.block, first=first), entries=(rows, columns + shift, values))
            found.append(each)
            first += each.block.width
    return found, list(dict.fromkeys(notes))


def carried_by(statistics: Sequence[Statistic]) -> Carried | None:
    """The errors that all the figures carry from last wave."""
    carrying = [(each.block.columns, each.carried) for each in statistics if each.carried is not None]
    if not carrying:
        return None
    scores = carrying[0][1].scores
    loadings = np.zeros((scores.values.shape[1], sum(each.block.width for each in statistics)))
    for columns, carried in carrying:
        loadings[:, columns] = carried.loadings
    return Carried(scores, loadings)


def score_intervals(
    block: Block, chain: Chain, count: np.ndarray, se: np.ndarray, df: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """95% intervals for cells whose variance grows with their count, so that a rare flow's reaches far enough up.

    They hold every T with (count − T)² ≤ t²·u·T, where u = se²/count. For an empty cell, u is what one row would add.
    """
    weights = chain.weights[block.rows] * block.count
    one_row = quotient(block.sums(weights * (weights - 1).clip(0)), block.sums(weights))
    impossible = [(domain.parts[-1], part) == (ENTERED, LEFT) for domain in block.domains for part, _ in block.parts]
    unit = np.where(count > 0, quotient(se**2, count), block.spread(one_row) * ~np.array(impossible))
    unit[np.isnan(se)] = np.nan
    reach = student(df) ** 2 * unit / 2
    half = np.sqrt(reach * (2 * count + reach))
    return np.clip(count + reach - half, 0, count), count + reach + half


def _crossed(levels: Statistic, items: Items, origins: Origins | None, notes: list[Note]) -> Iterator[Statistic]:
    block, figure = levels.block, levels.block.figure
    if not figure.description.two_waves:
        return
    named = f"{figure.variable} by {block.by}" if block.by else figure.variable
    if origins is None or (origin := origins.tables.get(identity(block))) is None:
        text = f"No earlier wave has the figures that transitions of {named} start from, so there are only its counts."
        notes.append(Note("transitions_first", text, "info"))
        return
    now = States.of(levels, items)
    if len(items.rows.weights) * len(origin.categories) * len(now.categories) > MOST_DERIVATIVES:
        what = f"{len(origin.categories)} × {len(now.categories)} categories are too many for so large a sample"
        raise SettingsError(f"the transitions of {figure.variable}", what, "recode the variable into fewer")
    flows = _Flows(levels, items, origins, origin, now)
    raked = [flows.raked(domain) for domain in range(len(block.domains))]
    notes += _notes(named, raked)
    if any(raked):
        yield flows.statistic(raked)


class _Flows:
    """One block's tables, as domains × last wave's categories and entrants × this wave's and leavers."""

    def __init__(self, levels: Statistic, items: Items, origins: Origins, origin: Origin, now: States) -> None:
        self.block, self.items, self.origins, self.origin, self.now = levels.block, items, origins, origin, now
        labels, weights, live = [each.label for each in self.block.domains], items.rows.weights, items.rows.live
        self.shape = (len(labels), len(origin.categories) + 1, len(now.categories) + 1)
        self.former = [origin.domains.index(label) if label in origin.domains else -1 for label in labels]
        place = np.array([labels.index(label) if label in labels else -1 for label in origin.domains])

        # Each kind of row is weighted up for the share of its kind that two waves' samples can show.
        old, entrant = live & (origins.entry != BORN), np.isin(origins.entry, (BORN, NOT_ELIGIBLE))
        twice = live & ~entrant & (origin.state != UNKNOWN) & now.known
        factor = twice * quotient(weights @ (live & ~entrant), weights @ twice)
        factor += live * (origins.entry == NOT_ELIGIBLE) * quotient(weights @ old, weights @ (old & origins.resampled))
        factor += live * (origins.entry == BORN)

        was, category = np.divmod(np.maximum(origin.state, 0), len(origin.categories))
        was = np.where(twice & (origin.state >= 0), place[was], OUTSIDE)
        domain, part = np.divmod(np.maximum(now.state, 0), len(now.categories))
        domain = np.where(now.state >= 0, domain, OUTSIDE)
        here, gone = np.flatnonzero((factor > 0) & (domain >= 0)), np.flatnonzero((was >= 0) & (was != domain))
        came = np.where(was == domain, category, self.shape[1] - 1)
        # The rows of the first table: those that are in a domain now, and then those that have left one.
        self.rows, self.present = np.append(here, gone), len(here)
        self.cell = np.append(
            np.ravel_multi_index((domain[here], came[here], part[here]), self.shape),
            np.ravel_multi_index((was[gone], category[gone], np.full(len(gone), self.shape[2] - 1)), self.shape),
        )
        self.factor = (factor * now.count)[self.rows]
        self.start = self._by_cell(self.cell, weights[self.rows] * self.factor)
        cells_of_units = np.unique(self.cell * len(weights) + items.rows.unit[self.rows]) // len(weights)
        self.contributors = self._by_cell(cells_of_units, np.ones(len(cells_of_units)))
        for at, former in enumerate(self.former):
            if former >= 0:
                self.start[at, :-1, -1] += origin.leavers[former]
                self.contributors[at, :-1, -1] += origin.leaving_units[former]

    def _by_cell(self, cell: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(cell, values, int(np.prod(self.shape))).reshape(self.shape).astype(float)

    def raked(self, domain: int) -> Raked | None:
        if (former := self.former[domain]) < 0:
            return None
        least = EMPTY_CELL * float(np.abs(self.items.rows.weights[self.items.rows.live]).mean())
        return rake(self.start[domain], self.origin.levels[former], self.now.levels[domain], least)

    def statistic(self, raked: Sequence[Raked | None]) -> Statistic:
        block, origin, size = self.block, self.origin, self.shape[1] * self.shape[2]
        table = np.array([np.full(self.shape[1:], np.nan) if each is None else each.table for each in raked])
        shown = np.ones(self.shape, dtype=bool)
        shown[:, -1] = (table[:, -1] > 0).any(axis=1, keepdims=True)
        parts = self.now.categories + [LEFT] * bool((table[:, :, -1] > 0).any())
        shown[:, :, len(parts) :] = False
        column = np.where(shown.ravel(), np.cumsum(shown) - 1, -1).reshape(len(table), size)

        entries, loadings = [], np.zeros((self.origins.scores.values.shape[1], shown.sum()))
        in_domain = self.now.state // len(self.now.categories)
        for domain, each in enumerate(raked):
            if each is None:
                continue
            cells = np.flatnonzero(column[domain] >= 0)
            to, former = column[domain, cells], self.former[domain]
            own, seeds = np.flatnonzero(in_domain == domain), np.flatnonzero(self.cell // size == domain)
            rows = np.union1d(own, self.rows[seeds])
            values = np.zeros((len(rows), len(cells)))
            by_now = each.by_now[cells].T[self.now.state[own] % len(self.now.categories)]
            values[np.searchsorted(rows, own)] = by_now * self.now.count[own, None]
            by_start = each.by_start[cells].T
            values[np.searchsorted(rows, self.rows[seeds])] += (
                by_start[self.cell[seeds] % size] * self.factor[seeds, None]
            )
            entries.append((np.repeat(rows, len(cells)), np.tile(to, len(rows)), values.ravel()))
            loadings[np.ix_(origin.level_scores[former], to)] = each.by_before[cells].T
            leaving = np.flatnonzero(origin.leaver_scores[former] >= 0)
            loadings[np.ix_(origin.leaver_scores[former, leaving], to)] = by_start[(leaving + 1) * self.shape[2] - 1]

        cell = self.cell[: self.present]
        count = self.factor[: self.present] * quotient(np.nan_to_num(table), self.start).ravel()[cell]
        kept = (count > 0) & shown.ravel()[cell]
        rows, domain = self.rows[: self.present][kept], column.ravel()[cell[kept]] // len(parts)
        everywhere = np.full(len(self.now.state), -1)
        everywhere[rows] = domain
        origins = [*origin.categories, ENTERED]
        domains = [
            Domain((*block.domains[at].parts, origins[i])) for at, i in zip(*np.nonzero(shown[:, :, 0]), strict=True)
        ]
        crossed = replace(
            block,
            by=":".join([*filter(None, [block.by]), f"previous({block.figure.variable})"]),
            domains=domains,
            parts=[(part, None) for part in parts],
            first=0,
            everywhere=everywhere,
            rows=rows,
            domain=domain,
            count=count[kept],
            reported=self.items[block.figure.variable].reported[rows],
            incomplete=block.incomplete[np.nonzero(shown[:, :, 0])[0]],
        )
        at, columns, values = map(np.concatenate, zip(*entries, strict=True))
        return Statistic(
            block=crossed,
            estimate=table[shown],
            entries=(at, columns, values),
            carried=Carried(self.origins.scores, loadings),
            contributors=self.contributors[shown],
        )


def _notes(named: str, raked: Sequence[Raked | None]) -> list[Note]:
    notes, done = [], [each for each in raked if each is not None]
    if not done:
        text = (
            f"There are no transitions of {named}, since nobody answered in both waves or weights are negative. "
            "Check that ids and members are numbered alike in both, and keep the weights positive."
        )
        return [Note("transitions_missing", text, "warning")]
    if len(done) < len(raked):
        text = f"{len(raked) - len(done)} of the tables of transitions of {named} have too few answers in both waves."
        notes.append(Note("transitions_thin", text, "info"))
    if (furthest := max(abs(each.scale - 1) for each in done)) > SAME_SIZE:
        text = (
            f"The population's change has no entrants or leavers to account for it in the transitions of {named}, so "
            f"last wave's counts were scaled to this wave's population, by up to {furthest:.2%}."
        )
        notes.append(Note("transitions_scaled", text, "info"))
    if any(each.filled for each in done):
        text = f"To meet both waves' counts, some transitions of {named} are above 0 although nobody reported them."
        notes.append(Note("transitions_unseen", text, "info"))
    return notes
