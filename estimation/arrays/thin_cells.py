"""The one rule by which strata, response groups and follow-up cells with too few units are merged.

Cells stand in the natural order of their names ("2" before "10"). A thin cell joins the next, and the last joins
the one before. Where names are crossed, as "north:small", cells that agree on the leading parts are joined first.
"""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from surveywave.wording import shortened

from .classes import natural

Path = tuple[str, ...]


def merge_thin(paths: Sequence[Path], counts: np.ndarray, thin: np.ndarray, least: int, within: int = 0) -> np.ndarray:
    """For each cell, the position of the first cell of the run that it is merged into.

    A run that holds a `thin` cell grows until its `counts` reach `least`, or until it holds every cell that shares
    the first `within` parts of its path.
    """
    leaders = np.arange(len(paths))
    if not thin.any():
        return leaders
    order = sorted(range(len(paths)), key=lambda cell: [natural(part) for part in paths[cell]])
    runs = [([cell], int(counts[cell]), bool(thin[cell])) for cell in order]
    for depth in range(max(max(map(len, paths)) - 1, within), within - 1, -1):
        merged = []
        for _, family in groupby(runs, key=lambda run: paths[run[0][0]][:depth]):
            merged.extend(_join_neighbours(list(family), least))
        runs = merged
    for cells, _, _ in runs:
        leaders[cells] = cells[0]
    return leaders


def describe_merges(names: Sequence[str], leaders: np.ndarray, thin: np.ndarray) -> str:
    """As "B with A; D with C", for the thin cells that found a neighbour; empty if none did."""
    runs: dict[int, list[int]] = {}
    for cell in np.flatnonzero(np.bincount(leaders)[leaders] > 1).tolist():
        runs.setdefault(leaders[cell], []).append(cell)
    texts = []
    for run in runs.values():
        first, *rest = sorted(run, key=lambda cell: not thin[cell])
        texts.append(f"{names[first]} with {shortened([names[cell] for cell in rest])}")
    return shortened(texts, "; ")


def _join_neighbours(runs: list[tuple[list[int], int, bool]], least: int) -> list[tuple[list[int], int, bool]]:
    joined: list[tuple[list[int], int, bool]] = []

    def join_last_two() -> None:
        (cells, count, _), (more, extra, _) = joined[-2:]
        cells.extend(more)
        joined[-2:] = [(cells, count + extra, count + extra < least)]

    for run in runs:
        joined.append(run)
        if len(joined) > 1 and joined[-2][2]:
            join_last_two()
    while len(joined) > 1 and joined[-1][2]:
        join_last_two()
    return joined
