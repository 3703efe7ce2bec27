"""The population of a simulation: the frame, with a value of every variable for every unit or member."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri

from surveywave.data_contracts.settings.simulate import StandIn
from surveywave.data_contracts.settings.survey import Settings
from surveywave.errors import SettingsError
from surveywave.estimation.editing.questionnaire import in_order
from surveywave.notes import Note

from ...engine.snapshot import Snapshot
from ...files.categories import match_categories
from ...stages.editing.answers import Answers, answers_from
from ...stages.responses.values import row_keys
from .donors import Borrowed, Source, borrow, no_stand_in, spans
from .numbers import tags_of, uniform

OUTCOMES = pd.array(["refusal", "complete", "ineligible"], dtype="str")
REFUSAL, COMPLETE, INELIGIBLE = range(3)
NO_MANUAL_VALUES = pd.DataFrame(columns=["id", "variable", "value", "reason"], dtype="str")


@dataclass(frozen=True, kw_only=True)
class Population:
    frame: pd.DataFrame  # in the order of its ids
    ineligible: np.ndarray  # by unit, as are the next two
    rows: np.ndarray  # its number of rows in `values`
    tags: np.ndarray
    values: pd.DataFrame  # id, [member] and the variables that are asked
    row_tags: np.ndarray
    item_nonresponse: Mapping[str, float]

    @cached_property
    def first(self) -> np.ndarray:
        return np.cumsum(self.rows) - self.rows

    def responses(self, units: np.ndarray, outcome: np.ndarray, key: Sequence[object] | None = None) -> pd.DataFrame:
        """The table `responses` for these units. With a `key` for the random numbers, some answers are left out."""
        responded = outcome == COMPLETE
        count = np.where(responded, self.rows[units], 1)
        rows, answering = spans(self.first[units], count), np.repeat(responded, count)
        columns = {"id": self.values["id"].array.take(rows)}
        if "member" in self.values:
            columns["member"] = self.values["member"].array.take(np.where(answering, rows, -1), allow_fill=True)
        columns["outcome"] = OUTCOMES.take(np.repeat(outcome, count))
        for name, rate in self.item_nonresponse.items():
            given = answering if key is None else answering & (uniform(self.row_tags[rows], *key, name) >= rate)
            columns[name] = self.values[name].array.take(np.where(given, rows, -1), allow_fill=True)
        return pd.DataFrame(columns, copy=False)

    def everyone(self) -> pd.DataFrame:
        """The responses of a census with nothing missing."""
        return self.responses(np.arange(len(self.frame)), np.where(self.ineligible, INELIGIBLE, COMPLETE))

    def answers(self, settings: Settings) -> Answers:
        return answers_from(self.everyone(), NO_MANUAL_VALUES, settings.variables, self.frame)


def populations(
    frames: Sequence[pd.DataFrame], fitted_to: Sequence[Snapshot], settings: Settings, seed: int
) -> tuple[list[Population], list[Note]]:
    """One for each frame. `fitted_to` holds the waves that have weights, up to the one that models are fitted to."""
    asked = [name for name, variable in settings.variables.items() if not variable.source]
    columns, wanted = settings.simulate.variables, settings.simulate.item_nonresponse
    modelled = [name for name in asked if name not in columns]
    notes = [_info(f"The frame column {column.column} stands in for {name}.") for name, column in columns.items()]
    for name, column in columns.items():
        if column.column in settings.frame_numbers() and not column.scatter:
            text = f"The survey itself uses {column.column}, so without a `scatter` the errors of {name} are too small."
            notes.append(Note("simulation_no_scatter", text, "warning"))
    rates = dict.fromkeys(asked, wanted or 0.0)
    if not modelled and settings.responses.member:
        fix = "leave at least one variable without a frame column, so that members are modelled on an earlier wave"
        raise SettingsError("simulate", "the frame does not say how many members each unit has", fix)
    if len(fitted_to) < len(frames) and modelled:
        why = "a pair is modelled on two waves, and only one has weights" if fitted_to else "no wave has weights yet"
        raise no_stand_in(modelled[0], why, settings)
    if modelled:
        sources = [Source.read(snapshot, settings, modelled) for snapshot in fitted_to[-len(frames) :]]
        borrowed, donors = borrow(frames, sources, settings, seed)
        rates |= sources[-1].item_nonresponse if wanted is None else {}
        waves = " and ".join(source.wave for source in sources)
        notes.append(_info(f"Each unit takes {', '.join(modelled)} from a similar one of {donors:,} in {waves}."))
        if settings.sample.cluster:
            text = "The modelled answers are no more alike within a cluster than the frame's columns make them."
            notes.append(Note("simulation_clusters", f"{text} Real standard errors may be larger.", "warning"))
    else:
        borrowed = [
            Borrowed(values=frame[[]], rows=np.ones(len(frame), dtype=int), ineligible=np.zeros(len(frame), dtype=bool))
            for frame in frames
        ]
    if lost := [f"{rate:.1%} of {name}" for name, rate in rates.items() if rate]:
        notes.append(_info(f"Respondents leave out {', '.join(lost)}, at random."))

    found = []
    for step, (frame, own) in enumerate(zip(frames, borrowed, strict=True)):
        tags, unit = tags_of(frame["id"]), np.repeat(np.arange(len(frame)), own.rows)
        keys = pd.DataFrame({"id": frame["id"].array.take(unit)})
        if settings.responses.member:
            keys["member"] = pd.array(spans(np.ones(len(frame), dtype=int), own.rows).astype(str), dtype="str")
        values = pd.concat([keys, own.values], axis=1)
        for name, stand_in in columns.items():
            column = _from_column(name, stand_in, frame, settings, notes)
            if stand_in.scatter:
                column = column * _scatter(stand_in, tags, [seed, name], earlier=step < len(frames) - 1)
            values[name] = _allowed(name, column, settings, notes).array.take(unit)
        population = Population(
            frame=frame,
            ineligible=own.ineligible,
            rows=own.rows,
            tags=tags,
            values=values,
            row_tags=tags_of(row_keys(keys)) if settings.responses.member else tags,
            item_nonresponse=rates,
        )
        found.append(_completed(population, settings, seed, notes))
    return found, list(dict.fromkeys(notes))


def _completed(population: Population, settings: Settings, seed: int, notes: list[Note]) -> Population:
    """A unit that is asked what its donor was not gets the answer of another, since the truth can have no gaps."""
    if not any(variable.applies_to for variable in settings.variables.values()):
        return population
    eligible = np.repeat(~population.ineligible, population.rows)
    given, rows = population.answers(settings), np.flatnonzero(eligible)
    for name in (question.name for question in in_order(given.questions) if not question.source):
        counted = (given.values["outcome"] == "complete").to_numpy()
        gaps, column = np.zeros_like(eligible), population.values[name]
        gaps[rows] = (given.applies[name].fillna(False) & given.values[name].isna()).to_numpy(bool)[counted]
        if not gaps.any():
            continue
        if not len(donors := np.flatnonzero(eligible & column.notna().to_numpy())):
            raise no_stand_in(name, "none of the donors was asked it", settings)
        drawn = donors[(uniform(population.row_tags, seed, name, "gap") * len(donors)).astype(int)]
        filled = column.array.take(np.where(gaps, drawn, np.arange(len(gaps))))
        population = replace(population, values=population.values.assign(**{name: filled}))
        given = population.answers(settings)
        text = f"{gaps.sum():,} units or members are asked {name}, unlike their donors, and take another's at random."
        notes.append(Note("simulation_gaps", text))
    return population


def _from_column(name: str, stand_in: StandIn, frame: pd.DataFrame, settings: Settings, notes: list[Note]) -> pd.Series:
    column = frame[stand_in.column]
    if not (blank := int(column.isna().sum())):
        return column
    what = f"{blank:,} units have no {stand_in.column}"
    if settings.variables[name].type != "number":
        raise SettingsError(f"the stand-in for {name}", what, "fill in the column, or name another")
    notes.append(Note("simulation_blanks", f"{what}, so their {name} is 0."))
    return column.fillna(0)


def _scatter(stand_in: StandIn, tags: np.ndarray, key: list[object], earlier: bool) -> np.ndarray:
    z, rho = ndtri(uniform(tags, *key, "scatter")), stand_in.correlation
    if earlier:
        z = rho * z + np.sqrt(1 - rho**2) * ndtri(uniform(tags, *key, "earlier scatter"))
    return np.exp(stand_in.scatter * z - stand_in.scatter**2 / 2)


def _allowed(name: str, column: pd.Series, settings: Settings, notes: list[Note]) -> pd.Series:
    """Only values that the responses stage would accept."""
    variable = settings.variables[name]
    if variable.type == "number":
        bounded = column.clip(variable.min, variable.max)
        if moved := int((bounded != column).sum()):
            notes.append(Note("simulation_bounded", f"{moved:,} values of {name} were moved to its `min` or `max`."))
        return bounded
    if variable.values:
        column = column.map(match_categories(column.unique(), variable.values)).astype("str")
        if stray := int(column.isna().sum()):
            what = f"{stray:,} units have a category that is not among its `values`"
            raise SettingsError(f"the stand-in for {name}", what, "name a column with the variable's own categories")
    return column


def _info(text: str) -> Note:
    return Note("simulation_population", text, "info")
