"""Imputation of missing items within classes, with what a variance needs to know about it.

Every method fits one coefficient in each cell (a method in a class) to the cell's donors. A figure depends on a
donor's weight through that coefficient as well as directly, which is the linearisation of Kim and Rao (2009).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays.matrices import Matrix, assemble
from .expected import LAST, USUAL, ratio_oddness
from .questionnaire import hot_deck
from .take_alls import take_all_errors

# Residual variance grows as one of these powers of the predictor.
POWERS = (0.0, 1.0, 1.5, 2.0)
# A class's residual variance leans on that of all classes as if on this many more donors.
POOLED_DONORS = 2
# No single donor decides. One that is this odd is passed over if it would move its class's coefficient by this share,
VERY_ODD, DECISIVE = 5, 0.05
# and a class's largest residual counts for at most this many standard deviations of the others.
FARTHEST, LEAST_DONORS = 4, 10


@dataclass(frozen=True, slots=True, kw_only=True)
class Method:
    """Imputes β·x, with β = Σw·y / Σw·x over the donors of the class. `x` is NaN where a row has none."""

    name: str
    x: np.ndarray
    recipients: np.ndarray | None = None  # a mask, if only some rows may be imputed in this way
    donors: np.ndarray | None = None  # a mask, if only some may be donors


@dataclass(frozen=True, slots=True, kw_only=True)
class ImputationCells:
    """How the cells' coefficients move with the weights. All three matrices are rows x cells.

    Under other weights w*, β* − β = (w* − w)′·residuals / w*′·shares. A hot deck's cells have no shares, and move
    by the numerator alone.
    """

    residuals: Matrix  # ∂β/∂w: a donor's residual over the cell's Σw·x
    shares: Matrix  # a donor's x over the cell's Σw·x
    loads: Matrix  # ∂(imputed value)/∂β


@dataclass(frozen=True, slots=True, kw_only=True)
class Imputed:
    """One variable after imputation, with a value in each array for every row."""

    values: np.ndarray  # numbers, or codes of categories; NaN or -1 where nothing could be imputed
    method: np.ndarray  # text; empty for a row that was not imputed
    classes: np.ndarray  # numbers the pools of donors that recipients drew on; -1 for other rows
    cells: ImputationCells
    widened: int  # recipients whose own class had no donor
    passed_over: int = 0  # odd donors, each of which would have decided a coefficient
    error: np.ndarray | None = None  # the standard deviation of an imputed number about the true one
    scores: np.ndarray | None = None  # a donor's residual over its standard deviation, NaN for other rows


@dataclass(frozen=True, slots=True, kw_only=True)
class _Fit:
    donors: np.ndarray  # positions
    usable: np.ndarray  # for each class
    slope: np.ndarray  # for each class
    total: np.ndarray  # Σw·x of each class
    residuals: np.ndarray  # for each donor, enlarged for the degree of freedom that the slope took
    deviation: np.ndarray  # for every row, of y about its prediction


def ratio_fits_better(y: np.ndarray, x: np.ndarray, weights: np.ndarray) -> bool:
    """Whether a ratio to x leaves smaller weighted residuals than a mean does; a tie goes to the ratio."""
    known = ~(np.isnan(y) | np.isnan(x)) & (weights != 0)
    y, x, w = y[known], x[known], weights[known]
    if (w * x).sum() == 0 or w.sum() == 0:
        return False
    by_ratio, by_mean = y - x * (w * y).sum() / (w * x).sum(), y - (w * y).sum() / w.sum()
    return bool(np.square(w * by_ratio).sum() <= np.square(w * by_mean).sum() * (1 + 1e-9))


def impute_numbers(
    y: np.ndarray,
    weights: np.ndarray,
    *,
    donors: np.ndarray,
    recipients: np.ndarray,
    methods: Sequence[Method],
    classes: Sequence[np.ndarray],
    fallbacks: Sequence[Method] = (),
    guessed: np.ndarray | None = None,
    take_alls: np.ndarray | None = None,
) -> Imputed:
    """Give each recipient the first of `methods` that has a predictor for it and a donor in its class.

    `classes` are integer codes, from the finest grouping to the widest. All methods are tried in one grouping
    before the next, and `fallbacks` likewise once `methods` have failed in every grouping.

    `guessed` marks rows whose last value was itself imputed without any answer from them. Such a value is
    carried forward, but is no better known for that, so it takes the error of the next method in the list.
    Recipients that are `take_alls` get the errors that the largest donors show.
    """
    size = len(y)
    values, method = np.where(recipients, np.nan, y), np.full(size, "", dtype=object)
    error, scores, pools = np.zeros(size), np.full(size, np.nan), np.full(size, -1)
    open_value, open_error = recipients.copy(), recipients.copy()
    cells, widened, passed_over = _CellList(size), 0, np.zeros(size, dtype=bool)
    attempts = [(way, level) for tier in (methods, fallbacks) for level in range(len(classes)) for way in tier]
    for way, level in attempts:
        codes = classes[level]
        if not open_error.any():
            break
        known = ~np.isnan(way.x)
        wanting = open_error & known & (True if way.recipients is None else way.recipients)
        giving = donors & known & (True if way.donors is None else way.donors)
        if not (wanting.any() and giving.any()):
            continue
        deciding = _deciding(y, way, weights, giving, codes)
        passed_over |= deciding & np.isin(codes, codes[wanting]) if deciding.any() else False
        fit = _fit(y, way.x, weights, np.flatnonzero(giving & ~deciding), codes)
        served = wanting & fit.usable[codes]
        new = served & open_value
        values[new], method[new] = fit.slope[codes[new]] * way.x[new], way.name
        pools[new] = cells.count + codes[new]
        widened += int(new.sum()) if level else 0
        open_value &= ~served
        if way.name == "previous":
            served = served if guessed is None else served & ~guessed
        else:
            unscored = np.isnan(scores[fit.donors]) & (fit.deviation[fit.donors] > 0)
            scores[fit.donors[unscored]] = fit.residuals[unscored] / fit.deviation[fit.donors[unscored]]
        error[served] = fit.deviation[served]
        if take_alls is not None and (large := served & take_alls).any():
            predicted = fit.slope[codes] * way.x
            error[large] = take_all_errors(predicted, fit.deviation, large, fit.donors, fit.residuals, weights)
        open_error &= ~served

        takers = np.flatnonzero(served)
        needed = np.bincount(codes[takers], minlength=len(fit.slope))[codes[fit.donors]] > 0
        givers = fit.donors[needed]
        total = fit.total[codes[givers]]
        cells.add(
            len(fit.slope),
            donors=(givers, codes[givers], fit.residuals[needed] / total, way.x[givers] / total),
            recipients=(takers, codes[takers], way.x[takers]),
        )
    return Imputed(
        values=values,
        method=method,
        classes=pools,
        cells=cells.joined(),
        widened=widened,
        passed_over=int(passed_over.sum()),
        error=error,
        scores=scores,
    )


def impute_categories(
    codes: np.ndarray,
    weights: np.ndarray,
    *,
    donors: np.ndarray,
    recipients: np.ndarray,
    uniform: np.ndarray,
    classes: Sequence[np.ndarray],
    allowed: np.ndarray | None = None,
) -> Imputed:
    """A weighted random hot deck in `classes`, which run from the finest grouping to the widest.

    `allowed` is recipients x categories, and rules out what contradicts a row's other answers, such as "not
    working" beside hours of work. The unconstrained recipients then draw the ruled-out categories more often, so
    that all recipients together still get the donors' distribution.
    """
    size, count = len(codes), int(codes.max()) + 1
    donors = donors & (weights > 0)
    values, depth = np.where(recipients, -1, codes), np.full(size, -1)
    ranked = pd.Series(codes)

    def draw(takers: np.ndarray, chances: np.ndarray) -> None:
        for level, grouping in enumerate(classes):
            waiting = takers & (values < 0)
            if waiting.any():
                chosen = hot_deck(
                    ranked, donors=donors, recipients=waiting, uniform=uniform, classes=grouping, weights=chances
                )
                found = chosen >= 0
                values[found], depth[found] = codes[chosen[found]], level

    tilt = np.ones(count)
    if allowed is not None and donors.any():
        pattern = np.full(size, -1)
        patterns, pattern[recipients] = np.unique(allowed[:, :count], axis=0, return_inverse=True)
        for number in np.flatnonzero(~patterns.all(axis=1)):
            draw(pattern == number, weights * patterns[number][codes])
        drawn = depth >= 0
        expected = (
            np.bincount(codes[donors], weights[donors], count) * weights[recipients].sum() / weights[donors].sum()
        )
        taken = np.bincount(values[drawn], weights[drawn], count)
        tilt = np.clip(1 - np.divide(taken, expected, out=np.zeros(count), where=expected > 0), 1e-9, 1)
    if donors.any():
        draw(recipients, weights * tilt[codes])

    cells, pools = _CellList(size), np.full(size, -1)
    for level, grouping in enumerate(classes):
        takers = np.flatnonzero(depth == level)
        if len(takers):
            pools[takers] = cells.count + grouping[takers]
            _add_proportions(cells, values, weights, np.flatnonzero(donors), takers, grouping, count)
    return Imputed(
        values=values,
        method=np.where(depth >= 0, "hot_deck", "").astype(object),
        classes=pools,
        cells=cells.joined(),
        widened=int((depth > 0).sum()),
    )


def _deciding(y: np.ndarray, way: Method, weights: np.ndarray, donors: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """The donors that are very odd, and whose class's coefficient would be quite another without them."""
    top, bottom = (np.where(donors, weights * values, 0) for values in (y, way.x))
    tops, bottoms = (np.bincount(codes, values)[codes] for values in (top, bottom))
    # Cross-multiplied: |β with the donor − β without| > DECISIVE·|β without|. A lone donor always decides.
    moves = np.abs(top * bottoms - bottom * tops) >= DECISIVE * np.abs((tops - top) * bottoms)
    if not (moves := moves & donors).any() or donors.sum() < LEAST_DONORS:
        return np.zeros(len(y), dtype=bool)
    basis = {"previous": LAST, "mean": USUAL}.get(way.name, way.name)
    return moves & (np.abs(ratio_oddness(np.where(donors, y, np.nan), way.x, codes, basis)) > VERY_ODD)


