"""A questionnaire's logic: who was asked what, the variables derived from the answers, and donors for the gaps."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np
import pandas as pd

from surveywave.errors import SettingsError

from .choices import choosing


@dataclass(frozen=True, slots=True, kw_only=True)
class Question:
    """A variable: asked, or derived from `source` by `breaks` or `recode`.

    `applies_to` maps each filter to the categories that lead to this question; all filters must hold. With a
    `separator` it is a multiple choice, and meets a condition if any of the listed options was chosen.
    """

    name: str
    applies_to: Mapping[str, Sequence[str]] = field(default_factory=dict)
    source: str | None = None
    breaks: Sequence[float] = ()
    labels: Sequence[str] = ()
    recode: Mapping[str, Sequence[str]] = field(default_factory=dict)
    separator: str | None = None

    @property
    def depends_on(self) -> list[str]:
        return [*([self.source] if self.source else []), *self.applies_to]


@dataclass(frozen=True, slots=True, kw_only=True)
class Routed:
    """Answers after the questionnaire's logic, with the index of the data that they came from."""

    values: pd.DataFrame  # the data with the derived variables; null wherever a question was skipped
    applies: pd.DataFrame  # nullable booleans, a column for each question; null where a filter's answer is missing
    set_aside: pd.DataFrame  # booleans, likewise: a value was given although the question was skipped


def in_order(questions: Iterable[Question]) -> list[Question]:
    """The questions, each after its filters and its source, and otherwise by name."""
    named = {question.name: question for question in questions}
    graph = {name: sorted(set(named[name].depends_on) & set(named)) for name in sorted(named)}
    try:
        return [named[name] for name in TopologicalSorter(graph).static_order()]
    except CycleError as error:
        raise SettingsError(
            "survey.toml, [variables]",
            f"these variables depend on each other in a circle: {' → '.join(error.args[1])}",
            "remove one of their `applies_to` or `from` settings",
        ) from None


def route(data: pd.DataFrame, questions: Iterable[Question]) -> Routed:
    """Work out which questions apply to each row, empty those that do not, and add the derived variables.

    A question applies (True), was skipped (False), or may have been either because its filter is unanswered
    (null). A question behind a skipped filter is skipped. The filter is believed before the answer behind it.
    Derived columns already in `data` are made again, so this can be called after each imputation.
    """
    values = data.copy(deep=False)
    applying: dict[str, pd.Series] = {}
    set_aside: dict[str, np.ndarray] = {}
    ordered = in_order(questions)
    for question in ordered:
        name = question.name
        asked = applies(values, question.applies_to, applying, ordered)
        if question.source:
            source = values[question.source]
            derived = band(source, question.breaks, question.labels) if question.breaks else None
            values[name] = recode(source, question.recode) if derived is None else derived
            asked &= applying.get(question.source, True)
        skipped, column = ~asked.to_numpy(bool, na_value=True), values[name]
        answered = skipped & ~pd.isna(column.array)
        set_aside[name] = answered & (question.source is None)
        if answered.any():
            values[name] = column.mask(skipped)
        applying[name] = asked
    return Routed(
        values=values,
        applies=pd.DataFrame(applying, index=data.index),
        set_aside=pd.DataFrame(set_aside, index=data.index),
    )


def of_whole_units(
    names: Iterable[str], questions: Iterable[Question], data: pd.DataFrame, unit: np.ndarray
) -> set[str]:
    """The questions `names`, which have one answer a unit, and the others that must have for them to.

    Those are their sources, and each filter on which no unit's members differ: imputed member by member, it would
    put the question to units that have said that it does not apply.
    """
    named = {question.name: question for question in questions}

    def agreed(name: str) -> bool:
        while source := named[name].source:
            name = source
        return bool((data[name].groupby(unit).nunique() < 2).all())

    found = [name for name in dict.fromkeys(names) if name in named]
    for name in found:
        question = named[name]
        behind = [other for other in question.depends_on if other in named and other not in found]
        found += [other for other in behind if other == question.source or agreed(other)]
    return set(found)


def applies(
    data: pd.DataFrame,
    conditions: Mapping[str, Sequence[str]],
    applying: Mapping[str, pd.Series] | None = None,
    questions: Iterable[Question] = (),
) -> pd.Series:
    """Whether each row meets all the conditions, in Kleene's logic: null where a missing answer would decide.

    `applying` says whether the filters themselves apply, which tells a skipped filter from an unanswered one.
    `questions` say which filters are multiple choices.
    """
    result = pd.arrays.BooleanArray(np.ones(len(data), dtype=bool), np.zeros(len(data), dtype=bool))
    separators = {question.name: question.separator for question in questions} if conditions else {}
    for name, categories in conditions.items():
        column = data[name]
        if separator := separators.get(name):
            categories = choosing(column.unique(), categories, separator)
        result &= pd.arrays.BooleanArray(_among(column, categories).to_numpy(bool), np.array(pd.isna(column.array)))
        if applying and name in applying:
            result &= applying[name].array
    return pd.Series(result, index=data.index)


