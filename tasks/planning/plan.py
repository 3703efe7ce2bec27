"""`plan`: the precision that a wave's design can expect, before it is drawn. Nothing is written."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from surveywave.data_contracts.settings.responses import RESPONDED
from surveywave.data_contracts.settings.survey import Settings
from surveywave.data_contracts.suites.sample import SampleFacts
from surveywave.errors import SettingsError
from surveywave.estimation.arrays.matrices import quotient
from surveywave.estimation.planning.allocation import share_total
from surveywave.estimation.planning.precision import needed_sizes
from surveywave.notes import Note
from surveywave.terms import columns_of

from ..engine.inputs import stage_inputs
from ..engine.snapshot import Snapshot
from ..engine.state import SurveyState
from ..files.discovery import Files, matching
from ..stages.frame import compute as frame_stage
from ..stages.sample.design import by_stratum, design_for, prepare, strata_for
from ..stages.sample.units import SamplingUnits, sampling_units
from .prospects import from_frame, from_wave


@dataclass(frozen=True, kw_only=True)
class Plan:
    n: int  # units, or clusters
    strata: pd.DataFrame  # stratum, units, n, take_alls
    figures: pd.DataFrame  # the key, estimate, last_cv, se, cv; with a target, n_needed (null where no n meets it)
    basis: str  # what the forecast rests on, as a sentence
    notes: tuple[Note, ...]


def plan(
    state: SurveyState,
    wave: str,
    *,
    n: int | None = None,
    target_cv: float | None = None,
    response_rate: float | None = None,
    variables: Sequence[str] = (),
    by: Sequence[str] = (),
    scatter: float | None = None,
) -> Plan:
    """Anticipated CVs of the last estimated wave's figures, or of the totals of frame columns that stand in.

    The frame serves when `variables`, `by` or `scatter` is given, or when there are no estimates yet.
    """
    settings = state.settings.of(wave)
    sample = settings.sample
    _check(settings, n, target_cv, response_rate, scatter, by)
    estimated = [other for other in state.waves if other <= wave and "estimates" in state.basis(other).results]
    last = state.as_read_by_others(estimated[-1]) if estimated else None
    # The last wave's returns can plan a clustered design only if that wave had the same clusters.
    usable = last is not None and sample.cluster in (None, last.facts(SampleFacts)["settings"].get("cluster"))
    use_wave = usable and not (variables or by or scatter is not None)
    variables = list(variables or dict.fromkeys(target.variable for target in sample.targets if target.variable))
    by = list(by or _frame_domains(settings))
    frame, file, notes = planning_frame(state, wave, variables, by)
    units = sampling_units(frame, sample, file)
    sizes = _Sizes(settings, frame, units, file, n)
    allocation = sizes.allocation(n)
    probability = design_for(units, sample, allocation).probability
    if last is not None and use_wave:
        prospects = from_wave(last, settings, frame, units, response_rate)
    else:
        rates = _response_rates(settings, units, last, response_rate)
        prospects = from_frame(
            settings,
            frame,
            file,
            units,
            variables=variables,
            by=by,
            scatter=scatter,
            response_rate=rates,
            planned=probability,
        )
    level = np.abs(prospects.figures["estimate"].to_numpy())
    se = np.sqrt(prospects.variance(probability))
    figures = prospects.figures.assign(se=se, cv=quotient(se, level, np.nan))

    def cv_at(total: int) -> np.ndarray:
        try:
            variance = prospects.variance(design_for(units, sample, sizes.allocation(total)).probability)
        except SettingsError:  # too few for the take-alls and the strata's minimum
            return np.full(len(level), np.inf)
        return quotient(np.sqrt(variance), level, np.nan)

    if target_cv is not None:
        least = min(int(sizes.strata.least.sum()), int(allocation.sum()))
        needed = needed_sizes(cv_at, target_cv, least, int(allocation.sum()), len(units.size))
        figures["n_needed"] = pd.array(needed, dtype="Int64")
    if "sample" in state.results(wave):
        notes.append(Note("ALREADY_DRAWN", f"The sample of {wave} is drawn, and stays as it is.", "info"))
    strata = {
        "stratum": units.names,
        "units": sizes.strata.units,
        "n": allocation,
        "take_alls": sizes.strata.total(probability >= 1).astype(int),
    }
    return Plan(
        n=int(allocation.sum()),
        strata=pd.DataFrame(strata),
        figures=figures,
        basis=prospects.basis,
        notes=(*notes, *units.notes, *sizes.notes, *prospects.notes),
    )


class _Sizes:
    """The strata's sample sizes at any total: by the settings' allocation, or in the proportions that they give."""

    def __init__(self, settings: Settings, frame: pa.Table, units: SamplingUnits, file: str, n: int | None) -> None:
        self.sample, self.frame, self.units, self.file = settings.sample, frame, units, file
        if n is not None and not isinstance(self.sample.n, dict):
            self.sample = self.sample.model_copy(update={"n": n})
        prepared = prepare(frame, units, self.sample, file)
        self.planned, self.strata = prepared.n, strata_for(units, self.sample)
        self.notes = prepared.notes if n in (None, prepared.n.sum()) else ()
        if isinstance(self.sample.n, dict):
            whole = np.array([count == "all" for count in by_stratum(self.sample.n, units.names, "n")])
            self.strata = replace(self.strata, take_all=units.take_all | whole[units.stratum])

    def allocation(self, total: int | None) -> np.ndarray:
        if total is None or total == self.planned.sum():
            return self.planned
        if not isinstance(self.sample.n, dict) and self.sample.allocation != "optimal":
            return prepare(self.frame, self.units, self.sample.model_copy(update={"n": total}), self.file).n
        return share_total(self.strata, total, self.planned - self.strata.total(self.strata.take_all))


def _check(
    settings: Settings,
    n: int | None,
    target_cv: float | None,
    response_rate: float | None,
    scatter: float | None,
    by: Sequence[str],
) -> None:
    design = settings.sample.design
    if design in ("given", "respondents"):
        raise SettingsError(
            "plan",
            "the sample is drawn elsewhere, or there is none",
            "describe a design and a [frame] to plan one here",
        )
    if design == "census" and (n is not None or target_cv is not None):
        raise SettingsError("plan", "a census has no sample size to choose", 'try design = "pareto" or "srs"')
    for option, wrong, fix in (
        ("--n", n is not None and n < 1, "give 1 or more"),
        ("--target-cv", target_cv is not None and not 0 < target_cv < 1, "give a share, such as 0.02 for 2%"),
        ("--response-rate", response_rate is not None and not 0 < response_rate <= 1, "give a share, such as 0.7"),
        ("--scatter", scatter is not None and not 0 <= scatter < np.inf, "give 0 or more, such as 0.5"),
    ):
        if wrong:
            raise SettingsError(f"plan {option}", "the value is out of range", fix)
    try:
        columns_of(by)
    except ValueError as error:
        raise SettingsError("plan --by", str(error), "name a frame column") from None


def _frame_domains(settings: Settings) -> list[str]:
    named = [term for figure in settings.estimates for term in figure.by]
    named += [term for target in settings.sample.targets for term in target.by]
    return [term for term in dict.fromkeys(named) if not settings.variables.keys() & columns_of([term])]


def planning_frame(
    state: SurveyState, wave: str, variables: list[str], by: list[str]
) -> tuple[pa.Table, str, list[Note]]:
    """The wave's frame, or the latest before it, read as the frame stage would but with these columns too."""
    settings, inputs, notes = state.settings.of(wave), stage_inputs(state, wave, "frame"), []
    assert settings.frame is not None
    files = inputs.files["frame"]
    if not files:
        found = matching(state.folder, Files(settings.frame.file, all_waves=True), wave, settings.frequency)
        earlier = {own: name for name, own in found.items() if own and own < wave}
        if not earlier:
            missing = settings.frame.file.replace("{wave}", wave)
            raise SettingsError(missing, "there is no such file", "put it there, or correct its path in survey.toml")
        files = [state.hashes.describe(earlier[max(earlier)])]
        notes.append(Note("EARLIER_FRAME", f"{wave} has no frame yet, so that of {max(earlier)} is used.", "info"))
    more = {"numbers": variables, "categories": columns_of(by), "columns": [*variables, *columns_of(by)]}
    derived = {**inputs.derived, **{key: sorted({*inputs.derived[key], *names}) for key, names in more.items()}}
    if both := set(derived["numbers"]) & set(derived["categories"]) & {*variables, *columns_of(by)}:
        raise SettingsError("plan", f"{min(both)} would be both a number and a category", "name another column")
    result = frame_stage.compute(replace(inputs, files={"frame": files}, derived=derived))
    return result.tables["frame"], files[0].name, notes


def _response_rates(settings: Settings, units: SamplingUnits, last: Snapshot | None, given: float | None) -> np.ndarray:
    """By stratum: the rate given, else that in the settings, else the last wave's, else full response."""
    if given is not None or last is None or "response_rate" in settings.sample.model_fields_set:
        return np.array(by_stratum(given or settings.sample.response_rate, units.names, "response_rate"), dtype=float)
    outcome = last.table("outcomes")["outcome"]
    responded = outcome[outcome != "ineligible"].isin(RESPONDED)
    rates = responded.groupby(last.table("sample", ["stratum"])["stratum"]).mean()
    return rates[rates > 0].reindex(units.names).fillna(responded.mean()).to_numpy()