def _fit(y: np.ndarray, x: np.ndarray, weights: np.ndarray, donors: np.ndarray, codes: np.ndarray) -> _Fit:
    count = int(codes.max()) + 1
    group, yd, xd, w = codes[donors], y[donors], x[donors], weights[donors]
    number = np.bincount(group, minlength=count)
    total = np.bincount(group, w * xd, count)
    # Where gains and losses nearly cancel, a ratio of their sums can be anything.
    usable = np.abs(total) > 0.5 * np.bincount(group, np.abs(w * xd), count)
    slope = np.divide(np.bincount(group, w * yd, count), total, out=np.zeros(count), where=usable)
    residuals = (yd - slope[group] * xd) * np.sqrt(number / np.maximum(number - 1, 1))[group]
    alone = number[group] == 1
    if alone.any() and total.sum() != 0:
        # A lone donor fits exactly, which would pass for certainty: measure it against all classes.
        residuals[alone] = (yd - xd * (w * yd).sum() / total.sum())[alone]
    kept = usable[group]
    if kept.sum() < 2:
        deviation = np.abs(slope[codes] * x)
    else:
        deviation = _deviation(residuals[kept], x, donors[kept], codes, count)
    return _Fit(
        donors=donors[kept], usable=usable, slope=slope, total=total, residuals=residuals[kept], deviation=deviation
    )