def band_labels(breaks: Sequence[float]) -> list[str]:
    """`under 25`, `25 to under 65` and `65 or more`, for the breaks 25 and 65."""
    limits = [_plain(limit) for limit in breaks]
    return [
        f"under {limits[0]}",
        *(f"{low} to under {high}" for low, high in pairwise(limits)),
        f"{limits[-1]} or more",
    ]


def band(values: pd.Series, breaks: Sequence[float], labels: Sequence[str] = ()) -> pd.Series:
    """Each number's band. A number equal to a break is in the band above it, and a missing one is in none."""
    names = list(labels) or band_labels(breaks)
    if len(names) != len(breaks) + 1 or np.any(np.diff(breaks) <= 0):
        raise ValueError("breaks must increase, and there must be one label more than there are breaks")
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    place = np.where(np.isnan(numbers), -1, np.searchsorted(breaks, numbers, side="right"))
    return pd.Series(pd.array(names, dtype="str").take(place, allow_fill=True), index=values.index)


def recode(values: pd.Series, groups: Mapping[str, Sequence[str]]) -> pd.Series:
    """Each value's group; a value that no group lists stays a category of its own."""
    codes, distinct = pd.factorize(values)
    found = pd.Series(distinct)
    names = (found.map(_plain) if _is_number(values) else found).astype("str")
    for group, members in groups.items():
        names = names.mask(_among(found, members), group)
    return pd.Series(names.array.take(codes, allow_fill=True), index=values.index)


def hot_deck(
    values: pd.Series,
    *,
    donors: np.ndarray,
    recipients: np.ndarray,
    uniform: np.ndarray,
    classes: np.ndarray | None = None,
    weights: np.ndarray | None = None,
) -> np.ndarray:
    """The position of each recipient's donor: -1 for other rows, and where the class has no donor.

    A random hot deck with replacement. With `weights`, a donor's chance is proportional to its weight, which
    keeps the class's weighted distribution in expectation (Rao and Shao 1992). Donors are ranked by value and
    each recipient takes the quantile given by its own number in `uniform`. When those numbers are keyed by id,
    no imputed value depends on the rows' order, and one more donor changes few of them.

    `donors` and `recipients` are masks and `classes` integer codes. A row with no value, no positive weight or a
    negative class never gives a value.
    """
    size = len(values)
    classes = np.zeros(size, dtype=np.int64) if classes is None else np.asarray(classes)
    weights = np.ones(size) if weights is None else np.asarray(weights, dtype=float)
    rank = pd.factorize(values, sort=True)[0]
    pool = np.flatnonzero(np.asarray(donors) & (rank >= 0) & (weights > 0) & (classes >= 0))
    pool = pool[np.lexsort((uniform[pool], weights[pool], rank[pool], classes[pool]))]

    takers = np.flatnonzero(recipients)
    first = np.searchsorted(classes[pool], classes[takers], side="left")
    end = np.searchsorted(classes[pool], classes[takers], side="right")
    takers, first, end = takers[end > first], first[end > first], end[end > first]

    # Each class adds up on its own, so that its draws do not depend on how the classes are numbered.
    cumulative = pd.Series(weights[pool]).groupby(classes[pool]).cumsum().to_numpy()
    target = uniform[takers] * cumulative[end - 1]
    # Complex numbers are ordered by their real part first, which gives a search within each class.
    place = np.searchsorted(classes[pool] + 1j * cumulative, classes[takers] + 1j * target, side="right")
    chosen = np.full(size, -1, dtype=np.int64)
    chosen[takers] = pool[np.minimum(place, end - 1)]
    return chosen


def _is_number(values: pd.Series) -> bool:
    return bool(pd.api.types.is_numeric_dtype(values))


def _among(values: pd.Series, categories: Sequence[str]) -> pd.Series:
    if _is_number(values):
        return values.isin(pd.to_numeric(pd.Series(list(categories)), errors="coerce").dropna())
    return values.isin(list(categories))


def _plain(number: float) -> str:
    return np.format_float_positional(float(number) + 0.0, trim="-")
