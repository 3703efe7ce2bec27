"""The predictors of a response model as a sparse matrix with named columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from surveywave.errors import SettingsError
from surveywave.notes import Note
from surveywave.terms import Term, category_term, columns_of, number_term, previous_of

from ..arrays.arguments import amounts
from ..arrays.classes import MISSING, Classes, classify

INTERCEPT = "(Intercept)"
MAX_COLUMNS = 2000
DENSE_COLUMNS = 32  # up to here, dense products are quicker than sparse ones
DENSE_CELLS = 20_000_000
COLLINEAR = 1e-10  # the share of a column's sum of squares that the earlier columns must leave unexplained


class Column(NamedTuple):
    name: str
    term: str


@dataclass(frozen=True, kw_only=True)
class ModelMatrix:
    """An intercept, each category but the first, then the numbers."""

    values: Any  # rows x columns: a CSR array, or a dense one where that is quicker
    columns: tuple[Column, ...]
    classes: dict[str, Classes]  # each categorical term, with all its categories
    numbers: dict[str, np.ndarray]  # each numeric term, transformed and with its gaps filled
    within: dict[str, Classes]  # the categories of the terms written "category:number"
    population_means: np.ndarray | None = None
    population_shares: dict[str, np.ndarray] | None = None  # of each of `classes`
    notes: tuple[Note, ...] = ()

    def __len__(self) -> int:
        return int(self.values.shape[0])

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(column.name for column in self.columns)

    def take(self, rows: np.ndarray) -> "ModelMatrix":
        """The same columns for some of the rows, given as positions or a mask."""
        return replace(
            self,
            values=self.values[rows],
            classes={term: classes.take(rows) for term, classes in self.classes.items()},
            numbers={term: values[rows] for term, values in self.numbers.items()},
            within={term: classes.take(rows) for term, classes in self.within.items()},
        )


def model_matrix(
    data: pd.DataFrame,
    categories: Sequence[str] = (),
    numbers: Sequence[str] = (),
    *,
    population: pd.DataFrame | None = None,
    population_weight: np.ndarray | None = None,
) -> ModelMatrix:
    """Code the predictors as R's `glm` does, naming the columns `variable=category`.

    No unit is dropped. A missing category is a category. A number that is missing, or outside the domain of its
    `log` or `sqrt`, is set to the median of the others and marked by a column of its own, so those units get
    their own level of response.

    Parameters
    ----------
    data : DataFrame
        A row for each sampled unit.
    categories : sequence of str
        Category columns, or crossings such as "region:size".
    numbers : sequence of str
        Number columns, also as "log(x)" or "sqrt(x)".
    population : DataFrame, optional
        The same columns for the whole population. The matrix then also holds the population's mean of each column.
    population_weight : array_like, optional
        The weight of each row of `population` in those means.

    Returns
    -------
    ModelMatrix
        The `predictors` of a `Response`.

    Examples
    --------
    >>> import pandas as pd
    >>> from surveywave import estimation as sw
    >>> data = pd.DataFrame({"region": ["north", "south", "south"], "staff": [3, 10, 40]})
    >>> [column.name for column in sw.model_matrix(data, ["region"], ["log(staff)"]).columns][1:]
    ['region=south', 'log(staff)']
    """
    n = len(data)
    sources = [data] if population is None else [data, population]
    size = 0 if population is None else len(population)
    weight = amounts(1 if population_weight is None else population_weight, "population_weight", size)
    share = weight / (weight.sum() or 1)
    for name in columns_of(categories, numbers):
        if not all(name in source for source in sources):
            raise SettingsError("the predictors", f"there is no column {name}", "add it, or correct its name")
    columns, notes = [Column(INTERCEPT, INTERCEPT)], []
    means: list[np.ndarray] = [np.ones(1)]
    entries = [(np.zeros(n, dtype=np.int64), np.ones(n))]  # for each term, every row's column and value

    def add(term: str, names: Sequence[str], codes: np.ndarray, values: np.ndarray) -> None:
        if names:
            entries.append((len(columns) + codes[:n], values[:n]))
            means.append(np.bincount(codes[n:], values[n:] * share, minlength=len(names)))
            columns.extend(Column(name, term) for name in names)

    classes, shares, plain, within = {}, {}, {}, {}
    for term in dict.fromkeys(categories):
        parts = category_term(term).categories
        found = classify(*([source[part] for source in sources] for part in parts))
        classes[term] = found.take(slice(n))
        shares[term] = found.take(slice(n, None)).sums(share)
        add(
            term,
            [f"{term}={label}" for label in found.labels[1:]],
            np.maximum(found.codes - 1, 0),
            1.0 * (found.codes > 0),
        )
        if blank := int(np.any([data[part].isna().to_numpy() for part in parts], axis=0).sum()):
            text = f"The predictor {term} is missing for {blank:,} of {n:,} units, which form a category of their own."
            notes.append(Note("PREDICTOR_MISSING", text))

    zeros = np.zeros(n + size, dtype=np.int64)
    for term in dict.fromkeys(numbers):
        parsed = number_term(term)
        groups, number = parsed.categories, term.rpartition(":")[2].strip()
        values, gaps = _number(parsed, sources)
        plain[term] = values[:n]
        if groups:
            found = classify(*([source[group] for source in sources] for group in groups))
            within[term] = found.take(slice(n))
            add(term, [f"{':'.join(groups)}={label}:{number}" for label in found.labels], found.codes, values)
        else:
            add(term, [term], zeros, values)
        for label, gap in gaps.items():
            name = f"{number}={label}"
            if gap.any() and name not in (column.name for column in columns):
                add(term, [name], zeros, 1.0 * gap)
                notes.append(_gap_note(number, label, int(gap[:n].sum()), n))

    if len(columns) > MAX_COLUMNS:
        widest = pd.Series([column.term for column in columns]).value_counts().index[0]
        raise SettingsError(
            "the response model",
            f"its predictors make {len(columns):,} columns, most of them from {widest}; the limit is {MAX_COLUMNS:,}",
            f"group {widest} into fewer categories, or list it under numbers if it is an amount",
        )
    return ModelMatrix(
        values=_assemble(entries, len(columns)),
        columns=tuple(columns),
        classes=classes,
        numbers=plain,
        within=within,
        population_means=None if population is None else np.concatenate(means),
        population_shares=None if population is None else shares,
        notes=tuple(notes),
    )


def independent_columns(gram: np.ndarray) -> np.ndarray:
    """Positions of the columns that the earlier ones do not explain, from their cross-products."""
    used = np.flatnonzero(np.diag(gram) > 0)
    scale = np.sqrt(np.diag(gram)[used])
    unit = gram[np.ix_(used, used)] / np.outer(scale, scale)
    try:
        if (np.diag(np.linalg.cholesky(unit)) ** 2 > COLLINEAR).all():
            return used
    except np.linalg.LinAlgError:
        pass
    factor = np.zeros_like(unit)
    kept = []
    for j in range(len(used)):
        rest = unit[j:, j] - factor[j:, :j] @ factor[j, :j]
        if rest[0] > COLLINEAR:
            factor[j:, j] = rest / np.sqrt(rest[0])
            kept.append(j)
    return used[kept]


def _number(term: Term, sources: list[pd.DataFrame]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    raw = np.concatenate([source[term.number].to_numpy(dtype=float, na_value=np.nan) for source in sources])
    with np.errstate(all="ignore"):
        values = raw.copy() if term.transform is None else np.log(raw) if term.transform == "log" else np.sqrt(raw)
    usable = np.isfinite(values)
    if usable.all():
        return values, {}
    values[~usable] = np.median(values[usable]) if usable.any() else 0.0
    return values, {MISSING: ~np.isfinite(raw), "(undefined)": np.isfinite(raw) & ~usable}


def _gap_note(number: str, label: str, count: int, n: int) -> Note:
    code, state = ("PREDICTOR_MISSING", "is missing")
    if label != MISSING:
        code, state = "PREDICTOR_UNDEFINED", "is undefined, as the number is zero or negative,"
    if not count:
        return Note(code, f"The predictor {number} {state} for some units outside the sample.", "info")
    text = f"The predictor {number} {state} for {count:,} of {n:,} units, which get a coefficient of their own."
    # New units never have an earlier answer.
    return Note(
        code, text, "info" if label == MISSING and previous_of(number_term(number).number or "") else "fallback"
    )


def _assemble(entries: list[tuple[np.ndarray, np.ndarray]], width: int) -> Any:
    n = len(entries[0][0])
    if width <= DENSE_COLUMNS and n * width <= DENSE_CELLS:
        dense = np.zeros((n, width))
        for columns, values in entries:
            dense[np.arange(n), columns] = values
        return dense
    columns, values = (np.column_stack(part).ravel() for part in zip(*entries, strict=True))
    matrix = sparse.csr_array((values, columns, np.arange(n + 1) * len(entries)), shape=(n, width))
    matrix.eliminate_zeros()
    return matrix
