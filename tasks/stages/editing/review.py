"""The list of values that deserve a look, and what they and the changes so far do to each figure."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from surveywave.data_contracts.settings.survey import Settings
from surveywave.estimation.arrays.classes import classify
from surveywave.estimation.arrays.matrices import quotient
from surveywave.estimation.editing.expected import LAST, USUAL, Expected, expect
from surveywave.estimation.editing.review import LEAST_EFFECT, LEFT_OVER, Selection, Yardstick, select
from surveywave.estimation.editing.rules import Rule
from surveywave.terms import columns_of

from ..responses.values import key_columns
from ..sample.owners import contributor_numbers
from .answers import Answers
from .changes import Step
from .rules import Failure
from .targets import FIGURE, Sampled, targets

BASES = {LAST: "its last value", USUAL: "its class", "size": "its size"}
Masks = Mapping[str, np.ndarray]  # by variable


@dataclass(frozen=True, slots=True, kw_only=True)
class Evidence:
    """What the review knows of the numbers. Every array has the rows of `responses`."""

    given: Answers
    columns: pd.DataFrame  # the answers beside the frame's columns
    returned: pd.DataFrame
    before: pd.DataFrame  # after the automatic corrections, and before the manual values
    last: Mapping[str, np.ndarray]
    confirmed: Masks
    by_hand: Masks
    decided: Masks  # in a file with a `decision` column
    jumped: Masks
    rules: Sequence[Rule]
    failures: Sequence[Failure]
    steps: Sequence[Step]


@dataclass(slots=True, kw_only=True)
class _Found:
    """One variable's part of the list."""

    model: Expected
    values: np.ndarray
    expected: np.ndarray
    open: np.ndarray
    plain: np.ndarray  # more than somewhat odd
    failed: dict[int, list[str]]  # the rules that each row fails
    through_blanks: np.ndarray  # the largest effect that each value has by way of the values imputed from it


