"""Why a calibration has no solution, in terms of the margins, and the nearest setting that has one."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from surveywave.errors import DataError
from surveywave.wording import NAMES_SHOWN

Labels = Sequence[tuple[str, str | None]]

WHERE = "calibration"
MERGE = "merge thin categories with `merge` in [weighting]"
AGREEMENT = 1e-9
MET = 1e-7


def check_categories(labels: Labels, totals: np.ndarray, sums: np.ndarray, masses: np.ndarray) -> None:
    """Refuse a total that no respondent can carry, and respondents whose total is nothing."""
    if empty := np.flatnonzero((masses == 0) & (totals != 0)).tolist():
        margin, category = labels[empty[0]]
        others = [column for column in np.flatnonzero(masses).tolist() if labels[column][0] == margin]
        fix = f"take {margin} out of [weighting], or wait for more returns"
        if category is not None and others:
            fix = _merge_advice(margin, category, [str(labels[column][1]) for column in others]) + ", or " + fix
        raise DataError(WHERE, f"no respondent can carry the total of {_columns(labels, empty)}", fix)
    if len(void := np.flatnonzero((masses > 0) & (sums >= masses * (1 - 1e-12)) & (totals <= 0))):
        raise DataError(
            WHERE,
            f"{_columns(labels, void)} has respondents, but no total above 0 is left for them",
            f"correct the total, or {MERGE}",
        )


def check_agreement(labels: Labels, totals: np.ndarray, masses: np.ndarray, relations: np.ndarray) -> None:
    """Refuse totals that break a relation z·v = 0 which holds among the respondents; each row is one v."""
    sizes = np.abs(relations) * masses
    relations = np.where(sizes > 1e-10 * sizes.max(axis=1, keepdims=True), relations, 0)
    broken = np.abs(relations @ totals) > AGREEMENT * (np.abs(relations) @ np.abs(totals))
    if not broken.any():
        return
    relation = min(relations[broken], key=np.count_nonzero)
    relation = relation / relation[np.flatnonzero(relation)[0]]
    left, right = np.flatnonzero(relation > 0), np.flatnonzero(relation < 0)
    if len(right) and np.allclose(np.abs(relation[relation != 0]), 1):
        first, second = _columns(labels, left), _columns(labels, right)
        raise DataError(
            WHERE,
            f"the margins disagree: {first} adds to {totals[left].sum():,.12g} and {second} to "
            f"{totals[right].sum():,.12g}, though they cover the same respondents",
            f"make {second} add to {totals[left].sum():,.12g}; if the totals are right, {MERGE}",
        )
    raise DataError(
        WHERE,
        f"the margins disagree: {_columns(labels, np.flatnonzero(relation))} determine one another among the "
        "respondents, but their totals do not",
        f"take one of them out of [weighting], or {MERGE}",
    )


def check_met(labels: Labels, totals: np.ndarray, achieved: np.ndarray, sizes: np.ndarray) -> None:
    if len(missed := np.flatnonzero(np.abs(achieved - totals) > MET * sizes)):
        raise DataError(
            WHERE,
            f"the weights miss {_columns(labels, missed)}, which the other margins all but determine",
            f"take {labels[missed[0]][0]} out of [weighting]",
        )


def negative_for_ratio(count: int) -> DataError:
    return DataError(
        WHERE,
        f"the ratio estimator's number is negative for {count} respondents",
        'correct the values, or use method = "linear" in [weighting]',
    )


def empty_in_replicate() -> DataError:
    return DataError(WHERE, "a replicate has no weight left in one of the categories", MERGE)


def unreachable(
    labels: Labels,
    totals: np.ndarray,
    z: sparse.csr_array,
    start: np.ndarray,
    method: str,
    bounds: tuple[float, float] | None,
    setting: str = "bounds",
) -> DataError:
    """The error for a solver that did not converge, with the cause found by linear programming."""
    lower, upper = bounds or (0.0 if method == "raking" else -np.inf, np.inf)
    programme = _Programme.of(z, start, totals)
    margins = np.array([margin for margin, _ in labels])
    if programme.feasible(np.ones(len(totals), dtype=bool), lower, upper):
        widen = f"widen the {setting} [{lower:g}, {upper:g}] a little" if bounds else 'use method = "linear"'
        return DataError(
            WHERE,
            f"{method} calibration did not converge: {_columns(labels, range(len(labels)))} can only just be met",
            f"{widen}, or {MERGE}",
        )
    # Leave out each margin that the conflict does not need; what remains cannot be met together.
    needed = np.ones(len(totals), dtype=bool)
    for margin in reversed(dict.fromkeys(margins)):
        if not programme.feasible(needed & (margins != margin), lower, upper):
            needed &= margins != margin
    last = needed & (margins == margins[needed][-1])
    held = ~last if programme.feasible(~last, lower, upper) else needed & ~last
    nearest = programme.nearest(held, last, lower, upper)
    missed = np.flatnonzero(last & (np.abs(nearest - totals) > 1e-9 * programme.sizes))
    cause = "; ".join(
        f"{_column(labels[column])} cannot go {'below' if nearest[column] > totals[column] else 'above'} "
        f"{nearest[column]:,.7g} but must be {totals[column]:,.7g}"
        for column in missed[:NAMES_SHOWN]
    )
    if len(missed) > NAMES_SHOWN:
        cause += f"; and likewise {len(missed) - NAMES_SHOWN} more"
    if held.any():
        cause = f"with {_columns(labels, np.flatnonzero(held))} met, {cause}"
    otherwise = f"check the totals, {MERGE}, or take {margins[last][0]} out of [weighting]"
    if bounds is None:
        return DataError(
            WHERE,
            f"no positive weights meet the margins: {cause}",
            f'use method = "linear", which allows negative weights; or {otherwise}',
        )
    wider = programme.nearest_bounds(lower, upper)
    if wider is not None and (wider[0] >= 0 or lower < 0):
        works = f"use {setting} = [{wider[0]:g}, {wider[1]:g}], the nearest that work"
    else:
        works = f'no bounds above 0 work, so use method = "linear" without {setting}, which allows negative weights'
    return DataError(WHERE, f"the {setting} [{lower:g}, {upper:g}] cannot be met: {cause}", f"{works}; or {otherwise}")


@dataclass(frozen=True, slots=True)
class _Programme:
    """The margins as a·g = totals, with one g for all the rows that share their z, and each margin scaled to 1."""

    a: sparse.csr_array
    totals: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(cls, z: sparse.csr_array, start: np.ndarray, totals: np.ndarray) -> "_Programme":
        sizes = start @ abs(z)
        sizes[sizes == 0] = 1
        # Equal rows, and in practice no others, have equal products with these irrational numbers.
        signature = z @ (np.sin(np.arange(1, len(totals) + 1) ** 2) / sizes)
        _, first, pattern = np.unique(signature, return_index=True, return_inverse=True)
        a = sparse.diags_array(1 / sizes) @ z[first].T @ sparse.diags_array(np.bincount(pattern, start))
        return cls(sparse.csr_array(a), totals / sizes, sizes)

    def feasible(self, margins: np.ndarray, lower: float, upper: float) -> bool:
        cost = np.zeros(self.a.shape[1])
        return not margins.any() or _minimise(cost, self.a[margins], self.totals[margins], (lower, upper)) is not None

    def nearest(self, held: np.ndarray, free: np.ndarray, lower: float, upper: float) -> np.ndarray:
        """The totals achieved when the `held` margins are met and the `free` ones missed by as little as can be."""
        used, count, extra = held | free, self.a.shape[1], 2 * int(free.sum())
        slack = sparse.eye_array(len(free), format="csr")[used][:, free]
        solution = _minimise(
            np.r_[np.zeros(count), np.ones(extra)],
            sparse.hstack([self.a[used], slack, -slack]),
            self.totals[used],
            np.repeat([(lower, upper), (0, np.inf)], [count, extra], axis=0),
        )
        return self.sizes * (self.totals if solution is None else self.a @ solution[:count])

    def nearest_bounds(self, lower: float, upper: float) -> tuple[float, float] | None:
        """The least widening among: the upper bound alone, the lower alone, and both in proportion."""
        candidates = []
        for centre, below, above in [(lower, 0, 1), (upper, -1, 0), (1, lower - 1, upper - 1), (0, 0, 1)]:
            if (stretch := self._stretch(centre, below, above)) is not None:
                # Rounded outwards with room to spare, since the logit method never reaches its bounds.
                low = math.floor((centre + stretch * below) * 100 - 0.1) / 100 if below else centre
                high = math.ceil((centre + stretch * above) * 100 + 0.1) / 100 if above else centre
                candidates.append((min(low, lower), max(high, upper)))
        return min(candidates, key=lambda pair: (pair[0] < 0 <= lower, pair[1] - pair[0]), default=None)

    def _stretch(self, centre: float, below: float, above: float) -> float | None:
        """The least t for which some g between centre + t·below and centre + t·above meets the margins."""
        count = self.a.shape[1]
        gaps = self.totals - centre * self.a.sum(axis=1)
        solution = _minimise(
            np.r_[np.zeros(count), -1],
            sparse.hstack([self.a, sparse.csr_array(-gaps[:, None])]),
            np.zeros(len(gaps)),
            np.repeat([(below, above), (0, np.inf)], [count, 1], axis=0),
        )
        return None if solution is None or solution[-1] < 1e-6 else 1 / solution[-1]


def _minimise(cost: np.ndarray, a: sparse.sparray, b: np.ndarray, bounds: Any) -> np.ndarray | None:
    from scipy.optimize import linprog

    # HiGHS takes entries under 1e-9 for 0, and its presolve is slow on so few rows and so many columns.
    scale = len(cost)
    result = linprog(
        cost, A_eq=a * scale, b_eq=b * scale, bounds=bounds, method="highs-ipm", options={"presolve": False}
    )
    return result.x if result.success else None


def _merge_advice(margin: str, category: str, filled: list[str]) -> str:
    """A merge that would work: into a filled category that shares most parts with the empty one."""
    parts = category.split(":")
    target = max(reversed(filled), key=lambda name: sum(a == b for a, b in zip(parts, name.split(":"), strict=False)))
    # The categories of `region:turnover` are those of region.
    columns = ":".join(margin.split(":")[: len(parts)])
    example = f'{{ "{columns}" = {{ "{target}" = ["{category}"] }} }}'
    return f"merge it with a category like it in [weighting], as in merge = {example}"


def _column(label: tuple[str, str | None]) -> str:
    return label[0] if label[1] is None else f"{label[0]} ({label[1]})"


def _columns(labels: Labels, columns: Iterable[int]) -> str:
    """Columns by margin, with their categories unless they are the whole margin."""
    chosen: dict[str, list[str | None]] = {}
    for column in columns:
        chosen.setdefault(labels[column][0], []).append(labels[column][1])
    names = []
    for margin, categories in chosen.items():
        whole = len(categories) == sum(name == margin for name, _ in labels)
        more = f" and {len(categories) - NAMES_SHOWN} more" if len(categories) > NAMES_SHOWN else ""
        names.append(margin if whole else f"{margin} ({', '.join(map(str, categories[:NAMES_SHOWN]))}{more})")
    return " and ".join(names)