def _deviation(residuals: np.ndarray, x: np.ndarray, donors: np.ndarray, codes: np.ndarray, count: int) -> np.ndarray:
    """σ_class·|x|^(γ/2) for every row, with the γ of greatest normal likelihood.

    The power matters most for a missing take-all, which may be far larger than any donor.
    """
    group, squares = codes[donors], residuals**2
    if not squares.any():
        return np.zeros(len(x))
    number = np.bincount(group, minlength=count)
    sizes = np.abs(x[donors])
    floor = 0.1 * np.median(sizes[sizes > 0])
    logs = np.log(np.maximum(sizes, floor))
    fits = []
    for power in POWERS if np.ptp(logs) > 0 else POWERS[:1]:
        scaled = squares * np.exp(-power * logs)
        capped = _capped(scaled, group, number)
        sums = np.bincount(group, capped, count)
        variance = (sums + POOLED_DONORS * sums.sum() / len(group)) / (number + POOLED_DONORS)
        deviance = (number * np.log(variance) + sums / variance).sum() + power * logs.sum()
        deviance += FARTHEST * np.log(scaled[capped < scaled] / capped[capped < scaled]).sum()  # as in a heavy tail
        fits.append((deviance, power, variance))
    _, power, variance = min(fits, key=lambda fit: fit[0])
    return np.sqrt(variance[codes] * np.maximum(np.abs(x), floor) ** power)


