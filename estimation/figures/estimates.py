"""Figures and their standard errors, from a fitted chain and the answers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from surveywave.errors import DataError, SettingsError
from surveywave.figure_key import KEY, Domain, Key
from surveywave.notes import Note
from surveywave.statistic_table import statistics_where
from surveywave.terms import columns_of

from ..arrays.arguments import check_choice
from ..arrays.matrices import assemble, quotient
from ..editing.items import Items, Provenance, Rows, Variable
from ..weighting.chain import Chain
from ..weighting.replicates import replicate_variance
from ..weighting.variance import Influence
from .derivatives import Derivatives, differentiate, replicate_deviations
from .domains import Block, Figure, default_figures, lay_out, with_unit_variables
from .formulas import Statistic, compute
from .intervals import korn_graubard, student
from .origins import Origins
from .reliability import rests_on_a_guess, thin_tails
from .response_composite import composite
from .shares import Shares, degrees_of_freedom
from .shortfall import Shortfall
from .transitions import carried_by, score_intervals, with_transitions

DEFAULT_REPLICATES = 200
IMPUTATIONS = {"number": ("previous", "ratio", "mean", "none"), "category": ("hot_deck", "missing")}
ROUNDING = 1e-13  # a standard error this far below its figure is what rounding leaves of 0


@dataclass(frozen=True, kw_only=True)
class Estimates:
    """Figures in the order of `keys`, with one entry each in every array. NaN means that there is none."""

    estimate: np.ndarray
    se: np.ndarray
    lower: np.ndarray  # of the 95% interval
    upper: np.ndarray
    df: np.ndarray  # of the interval
    design_df: np.ndarray  # from the count of units or clusters alone, and the most that a change or sum can have
    shares: Shares
    unreliable: np.ndarray  # the interval cannot be trusted
    respondents: np.ndarray  # members or units with an answer; for a category, those of its whole domain
    certain: np.ndarray  # all who contribute were taken with certainty
    take_alls_only: np.ndarray  # only take-alls answered, although the domain has other units
    notes: tuple[Note, ...]
    chain: Chain
    items: Items
    statistics: Sequence[Statistic]
    derivatives: Derivatives
    influence: Influence  # for a tree it takes the leaves as given; two waves' correlation comes from it
    replicates: int  # how many gave the errors, or 0
    variance: np.ndarray  # of the linearised variable: se², but for a quantile that of the distribution function

    @cached_property
    def keys(self) -> list[Key]:
        """Name, statistic, variable, category, denominator, q, by and domain; None where a part does not apply."""
        return [key for statistic in self.statistics for key in statistic.block.figure_keys()]

    @cached_property
    def domains(self) -> list[Domain]:
        """Each figure's domain, with its parts and its parent."""
        blocks = (statistic.block for statistic in self.statistics)
        return [domain for block in blocks for domain in block.domains for _ in block.parts]

    def to_frame(self) -> pd.DataFrame:
        """The keys, then estimate, se, cv, lower, upper, respondents, df, and flag and grade by the default rules."""
        from .assessment import assess  # which imports this module

        assessed = assess(self)
        return self.numbers().assign(flag=assessed["flag"], grade=assessed["grade"])

    def numbers(self) -> pd.DataFrame:
        cv = quotient(self.se, np.abs(self.estimate), np.nan)
        return key_frame(self.keys).assign(
            estimate=self.estimate,
            se=self.se,
            cv=cv,
            lower=self.lower,
            upper=self.upper,
            respondents=self.respondents,
            df=self.df,
        )


def key_frame(keys: Sequence[Key]) -> pd.DataFrame:
    columns = zip(*keys, strict=True) if keys else [()] * len(KEY)
    return pd.DataFrame(
        {
            name: np.array(column, dtype=float) if name == "q" else pd.array(list(column), dtype="str")
            for name, column in zip(KEY, columns, strict=True)
        }
    )


