"""Whether a figure may be published: flags, grades, disclosure rules, design effects, and the units that drive it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from surveywave.figure_key import KEY
from surveywave.statistic_table import statistics_where

from ..arrays.matrices import Entries, quotient
from ..disclosure.sensitivity import Sensitivity, largest_places
from ..editing.items import Items
from .confidentiality import Contributors, sensitive
from .estimates import Estimates, key_frame
from .formulas import Statistic
from .intervals import CV_BANDS, grade_by_cv, grade_proportion, korn_graubard

MOSTLY = 0.5  # of a figure imputed


@dataclass(frozen=True, slots=True, kw_only=True)
class Rules(Sensitivity):
    """The disclosure rules, and the limits at which a figure is flagged and graded."""

    min_respondents: int = 10
    cv_bands: Sequence[float] = CV_BANDS


def assess(estimates: Estimates, rules: Rules | None = None, contributors: Contributors | None = None) -> pd.DataFrame:
    """The figures with flag, df, deff, grade, confidential, method and imputed_share."""
    rules, items, table = rules or Rules(), estimates.items, estimates.numbers()
    contributors = contributors or Contributors.of(items.rows.unit)
    value, se, respondents = estimates.estimate, estimates.se, estimates.respondents
    measures = [
        (
            *sensitive(statistic.block, items, rules, contributors),
            _imputed_share(statistic, items),
            _simple_random_variance(statistic, items, respondents[statistic.block.columns]),
            statistic.block.spread(statistic.block.incomplete),
        )
        for statistic in estimates.statistics
    ]
    small, dominated, imputed, simple, incomplete = map(np.concatenate, zip(*measures, strict=True))
    for statistic in (each for each in estimates.statistics if each.contributors is not None):
        small[statistic.block.columns] |= rules.small(statistic.contributors)
        simple[statistic.block.columns] = np.nan  # one simple random sample has no transitions
    exists, exact = ~np.isnan(value), estimates.certain & (se == 0)
    total = table["statistic"].isin(statistics_where(adds_up=True)).to_numpy()
    # Answers that are all alike give no error, and say nothing of those who were not asked.
    alike = np.where(total, value == 0, (simple <= 1e-15 * value**2) | table["q"].notna().to_numpy())
    uniform = (se == 0) & ~exact & alike

    flags = {
        "no_respondents": respondents == 0,
        "zero_denominator": (respondents > 0) & ~exists,
        "take_alls_only": estimates.take_alls_only,
        "no_standard_error": exists & np.isnan(se),
        "no_variation": uniform,
        "few_respondents": exists & (respondents < rules.min_respondents) & ~exact,
        "interval_unreliable": estimates.unreliable,
        "reported_only": exists & incomplete,
        "mostly_imputed": exists & (imputed > MOSTLY),
        "small": small,
        "dominated": exists & dominated,
    }
    return table.drop(columns="df").assign(
        flag=flag_words(flags),
        df=estimates.df,
        deff=np.where(uniform, np.nan, quotient(estimates.variance, simple, np.nan)),
        grade=grades(table, uniform, rules.cv_bands, estimates.unreliable),
        confidential=flags["small"] | flags["dominated"],
        method="replicates" if estimates.replicates else "linearisation",
        imputed_share=np.where(exists, imputed, np.nan),
    )


def grades(
    table: pd.DataFrame, uniform: np.ndarray, cv_bands: Sequence[float], unreliable: np.ndarray | None = None
) -> pd.api.extensions.ExtensionArray:
    """A to F for a table of figures. A standard error of 0 earns an A, unless the answers are `uniform`.

    A proportion gets the worse of its grades by CV and by interval, and its count no better than the proportion.
    A figure whose interval is `unreliable` gets at best an E.
    """
    value, se, cv, df, respondents = (table[name].to_numpy() for name in ("estimate", "se", "cv", "df", "respondents"))
    grade = grade_by_cv(cv, cv_bands)
    grade[se == 0], grade[uniform] = "A", "E"
    graded = table["statistic"].isin(statistics_where(interval="korn_graubard")).to_numpy() & ((se > 0) | uniform)
    interval = korn_graubard(value[graded], se[graded], respondents[graded], df[graded])
    grade[graded] = np.maximum(grade[graded], grade_proportion(value[graded], interval, df[graded]))
    if unreliable is not None:
        grade[unreliable] = np.maximum(grade[unreliable], "E")
    counts = table["statistic"].isin(statistics_where(adds_up=True)).to_numpy() & table["category"].notna().to_numpy()
    counts &= se != 0
    if counts.any() and graded.any():
        key = [name for name in KEY if name != "statistic"]
        shares = table.loc[graded, key].assign(grade=grade[graded]).drop_duplicates(key)
        of_share = table.loc[counts, key].merge(shares, on=key, how="left")["grade"].fillna("A")
        grade[counts] = np.maximum(grade[counts], of_share.to_numpy(object))
    grade[np.isnan(value)] = None
    return pd.array(grade, dtype="str")


def flag_words(flags: dict[str, np.ndarray]) -> pd.api.extensions.ExtensionArray:
    """For each figure, the names of the flags that it has, separated by spaces; null if it has none."""
    bits = sum((raised.astype(np.int64) << number for number, raised in enumerate(flags.values())), np.int64(0))
    patterns, place = np.unique(bits, return_inverse=True)
    words = [" ".join(name for bit, name in enumerate(flags) if pattern >> bit & 1) or None for pattern in patterns]
    return pd.array(words, dtype="str").take(place)


def influential(estimates: Estimates, count: int = 5) -> pd.DataFrame:
    """For each figure but the quantiles, the `count` units with the largest |weight x linearised value|.

    That product, `influence`, is about what the figure would lose with the unit's weight set to 0 and nothing
    refitted; `share` is the same over the figure. For a proportion, only the category's own units are listed.
    """
    rows, found = estimates.items.rows, [(np.zeros(0, dtype=int),) * 3 + (np.zeros(0),)]
    for statistic in estimates.statistics:
        if statistic.distributions is None:
            block, (at, columns, values) = statistic.block, statistic.entries
            if statistic.common is not None:
                values = values * (1 - np.nan_to_num(statistic.estimate))[columns - block.first]
            unit, column, effect = _by_unit(estimates.items, (at, columns - block.first, values * rows.weights[at]))
            places = largest_places(column, np.abs(effect), block.width, count)
            figure, rank = np.nonzero((places >= 0) & ~np.isnan(estimates.estimate[block.columns])[:, None])
            found.append((block.first + figure, rank + 1, unit[places[figure, rank]], effect[places[figure, rank]]))
    figure, rank, unit, effect = map(np.concatenate, zip(*found, strict=True))
    return (
        key_frame(estimates.keys)
        .take(figure)
        .reset_index(drop=True)
        .assign(
            rank=rank,
            id=pd.array(estimates.chain.design.keys[unit], dtype="str"),
            weight=(np.bincount(rows.unit, rows.weights) / np.bincount(rows.unit))[unit],
            influence=effect,
            share=quotient(effect, np.abs(estimates.estimate[figure]), np.nan),
        )
    )


def _imputed_share(statistic: Statistic, items: Items) -> np.ndarray:
    """Σ|w·y| over imputed values as a share of that over all; for categories, of Σ|w|."""
    block, item = statistic.block, items[statistic.block.figure.variable]
    parts = np.abs(items.rows.weights[block.rows]) * block.count
    if item.variable.kind == "number" and statistic.distributions is None:
        parts = np.abs(items.rows.weights * item.values)[block.rows] * block.share(item)
    imputed = item.filled[block.rows]
    return block.spread(quotient(block.sums(parts * imputed), block.sums(parts)))


def _simple_random_variance(statistic: Statistic, items: Items, respondents: np.ndarray) -> np.ndarray:
    """N²·(1 − n/N)·S²/n: the variance from as many answers drawn simply at random from the domain."""
    block, weights, (rows, columns, values) = statistic.block, items.rows.weights, statistic.entries
    w, columns = weights[rows], columns - block.first
    if block.figure.of_units:
        unit, columns, values = _by_unit(items, (rows, columns, values))
        w = quotient(np.bincount(items.rows.unit, weights), np.bincount(items.rows.unit))[unit]
    size = block.spread(block.sums(weights[block.rows] * block.count))
    # A proportion's common part shifts every row alike, and so leaves S² as it is.
    total, squares = (np.bincount(columns, w * values**power, block.width) for power in (1, 2))
    spread = size * squares - total**2
    spread[np.abs(spread) <= 1e-12 * np.abs(size * squares)] = 0  # what rounding leaves where the answers are alike
    return np.maximum(spread * (1 - quotient(respondents, size)), 0) / np.maximum(respondents - 1, 1)


def _by_unit(items: Items, entries: Entries) -> Entries:
    """From entries of rows to entries of units."""
    (rows, columns, values), unit = entries, items.rows.unit
    if unit[-1] == len(unit) - 1:
        return entries
    pairs, place = np.unique(columns * len(unit) + unit[rows], return_inverse=True)
    return pairs % len(unit), pairs // len(unit), np.bincount(place, values, len(pairs))
