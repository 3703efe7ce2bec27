"""Setting up a simulation from a survey's folder. It reads the warehouse, and never writes to it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from surveywave.data_contracts.settings.survey import Settings
from surveywave.errors import SettingsError
from surveywave.estimation.figures.domains import KEY
from surveywave.notes import Note
from surveywave.terms import columns_of, previous_of

from ...engine.snapshot import Snapshot
from ...engine.state import SurveyState, stored_form
from ...planning.plan import planning_frame
from ...warehouse.contents import describe, normalised
from ...warehouse.records import digest
from .mechanisms import chances, mechanism_columns
from .population import Population, populations
from .runs import Runs, Scenario
from .variants import compared_settings, require_same_population, with_options
from .wave import SimulatedWave

BATCH = 20  # runs


@dataclass(frozen=True, kw_only=True)
class Study:
    name: str  # the survey's
    waves: Sequence[str]
    job: Runs
    truths: Sequence[pd.DataFrame]  # for each scenario, in the order of its results: kind, the key, truth, confidential
    notes: Sequence[Note]  # what is assumed


def set_up(
    state: SurveyState,
    wave: str,
    *,
    pair: bool = False,
    follow_up: bool = True,
    compare: Sequence[Path] = (),
    options: Mapping[str, Any] | None = None,
) -> Study:
    """`pair` adds the wave before. `options` are laid over [simulate]."""
    period = state.settings.period(wave)
    waves = [str(period + -1), str(period)] if pair else [str(period)]
    own = [with_options(state.settings.of(name), options or {}) for name in waves]
    require_same_population(own[0].model_copy(update={"frame": own[-1].frame}), own[-1], f"--pair, wave {waves[0]}")
    variants = {"survey.toml": own}
    for path in compare:
        name = path.name if path.name not in variants else str(path.resolve())
        variants[name] = [compared_settings(path, *both) for both in zip(waves, own, strict=True)]
    if not follow_up:
        variants = {name: [s.model_copy(update={"follow_up": None}) for s in both] for name, both in variants.items()}
    everything = [settings for both in variants.values() for settings in both]
    if any(settings.sample.design in ("given", "respondents") for settings in everything):
        what = "the sample was drawn elsewhere, so it cannot be drawn again"
        raise SettingsError("simulate", what, 'give a [frame] and a design other than "given" or "respondents"')
    domains = [
        name for one in everything for figure in one.estimates for name in (*columns_of(figure.by), *figure.where)
    ]
    if lagged := [name for name in domains if previous_of(name)]:
        what = (
            f"a figure by {lagged[0]} describes only those who answered twice, so it has no true value to compare with"
        )
        raise SettingsError("simulate", what, "simulate a copy of the settings without it")

    with threadpool_limits(1):
        settings, seed, fitted_to = own[-1], state.seed(waves[-1]), _fitted_to(state, waves[-1], own[-1])
        frames, files, notes = _frames(state, waves, everything, settings)
        found, assumed = populations(frames, fitted_to, settings, seed)
        prepared = {
            name: [SimulatedWave.prepare(*parts) for parts in zip(waves, both, found, files, strict=True)]
            for name, both in variants.items()
        }
        last_fitted = fitted_to[-1] if fitted_to else None
        responses = [
            chances(base.population, base.probability, settings, last_fitted) for base in prepared["survey.toml"]
        ]
        truths = [_truth(both) for both in prepared.values()]
    scenarios = [
        Scenario(
            name=name,
            waves=[
                replace(one, chance=chance, response=settings.simulate.response)
                for one, (chance, _) in zip(both, responses, strict=True)
            ],
            columns={key: column for column, key in enumerate(_keys(truth))},
        )
        for (name, both), truth in zip(prepared.items(), truths, strict=True)
    ]
    notes += [*assumed, Note("simulation_response", responses[-1][1], "info"), *_notes(scenarios, pair)]
    if any(one.weighting.composite for one in everything):
        text = (
            "Composite weights start afresh in each run, so they are the direct ones in its first wave. "
            "--pair shows the gain of their first step, which later waves add to."
        )
        notes.append(Note("simulation_composite", text, "info"))
    key = [
        [waves, seed, settings.simulate.runs, BATCH, {stage.name: stage.version for stage in state.pipeline}],
        [stored_form(one) for one in everything],
        [_contents(population, chance) for population, (chance, _) in zip(found, responses, strict=True)],
    ]
    job = Runs(scenarios=scenarios, seed=seed, runs=settings.simulate.runs, key=digest(key), size=BATCH)
    return Study(name=settings.name, waves=waves, job=job, truths=truths, notes=list(dict.fromkeys(notes)))


def _fitted_to(state: SurveyState, wave: str, settings: Settings) -> list[Snapshot]:
    """The last two waves that have weights, as far as there are any."""
    weighted = [other for other in state.waves if "weights" in state.basis(other).results]
    if (chosen := settings.simulate.from_wave) and chosen not in weighted:
        fix = f"use one of {', '.join(weighted)}" if weighted else "run it first"
        raise SettingsError("[simulate] from_wave", f"wave {chosen} has no weights", fix)
    return [state.as_read_by_others(other) for other in [name for name in weighted if name <= (chosen or wave)][-2:]]


def _frames(
    state: SurveyState, waves: Sequence[str], everything: Sequence[Settings], settings: Settings
) -> tuple[list[pd.DataFrame], list[str], list[Note]]:
    """Each wave's frame, with only the columns that some setting names."""
    numbers, categories = mechanism_columns(settings.simulate.response)
    for name, stand_in in settings.simulate.variables.items():
        (numbers if settings.variables[name].type == "number" else categories).append(stand_in.column)
    labels = []
    for one in everything:
        numbers += one.frame_numbers()
        categories += [*one.model_categories(), *columns_of(one.sample.strata)]
        labels += one.sample.frame_categories()
    if both := set(numbers) & set(categories):
        raise SettingsError("simulate", f"{min(both)} would be both a number and a category", "name another column")
    frames, files, notes = [], [], []
    for wave in waves:
        others = set(labels) - set(state.settings.of(wave).frame_columns())
        frame, file, said = planning_frame(state, wave, numbers, sorted({*categories, *others} - {"id"}))
        frames.append(frame.select(list(dict.fromkeys(["id", *numbers, *categories, *labels]))).to_pandas())
        files.append(file)
        notes += said
    return frames, files, notes