def estimate(
    chain: Chain,
    data: pd.DataFrame,
    figures: Sequence[Figure] = (),
    variables: Sequence[Variable] = (),
    *,
    seed: int = 0,
    replicates: int | np.ndarray | None = None,
    provenance: Provenance | None = None,
    domains: Mapping[str, Mapping[str, int]] | None = None,
    keys: Sequence[str] | np.ndarray | None = None,
    origins: Origins | None = None,
    frame: pd.DataFrame | None = None,
) -> Estimates:
    """Impute and winsorise `variables`, and estimate `figures` with standard errors through the whole chain.

    Parameters
    ----------
    chain : Chain
        From `build_chain`.
    data : DataFrame
        The chain's rows, with the columns that the figures and variables name. What it holds for nonrespondents is not
        used.
    figures : sequence of Figure
        What to estimate. By default the variables get their totals and means, or proportions.
    variables : sequence of Variable
        How columns are treated. A measured column that is not described here is a number or a category by its dtype,
        and is imputed by default.
    seed : int
        Keys the replicates and the hot deck.
    replicates : int or ndarray, optional
        A count of replicates, or their weights with a column for each. By default errors are linearised, unless the
        response model is a tree.
    provenance : Provenance, optional
        Last wave's values, and the values that were set by hand or imputed before. The pipeline gives it.
    domains : mapping, optional
        For a `by`, the number of frame units in each domain, so that a domain with no sample is shown.
    keys : sequence of str, optional
        Tell rows apart across waves, where units have members.
    origins : Origins, optional
        Last wave's side of transitions. The pipeline gives it; without it they are only this wave's counts.
    frame : DataFrame, optional
        The population's units, with their inclusion `probability` and any columns of `by` that are known for all. A
        column `units` lets a row stand for several. It shows where a sample has missed the units with large weights.

    Returns
    -------
    Estimates
        `to_frame()` gives a row for each figure and domain.

    Examples
    --------
    >>> import pandas as pd
    >>> from surveywave import estimation as sw
    >>> chain = sw.build_chain(sw.Design.of([0.1] * 4))
    >>> data = pd.DataFrame({"sales": [1, 3, 5, 7]})
    >>> found = sw.estimate(chain, data, [sw.Figure(statistic="total", variable="sales")])
    >>> found.to_frame()[["estimate", "se"]].round(1).to_dict("records")
    [{'estimate': 160.0, 'se': 49.0}]
    """
    if len(data) != len(chain.unit):
        what = f"have {len(data):,} rows, and the chain {len(chain.unit):,}"
        raise DataError("the data", what, "give a row for each of the chain's, nonrespondents too, in its order")
    _check_replicates(replicates, len(data))
    figures = list(figures) or default_figures(variables)
    variables = with_unit_variables(_described(data, figures, variables), figures, data, chain.unit)
    items = Items(data, variables, _rows(chain, seed, keys), provenance or Provenance())
    statistics = [compute(block, items) for block in lay_out(items, figures, domains or {})]
    statistics, of_transitions = with_transitions(statistics, items, origins)
    blocks = [statistic.block for statistic in statistics]
    derivatives = differentiate(statistics, items, chain.reach)

    influence = chain.pull_back(derivatives.linearised, carried_by(statistics))
    count, notes = 0, [*items.notes, *of_transitions]
    if not isinstance(replicates, np.ndarray) and (replicates == 0 or (replicates is None and chain.linearisable)):
        variance = influence.variance
    else:
        if not isinstance(replicates, np.ndarray):
            drawn = chain.replicates(replicates or DEFAULT_REPLICATES, seed)
            replicates, notes = drawn.weights, notes + list(drawn.notes)
        deviations = replicate_deviations(statistics, derivatives, chain.weights, replicates)
        variance, count = replicate_variance(deviations), replicates.shape[1]
        variance[np.isnan(influence.variance)] = np.nan  # replicates would give 0 there
        for columns in (each.block.columns for each in statistics if each.carried):  # they have no last wave
            variance[columns] = influence.variance[columns]

    support = [_support(block, chain, items, (domains or {}).get(block.by or "", {})) for block in blocks]
    respondents, certain, lone, take_alls_only, answers = map(np.concatenate, zip(*support, strict=True))
    values = np.where(respondents > 0, np.concatenate([statistic.estimate for statistic in statistics]), np.nan)
    of_items = derivatives.errors.variance
    design_df = _satterthwaite(variance, _degrees_of_freedom(blocks, chain), of_items, np.maximum(answers - 1, 1))
    shares = Shares.of(statistics, items, chain, influence, derivatives.errors)
    kind = np.repeat([block.figure.description.interval for block in blocks], [block.width for block in blocks])
    shortfall, quantile = Shortfall.of(blocks, items, chain, shares, frame), kind == "woodruff"
    df = degrees_of_freedom(shares.concentration, shortfall.degrees_of_freedom(design_df, quantile), quantile)
    df = np.where(kind == "korn_graubard", design_df, df)
    lone |= np.concatenate([_beyond_the_sample(statistic, chain) for statistic in statistics])
    variance = np.where(np.isnan(values) | lone | take_alls_only, np.nan, variance + of_items)
    se, lower, upper = _intervals(statistics, values, np.sqrt(variance), df, design_df, respondents, certain)
    for each in (each for each in statistics if each.carried):
        at = each.block.columns
        df[at] = design_df[at]
        lower[at], upper[at] = score_intervals(each.block, chain, values[at], se[at], df[at])
    doubtful = (shortfall.unreliable | rests_on_a_guess(items, derivatives.errors, values, variance)) & (se > 0)
    result = Estimates(
        estimate=values,
        se=se,
        lower=lower,
        upper=upper,
        df=np.where(np.isnan(se), np.nan, df),
        design_df=design_df,
        shares=shares,
        unreliable=doubtful | (thin_tails(blocks, respondents) & (variance > 0)),
        respondents=respondents,
        certain=certain,
        take_alls_only=take_alls_only & (respondents > 0),
        notes=tuple(notes),
        chain=chain,
        items=items,
        statistics=statistics,
        derivatives=derivatives,
        influence=influence,
        replicates=count,
        variance=variance,
    )
    if chain.uniform is None:
        return result
    uniform = estimate(
        chain.uniform,
        data,
        figures,
        variables,
        seed=seed,
        replicates=0,
        provenance=provenance,
        domains=domains,
        keys=keys,
    )
    return composite(result, uniform)


