"""Edit rules on arrays: which rows fail them, the blanks that they determine, and small failures mended."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from surveywave.checks import Comparison, Linear

ROUNDING = 1e-9  # of the sum of a rule's terms: what floating point may leave of an equality
DIGITS = 12  # of a deduced value, so that 100.3 − 20.1 is 80.2


@dataclass(frozen=True, slots=True, kw_only=True)
class Rule:
    comparison: Comparison
    rows: np.ndarray  # a mask of the rows that it is for
    tolerance: float = 0.0  # a share of the larger side
    fix: str | None = None  # "prorate" or "total"


class Amounts:
    """The numbers that rules name, as a matrix that is changed in place. A blank is NaN, and a skipped question 0."""

    def __init__(
        self,
        values: Mapping[str, np.ndarray],
        limits: Mapping[str, tuple[float | None, float | None]] | None = None,
        skipped: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        self.place = {name: number for number, name in enumerate(values)}
        self.values = np.array(list(values.values()), dtype=float).T
        self.skipped = self.mask(skipped or {})
        self.values[self.skipped] = 0
        low, high = np.array([(limits or {}).get(name, (None, None)) for name in values], dtype=float).T
        self.low, self.high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.values[:, self.place[name]]

    def mask(self, columns: Mapping[str, np.ndarray]) -> np.ndarray:
        """Masks by name as one matrix; a variable with none is False throughout."""
        found = np.zeros(self.values.shape, dtype=bool, order="F")
        for name in columns.keys() & self.place.keys():
            found[:, self.place[name]] = columns[name]
        return found

    def terms(self, form: Linear) -> tuple[list[int], np.ndarray]:
        """The columns of a form, and their coefficients."""
        return [self.place[name] for name in form.names], np.array([float(c) for _, c in form.terms])

    def known(self, form: Linear) -> np.ndarray:
        """The form's value in each row, with blanks as 0."""
        columns, coefficients = self.terms(form)
        return np.nan_to_num(self.values[:, columns]) @ coefficients + float(form.constant)

    def signs(self, rule: Rule) -> np.ndarray:
        """1 where the rule holds as it stands, −1 where a negative denominator turns it, and 0 where it says nothing.

        It says nothing where a whole side was skipped, or where its denominator is 0 or blank.
        """
        comparison, signs = rule.comparison, rule.rows.astype(float)
        for side in (comparison.left, comparison.right):
            if side.terms:
                signs *= ~self.skipped[:, self.terms(side)[0]].all(axis=1)
        if below := comparison.denominator:
            signs *= np.sign(self.known(below)) * ~np.isnan(self.values[:, self.terms(below)[0]]).any(axis=1)
        return signs


@dataclass(frozen=True, slots=True, kw_only=True)
class Standing:
    """How each row stands with a rule, whatever values within their limits its blanks may have."""

    checked: np.ndarray  # the rule is for the row, and some of its numbers are given
    failed: np.ndarray  # by any amount
    beyond: np.ndarray  # by more than the tolerance
    excess: np.ndarray  # left less right, at its nearest to 0; and 0 where the row passes


def standing(amounts: Amounts, rule: Rule) -> Standing:
    comparison, signs = rule.comparison, amounts.signs(rule)
    least, most, slack = _reach(amounts, comparison)
    columns = amounts.terms(comparison.difference)[0]
    checked = (signs != 0) & (~np.isnan(amounts.values[:, columns]) & ~amounts.skipped[:, columns]).any(axis=1)
    allowed = rule.tolerance * np.maximum(*(np.abs(amounts.known(s)) for s in (comparison.left, comparison.right)))
    over = np.where(signs < 0, -most, least)
    if comparison.relation == "==":
        over = np.maximum(least, -most)
    if comparison.relation == "<":
        failed, beyond = over >= -slack, over >= allowed - slack
    else:
        failed, beyond = over > slack, over > allowed + slack
    excess = np.where(checked & failed, np.clip(0, least, most), 0)
    return Standing(checked=checked, failed=checked & failed, beyond=checked & beyond, excess=excess)


def deduce(amounts: Amounts, rules: Sequence[Rule]) -> np.ndarray:
    """Fill the blanks that the rules and limits leave one value for, and return their mask."""
    blank = np.isnan(amounts.values)
    while np.isnan(amounts.values).any():
        if not sum(_from_one_rule(amounts, rule) for rule in rules) and not _from_equations(amounts, rules):
            break
    return blank & ~np.isnan(amounts.values)


def mend(amounts: Amounts, rules: Sequence[Rule], kept: np.ndarray) -> dict[str, np.ndarray]:
    """Apply each `fix` to failures within the tolerance, and return the masks of `prorated` and `total` values.

    The values in `kept` stay. A subtotal that one rule moves may break another, so the rules are gone through again.
    """
    fixing = [rule for rule in rules if rule.fix]
    changed = {method: np.zeros(kept.shape, dtype=bool, order="F") for method in ("prorated", "total")}
    for _ in fixing:
        count = 0
        for rule in fixing:
            state, named = standing(amounts, rule), amounts.terms(rule.comparison.difference)[0]
            rows = np.flatnonzero(state.failed & ~state.beyond & ~np.isnan(amounts.values[:, named]).any(axis=1))
            columns, new = (_prorated if rule.fix == "prorate" else _totalled)(amounts, rule, rows, kept)
            sound = ((new >= amounts.low[columns]) & (new <= amounts.high[columns])) | amounts.skipped[rows][:, columns]
            cells, new = np.ix_(rows[sound.all(axis=1)], columns), new[sound.all(axis=1)]
            changed["prorated" if rule.fix == "prorate" else "total"][cells] |= new != amounts.values[cells]
            amounts.values[cells] = new
            count += len(new)
        if not count:
            break
    return changed


