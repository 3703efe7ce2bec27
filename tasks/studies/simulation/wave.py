"""One wave of one run: draw, response, follow-up, weights and figures, each by the code of its stage."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa

from surveywave.data_contracts.settings.simulate import SimulatedResponse
from surveywave.data_contracts.settings.survey import Settings
from surveywave.errors import SurveyError
from surveywave.estimation.figures.assessment import assess
from surveywave.estimation.sampling.design import Design
from surveywave.estimation.sampling.midzuno_brewer import SizeFirstDesign
from surveywave.estimation.sampling.order_sampling import OrderDesign
from surveywave.estimation.sampling.rotation import Rotation
from surveywave.estimation.weighting.chain import build_chain
from surveywave.notes import Note

from ...engine.failures import as_survey_error
from ...files.discovery import InputFile
from ...stages import estimates as estimates_needs
from ...stages.editing.answers import answers, answers_from
from ...stages.estimates.inputs import EstimatedWave, FigureInputs
from ...stages.estimates.settings import rules_of
from ...stages.follow_up.compute import draw_phases, standing
from ...stages.follow_up.plan import plan_follow_up
from ...stages.propensity.compute import fit_propensities
from ...stages.responses import frame_filters
from ...stages.sample.design import prepare
from ...stages.sample.draw import design_columns, draw_prepared
from ...stages.sample.selection import rows_of, sample_of, select
from ...stages.sample.tables import form_table
from ...stages.sample.units import SamplingUnits, sampling_units
from ...stages.weights.compute import fit_weights
from .memory import MemoryInputs
from .numbers import tags_of, uniform
from .population import COMPLETE, INELIGIBLE, NO_MANUAL_VALUES, OUTCOMES, REFUSAL, Population
from .totals import true_totals


class StageFailed(Exception):
    """A stage would have stopped the wave."""

    def __init__(self, stage: str, error: SurveyError) -> None:
        super().__init__(stage)
        self.stage, self.error = stage, error


@dataclass(frozen=True, kw_only=True)
class SimulatedWave:
    """All that the runs of one wave under one set of settings share."""

    population: Population
    shared: MemoryInputs  # with the tables and facts that no run changes
    design: OrderDesign | SizeFirstDesign
    units: SamplingUnits  # the units or clusters that are drawn
    tags: np.ndarray  # of those
    notes: tuple[Note, ...]
    response: SimulatedResponse = field(default_factory=SimulatedResponse)
    chance: np.ndarray = field(default_factory=lambda: np.zeros(0))  # of responding, for each frame unit

    @classmethod
    def prepare(cls, wave: str, settings: Settings, population: Population, file: str) -> Self:
        sample, totals = settings.sample, settings.weighting.totals
        derived: dict[str, Any] = dict(estimates_needs.needs(settings).derived)
        if totals:
            derived["totals"] = true_totals(population, settings)
        shared = MemoryInputs(
            wave=wave,
            settings=settings,
            wave_seed=0,
            tables={"frame": population.frame},
            stage_facts={"sample": {"design": sample.design, "settings": sample.model_dump()}},
            files={"totals": [InputFile(Path(), "the simulated population", "", 0, wave)] if totals else []},
            derived=derived,
        )
        frame = shared.arrow("frame", design_columns(sample))
        units = sampling_units(frame, sample, file)
        prepared = prepare(frame, units, sample, file)
        drawn, design = draw_prepared(shared, frame, units, prepared), prepared.design
        shared.tables["population"] = drawn.tables["population"]
        tags = tags_of(units.keys) if sample.cluster else population.tags
        return cls(population=population, shared=shared, design=design, units=units, tags=tags, notes=(*drawn.notes,))

    @property
    def probability(self) -> np.ndarray:
        """Of each frame unit, over all stages."""
        population = self.shared.arrow("population")
        within = population["within"].to_numpy() if "within" in population.column_names else 1
        return population["probability"].to_numpy() * within

    def truth(self, previous: EstimatedWave | None = None) -> EstimatedWave:
        """The figures of a census with nothing missing. Transitions start from the `previous` wave's census."""
        population, settings = self.population, self.shared.settings
        responses = population.everyone()
        inputs = self._inputs(0, {"responses": responses, "sample_frame": population.frame})
        _edit(inputs)
        chain = build_chain(
            Design.of(np.ones(len(population.frame)), ids=population.frame["id"]),
            ineligible=population.ineligible,
            unit=pd.factorize(responses["id"])[0],
        )
        figures = FigureInputs.gather(inputs, answers(inputs, estimates_needs.frame_columns(settings)), previous)
        found = figures.estimate(chain, 0, 0)
        return EstimatedWave(snapshot=inputs, inputs=figures, estimates=found, table=assess(found, rules_of(settings)))

    def run(self, seed: int, previous: EstimatedWave | None = None) -> tuple[EstimatedWave, list[Note]]:
        """The figures and the fallbacks of one run. Both waves of a pair take the same `seed`, as a survey's do."""
        inputs = self._inputs(seed, {})
        if previous:
            inputs = replace(
                inputs, earlier={"previous": previous.snapshot}, windows={"composite": [previous.snapshot]}
            )
        settings, units = inputs.settings, self._draw(inputs)
        responded = self._luck(units, seed) < self.chance[units]
        self._load(inputs, units, responded)
        notes: list[Note] = []
        if settings.follow_up:
            with _stage("follow-up"):
                notes += self._follow_up(inputs, units, responded)
        if inputs.has("phases"):
            with _stage("propensity"):  # two-phase weights may not use it, but they wait for it
                fit_propensities(inputs)
        with _stage("weights"):
            chain, _, known, handed_over = fit_weights(inputs, inputs.tables["responses"]["id"])
        inputs.tables.update(handed_over)
        if known is not None:
            inputs.tables["calibration_edits"] = known.edits
        with _stage("estimates"):
            figures = FigureInputs.gather(inputs, answers(inputs, estimates_needs.frame_columns(settings)), previous)
            found = figures.estimate(chain, seed, None if chain.linearisable else settings.weighting.replicates or None)
        notes += [*chain.notes, *(known.notes if known else ()), *found.notes]
        return EstimatedWave(snapshot=inputs, inputs=figures, estimates=found, table=pd.DataFrame()), notes

    def numbers(self, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Each sampling unit's permanent random number, and the one that gives its rotation group."""
        return uniform(self.tags, seed, "prn"), uniform(self.tags, seed, "rotation")

    def _inputs(self, seed: int, tables: Mapping[str, Any]) -> MemoryInputs:
        shared = self.shared
        return replace(shared, wave_seed=seed, tables={**shared.tables, **tables}, stage_facts=dict(shared.stage_facts))

    def _draw(self, inputs: MemoryInputs) -> np.ndarray:
        """Add the sample's tables to `inputs`, and return the frame's rows that are in it."""
        shared, design, tables, seed, owner = self.shared, self.design, inputs.tables, inputs.seed, self.units.owner
        sample, population = shared.settings.sample, shared.arrow("population")
        rotation, prn, group, within = (
            Rotation(shared.period.number, sample.waves_in_sample, sample.start),
            None,
            None,
            None,
        )
        if isinstance(design, SizeFirstDesign):
            drawn = design.draw(np.array([uniform(self.tags, seed, "draw", shared.wave, part) for part in range(4)]))
            tables["quadratic_form"] = form_table(design.quadratic_form(drawn))
        elif sample.design == "census":
            drawn = np.arange(len(self.tags))
        else:
            own, group = self.numbers(seed)
            prn = rotation.numbers(own, group)
            drawn = design.draw(prn)
            population = population.drop_columns("prn").append_column("prn", pa.array(prn[owner]))
        if sample.per_cluster:
            own = uniform(self.population.tags, seed, "within")
            within = rotation.numbers(own, None if group is None else group[owner])
        chosen = select(inputs, population, self.units, design.probability, drawn, prn, within)
        units = rows_of(chosen.population, chosen.drawn, owner)
        tables.update(chosen.tables)
        tables["sample"] = sample_of(chosen.population, units, sample.design).to_pandas(use_threads=False)
        tables["sample_frame"] = self.population.frame.take(units).reset_index(drop=True)
        return units

    def _luck(self, units: np.ndarray, seed: int) -> np.ndarray:
        tags = self.population.tags[units]
        steady = uniform(tags, seed, "steady") < self.response.persistence
        return np.where(steady, uniform(tags, seed, "response"), uniform(tags, seed, "response", self.shared.wave))

    def _load(self, inputs: MemoryInputs, units: np.ndarray, responded: np.ndarray) -> None:
        """An ineligible unit is always found to be so."""
        outcome = np.where(self.population.ineligible[units], INELIGIBLE, np.where(responded, COMPLETE, REFUSAL))
        responses = self.population.responses(units, outcome, key=[inputs.seed, "item", inputs.wave])
        outcomes = {"id": inputs.tables["sample"]["id"].array, "outcome": OUTCOMES.take(outcome)}
        inputs.tables.update(responses=responses, outcomes=pd.DataFrame(outcomes, copy=False))
        _edit(inputs)

    def _follow_up(self, inputs: MemoryInputs, units: np.ndarray, responded: np.ndarray) -> list[Note]:
        """Drawn, answered and closed, as at a release."""
        if (plan := plan_follow_up(inputs)) is None:
            return []
        phases, code, rate = draw_phases(inputs, plan), plan.cells.code, self.response.follow_up_rate
        luck = uniform(self.population.tags[units], inputs.seed, "follow-up", inputs.wave)
        converted = phases["selected"].to_numpy() & (luck < (plan.cells.response_rate[code] if rate is None else rate))
        self._load(inputs, units, responded | converted)
        inputs.tables["phases"] = phases.assign(outcome=inputs.tables["outcomes"]["outcome"])
        answered = np.bincount(code[converted], minlength=len(plan.labels))
        cells = [cell | {"answers": count} for cell, count in zip(plan.cell_facts(), answered, strict=True)]
        _, provisional, notes = standing(cells, closed=True)
        inputs.stage_facts["follow-up"] = {"drawn": True, "provisional": provisional}
        return [*plan.notes(), *notes]


def _edit(inputs: MemoryInputs) -> None:
    """Simulated returns have no errors, so editing only routes them, as if an editor confirmed every value."""
    settings = inputs.settings
    units = inputs.units(frame_filters(settings))
    inputs.tables.update(answers_from(inputs.table("responses"), NO_MANUAL_VALUES, settings.variables, units).tables())


@contextmanager
def _stage(name: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:  # the machine's fault, and not the design's
        raise
    except Exception as cause:
        raise StageFailed(name, as_survey_error(cause, f"stage {name}")) from cause
