"""Imputed values moved as little as possible, so that they meet the edit rules.

Each row's change minimises Σ (change)² / |value| over its imputed values, which for one sum is prorating. It is found
by projecting onto one rule after another (Hildreth's method), for all rows at once.
"""

from collections.abc import Sequence

import numpy as np

from .rules import ROUNDING, Amounts, Rule

SWEEPS = 400
LEAST_SHARE = 1e-2  # a value can move as if it were at least this share of its row's largest imputed one
MARGIN = 1e-6  # by which a strict inequality is met


def adjust(amounts: Amounts, rules: Sequence[Rule], imputed: np.ndarray) -> np.ndarray:
    """Change the `imputed` values in place, and return the rows in which the answers leave no way to meet the rules.

    Totals and denominators are usually the better predicted, and so move only where the rest cannot do without.
    """
    rows = np.flatnonzero(imputed.any(axis=1))
    signs = np.column_stack([amounts.signs(rule) for rule in rules])
    for sign, rule in zip(signs.T, rules, strict=True):
        columns = amounts.terms(rule.comparison.difference)[0]
        sign *= ~np.isnan(amounts.values[:, columns]).any(axis=1) & imputed[:, columns].any(axis=1)
    for free in (imputed & ~_leading(amounts, rules), imputed):
        moved, met = _project(amounts, rules, rows, signs[rows], free[rows])
        done = met | (free is imputed)
        amounts.values[rows[done]] = np.where(free[rows[done]], moved[done], amounts.values[rows[done]])
        rows = rows[~met]
    return rows


def _leading(amounts: Amounts, rules: Sequence[Rule]) -> np.ndarray:
    """The variables that are totals, upper limits or denominators of others, and never the reverse."""
    above: set[str] = set()
    below: set[str] = set()
    for comparison in (rule.comparison for rule in rules):
        total = comparison.sum or comparison.total
        top = [total[0]] if total else (comparison.denominator or comparison.right).names
        above.update(top)
        below.update(set(comparison.names) - set(top))
    return np.array([name in above - below for name in amounts.place])


def _project(
    amounts: Amounts, rules: Sequence[Rule], rows: np.ndarray, signs: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows' new values, and whether they meet every rule."""
    values = np.nan_to_num(amounts.values[rows])
    sizes = np.abs(values) * free
    largest = sizes.max(axis=1, keepdims=True, initial=0)
    ease = np.maximum(sizes, LEAST_SHARE * np.where(largest > 0, largest, 1)) * free
    low, high = np.where(free, amounts.low, -np.inf), np.where(free, amounts.high, np.inf)
    matrix = np.zeros((len(rules), values.shape[1]))
    for row, rule in zip(matrix, rules, strict=True):
        columns, row[columns] = amounts.terms(rule.comparison.difference)
    constants = np.array([float(rule.comparison.difference.constant) for rule in rules])
    equation, strict = (np.array([rule.comparison.relation == sign for rule in rules]) for sign in ("==", "<"))
    scale = np.abs(values) @ np.abs(matrix).T + np.abs(constants)
    margin, give = strict * MARGIN * np.where(scale > 0, scale, 1) * (signs != 0), ease @ np.square(matrix).T
    pressure, clipped = np.zeros(signs.shape), np.zeros(values.shape)

    met, at = np.zeros(len(rows), dtype=bool), np.arange(len(rows))
    for _ in range(SWEEPS):
        over = signs[at] * (values[at] @ matrix.T + constants) + margin[at]
        broken = np.where(equation, np.abs(over), over) > 1e-3 * ROUNDING * scale[at]
        met[at] = ~broken.any(axis=1)
        at = at[~met[at] & ~(broken & (give[at] == 0)).all(axis=1, where=broken)]
        if not len(at):
            break
        for number, coefficients in enumerate(matrix):
            sign, reach = signs[at, number], give[at, number]
            over = sign * (values[at] @ coefficients + constants[number]) + margin[at, number]
            step = np.divide(over, reach, out=np.zeros(len(at)), where=reach > 0)
            step = step if equation[number] else np.maximum(step, -pressure[at, number])
            pressure[at, number] += step
            values[at] -= (step * sign)[:, None] * coefficients * ease[at]
        wanted = values[at] + clipped[at]
        values[at] = np.clip(wanted, low[at], high[at])
        clipped[at] = wanted - values[at]
    return values, met