def _capped(squares: np.ndarray, group: np.ndarray, number: np.ndarray) -> np.ndarray:
    """Squared residuals, with each class's largest held to FARTHEST standard deviations of the others.

    Where the tails are heavy throughout, the limit rises to the third largest of all, so that little is lost.
    """
    if len(squares) < LEAST_DONORS:
        return squares
    largest = np.zeros(len(number))
    np.maximum.at(largest, group, squares)
    rest, others = np.maximum(np.bincount(group, squares, len(number)) - largest, 0), np.maximum(number - 1, 0)
    if not rest.any():
        return squares
    usual = ((rest + POOLED_DONORS * rest.sum() / others.sum()) / (others + POOLED_DONORS))[group]
    return np.minimum(squares, usual * max(FARTHEST**2, np.partition(squares / usual, -3)[-3]))


class _CellList:
    """Collects the entries of `ImputationCells`, a group of cells at a time."""

    def __init__(self, rows: int) -> None:
        self.rows, self.count = rows, 0
        nowhere, nothing = np.zeros(0, dtype=int), np.zeros(0)
        self.donors = [(nowhere, nowhere, nothing, nothing)]
        self.recipients = [(nowhere, nowhere, nothing)]

    def add(
        self,
        count: int,
        donors: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
        recipients: tuple[np.ndarray, np.ndarray, np.ndarray],
    ) -> None:
        """Donors are (row, cell, residual, share), and recipients (row, cell, load)."""
        self.donors.append((donors[0], donors[1] + self.count, donors[2], donors[3]))
        self.recipients.append((recipients[0], recipients[1] + self.count, recipients[2]))
        self.count += count

    def joined(self) -> ImputationCells:
        givers, given, residuals, shares = map(np.concatenate, zip(*self.donors, strict=True))
        takers, taken, loads = map(np.concatenate, zip(*self.recipients, strict=True))
        used = np.bincount(taken, minlength=self.count) > 0
        place, shape = np.cumsum(used) - 1, (self.rows, int(used.sum()))
        return ImputationCells(
            residuals=assemble([(givers, place[given], residuals)], shape),
            shares=assemble([(givers, place[given], shares)], shape),
            loads=assemble([(takers, place[taken], loads)], shape),
        )


def _add_proportions(
    cells: _CellList,
    values: np.ndarray,
    weights: np.ndarray,
    donors: np.ndarray,
    takers: np.ndarray,
    grouping: np.ndarray,
    count: int,
) -> None:
    """Cells for a hot deck, which draws a category with the chance p = W_category/W_class of the donors' weights.

    A relative rise in p acts, in expectation, like the same rise in the weights of those who drew the category. That
    holds for any figure that the category enters, whether as its variable, its domain or a filter. So there is a
    cell for log W_category, with the load 1, and one for log W_class, with the load −1.
    """
    classes = int(grouping.max()) + 1
    for codes, number, load in ((grouping * count + values, classes * count, 1.0), (grouping, classes, -1.0)):
        givers = donors[np.isin(codes[donors], codes[takers])]
        total = np.bincount(codes[givers], weights[givers], number)[codes[givers]]
        cells.add(
            number,
            donors=(givers, codes[givers], 1 / total, np.zeros(len(givers))),
            recipients=(takers, codes[takers], np.full(len(takers), load)),
        )
