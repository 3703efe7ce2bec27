"""Labels as integer codes, and sums over the rows that share a code."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from surveywave.errors import DataError

from . import matrices
from .arguments import column
from .matrices import Matrix, quotient

MISSING = "(missing)"


@dataclass(frozen=True, slots=True)
class Classes:
    """A classification of the rows; `codes` index `labels`, which are in text order with "(missing)" last."""

    codes: np.ndarray
    labels: tuple[str, ...]

    def sums(self, values: np.ndarray | None = None) -> np.ndarray:
        """The sum of `values` in each class, or the count of rows."""
        return np.bincount(self.codes, values, minlength=len(self.labels))

    def take(self, rows: Any) -> "Classes":
        return Classes(self.codes[rows], self.labels)


class Groups:
    """Units sorted into groups by integer codes, with -1 for a unit in none."""

    def __init__(self, codes: np.ndarray, count: int | None = None) -> None:
        self.codes = codes
        self.count = int(codes.max(initial=-1)) + 1 if count is None else count
        self.inside = codes >= 0

    def sums(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.codes + 1, values, self.count + 1)[1:]

    def spread(self, values: np.ndarray, outside: float = 0) -> np.ndarray:
        """Each unit's group's value."""
        return np.append(values, outside)[self.codes]

    def shares(self, values: np.ndarray) -> np.ndarray:
        """Each unit's part of its group's sum, or 0 where that is 0."""
        return quotient(values * self.inside, self.spread(self.sums(values)))

    def matrix(self, values: np.ndarray) -> Matrix:
        """Units × groups, with each unit's value in its group's column."""
        shape, rows = (len(self.codes), self.count), self.inside & (values != 0)
        if shape[0] * shape[1] <= matrices.DENSE_CELLS // 10:
            result = np.zeros(shape)
            result[rows, self.codes[rows]] = values[rows]
            return result
        return sparse.csr_array((values[rows], self.codes[rows], np.append(0, np.cumsum(rows))), shape=shape)

    def members(self) -> sparse.csr_array:
        """Groups × units, for `Linearised.summed`."""
        rows = np.flatnonzero(self.inside)
        return sparse.csr_array((np.ones(len(rows)), (self.codes[rows], rows)), shape=(self.count, len(self.codes)))


def told_apart(cells: Sequence[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """The cells of a crossing, with quotation marks where colons would make two labels alike: "a:b":c and a:"b:c"."""
    alike = Counter(":".join(cell) for cell in set(cells))
    return [
        cell if alike[":".join(cell)] == 1 else tuple(f'"{part}"' if ":" in part else part for part in cell)
        for cell in cells
    ]


def crossed_labels(cells: Sequence[tuple[str, ...]]) -> list[str]:
    labels = [":".join(cell) for cell in cells]
    return labels if len(set(labels)) == len(labels) else [":".join(cell) for cell in told_apart(cells)]


def classify(*variables: Any) -> Classes:
    """The cross-classification by some variables; each is a column, or a list of columns to be stacked."""
    codes, labels = np.zeros(0, dtype=np.int64), [""]
    for position, variable in enumerate(variables):
        if isinstance(variable, list):
            variable = variable[0] if len(variable) == 1 else pd.concat(variable, ignore_index=True)
        found, uniques = pd.factorize(variable)
        texts = [str(unique) for unique in uniques.tolist()]
        order = sorted(range(len(texts)), key=texts.__getitem__)
        rank = np.append(np.argsort(order), len(texts)).astype(np.int64)  # a missing value has code -1
        names = [texts[i] for i in order] + [MISSING] * bool((found < 0).any())
        if position == 0:
            codes, labels = rank[found], names
        else:
            codes, pairs = pd.factorize(codes * len(names) + rank[found], sort=True)
            labels = crossed_labels([(labels[pair // len(names)], names[pair % len(names)]) for pair in pairs])
    return Classes(codes, tuple(labels))


def classes_of(labels: Any) -> Classes:
    if isinstance(labels, Classes):
        return labels
    return classify(np.asarray(labels) if isinstance(labels, list | tuple) else labels)


def labels_of(labels: Any, name: str, length: int) -> Classes:
    """Strata or clusters. Units with no label would pass for one more of them, and are refused."""
    classes = classes_of(labels)
    column(classes.codes, name, length)
    if MISSING in classes.labels[-1:] and (blank := np.count_nonzero(pd.isna(labels))):
        raise DataError(name, f"is missing for {blank:,} units", "give every unit a label")
    return classes


def natural(label: str) -> tuple[list[str], str]:
    """A sort key that puts 5-19 before 20-49."""
    return [part.zfill(30) if at % 2 else part for at, part in enumerate(re.split("([0-9]+)", label))], label