def review(
    settings: Settings, evidence: Evidence, sample: Sampled, owners: pd.Series
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tables `review` and `editing_effects`."""
    given, columns = evidence.given, evidence.columns
    names = list(evidence.by_hand)
    figures = list(targets(settings, given, columns))
    beside = [target.denominator for _, target in figures if target.denominator]
    values = {name: columns[name].to_numpy(float, na_value=np.nan) for name in (*names, *beside)}
    models = {name: _model(settings, name, evidence, sample) for name in names}
    settled = {name: evidence.by_hand[name] | evidence.confirmed[name] for name in names}
    asked = {name: given.applies[name].to_numpy(bool, na_value=False) for name in names}
    corrected = np.logical_or.reduce([np.zeros(len(columns), dtype=bool), *evidence.by_hand.values()])
    selection = select(sample.design, [target for _, target in figures], values, models, settled, asked, corrected)

    found = {}
    for name, model in models.items():
        jumped = evidence.jumped.get(name, False) & ~settled[name]
        listed, plain = selection.listed[name] | jumped, selection.odd[name] | jumped
        expected = np.where(jumped & ~selection.odd[name], evidence.last.get(name, np.nan), model.values)
        found[name] = _Found(
            model=model,
            values=values[name],
            expected=expected,
            open=listed,
            plain=plain,
            failed={},
            through_blanks=np.zeros(len(listed)),
        )
    for failure in evidence.failures:
        _blame(failure, found, evidence)
    carried = _carried_into_blanks(settings, found, evidence, selection, asked)

    key = key_columns(given.values)
    table = pd.concat(
        [_no_rows(given.values[key]), *(_rows(n, f, evidence, sample, selection) for n, f in found.items())]
    )
    table = table.sort_values(["lesser", "size", *key, "variable"], ascending=[True, False, *[True] * (len(key) + 1)])
    table = table.drop(columns=["lesser", "size"]).astype(dict.fromkeys(["variable", "why", "state"], "str"))
    changes = {
        name: np.where(each.open, np.nan_to_num(each.values - each.expected), carried[name])
        for name, each in found.items()
    }
    whole = {figure: y for (figure, _), y in zip(figures, selection.yardsticks, strict=True) if y.target.whole}
    unit, made = pd.factorize(columns["id"])[0], _by_method(evidence.steps, len(columns))
    contributor = contributor_numbers(columns["id"], owners)
    effects = [
        (*figure, what, *_effect(yardstick, moved, unit, contributor))
        for figure, yardstick in whole.items()
        for what, moved in {
            "raise": yardstick.one_way(changes, 1),
            "lower": yardstick.one_way(changes, -1),
            **made,
        }.items()
    ]
    types = dict.fromkeys([*FIGURE, "what"], "str") | {"units": "int64"}
    types |= dict.fromkeys(["effect", "se", "largest", "second"], "float64") | {"contributors": "int64"}
    summed = pd.DataFrame(effects, columns=list(types)).astype(types)
    summed = summed.drop(columns="contributors") if owners.empty else summed
    return table.reset_index(drop=True), summed[summed["units"] > 0].reset_index(drop=True)


def _model(settings: Settings, name: str, evidence: Evidence, sample: Sampled) -> Expected:
    """A returned `auxiliary` is no predictor here: an error in the whole return would leave their ratio as it was."""
    variable, columns, sizes = settings.variables[name], evidence.columns, dict(sample.sizes)
    classes = [columns[column] for column in columns_of(variable.classes)]
    codes = classify(*classes).codes if classes else sample.design.stratum
    if variable.auxiliary and variable.auxiliary not in settings.variables:
        sizes[variable.auxiliary] = columns[variable.auxiliary].to_numpy(float, na_value=np.nan)
    y = np.where(sample.design.weights > 0, columns[name].to_numpy(float, na_value=np.nan), np.nan)
    return expect(y, 2 * codes + sample.take_all, sizes, evidence.last.get(name))


def _blame(failure: Failure, found: Mapping[str, _Found], evidence: Evidence) -> None:
    """List one value of each failure: the one that meeting the rule would bring nearest to what was expected."""
    rows, terms = failure.rows, failure.comparison.difference.terms
    waived = np.any([evidence.confirmed[name][rows] for name, _ in terms], axis=0)
    gains, repairs = [], []
    for name, coefficient in terms:
        each, repaired = found[name], found[name].values.copy()
        repaired[rows] -= failure.excess / float(coefficient)
        now, then = (np.minimum(np.abs(each.model.oddness(y)[rows]), 50) for y in (each.values, repaired))
        gain = now**2 - then**2 + 1e4 * (each.open & each.plain)[rows]
        gains.append(np.where(np.isnan(each.values[rows]) | evidence.by_hand[name][rows] | waived, -np.inf, gain))
        repairs.append(repaired)
    blamed = np.where(np.isfinite(gains).any(axis=0), np.argmax(gains, axis=0), -1)
    for number, (name, _) in enumerate(terms):
        each, at = found[name], rows[blamed == number]
        new = at[~(each.open & each.plain)[at] & (repairs[number][at] != each.values[at])]
        each.expected[new] = repairs[number][new]
        each.open[at] = each.plain[at] = True
        for row in at.tolist():
            each.failed.setdefault(row, []).append(failure.check)


def _carried_into_blanks(
    settings: Settings, found: Mapping[str, _Found], evidence: Evidence, selection: Selection, asked: Masks
) -> dict[str, np.ndarray]:
    """List the odd values that would inflate a blank of their row, through a rule or as its `auxiliary`.

    Returns what that would add to each blank.
    """
    ties: list[tuple[str, str, np.ndarray | bool, float]] = [
        (auxiliary, name, True, np.inf)
        for name in found
        if (auxiliary := settings.variables[name].auxiliary or "") in found
    ]
    for rule in evidence.rules:
        equation, terms = rule.comparison.relation == "==", rule.comparison.difference.terms
        pairs = [(a, b, -float(c / d)) for a, c in terms for b, d in terms if c * d < 0 and (equation or c > 0)]
        ties += [(source, name, rule.rows, most) for source, name, most in pairs]
    carried: dict[str, np.ndarray] = {name: np.zeros(len(each.values)) for name, each in found.items()}
    for source, name, rows, most in ties:
        given, blank = found[source], found[name]
        chosen = rows & selection.odd[source] & (given.values > given.expected) & np.isnan(blank.values) & asked[name]
        if chosen.any():
            factor = np.minimum(quotient(blank.expected, given.expected), most)
            added = np.where(chosen, np.nan_to_num(factor * (given.values - given.expected)), 0)
            effects = selection.largest_effects(name, added)
            chosen &= np.abs(effects) > LEFT_OVER * LEAST_EFFECT
            given.open, given.plain = given.open | chosen, given.plain | chosen
            given.through_blanks = np.where(
                np.abs(effects) > np.abs(given.through_blanks), effects, given.through_blanks
            )
            carried[name] = np.maximum(carried[name], added * chosen)
    return carried


def _no_rows(key: pd.DataFrame) -> pd.DataFrame:
    numbers = dict.fromkeys(["returned", "expected", "weight", "effect"], 0.0)
    return key[:0].assign(variable="", **numbers, why="", state="", used=0.0, lesser=False, size=0.0)


def _rows(name: str, found: _Found, evidence: Evidence, sample: Sampled, selection: Selection) -> pd.DataFrame:
    """A corrected value is shown as it was before, with the effect that it had then."""
    by_hand, confirmed, model = evidence.by_hand[name], evidence.confirmed[name], found.model
    seen = np.where(by_hand, evidence.before[name].to_numpy(float), found.values)
    rows = np.flatnonzero(found.open | ((by_hand | confirmed) & evidence.decided[name]))
    right = np.where(by_hand & ~np.isnan(found.values), found.values, found.expected)
    effect = selection.largest_effects(name, np.nan_to_num(seen - right))[rows] if len(rows) else np.zeros(0)
    effect = np.where(np.abs(found.through_blanks[rows]) > np.abs(effect), found.through_blanks[rows], effect)
    oddness = model.oddness(seen)
    why = [
        "; ".join(_reasons(seen[row], model.values[row], model.basis[row], oddness[row], found.failed.get(row, ())))
        for row in rows.tolist()
    ]
    return (
        evidence.given.values[key_columns(evidence.given.values)]
        .iloc[rows]
        .assign(
            variable=name,
            returned=evidence.returned[name].to_numpy(float)[rows],
            expected=found.expected[rows],
            weight=sample.design.weights[rows],
            effect=effect,
            why=why,
            state=np.select([by_hand[rows], confirmed[rows]], ["corrected", "confirmed"], "open"),
            used=found.values[rows],
            lesser=(found.open & ~found.plain)[rows],
            size=np.abs(effect),
        )
    )


def _reasons(value: float, expected: float, basis: str, oddness: float, failed: Sequence[str]) -> Iterator[str]:
    yield from (f"fails {check}" for check in dict.fromkeys(failed))
    if failed and abs(oddness) < 3:
        return
    source, ratio = f"what {BASES.get(basis, basis)} suggests", value / expected if expected else np.nan
    if np.isnan(ratio):
        yield "nothing to compare with"
    elif ratio <= 0:
        yield "zero, which is rare" if ratio == 0 else f"the sign is not {source}"
    else:
        factor = max(ratio, 1 / ratio)
        times = f"{factor:,.0f}" if factor >= 10 else f"{factor:.1f}"
        below = f"1/{factor:,.0f} of" if factor >= 5 else f"{ratio:.0%} of"
        yield f"{f'{times} times' if ratio >= 1 else below} {source}"


def _by_method(steps: Sequence[Step], rows: int) -> dict[str, dict[str, np.ndarray]]:
    """For each method and variable, what it took off each value."""
    found: dict[str, dict[str, np.ndarray]] = {}
    for step in steps:
        if step.taken is not None and len(step.rows):
            taken = found.setdefault(step.method, {}).setdefault(step.variable, np.zeros(rows))
            taken[step.rows] += np.nan_to_num(step.taken)
    return found


def _effect(
    yardstick: Yardstick, changes: Masks, unit: np.ndarray, contributor: np.ndarray
) -> tuple[int, float, float, float, float, int]:
    """The units, their joint effect, the yardstick's error, the two largest contributors' shares, and their number."""
    moved = [np.abs(yardstick.effects(name, changes[name])) for name in yardstick.measured if name in changes]
    of_rows = np.sum(moved, axis=0) if moved else np.zeros(len(unit))
    sizes, units = np.bincount(contributor, of_rows), len(np.unique(unit[of_rows > 0]))
    ranked = np.sort(sizes[sizes > 0])[::-1]
    largest, second = np.append(ranked, [0, 0])[:2] / (ranked.sum() or 1)
    return units, yardstick.together(changes), yardstick.se[0], largest, second, len(ranked)
