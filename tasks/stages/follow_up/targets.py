"""The figures whose precision a follow-up is planned for, and their forecast from the returns so far."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from surveywave.data_contracts.settings.follow_up import FollowUpSettings
from surveywave.errors import DataError, SettingsError
from surveywave.estimation.planning.follow_up_forecast import (
    FirstPhase,
    Forecast,
    Targets,
    forecast,
    size_from_previous,
)
from surveywave.estimation.planning.subsampling import FollowUpCells
from surveywave.estimation.weighting.calibration import Calibration, calibrate
from surveywave.notes import Note
from surveywave.terms import terms

from ...engine.snapshot import Inputs
from ...files.categories import match_categories
from ...files.crossing import joined_series
from ..editing.answers import Answers
from ..weights.margins import margins

Figure = tuple[str, str | None]  # a variable, and its category if it has categories
Domain = tuple[str | None, str | None]  # by and domain; neither for the whole population


@dataclass(frozen=True, kw_only=True)
class NamedTargets:
    targets: Targets
    figures: list[Figure]
    domains: list[Domain]


def name_targets(inputs: Inputs, plan: FollowUpSettings, given: Answers, sample: pd.DataFrame) -> NamedTargets:
    """Each variable, or each of its categories, in the whole population and in every domain of `by`."""
    rows = given.values
    unit = pd.Index(sample["id"]).get_indexer(rows["id"])
    size = sample["size"].to_numpy(dtype=float)[unit]
    size = size if (size > 0).all() and len(rows) == len(sample) else np.ones(len(rows))
    figures: list[Figure] = []
    values, sizes, applies = [], [], []
    for name in plan.variables(inputs.settings):
        asked = given.applies[name].fillna(True).to_numpy(dtype=bool) | ~given.responded
        columns: dict[str | None, pd.Series] = {None: rows[name]}
        if inputs.settings.variables[name].type == "category":
            found = sorted(rows[name].dropna().unique())
            wanted = match_categories(plan.category, found).values() if plan.category else found
            columns = {category: (rows[name] == category).where(rows[name].notna()) for category in wanted}
        for category, column in columns.items():
            figures.append((name, category))
            values.append(np.where(asked, column.to_numpy(dtype=float, na_value=np.nan), 0))
            sizes.append(size if category is None else np.ones(len(rows)))
            applies.append(asked if plan.statistic == "mean" else np.ones(len(rows), dtype=bool))
    if not figures and plan.category:
        raise SettingsError("[follow_up] category", "no respondent is in any of them", "check the spelling")

    eligible = (rows["outcome"] != "ineligible").to_numpy()
    domains: list[Domain] = [(None, None)]
    indicators = [_indicators(np.where(eligible, 0, -1), 1)]
    for term in terms(plan.by):
        codes, labels = pd.factorize(crossed(rows, list(term.categories)).where(eligible), sort=True)
        domains += [(term.text, label) for label in labels]
        indicators.append(_indicators(codes, len(labels)))
    targets = Targets(
        values=np.array(values).reshape(len(figures), len(rows)).T,
        domains=sparse.hstack(indicators, format="csr"),
        size=np.array(sizes).T,
        applies=np.array(applies).T,
        means=plan.statistic == "mean",
        unit=unit if len(rows) > len(sample) else None,
    )
    return NamedTargets(targets=targets, figures=figures, domains=domains)


def crossed(rows: pd.DataFrame, columns: list[str]) -> pd.Series:
    """The columns' categories joined with colons; missing where any of them is."""
    return joined_series([rows[name].astype("str") for name in columns])


def anticipate(
    inputs: Inputs, plan: FollowUpSettings, phase: FirstPhase, cells: FollowUpCells, named: NamedTargets, ids: pd.Series
) -> tuple[Forecast, str, list[Note]]:
    """The forecast, the way in which it was made, and its fallbacks."""
    targets, notes = named.targets, []
    if not named.figures or (np.isfinite(targets.values).sum(axis=0) < 2).any():
        raise DataError(
            f"wave {inputs.wave}, follow-up",
            f"fewer than two respondents have given {', '.join(plan.variables(inputs.settings))}, "
            "so its spread cannot be forecast",
            "wait for more returns, or name another `variable` in [follow_up]",
        )
    way = plan.anticipate or ("size" if plan.nonrespondents_known(inputs.settings) else "respondents")
    if way == "previous" and "previous" not in inputs.earlier:
        way, text = "size", "No earlier wave has returns, so the follow-up was planned from the units' sizes."
        notes.append(Note("follow_up_plan_no_previous", text))
    elif way == "previous":
        targets = _with_previous(inputs, named, phase, ids)

    only, unit = way == "respondents", slice(None) if targets.unit is None else targets.unit
    fixed = np.zeros(len(ids), dtype=bool) if phase.fixed is None else phase.fixed
    weighting = inputs.settings.weighting
    if weighting.totals and not inputs.files["totals"]:
        reason = "its file of totals has not arrived"
    else:
        try:
            data = margins(inputs, (phase.resolved | fixed | (not only))[unit])

            def calibrator(start: np.ndarray) -> Calibration:
                # Always linear: all methods have the same large-sample variance, and it cannot fail on bounds.
                assert data is not None
                rest = data.totals - fixed[unit] @ data.z
                rest[np.abs(rest) <= 1e-11 * np.abs(data.totals)] = 0
                method = data.method if data.method == "ratio" else "linear"
                return calibrate(start, data.z, rest, method=method, labels=data.labels)

            return forecast(phase, cells, targets, calibrator if data else None, respondents_only=only), way, notes
        except DataError as error:
            reason = error.what
    text = f"The follow-up was planned without calibration, which usually overstates the CVs: {reason}."
    notes.append(Note("follow_up_plan_uncalibrated", text))
    return forecast(phase, cells, targets, respondents_only=only), way, notes


def _with_previous(inputs: Inputs, named: NamedTargets, phase: FirstPhase, ids: pd.Series) -> Targets:
    earlier = inputs.earlier["previous"].table("responses").drop_duplicates("id", keep=False).set_index("id")
    sizes = np.array(named.targets.size)
    for column, (name, category) in enumerate(named.figures):
        if category is None and name in earlier and pd.api.types.is_numeric_dtype(earlier[name]):
            previous = earlier[name].reindex(ids).to_numpy(dtype=float)
            values = named.targets.values[:, column]
            sizes[:, column] = size_from_previous(values, previous, sizes[:, column], phase.stratum)
    return replace(named.targets, size=sizes)


def _indicators(codes: np.ndarray, count: int) -> sparse.csr_array:
    rows = np.flatnonzero(codes >= 0)
    return sparse.csr_array((np.ones(len(rows)), (rows, codes[rows])), shape=(len(codes), count))
