"""The job of a simulation: batches of runs, each giving every figure's estimate, standard error and interval."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from surveywave.estimation.series.changes import change
from surveywave.figure_key import Key

from ...engine.batches import Arrays, batch_count, runs_in
from ...stages.estimates.inputs import EstimatedWave
from ...stages.weights.chain import pair_chains
from .numbers import number_of
from .wave import SimulatedWave, StageFailed

PARTS = ("estimate", "se", "lower", "upper")
SEPARATOR = "\x1f"


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """One set of settings, over one wave or a pair."""

    name: str
    waves: Sequence[SimulatedWave]
    columns: Mapping[tuple[str, Key], int]  # where each "level" and "change" stands in the results

    def run(self, seed: int) -> tuple[np.ndarray, str, str]:
        """Figures × PARTS, NaN where there is none; the failure's stage and message, if any; the fallbacks."""
        found, notes = np.full((len(self.columns), len(PARTS)), np.nan), []
        waves: list[EstimatedWave] = []
        try:
            for wave in self.waves:
                done, more = wave.run(seed, waves[-1] if waves else None)
                waves.append(done)
                notes += more
        except StageFailed as failed:
            return found, SEPARATOR.join([failed.stage, failed.error.where, failed.error.what, failed.error.fix]), ""
        last = waves[-1].estimates
        self._enter(found, "level", last.keys, [last.estimate, last.se, last.lower, last.upper])
        if len(waves) == 2:
            pairing = pair_chains(waves[0].snapshot, waves[1].snapshot, waves[0].estimates.chain, last.chain)
            changes = change(waves[0].estimates, last, pairing)
            self._enter(found, "change", changes.keys, [changes.change, changes.se, changes.lower, changes.upper])
            notes += pairing.notes
        texts = {note.code: note.text for note in notes if note.level != "info"}
        return found, "", SEPARATOR.join(part for pair in texts.items() for part in pair)

    def _enter(self, found: np.ndarray, kind: str, keys: Sequence[Key], parts: list[np.ndarray]) -> None:
        """A figure with no true value, such as that of a category for the missing answers, is left out."""
        columns = np.array([self.columns.get((kind, key), -1) for key in keys], dtype=int)
        found[columns[columns >= 0]] = np.column_stack(parts)[columns >= 0]


@dataclass(frozen=True, kw_only=True)
class Runs:
    """Every scenario meets the same random numbers in a run, and those depend on the run's number alone."""

    scenarios: Sequence[Scenario]
    seed: int
    runs: int
    key: str
    size: int  # the runs in a batch

    @property
    def batches(self) -> int:
        return batch_count(self.runs, self.size)

    def seed_of(self, run: int) -> int:
        return number_of(self.seed, "run", run)

    def __call__(self, batch: int) -> Arrays:
        seeds = [self.seed_of(run) for run in runs_in(batch, self.runs, self.size)]
        arrays = {}
        for number, scenario in enumerate(self.scenarios):
            results = zip(*map(scenario.run, seeds), strict=True)
            for name, values in zip(("figures", "failures", "fallbacks"), results, strict=True):
                arrays[f"{name}_{number}"] = np.array(values)
        return arrays