def _reach(amounts: Amounts, comparison: Comparison) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The least and the most that left less right can be, and the rounding error to allow."""
    form = comparison.difference
    columns, coefficients = amounts.terms(form)
    values, known = amounts.values[:, columns], amounts.known(form)
    ends, blank = (
        np.sort([amounts.low[columns] * coefficients, amounts.high[columns] * coefficients], 0),
        np.isnan(values),
    )
    least, most = (known + np.where(blank, end, 0).sum(axis=1) for end in ends)
    return least, most, ROUNDING * (np.abs(np.nan_to_num(values)) @ np.abs(coefficients) + abs(float(form.constant)))


def _from_one_rule(amounts: Amounts, rule: Rule) -> int:
    """An equation's only blank; and blanks that must all lie at a limit, as the parts of a total of 0 do."""
    comparison = rule.comparison
    columns, coefficients = amounts.terms(comparison.difference)
    blank = np.isnan(amounts.values[:, columns])
    if comparison.relation == "<" or not blank.any():
        return 0
    least, most, slack = _reach(amounts, comparison)
    signs, equation = amounts.signs(rule), comparison.relation == "=="
    usable = (signs != 0) & blank.any(axis=1) & ~standing(amounts, rule).beyond
    lowest = usable & (equation | (signs > 0)) & (least >= -slack)
    highest = usable & (equation | (signs < 0)) & (most <= slack)
    alone = usable & equation & (blank.sum(axis=1) == 1)
    rest = amounts.known(comparison.difference)
    for column, coefficient, empty in zip(columns, coefficients, blank.T, strict=True):
        ends = (amounts.low[column], amounts.high[column])[:: 1 if coefficient > 0 else -1]
        rows = alone & empty
        amounts.values[rows, column] = _tidy(-rest[rows] / coefficient, slack[rows] / ROUNDING / abs(coefficient))
        amounts.values[lowest & empty, column], amounts.values[highest & empty, column] = ends
    return int((lowest | highest | alone).sum())


def _from_equations(amounts: Amounts, rules: Sequence[Rule]) -> int:
    """Blanks that only several equations together determine. Rows with the same blanks are solved at once."""
    equations = [rule for rule in rules if rule.comparison.relation == "=="]
    if len(equations) < 2:
        return 0
    matrix, blank = np.zeros((len(equations), len(amounts.place))), np.isnan(amounts.values)
    for row, rule in zip(matrix, equations, strict=True):
        columns, row[columns] = amounts.terms(rule.comparison.difference)
    active = np.column_stack([amounts.signs(rule) != 0 for rule in equations]) & (blank @ (matrix != 0).T)
    rows = np.flatnonzero(active.sum(axis=1) > 1)
    rests = np.column_stack([amounts.known(rule.comparison.difference) for rule in equations])
    patterns = np.unique(np.packbits(np.hstack([active, blank])[rows], axis=1), axis=0, return_inverse=True)[1].ravel()
    count, order = 0, np.argsort(patterns, kind="stable")
    for alike in np.split(rows[order], np.flatnonzero(np.diff(patterns[order])) + 1) if len(rows) else ():
        columns_blank = np.flatnonzero(blank[alike[0]])
        system, rest = matrix[active[alike[0]]][:, columns_blank], rests[alike][:, active[alike[0]]]
        inverse = np.linalg.pinv(system)
        determined = np.abs(np.diag(inverse @ system) - 1) < ROUNDING
        if determined.any():
            solution, size = -rest @ inverse.T, np.abs(rest).sum(axis=1, keepdims=True)
            found, at = _tidy(solution[:, determined], size), columns_blank[determined]
            sound = (np.abs(solution @ system.T + rest) <= ROUNDING * size).all(axis=1)
            sound &= ((found >= amounts.low[at]) & (found <= amounts.high[at])).all(axis=1)
            amounts.values[np.ix_(alike[sound], at)] = found[sound]
            count += int(sound.sum())
    return count


def _prorated(amounts: Amounts, rule: Rule, rows: np.ndarray, kept: np.ndarray) -> tuple[list[int], np.ndarray]:
    """The parts, scaled to their total; NaN where they cannot be."""
    assert rule.comparison.sum
    total, names = rule.comparison.sum
    columns = [amounts.place[name] for name in names]
    parts, fixed = amounts.values[rows][:, columns], kept[rows][:, columns]
    free, room = (parts * ~fixed).sum(axis=1), amounts[total][rows] - (parts * fixed).sum(axis=1)
    factor = np.divide(room, free, out=np.full(len(rows), np.nan), where=(free != 0) & (room * free >= 0))
    return columns, np.where(np.isnan(factor)[:, None], np.nan, np.where(fixed, parts, parts * factor[:, None]))


def _totalled(amounts: Amounts, rule: Rule, rows: np.ndarray, kept: np.ndarray) -> tuple[list[int], np.ndarray]:
    assert rule.comparison.total
    total, parts = rule.comparison.total
    column, made = amounts.place[total], amounts.known(parts)[rows]
    return [column], np.where(kept[rows, column], np.nan, _tidy(made, np.abs(made)))[:, None]


def _tidy(values: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Without the digits that floating point adds to sums of numbers of this size."""
    scale = 10.0 ** np.clip(DIGITS - np.floor(np.log10(np.where(size > 0, size, 1))), 0, 22)
    return np.round(values * scale) / scale + 0.0
