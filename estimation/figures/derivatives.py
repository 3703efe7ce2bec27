"""The figures' derivatives by every row's weight and by every imputed value, gathered into matrices."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from surveywave.terms import category_term

from ..arrays.linearised import Linearised
from ..arrays.matrices import Entries, Matrix, assemble, dense, quotient, scale_rows, side_by_side
from ..editing.imputation import ImputationCells
from ..editing.items import Item, Items
from .domains import crossed
from .formulas import Statistic as Statistic
from .item_variance import DONORS, ItemErrors


@dataclass(frozen=True, slots=True, kw_only=True)
class Derivatives:
    """Rows x figures. Part of ∂figure/∂weight is through the imputed values: the cells' residuals @ `coefficients`."""

    linearised: Linearised
    cells: Sequence[ImputationCells] = ()  # of each imputed variable
    coefficients: Matrix = None  # cells x figures: ∂figure/∂(the cell's coefficient)
    errors: ItemErrors


def differentiate(statistics: Sequence[Statistic], items: Items, reach: np.ndarray) -> Derivatives:
    """`reach` is the share of each row's own variance that the chain leaves out as not due to sampling or response."""
    weights = items.rows.weights
    shape = (len(weights), sum(statistic.block.width for statistic in statistics))
    scale = np.abs(weights) * np.sqrt(reach)
    slopes: dict[str, list[Entries]] = defaultdict(list)
    seen: dict[str, list[Entries]] = defaultdict(list)
    for statistic in statistics:
        block = statistic.block
        if statistic.unanswered is not None:
            if statistic.unanswered.any():
                rows, columns, values = statistic.entries
                lead = np.searchsorted(items.rows.unit, items.rows.unit[rows]) if block.figure.of_units else rows
                seen["quantiles"].append((lead, columns, values * scale[rows] * np.sqrt(statistic.unanswered)))
            continue
        for name, slope in statistic.slopes.items():
            item = items[name]
            if item.imputed is not None and item.response is not None:
                taking = ~item.reported[block.rows]
                rows = block.rows[taking]
                values = slope[taking] * item.response[rows]
                slopes[name].append(_onto_lead(item, weights, (rows, block.first + block.domain[taking], values)))
        named = [*block.figure.measured, *block.figure.where, *(category_term(block.by).categories if block.by else ())]
        for name in sorted(frozenset().union(*(items[name].hot_decks for name in named if name in items.done))):
            (rows, columns, values), inflation = _about_their_mean(statistic, items[name], items)
            slopes[name].append((rows, columns, values * inflation))
            # The value drawn and the true one each differ from the class's mean, independently.
            seen[f"hot deck {name}"].append((rows, columns, values * scale[rows] * np.sqrt(2 * inflation)))

    terms = {name: Linearised.of(assemble(entries, shape)) for name, entries in seen.items()}
    direct = _direct(statistics, shape)
    unseen, cells, coefficients = {}, [], []
    for name, entries in slopes.items():
        imputed, slope_matrix = items[name].imputed, assemble(entries, shape)
        assert imputed is not None
        cells.append(imputed.cells)
        coefficients.append(imputed.cells.loads.T @ scale_rows(slope_matrix, weights))
        if imputed.error is not None:
            age = np.nan_to_num(items[name].age, posinf=1)  # type: ignore[arg-type]
            unseen[name] = Linearised.of(scale_rows(slope_matrix, scale * imputed.error * np.sqrt(age)))
    if not cells:
        return Derivatives(linearised=direct, errors=ItemErrors(figures=shape[1], seen=terms, unseen={}, items={}))
    residuals = side_by_side([cell.residuals for cell in cells])
    if direct.is_dense:
        stacked = np.vstack([dense(part) for part in coefficients])
    else:
        stacked = sparse.vstack([sparse.csr_array(part) for part in coefficients], format="csc")
    linearised, through_donors = direct.with_and_only(residuals, stacked)
    terms[DONORS] = through_donors.times(scale)
    return Derivatives(
        linearised=linearised,
        cells=cells,
        coefficients=stacked,
        errors=ItemErrors(figures=shape[1], seen=terms, unseen=unseen, items=items.done),
    )


