"""How representative a response is: the R-indicator, q², the bound on bias and the partial indicators, with errors."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from surveywave.errors import SettingsError, SurveyError
from surveywave.notes import Note
from surveywave.terms import terms

from ..arrays.arguments import amounts, mask
from ..arrays.classes import Classes, classify
from ..arrays.keyed import keyed_uniform
from ..arrays.matrices import quotient
from ..figures.intervals import student
from ..response.predictors import ModelMatrix, model_matrix
from ..response.propensity import PropensityFit, fit_propensity
from .indicator_design import Layout
from .partial_indicators import fifths, partial_indicators
from .r_indicator import Measure, Spread, q2

COLUMNS = [
    "indicator",
    "variable",
    "category",
    "value",
    "se",
    "lower",
    "upper",
    "adjusted",
    "units",
    "respondents",
    "rate",
]
ERRORS = ("linearised", "bootstrap", "jackknife")
WHERE = "the representativeness indicators"

Key = tuple[str, str | None, bool]  # the indicator, its variable, and whether it is given by category


@dataclass(frozen=True, kw_only=True)
class Representativeness:
    """`table` has a row for each indicator, with a 95% interval.

    A partial indicator's value is unadjusted; a variable's has its bias-adjusted value in `adjusted`. `units`,
    `respondents` and the weighted response `rate` are those of the row's category, or of the whole sample.
    """

    table: pd.DataFrame
    fit: PropensityFit
    errors: str
    notes: tuple[Note, ...]

    def __getitem__(self, indicator: str) -> pd.Series:
        """The row of an indicator of the whole sample, such as "r_indicator"."""
        return self.table[self.table["variable"].isna()].set_index("indicator").loc[indicator]


def r_indicators(
    data: pd.DataFrame,
    responded: Any,
    weight: Any,
    categories: Sequence[str] = (),
    numbers: Sequence[str] = (),
    *,
    model: str = "logit",
    strata: Any = None,
    clusters: Any = None,
    fpc: Any = None,
    population: pd.DataFrame | None = None,
    population_weight: np.ndarray | None = None,
    errors: str | None = None,
    replicates: int = 200,
    min_class: int = 50,
    ids: Sequence[str] | None = None,
    seed: int = 0,
) -> Representativeness:
    """The indicators of representative response of Shlomo et al. (2009) and Schouten et al. (2011).

    Parameters
    ----------
    data : DataFrame
        A row for each sampled unit, with the predictors.
    responded : array_like of bool
        Marks the respondents.
    weight : array_like
        The design weights, and 0 for an ineligible unit.
    categories, numbers : sequence of str
        The predictors of response, as in `model_matrix`.
    model : str
        One of "logit", "probit", "linear", "reciprocal", "population" and "tree".
    strata, clusters : array_like, optional
        Each unit's stratum and cluster.
    fpc : array_like, optional
        The factor 1 − λ. By default it is 1 − 1/weight, or 1 with `clusters`.
    population : DataFrame, optional
        The predictors of the whole population, for the model of that name.
    population_weight : array_like, optional
        The weight of each row of `population`.
    errors : {"linearised", "bootstrap", "jackknife"}, optional
        By default errors are linearised, and bootstrapped for a tree.
    replicates : int
        The number of resamples.
    min_class : int
        The fewest units in a leaf of the tree.
    ids : sequence of str, optional
        The units' ids, which key the resampling.
    seed : int
        Keys the resampling too.

    Returns
    -------
    Representativeness
        `table` holds R, q² and the partial indicators. One is also read by its name, with its `value` and `se`.

    Examples
    --------
    Response rates of 0.6 and 0.8 in two equal halves have a standard deviation of 0.1, and R = 1 − 2·0.1.

    >>> import numpy as np
    >>> import pandas as pd
    >>> from surveywave import estimation as sw
    >>> data = pd.DataFrame({"region": ["north"] * 5000 + ["south"] * 5000})
    >>> responded = np.r_[np.arange(5000) < 3000, np.arange(5000) < 4000]
    >>> found = sw.r_indicators(data, responded, np.full(10_000, 20), ["region"])
    >>> round(float(found["r_indicator"].value), 2)
    0.8
    """
    errors = errors or ("bootstrap" if model == "tree" else "linearised")
    if errors not in ERRORS or (model == "tree" and errors != "bootstrap"):
        fix = "use bootstrap for a tree" if errors in ERRORS else f"choose one of {', '.join(ERRORS)}"
        raise SettingsError(WHERE, f"the {model} model has no {errors} errors", fix)
    n = len(data)
    responded, weight = mask(responded, "responded", n), amounts(weight, "weight", n)
    if not responded[weight > 0].any():
        raise SurveyError(WHERE, "no unit has responded", "run again when returns are in")
    if not (len(categories) or len(numbers) or responded[weight > 0].all()):
        raise SettingsError(WHERE, "with no predictors R is 1, whoever responded", "name categories or numbers")
    if fpc is None:
        fpc = 1 if clusters is not None else 1 - quotient(np.ones(n), np.maximum(weight, 1)) * (weight > 0)
    whole = Layout.of(amounts(fpc, "fpc", n, most=1), strata, clusters)
    rows = np.flatnonzero(weight > 0)
    data, layout = data.iloc[rows], whole.take(rows)
    matrix = model_matrix(data, categories, numbers, population=population, population_weight=population_weight)
    sample = _Sample(matrix, responded[rows], weight[rows], *_classifications(data, matrix), model, min_class)
    fit = sample.fit()
    found = sample.measures(fit, layout if errors == "linearised" else None)
    margins = {key: _symmetric(measure, layout.df) for key, measure in found.items()}
    notes = [*fit.notes, *_range_notes(fit)]
    if model == "population" and fit.empty:
        text = "The population-based R-indicator cannot see a class with no respondent, and is too high."
        notes.append(Note("R_INDICATOR_OVERSTATED", text, "warning"))
    if errors != "linearised":
        order = _cluster_numbers(whole, clusters if clusters is not None else ids, seed)
        count = replicates if errors == "bootstrap" else min(replicates, len(order))
        if min(count, len(order)) < 2:
            raise SettingsError(WHERE, f"the {errors} needs two clusters and two replicates", "use linearised errors")
        key = int(keyed_uniform(f"{seed}:indicators", [errors])[0] * 2**52)
        factors = layout.bootstrap(count, order, key) if errors == "bootstrap" else layout.jackknife(count, order)
        found, margins, failed = _resample(sample, fit, found, factors, errors, layout.df)
        if failed:
            text = (
                f"{failed} of {count} {errors} samples could not be fitted, and the indicators' errors leave them out."
            )
            notes.append(Note("INDICATOR_REPLICATES_FAILED", text))
    return Representativeness(table=_table(sample, fit, found, margins), fit=fit, errors=errors, notes=tuple(notes))


@dataclass
class RunningR:
    """The adjusted R-indicator of one sample as its responses come in; each fit starts from the one before."""

    matrix: ModelMatrix
    layout: Layout
    model: str
    min_class: int
    last: PropensityFit | None = None

    def at(self, responded: np.ndarray, weight: np.ndarray) -> float:
        """With the closed-form adjustment, which for a tree holds its classes fixed. NaN with no respondent."""
        rows = np.flatnonzero(weight)
        responded, weight = responded[rows], weight[rows]
        if not responded.any():
            return np.nan
        matrix = self.matrix if len(rows) == len(self.matrix) else self.matrix.take(rows)
        self.last = _Sample(matrix, responded, weight, {}, {}, self.model, self.min_class).fit(self.last)
        deviation = Spread(self.last, weight, self.layout.take(rows)).deviation()
        return float(r_from_deviation(adjusted_root(deviation), weight.sum()))


def r_from_deviation(deviation: Any, total: float) -> Any:
    """R = 1 − 2·S, with S rescaled to the divisor N̂ − 1 of equation 4.11."""
    return 1 - 2 * deviation * np.sqrt(total / (total - 1) if total >= 2 else 1)


def adjusted_root(measure: Measure) -> Any:
    return np.sqrt(np.maximum(measure.value**2 - measure.bias, 0))


@dataclass(frozen=True)
class _Sample:
    matrix: ModelMatrix
    responded: np.ndarray
    weight: np.ndarray
    variables: Mapping[str, Classes]
    crossings: Mapping[str, Classes]
    model: str
    min_class: int

    def fit(self, start: PropensityFit | None = None) -> PropensityFit:
        # Merging a tree's class that has no respondent would hide just what the indicators look for.
        options: dict[str, Any] = {"min_class": self.min_class, "merge_classes": False, "start": start}
        return fit_propensity(self.matrix, self.responded, model=self.model, weight=self.weight, **options)

    def reweighted(self, factor: np.ndarray) -> "_Sample":
        rows = np.flatnonzero(factor)
        return replace(
            self,
            matrix=self.matrix.take(rows),
            responded=self.responded[rows],
            weight=(self.weight * factor)[rows],
            variables={name: classes.take(rows) for name, classes in self.variables.items()},
            crossings={name: classes.take(rows) for name, classes in self.crossings.items()},
        )

    def measures(self, fit: PropensityFit, layout: Layout | None) -> dict[Key, Measure]:
        spread = Spread(fit, self.weight, layout)
        reciprocal = fit if fit.link == "reciprocal" else replace(self, model="reciprocal").fit()
        found: dict[Key, Measure] = {
            ("deviation", None, False): spread.deviation(),
            ("q2", None, False): q2(reciprocal, self.weight, layout),
        }
        for (indicator, name), partial in partial_indicators(spread, self.variables, self.crossings).items():
            found[indicator, name, False], found[indicator, name, True] = partial.variable, partial.categories
        return found


def _classifications(data: pd.DataFrame, matrix: ModelMatrix) -> tuple[dict[str, Classes], dict[str, Classes]]:
    """Each column that the model names, with numbers in fifths; then its crossed categories."""
    variables = {}
    for term in terms(matrix.classes, matrix.numbers):
        for name in term.categories:
            variables[name] = matrix.classes.get(name) or classify(data[name])
        if term.number is not None and term.number not in variables:
            variables[term.number] = fifths(data[term.number])
    return variables, {name: classes for name, classes in matrix.classes.items() if ":" in name}


def _range_notes(fit: PropensityFit) -> list[Note]:
    used = fit.responded if fit.model == "population" else fit.free
    if not (outside := int((used & ((fit.values < -1e-9) | (fit.values > 1 + 1e-9))).sum())):
        return []
    text = f"The {fit.model} model gives {outside:,} units a propensity outside 0 to 1; the indicators use it as it is."
    # Past 0, a reciprocal model's p has gone through infinity, and a few such units can swamp the rest.
    unsound = fit.link == "reciprocal" and (np.abs(fit.values[used] - 0.5) > 1.5).any()
    return [Note("PROPENSITY_OUT_OF_RANGE", text, "warning" if unsound else "info")]


def _cluster_numbers(layout: Layout, labels: Any, seed: int) -> np.ndarray:
    first = np.unique(layout.cluster, return_index=True)[1]
    names = first if labels is None else np.asarray(labels)[first]
    return keyed_uniform(f"{seed}:indicators", map(str, names))


def _symmetric(measure: Measure, df: int) -> tuple[Any, Any]:
    margin = student(df) * measure.se
    return margin, margin


def _resample(
    sample: _Sample, fit: PropensityFit, found: dict[Key, Measure], factors: Iterable[np.ndarray], errors: str, df: int
) -> tuple[dict[Key, Measure], dict[Key, tuple[Any, Any]], int]:
    """Errors and biases from refitting everything (section 5.2); margins below and above; the count of failures."""
    draws: dict[Key, list[Any]] = {key: [] for key in found}
    done = failed = 0
    for factor in factors:
        replicate = sample.reweighted(factor)
        try:
            measures = replicate.measures(replicate.fit(fit), None) if replicate.responded.any() else {}
        except (SurveyError, np.linalg.LinAlgError):
            measures = {}
        done, failed = done + bool(measures), failed + (not measures)
        for key, measure in measures.items():
            draws[key].append(measure.value)
    if done < 2:
        raise SurveyError(
            WHERE, f"the {errors} samples could not be fitted", "use fewer predictors, or linearised errors"
        )

    results, margins = {}, {}
    for key, measure in found.items():
        # A category that a replicate lacks is NaN there, and pandas passes over it.
        values = pd.DataFrame(np.reshape(draws[key], (done, -1)))
        power = 1 if key[0] == "q2" else 2
        count, shape = values.count().to_numpy(), np.shape(measure.value)
        bias, se = (values**power).mean().to_numpy() - measure.value**power, values.std().to_numpy()
        if errors == "bootstrap" and power == 2 and not key[2]:
            # A bootstrap sample adds the bias once more, and the root of a larger Δ varies less. This undoes that.
            level = np.maximum(measure.value**2, bias)
            stretch = np.sqrt(quotient(measure.value**2 + np.maximum(bias, 0), level, 1))
            values, se = values * stretch, se * stretch
        if errors == "jackknife":
            bias, se = bias * (count - 1), se * (count - 1) / np.sqrt(np.maximum(count, 1))
        results[key] = Measure(measure.value, se.reshape(shape), bias.reshape(shape))
        margins[key] = _symmetric(results[key], min(df, done - 1))
        if errors == "bootstrap":
            # Ranks 0.025·(B + 1) and its mirror image; the default interpolation holds less than 95% when B is small.
            tail = max(0.025 * (done + 1) - 1, 0) / (done - 1)
            low, high = (values.quantile([tail, 1 - tail]) - values.median()).to_numpy() * student(df) / 1.96
            margins[key] = (-low.reshape(shape), high.reshape(shape))
    return results, margins, failed


def _table(
    sample: _Sample, fit: PropensityFit, found: dict[Key, Measure], margins: dict[Key, tuple[Any, Any]]
) -> pd.DataFrame:
    weight, responded = sample.weight, sample.responded
    total = weight.sum()
    rate = weight @ responded / total
    counts = (len(weight), int(responded.sum()), rate)
    rows: list[tuple[Any, ...]] = []

    def add(indicator: str, variable: str | None, value: Any, se: Any, ends: Any, adjusted: Any = np.nan) -> None:
        rows.append((indicator, variable, None, *map(float, (value, se, *ends, adjusted)), *counts))

    def interval(value: Any, key: Key, least: float = 0.0) -> np.ndarray:
        return np.array([np.maximum(value - margins[key][0], least), value + margins[key][1]])

    key: Key = ("deviation", None, False)
    spread = found[key]
    for name, value in (("r_indicator", adjusted_root(spread)), ("r_indicator_unadjusted", spread.value)):
        se = 1 - r_from_deviation(spread.se, total)
        add(name, None, r_from_deviation(value, total), se, r_from_deviation(interval(value, key)[::-1], total))
    _, _, _, r, se, lower, upper, *_ = rows[0]
    add("max_bias", None, (1 - r) / (2 * rate), se / (2 * rate), (1 - np.array([upper, lower])) / (2 * rate))
    key = ("q2", None, False)
    for name, value in (("q2", np.maximum(found[key].value - found[key].bias, 0)), ("q2_unadjusted", found[key].value)):
        add(name, None, value, found[key].se if np.isfinite(value) else np.nan, interval(value, key))

    for key, measure in found.items():
        indicator, variable, by_category = key
        if variable is None:
            continue
        if not by_category:
            add(indicator, variable, measure.value, measure.se, interval(measure.value, key), adjusted_root(measure))
            continue
        classes = {**sample.variables, **sample.crossings}[variable]
        ends = interval(measure.value, key, -np.inf if indicator == "partial_unconditional" else 0.0)
        se = np.where(np.isnan(measure.value), np.nan, measure.se)
        units, hits = classes.sums(), classes.sums(responded).astype(np.int64)
        reached, eligible = classes.sums(weight * responded), classes.sums(weight)
        for i in np.flatnonzero(units):
            figures = (measure.value[i], se[i], *ends[:, i], np.nan, units[i], hits[i], reached[i] / eligible[i])
            rows.append((indicator, variable, classes.labels[i], *figures))
    return pd.DataFrame(rows, columns=COLUMNS)