def _truth(waves: Sequence[SimulatedWave]) -> pd.DataFrame:
    censuses = [waves[0].truth()]
    censuses += [wave.truth(censuses[0]) for wave in waves[1:]]
    *earlier, last = (census.table[[*KEY, "estimate", "confidential"]] for census in censuses)
    tables = [last.assign(kind="level", truth=last["estimate"], level=last["estimate"])]
    for base in earlier:
        both = last.merge(base, on=list(KEY), suffixes=("", "_base"))
        hidden, moved = both["confidential"] | both["confidential_base"], both["estimate"] - both["estimate_base"]
        tables.append(both.assign(kind="change", truth=moved, level=both["estimate_base"], confidential=hidden))
    table = pd.concat(tables)[["kind", *KEY, "truth", "level", "confidential"]]
    return table[table["truth"].notna()].reset_index(drop=True)


def _keys(truth: pd.DataFrame) -> list[Any]:
    parts = truth[list(KEY)].astype(object).where(truth[list(KEY)].notna(), None)
    return list(zip(truth["kind"], parts.itertuples(index=False, name=None), strict=True))


def _notes(scenarios: Sequence[Scenario], pair: bool) -> list[Note]:
    notes = []
    for scenario in scenarios:
        wave, found = scenario.waves[-1], []
        settings, rate = wave.shared.settings, wave.response.follow_up_rate
        if settings.follow_up:
            answer = "at the rates that [follow_up] expects" if rate is None else f"with a chance of {rate:.0%}"
            found.append(f"Every run has a follow-up, whose cases answer {answer}, whatever their values.")
        if settings.weighting.totals:
            found.append("Calibration is to the simulated population's totals, not to those in the file.")
        if not pair and any("previous" in (variable.impute or ()) for variable in settings.variables.values()):
            found.append("A single wave has no earlier values to impute from; --pair has.")
        own = [*(Note("simulation_design", text, "info") for text in found), *wave.notes]
        prefix = "" if scenario is scenarios[0] else f"{scenario.name}: "
        notes += [replace(note, text=prefix + note.text) for note in own if note not in notes]
    return notes


def _contents(population: Population, chance: np.ndarray) -> list[Any]:
    tables = [population.frame.assign(**{" chance": chance, " ineligible": population.ineligible}), population.values]
    return [*(describe("", normalised(table)).key for table in tables), population.item_nonresponse]
