"""The cells in which weight passes to respondents, and what is done where one has too few of them.

Within a stratum, cells are merged until each has two respondents. A stratum with none passes its weight to a
neighbour. One with a single respondent, or a single responding cluster, keeps its weight, and is pooled with a
neighbour for the variance, since its deviations from its own mean would be 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surveywave.errors import SurveyError
from surveywave.notes import Note

from ..arrays.classes import Groups
from ..arrays.thin_cells import Path, describe_merges, merge_thin

WORDS = {
    "eligibility": ("unit of known eligibility", "units of known eligibility"),
    "response": ("respondent", "respondents"),
    "follow-up": ("answer to the follow-up", "answers to the follow-up"),
}


@dataclass(frozen=True, kw_only=True)
class ResponseCells:
    """A path is the kind of unit, the stratum, then the group."""

    codes: np.ndarray  # for each unit, or -1
    paths: Sequence[Path]
    names: Sequence[str]
    stratum_parts: int  # how many leading parts of a path name the kind and the stratum
    base: np.ndarray | None = None  # the measure's total over the frame, or NaN where the sample must estimate it
    clusters: np.ndarray | None = None  # each unit's

    @cached_property
    def groups(self) -> Groups:
        return Groups(self.codes, len(self.paths))

    @property
    def totals(self) -> np.ndarray:
        return np.full(len(self.paths), np.nan) if self.base is None else self.base

    def thin(self, inside: np.ndarray, responded: np.ndarray, least: int) -> np.ndarray:
        """The cells with fewer respondents than `least`, unless those stand for nobody else."""
        answers = self.groups.sums(responded)
        return (answers < least) & ((answers < self.groups.sums(inside)) | (self.totals > 0))

    def joined(self, leaders: np.ndarray) -> "ResponseCells":
        """Each cell merged into its leader, or dropped where that is -1."""
        first, position = np.unique(leaders[leaders >= 0], return_inverse=True)
        runs = Groups(np.full(len(leaders), -1), len(first))
        runs.codes[leaders >= 0] = position
        others = np.bincount(position) - 1
        return replace(
            self,
            codes=self.groups.spread(runs.codes, -1),
            paths=[self.paths[c] for c in first],
            names=[self.names[c] + (f" and {n} more" if n else "") for c, n in zip(first, others, strict=True)],
            base=runs.sums(np.nan_to_num(self.totals)),
        )


def merge_cells(
    cells: ResponseCells, inside: np.ndarray, responded: np.ndarray, role: str
) -> tuple[ResponseCells, list[Note]]:
    """Cells that each have a respondent, and the record of it. Their `base` is 0 where there is none."""
    one, many = WORDS[role]
    live = (cells.groups.sums(inside) > 0) | (cells.totals > 0)
    if live.any() and not responded.any():
        what = f"there is no {one} to carry the others' weight"
        raise SurveyError("the weights", what, "run again when returns are in")
    cells, notes = cells.joined(np.where(live, np.arange(len(live)), -1)), []
    for least, within, code, text in (
        (2, cells.stratum_parts, "groups_merged", f"Groups with fewer than two {many} were merged with a neighbour"),
        (1, 0, "strata_merged", f"Strata with no {one} passed their weight to a neighbour, which may bias both"),
    ):
        if (thin := cells.thin(inside, responded, least)).any():
            leaders = merge_thin(cells.paths, cells.groups.sums(responded), thin, least, within)
            if merges := describe_merges(cells.names, leaders, thin):
                notes.append(Note(code, f"{text}: {merges}."))
                cells = cells.joined(leaders)
    return cells, notes


def pool_cells(
    cells: ResponseCells, inside: np.ndarray, responded: np.ndarray, role: str
) -> tuple[Groups, np.ndarray, list[Note]]:
    """The pools of respondents, the lone respondents who need them, and the record of it."""
    thin, counts, what = cells.thin(inside, responded, 2), cells.groups.sums(responded), WORDS[role][0]
    clusters = np.arange(len(inside)) if cells.clusters is None else cells.clusters
    if cells.clusters is not None:
        number: dict[Path, int] = {}
        stratum = np.array([number.setdefault(path[: cells.stratum_parts], len(number)) for path in cells.paths], int)
        strata = Groups(cells.groups.spread(stratum, -1), len(number))
        single = (_distinct(strata, clusters, responded) == 1) & (_distinct(strata, clusters, inside) > 1)
        thin, counts, what = thin | single[stratum], counts * ~single[stratum], f"{what}, or one cluster of them,"
    lone = responded & (cells.groups.spread(thin) > 0)
    if not thin.any():
        return Groups(np.full(len(inside), -1), 0), lone, []
    leaders = merge_thin(cells.paths, counts, thin, 2)
    pools = Groups(np.where(responded, cells.groups.spread(leaders, -1), -1), len(leaders))
    useful = (_distinct(pools, clusters, responded) > 1) & (pools.sums(lone) > 0)
    pools = Groups(pools.spread(np.where(useful, np.cumsum(useful) - 1, -1), -1))
    text = f"Strata with one {what} keep their weight, and are compared with a neighbour for the standard errors"
    merges = describe_merges(cells.names, leaders, thin)
    return pools, lone, [Note("strata_pooled", f"{text}: {merges}.")] if pools.count else []


def _distinct(groups: Groups, clusters: np.ndarray, units: np.ndarray) -> np.ndarray:
    """How many clusters these units lie in, for each group."""
    units = units & groups.inside
    pairs = np.unique(clusters[units] * groups.count + groups.codes[units])
    return np.bincount(pairs % max(groups.count, 1), minlength=groups.count)