def _direct(statistics: Sequence[Statistic], shape: tuple[int, int]) -> Linearised:
    values = assemble((statistic.entries for statistic in statistics), shape)
    basis, coefficients, count = [], [], 0
    for statistic in statistics:
        if statistic.common is not None:
            block, columns = statistic.block, np.arange(statistic.block.width)
            basis.append((block.rows, count + block.domain, statistic.common))
            shares = np.nan_to_num(statistic.estimate)
            coefficients.append((count + columns // len(block.parts), block.first + columns, -shares))
            count += len(block.domains)
    if not count:
        return Linearised.of(values)
    return Linearised.of(values, assemble(basis, (shape[0], count)), assemble(coefficients, (count, shape[1])))


def replicate_deviations(
    statistics: Sequence[Statistic], derivatives: Derivatives, weights: np.ndarray, replicates: np.ndarray
) -> np.ndarray:
    """Figures x replicates: each replicate's figure less the estimate, with every imputation coefficient refitted."""

    linearised, beyond = derivatives.linearised, []
    deviations = (linearised.cross(replicates) - linearised.cross(weights[:, None])).T
    for cells in derivatives.cells:
        totals = cells.shares.T @ replicates
        moved = cells.residuals.T @ replicates - (cells.residuals.T @ weights)[:, None]
        beyond.append(moved / np.where(totals == 0, 1, totals) - moved)  # what refitting adds to the linear part
    if beyond:
        deviations += derivatives.coefficients.T @ np.vstack(beyond)
    for statistic in statistics:
        block = statistic.block
        if statistic.bottom is not None:
            bottom = sparse.csr_array(
                (statistic.bottom, (block.domain, block.rows)), shape=(len(block.domains), len(weights))
            )
            shrinkage = quotient((bottom @ weights)[:, None], bottom @ replicates)
            deviations[block.columns] *= np.repeat(shrinkage, len(block.parts), axis=0)
    return deviations


def _onto_lead(item: Item, weights: np.ndarray, entries: Entries) -> Entries:
    """A value imputed once for a unit acts through all its members' rows."""
    rows, columns, values = entries
    if item.lead is None:
        return entries
    return item.lead[rows], columns, values * weights[rows] / weights[item.lead[rows]]


def _about_their_mean(statistic: Statistic, item: Item, items: Items) -> tuple[Entries, np.ndarray]:
    """The hot deck's recipients' entries, less the mean of the n who differ only in their draw, and n/(n − 1).

    A recipient who is alone in that keeps its entries, which errs towards a larger variance.
    """
    assert item.imputed is not None
    block, weights, name = statistic.block, items.rows.weights, item.variable.name
    takers = np.flatnonzero(item.imputed.classes >= 0)
    place = np.full(len(weights), -1)
    place[takers] = np.arange(len(takers))
    taking = (place if item.lead is None else place[item.lead]) >= 0
    rows, columns, values = _onto_lead(item, weights, statistic.whole_entries(taking))
    own = assemble([(place[rows], columns - block.first, values)], (len(takers), block.width))

    cuts = category_term(block.by).categories if block.by else ()
    fixed = [cut for cut in cuts if cut not in items.done or name not in items[cut].hot_decks]
    domain = (block.everywhere if len(fixed) == len(cuts) else crossed(items, fixed, {})[0])[takers] + 1
    _, group, number = np.unique(
        item.imputed.classes[takers] * (domain.max(initial=0) + 1) + domain, return_inverse=True, return_counts=True
    )
    w = np.abs(weights[takers])
    averaging = w / np.bincount(group, w)[group] * (number[group] > 1)
    means = sparse.csr_array((averaging, (group, np.arange(len(takers)))), shape=(len(number), len(takers))) @ own
    centred = sparse.coo_array(own - means[group])
    inflation = (number / np.maximum(number - 1, 1))[group]
    return (takers[centred.row], block.first + centred.col, centred.data), inflation[centred.row]
