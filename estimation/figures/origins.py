"""What transitions need to know of last wave: who was where, its counts, its leavers, and their errors."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from surveywave.terms import columns_of

from ..arrays.matrices import assemble, quotient
from ..editing.items import Items
from ..weighting.carried import Scores
from ..weighting.chain import Chain
from .derivatives import differentiate
from .domains import Block, Figure, lay_out
from .formulas import Statistic, compute

OUTSIDE, UNKNOWN = -1, -2  # states that are no cell of a block
BORN, NOT_ELIGIBLE = 1, 2  # how a row of one wave was outside the other's population: not in its frame, or ineligible


@dataclass(frozen=True, kw_only=True)
class States:
    """One wave's rows in a block of counts. Nets are left out, since a row can be in only one state."""

    categories: list[str]
    levels: np.ndarray  # domains × categories
    columns: np.ndarray  # of those, within the block
    state: np.ndarray  # each row's position among them, or OUTSIDE
    known: np.ndarray  # no imputed value has decided that
    count: np.ndarray

    @classmethod
    def of(cls, counts: Statistic, items: Items) -> Self:
        block, item = counts.block, items[counts.block.figure.variable]
        parts = [at for at, (category, _) in enumerate(block.parts) if category not in item.variable.nets]
        columns = np.arange(block.width).reshape(len(block.domains), -1)[:, parts]
        place = np.full(block.width, OUTSIDE)
        place[columns.ravel()] = np.arange(columns.size)
        (at, cell), state = block.cells(item), np.full(len(item.values), OUTSIDE)
        np.maximum.at(state, block.rows[at], place[cell])
        known, count = items.rows.live.copy(), 1 / items.rows.members if block.figure.of_units else np.ones(len(state))
        for name in items.done.keys() & _columns(block.figure, block.by):
            known &= (items[name].reported | ~items[name].asked) & ~items[name].left_out
        count[block.rows] = block.count
        categories = [str(block.parts[at][0]) for at in parts]
        levels = counts.estimate[columns]
        return cls(categories=categories, levels=levels, columns=columns, state=state, known=known, count=count)


@dataclass(frozen=True, kw_only=True)
class Origin:
    """Last wave's side of one block. All arrays but `state` are its domains × its categories."""

    domains: list[str | None]
    categories: list[str]
    state: np.ndarray  # for each row of this wave: its position among those, OUTSIDE or UNKNOWN
    levels: np.ndarray
    leavers: np.ndarray  # those that have left the population
    leaving_units: np.ndarray
    level_scores: np.ndarray  # positions among the scores
    leaver_scores: np.ndarray  # -1 where there are no leavers


@dataclass(frozen=True, kw_only=True)
class Link:
    """How the rows of two waves belong together. The pairs have an array for last wave's rows, then for this wave's."""

    place: np.ndarray  # the position that each of this wave's rows had, or -1
    resampled: tuple[np.ndarray, np.ndarray]  # the row's unit is in both samples
    outside: tuple[np.ndarray, np.ndarray]  # 0, BORN or NOT_ELIGIBLE


@dataclass(frozen=True, kw_only=True)
class Origins:
    entry: np.ndarray  # for each row of this wave: 0, BORN or NOT_ELIGIBLE
    resampled: np.ndarray
    tables: Mapping[str, Origin]  # by `identity`
    scores: Scores

    @classmethod
    def of(cls, chain: Chain, items: Items, figures: Sequence[Figure], link: Link) -> Self | None:
        """From last wave's chain and items, for those of this wave's figures that it has the columns for."""
        wanted = [
            replace(figure, by=[by for by in figure.by if _columns(figure, by) <= set(items.data)])
            for figure in figures
            if figure.description.two_waves
            and _columns(figure, None) <= set(items.data)
            and figure.variable in items.done
            and items[figure.variable].variable.kind == "category"
            and items[figure.variable].present.any()
        ]
        if not wanted:
            return None
        statistics = [compute(block, items) for block in lay_out(items, wanted, {})]
        scores = [chain.pull_back(differentiate(statistics, items, chain.reach).linearised).scores()]
        weights, leaving = chain.weights * items.rows.live, link.outside[0]
        staying = weights * (leaving != BORN)
        factor = (leaving == BORN) + (leaving == NOT_ELIGIBLE) * quotient(staying.sum(), staying @ link.resampled[0])
        tables = {}
        for statistic in statistics:
            states, block = States.of(statistic, items), statistic.block
            rows = np.flatnonzero((factor > 0) & (states.state >= 0))
            cell, values, shape = states.state[rows], (factor * states.count)[rows], states.levels.shape
            left, column = np.unique(cell, return_inverse=True)
            leaver_scores = np.full(states.levels.size, -1)
            leaver_scores[left] = sum(each.values.shape[1] for each in scores) + np.arange(len(left))
            if len(left):
                scores.append(chain.pull_back(assemble([(rows, column, values)], (len(weights), len(left)))).scores())
            cells_of_units = np.unique(cell * len(weights) + chain.unit[rows]) // len(weights)
            tables[identity(block)] = Origin(
                domains=[domain.label for domain in block.domains],
                categories=states.categories,
                state=np.append(np.where(states.known, states.state, UNKNOWN), UNKNOWN)[link.place],
                levels=states.levels,
                leavers=np.bincount(cell, weights[rows] * values, states.levels.size).reshape(shape),
                leaving_units=np.bincount(cells_of_units, minlength=states.levels.size).reshape(shape),
                level_scores=block.first + states.columns,
                leaver_scores=leaver_scores.reshape(shape),
            )
        joined = Scores.side_by_side(scores).pruned()
        return cls(entry=link.outside[1], resampled=link.resampled[1], tables=tables, scores=joined)


def identity(block: Block) -> str:
    """What a block of transitions is called in both waves."""
    return json.dumps([block.figure.title, block.figure.variable, block.by])


def _columns(figure: Figure, by: str | None) -> set[str]:
    return {figure.variable, *figure.where, *columns_of([by] if by else [])}