def _described(data: pd.DataFrame, figures: Sequence[Figure], variables: Sequence[Variable]) -> list[Variable]:
    named = {variable.name: variable for variable in variables}
    if not figures:
        raise SettingsError("the figures", "there is nothing to estimate", "give a figure or a variable")
    needed = [name for figure in figures for name in (*figure.measured, *figure.where, *columns_of(figure.by))]
    for variable in variables:
        needed += [
            variable.name,
            *variable.depends_on,
            *columns_of(variable.classes),
            *filter(None, [variable.auxiliary]),
        ]
    for name in needed:
        if name not in data and not (name in named and named[name].source):
            raise SettingsError("the figures", f"the data have no column {name}", "add it, or correct its name")
    for figure in figures:
        for name in figure.measured:
            if name not in named:
                number = pd.api.types.is_numeric_dtype(data[name]) and figure.statistic not in statistics_where(
                    kinds=("category",)
                )
                named[name] = Variable(name=name, kind="number" if number else "category")
        figure.check([named[name] for name in figure.measured])
    meanings: dict[object, object] = {}
    for figure in figures:
        meaning = ({name: set(listed) for name, listed in figure.where.items()}, figure.of_units, figure.sum_members)
        if meanings.setdefault((figure.title, figure.statistic, *figure.measured), meaning) != meaning:
            what = "two figures that count different rows have the same name"
            raise SettingsError(f"the {figure.statistic} of {figure.variable}", what, "give each its own name")
    for variable in named.values():
        _check_variable(variable, data)
    for conditions in (*(figure.where for figure in figures), *(variable.applies_to for variable in variables)):
        for name, categories in conditions.items():
            if isinstance(categories, str):
                raise SettingsError(f"the condition on {name}", "it is one text", "give a list of categories")
    return list(named.values())


def _check_variable(variable: Variable, data: pd.DataFrame) -> None:
    name = variable.name
    check_choice(variable.kind, f"the kind of {name}", IMPUTATIONS)
    for method in variable.impute or ():
        check_choice(method, f"the imputation of {name}", IMPUTATIONS[variable.kind])
    if variable.kind == "number" and name in data and np.isinf(data[name].to_numpy(float, na_value=np.nan)).any():
        raise DataError(f"the variable {name}", "it has an infinite value", "correct it, or make it missing")


def _check_replicates(replicates: int | np.ndarray | None, rows: int) -> None:
    if isinstance(replicates, np.ndarray):
        sound = replicates.ndim == 2 and len(replicates) == rows and replicates.shape[1] > 1
    else:
        sound = not replicates or replicates > 1
    if not sound:
        what = "are neither a count of two or more, nor that many columns of weights"
        raise SettingsError("replicates", what, "give a count, or the weights of chain.replicates")


def _rows(chain: Chain, seed: int, keys: Sequence[str] | np.ndarray | None) -> Rows:
    design, unit = chain.design, chain.unit
    given = None if keys is None else np.asarray(keys, dtype=object)

    def keys_at(rows: np.ndarray) -> np.ndarray:
        if given is not None:
            return given[rows]
        if len(unit) == len(design):
            return design.keys[rows]
        return design.keys[unit[rows]] + ":" + (rows - np.searchsorted(unit, unit[rows])).astype(str).astype(object)

    return Rows(
        weights=chain.weights,
        live=chain.eligible & (chain.weights != 0),
        unit=unit,
        size=design.size[unit] if np.ptp(design.size) > 0 or design.size[0] != 1 else None,
        missing_take_all=chain.fixed & ~chain.responded & chain.eligible,
        keys=keys_at,
        seed=seed,
        strata=design.strata,
    )


