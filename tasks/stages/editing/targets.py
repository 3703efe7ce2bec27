"""The design and the figures, as far as the review needs them before there are weights."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from surveywave.data_contracts.settings.estimates import Estimate
from surveywave.data_contracts.settings.responses import ANSWERED
from surveywave.data_contracts.settings.survey import Settings
from surveywave.estimation.arrays.classes import classify
from surveywave.estimation.arrays.matrices import quotient
from surveywave.estimation.editing.review import RoughDesign, Target
from surveywave.estimation.figures.domains import Figure
from surveywave.statistic_table import STATISTICS
from surveywave.terms import columns_of

from ...engine.snapshot import Inputs
from . import calibration_numbers
from .answers import Answers
from .rules import meeting

FIGURE = ("name", "statistic", "variable", "denominator")  # the parts of the key that a whole figure of a number has


class Sampled(NamedTuple):
    """Each array has the rows of `responses`."""

    design: RoughDesign
    take_all: np.ndarray
    sizes: dict[str, np.ndarray]  # what a value may be proportional to


def sampled(inputs: Inputs, columns: pd.DataFrame, alone: pd.Series) -> Sampled:
    """`columns` has the answers beside the frame's columns, and `alone` the ids that have the weight 1 by hand."""
    sample = inputs.table("sample", ["id", "stratum", "cluster", "design_weight", "take_all", "size"])
    ids, stratum = pd.Index(sample["id"]), pd.factorize(sample["stratum"])[0]
    unit, design = ids.get_indexer(columns["id"]), sample["design_weight"].to_numpy()
    take_all, answered = sample["take_all"].to_numpy(bool), np.zeros(len(ids), dtype=bool)
    answered[unit] = columns["outcome"].isin(ANSWERED)
    weights = RoughDesign.response_weights(design, stratum, take_all, answered)
    weights = np.where(ids.isin(alone.tolist()), np.minimum(weights, 1), weights)
    clustered = sample["cluster"].notna().any()
    primary = classify(sample["stratum"], sample["cluster"]).codes if clustered else np.arange(len(ids))

    size = sample["size"].to_numpy(float, na_value=np.nan)
    sizes = {"size": size[unit]} if pd.Series(size).nunique() > 1 else {}
    if not sizes and np.ptp(design) > 0:
        sizes["its chance of selection"] = np.where(take_all, np.nan, 1 / design)[unit]
    margins = calibration_numbers(inputs.settings)
    sizes |= {name: columns[name].to_numpy(float, na_value=np.nan) for name in margins}
    rough = RoughDesign(
        weights=weights[unit] * columns["outcome"].ne("ineligible").to_numpy(),
        stratum=stratum[unit],
        primary=primary[unit],
        calibrated=sizes[margins[0]] / np.bincount(unit)[unit] if margins else None,
    )
    return Sampled(rough, take_all[unit], sizes)


def targets(
    settings: Settings, given: Answers, columns: pd.DataFrame
) -> Iterator[tuple[tuple[str | None, ...], Target]]:
    """Each total, mean and ratio of numbers with its FIGURE, for the whole population and then for each `by`.

    A condition or a `by` that only the estimates stage knows, such as last wave's answer, is passed over.
    """
    numbers = [name for name, variable in settings.variables.items() if variable.type == "number"]
    default = [Estimate(statistic=statistic, variable=name) for name in numbers for statistic in ("total", "mean")]
    unit = pd.factorize(columns["id"])[0]
    domains: dict[str | None, np.ndarray] = {None: np.zeros(len(columns), dtype=np.int64)}
    for entry in settings.estimates or default:
        description = STATISTICS[entry.statistic]
        if entry.variable not in numbers or not description.smooth:
            continue
        name = entry.name or Figure(statistic=entry.statistic, variable=entry.variable, where=entry.where).title
        where = {column: listed for column, listed in entry.where.items() if column in columns}
        inside = meeting(where, columns, given, settings)
        for by in (None, *(by for by in entry.by if set(columns_of([by])) <= set(columns))):
            if by not in domains:
                domains[by] = classify(*(columns[column] for column in columns_of([by or ""]))).codes
            target = Target(
                variable=entry.variable,
                domain=np.where(inside, domains[by], -1),
                denominator=entry.denominator,
                mean=not description.adds_up and not entry.denominator,
                whole=by is None,
                share=_share(settings, entry, columns, unit),
            )
            yield (name, entry.statistic, entry.variable, entry.denominator), target


def _share(settings: Settings, entry: Estimate, columns: pd.DataFrame, unit: np.ndarray) -> np.ndarray | float:
    """A number of the whole unit may be given by one member or by all, and counts once, or once for each member."""
    own = settings.variables[entry.variable].of == "units" or (entry.of == "units" and not entry.sum_members)
    if not (settings.responses.member and own):
        return 1.0
    given = columns[entry.variable].notna().to_numpy()
    counts = 1 if entry.of == "units" else np.bincount(unit)[unit]
    return quotient(given * counts * 1.0, np.bincount(unit, given)[unit])
