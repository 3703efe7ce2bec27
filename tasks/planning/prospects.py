"""What `plan` knows of the figures: from an earlier wave's returns, or from columns of the frame."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse

from surveywave.data_contracts.settings.survey import Settings
from surveywave.errors import SettingsError
from surveywave.estimation.arrays.classes import Groups
from surveywave.estimation.arrays.linearised import Linearised
from surveywave.estimation.arrays.matrices import quotient
from surveywave.estimation.figures.estimates import key_frame
from surveywave.estimation.planning.precision import Evidence, calibration_residuals
from surveywave.figure_key import Key
from surveywave.notes import Note
from surveywave.statistic_table import statistics_where
from surveywave.terms import columns_of

from ..engine.snapshot import Snapshot
from ..stages.estimates.inputs import EstimatedWave
from ..stages.sample.design import complete, domain_columns, scheme_of
from ..stages.sample.tables import positions
from ..stages.sample.units import SamplingUnits, crossed, numbered, numbers

WEIGHTING = {"weighting", "propensity"}
MOST_CHANGE = 0.1  # of the frame, before an earlier wave is doubtful evidence


@dataclass(frozen=True, kw_only=True)
class Prospects:
    figures: pd.DataFrame  # the key, `estimate`, and `last_cv`
    variance: Callable[[np.ndarray], np.ndarray]  # from the sampling units' probabilities
    basis: str  # a sentence
    notes: Sequence[Note] = ()


def from_wave(
    last: Snapshot, settings: Settings, frame: pa.Table, units: SamplingUnits, response_rate: float | None
) -> Prospects:
    """Each figure's published variance, times what the new design anticipates over what the old one did.

    The respondents stand for the population in both, so whatever the formula leaves out largely cancels. The
    variance that comes from imputing take-alls and items, and that no sample size changes, is carried over.
    """
    wave = EstimatedWave.rebuild(last)
    estimates, chain = wave.estimates, wave.estimates.chain
    design, fixed, members = chain.design, chain.outcomes.fixed, Groups(chain.unit, len(chain.design)).members()
    y = estimates.derivatives.linearised.summed(members)
    if chain.calibration is not None:
        margins = chain.calibration.margins
        y = calibration_residuals(y, members @ margins.z, chain.adjusted * ~fixed, ratio=margins.method == "ratio")
    place = positions(pa.array(design.keys, pa.string()), frame["id"])
    rows = np.flatnonzero((chain.adjusted > 0) & (place >= 0))
    if not rows.size:
        raise SettingsError(f"wave {last.wave}", "none of its respondents is in the frame", "plan with --variable")
    rate = np.minimum(design.weights[rows] / chain.adjusted[rows], 1)
    eligible = ~chain.outcomes.ineligible
    answered = float(chain.outcomes.responded[eligible].mean())
    rate[fixed[rows]] = answered  # for the day when they are drawn like the others

    top = design.levels[0]
    of_cluster = np.maximum(top.probability, design.probability)[rows]
    in_cluster = design.probability[rows] / of_cluster

    def evidence(rate: np.ndarray) -> Evidence:
        return Evidence(
            y=y.rows(rows),
            weight=chain.adjusted[rows],
            standing_in=chain.adjusted[rows] / design.weights[rows],
            subsampled=1 / in_cluster,
            response_rate=rate,
            size=design.size[rows],
            accounted=fixed[rows],
        )

    old_clusters = top.codes[rows] if design.clustered else None
    before = evidence(rate).variance(
        of_cluster, design.strata.codes[rows], scheme_of(design.scheme), old_clusters, in_cluster
    )
    of_items = estimates.derivatives.errors.variance
    of_chain = np.maximum(estimates.variance - of_items, 0)
    anchor = np.where(before > 0, quotient(of_chain, before), 1)
    # A quantile's variance is that of the distribution function until it is divided by the squared density.
    is_quantile = wave.table["statistic"].isin(statistics_where(smooth=False)).to_numpy()
    scale = np.where(estimates.variance > 0, quotient(estimates.se**2, estimates.variance), 1.0)
    scale[np.isnan(estimates.se) | (is_quantile & (estimates.variance == 0))] = np.nan
    now = evidence(rate if response_rate is None else np.where(eligible[rows], response_rate, 1.0))
    owner = units.owner[place[rows]]
    scheme, cluster = scheme_of(settings.sample.design), owner if settings.sample.cluster else None
    second = _second_stage(settings, units)[owner]

    def variance(probability: np.ndarray) -> np.ndarray:
        found = now.variance(probability[owner], units.stratum[owner], scheme, cluster, second)
        return scale * (anchor * found + of_items)

    notes = []
    lost = chain.adjusted[place < 0].sum() / chain.adjusted.sum()
    growth = len(frame) / last.table("strata", ["units"])["units"].sum() - 1
    if max(lost, abs(growth)) > MOST_CHANGE:
        text = (
            f"Since {last.wave} the frame has changed by {growth:+.0%} and lost {lost:.0%} of the units that were in "
            "it, so that wave is a rough guide."
        )
        notes.append(Note("FRAME_CHANGED", text, "warning"))
    if settings.model_dump(include=WEIGHTING) != last.settings.model_dump(include=WEIGHTING):
        text = f"The weighting has changed since {last.wave}, and the plan assumes the old one."
        notes.append(Note("WEIGHTING_CHANGED", text, "warning"))
    response = f"its response ({answered:.0%})" if response_rate is None else f"{response_rate:.0%} response"
    return Prospects(
        figures=wave.table[list(key_frame([]))].assign(estimate=estimates.estimate, last_cv=wave.table["cv"]),
        variance=variance,
        basis=f"From the returns and weighting of {last.wave}, with {response}.",
        notes=notes,
    )


def from_frame(
    settings: Settings,
    frame: pa.Table,
    file: str,
    units: SamplingUnits,
    *,
    variables: Sequence[str],
    by: Sequence[str],
    scatter: float | None,
    response_rate: np.ndarray,
    planned: np.ndarray,
) -> Prospects:
    """Totals of frame columns that stand in for variables; with none, of a variable that scatters around the size.

    `scatter` is the standard deviation of a unit's true value over its stand-in. `response_rate` is by stratum,
    and `planned` holds the sampling units' probabilities.
    """
    stand_ins = {name: complete(frame, name, file) for name in variables}
    if not stand_ins:
        stand_ins = {settings.sample.size or "count": units.row_size}
        scatter = (0.5 if settings.sample.size else 1.0) if scatter is None else scatter
    blocks, keys = [], []
    for name, values in stand_ins.items():
        for term in (None, *by):
            block, domains = domain_columns(frame, values, term)
            blocks.append(block)
            keys += [Key(None, "total", name, by=term, domain=domain if term else None) for domain in domains]
    values = sparse.csr_array(sparse.hstack(blocks))
    y, owner, notes = Linearised.of(values), units.owner, []
    second = _second_stage(settings, units)[owner]
    if settings.weighting.outside:
        text = "Calibration to totals from a file is left out, so the real CVs may be smaller."
        notes.append(Note("CALIBRATION_LEFT_OUT", text, "warning"))
    elif settings.weighting.margins():
        free = ~((planned[owner] * second >= 1) & _fixes_take_alls(settings))
        y = calibration_residuals(y, _margins(frame, settings), 1.0 * free, ratio=settings.weighting.method == "ratio")
    groups = columns_of(settings.propensity.categories) if settings.propensity.model == "groups" else []
    evidence = Evidence(
        y=y,
        weight=np.ones(len(frame)),
        response_rate=response_rate[units.stratum[owner]],
        size=units.row_size,
        noise=scatter**2 * values * values if scatter else None,
        response_group=numbered(crossed(frame, groups))[0] if groups else None,
    )
    scheme, cluster = scheme_of(settings.sample.design), owner if settings.sample.cluster else None
    mean_rate = np.average(evidence.response_rate, weights=planned[owner] * second)
    assumed = f", assuming that values scatter around it by {scatter:.0%}" if scatter else ""
    return Prospects(
        figures=key_frame(keys).assign(estimate=values.sum(axis=0), last_cv=np.nan),
        variance=lambda chance: evidence.variance(chance[owner], units.stratum[owner], scheme, cluster, second),
        basis=f"From the frame's {', '.join(stand_ins)}{assumed}, with {mean_rate:.0%} response.",
        notes=notes,
    )


def _second_stage(settings: Settings, units: SamplingUnits) -> np.ndarray:
    """For each sampling unit, the probability of its units once it is drawn."""
    members = np.bincount(units.owner)
    return np.minimum((settings.sample.per_cluster or members) / members, 1)


def _fixes_take_alls(settings: Settings) -> bool:
    return (settings.weighting.take_all or ("reweight" if settings.sample.design == "census" else "fixed")) == "fixed"


def _margins(frame: pa.Table, settings: Settings) -> sparse.csr_array:
    blocks = []
    for term in settings.weighting.margins():
        values = numbers(frame[term.number]) if term.number else np.ones(len(frame))
        if term.transform:
            with np.errstate(all="ignore"):
                values = np.log(values) if term.transform == "log" else np.sqrt(values)
        blocks.append(
            domain_columns(frame, np.where(np.isfinite(values), values, 0), ":".join(term.categories) or None)[0]
        )
    return sparse.csr_array(sparse.hstack(blocks))