def _support(block: Block, chain: Chain, items: Items, frame: Mapping[str, int]) -> tuple[np.ndarray, ...]:
    """For each column: respondents; all are certain; a ratio of one unit; take-alls only; the variable's answers."""
    design, count = chain.design, len(block.domains)
    unit, domain = chain.unit[block.rows[block.reported]], block.domain[block.reported]
    if block.figure.of_units:
        first = np.unique(unit, return_index=True)[1]
        unit, domain = unit[first], domain[first]
    respondents = np.bincount(domain, minlength=count)
    certain = block.sums(((design.probability < 1) | (design.fpc > 0))[chain.unit[block.rows]]) == 0
    whole = block.sums(chain.reach[block.rows] < 1) == 0

    cluster = design.primary[unit]
    some = np.zeros(count, dtype=cluster.dtype)
    some[domain] = cluster
    single = np.bincount(domain, cluster != some[domain], count) == 0
    lone = single & ~whole & (not block.figure.description.adds_up)

    take_alls_only = np.zeros(count, dtype=bool)
    if block.by and whole.any() and not design.take_all.all() and not items.done.keys() & columns_of([block.by]):
        codes, live = block.everywhere + 1, items.rows.live
        sampled = np.bincount(codes[np.unique(chain.unit, return_index=True)[1]], minlength=count + 1)[1:]
        silent, weighted = (
            np.bincount(codes, rows, count + 1)[1:] > 0 for rows in (chain.eligible & ~live, live & ~chain.fixed)
        )
        unsampled = np.array([frame.get(each.label or "", 0) for each in block.domains]) > sampled
        take_alls_only = whole & ~weighted & (silent | unsampled)
    answers = np.full(count, items[block.figure.variable].reported.sum())
    return tuple(block.spread(values) for values in (respondents, certain, lone, take_alls_only, answers))


def _beyond_the_sample(statistic: Statistic, chain: Chain) -> np.ndarray:
    """The quantiles that are the largest of their domain's differing answers, where other units were not observed.

    The distribution function is 1 there in every sample, so Woodruff's method would find no error.
    """
    block, distributions = statistic.block, statistic.distributions
    if distributions is None:
        return np.zeros(block.width, dtype=bool)
    least, largest = distributions.quantiles(np.array([0.0, 1.0])).T
    uncertain = (block.sums(chain.reach[block.rows] < 1) > 0) & (least < largest)
    return block.spread(uncertain) & (statistic.estimate == block.spread(largest))


def _degrees_of_freedom(blocks: Sequence[Block], chain: Chain) -> np.ndarray:
    """Blocks over the same rows and domains, which most are, are counted once."""
    layouts = [(block.by, len(block.domains), block.rows.tobytes()) for block in blocks]
    distinct = dict(zip(layouts, blocks, strict=True))
    starts = np.cumsum([0, *(len(block.domains) for block in distinct.values())])
    entries = [
        (block.rows, start + block.domain, np.ones(len(block.rows)))
        for start, block in zip(starts, distinct.values(), strict=False)
    ]
    df = chain.degrees_of_freedom(assemble(entries, (len(chain.unit), starts[-1])))
    found = dict(zip(distinct, np.split(df, starts[1:-1]), strict=True))
    return np.concatenate([block.spread(found[layout]) for layout, block in zip(layouts, blocks, strict=True)])


def _satterthwaite(first: np.ndarray, first_df: np.ndarray, second: np.ndarray, second_df: np.ndarray) -> np.ndarray:
    """Whole degrees of freedom for a sum of two variances, but never more than the larger part has."""
    share = np.nan_to_num(quotient(second, first + second))
    df = 1 / ((1 - share) ** 2 / first_df + share**2 / second_df)
    return np.floor(np.minimum(df, np.where(share > 0.5, second_df, first_df)) + 1e-9)


def _intervals(
    statistics: Sequence[Statistic],
    values: np.ndarray,
    se: np.ndarray,
    df: np.ndarray,
    design_df: np.ndarray,
    respondents: np.ndarray,
    certain: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    t, rounded = student(df), np.where(se <= ROUNDING * np.abs(values), 0, se)
    lower, upper = values - t * rounded, values + t * rounded
    for statistic in statistics:
        block, at = statistic.block, statistic.block.columns
        if statistic.distributions is not None:
            q = np.array([q for _, q in block.parts])
            of_share, wide, plain = (part.reshape(-1, len(q)) for part in (se[at], t[at], student(design_df[at])))
            lower[at], upper[at], _ = (part.ravel() for part in statistic.distributions.woodruff(q, of_share, wide))
            rounded[at] = statistic.distributions.woodruff(q, of_share, plain)[2].ravel()
        elif block.figure.description.interval == "korn_graubard":
            p, interval = values[at], korn_graubard(values[at], rounded[at], respondents[at], df[at])
            # No error means a known share, unless the sample merely happens to hold one kind alone.
            sampled = ((rounded[at] > 0) & (p >= 0) & (p <= 1)) | ((rounded[at] == 0) & ~certain[at] & (p % 1 == 0))
            lower[at], upper[at] = (
                np.where(sampled, interval.lower, lower[at]),
                np.where(sampled, interval.upper, upper[at]),
            )
    return rounded, lower, upper
