"""The simulation of Rosén and Lundqvist (1998), section 5.2.

Populations of one size share their random numbers, as do the schemes, the sampling rates and the response rates.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
import pandas as pd

from surveywave.estimation.papers.order_runs import RespondingSamples, draw_runs
from surveywave.estimation.sampling.design import Design
from surveywave.estimation.sampling.inclusion import inclusion_probabilities
from surveywave.estimation.sampling.order_sampling import OrderDesign
from surveywave.estimation.weighting.chain import build_chain
from surveywave.estimation.weighting.nonresponse import Response

from ...engine.batches import Arrays, Runner, batch_count, joined, runs_in
from .comparison import NORMAL_95

SEED = 1998
BATCH = 250
POPULATIONS = {"A": (100, 1.0, 2.0), "B": (100, 1.5, 2.0), "C": (100, 0.5, 0.5), "D": (500, 0.5, 0.5)}  # N, γ, σ
SCHEMES = ("uniform", "exponential", "pareto")
RATES: tuple[int, ...] = (10, 20, 30, 40, 50)
OVERALL = ("70", "80", "90", "100")  # mechanism O's response rates
GROUPED = {"Ga": (0.7, 0.8, 0.9), "Gb": (0.9, 0.8, 0.7)}  # (5.3) and (5.4)
GROUPS = np.repeat([0, 1, 2], [50, 25, 25])  # (5.2)
KEYS = ["population", "response", "procedure", "rate", "scheme"]

# Two variants that explain printed rows which the paper's procedures do not give.
CENTRED_IN_GROUPS = "I, centred in groups"
UNMERGED = "II, groups not merged"


@cache
def population(name: str) -> np.ndarray:
    """y of (5.1) with c = 1; unit i has size i."""
    units, gamma, sigma = POPULATIONS[name]
    trend = np.arange(1.0, units + 1) ** gamma
    return trend + sigma * np.random.default_rng([SEED, ord(name)]).standard_normal(units) * np.sqrt(trend)


def through_chain(runs: RespondingSamples, run: int, y: np.ndarray) -> np.ndarray:
    """One run by the pipeline's chain: rows of totals and of both types of variance, for each column of y."""
    sample = runs.samples[run]
    design = Design.of(runs.design.probability[sample], scheme=runs.design.scheme)
    totals = {("all", str(group)): total for group, total in enumerate(runs.group_totals)}
    model = "groups" if len(totals) > 1 else "uniform"
    values, variances = y[sample] * runs.responded[run, :, None], []
    for kind in (1, 2):
        response = Response(model=model, groups=runs.group[sample].astype(str), group_totals=totals, variance_type=kind)
        chain = build_chain(design, runs.responded[run], response=response)
        variances.append(chain.pull_back(values).variance)
    return np.array([chain.weights @ values, *variances])


def estimates(runs: RespondingSamples, y: np.ndarray, *, merged: bool = True) -> np.ndarray:
    """Totals and variances of both types, as 3 × runs × columns of y; the chain takes the runs with a thin group."""
    found = np.stack([[runs.total(column), runs.variance(column), runs.variance(column, 2)] for column in y.T], axis=2)
    if merged:
        for run in np.flatnonzero((runs.respondents.min(axis=1) < 2) & (runs.respondents.sum(axis=1) >= 2)).tolist():
            found[:, run] = through_chain(runs, run, y)
    return found


@dataclass(frozen=True)
class Batch:
    runs: int
    populations: str = "ABCD"
    rates: tuple[int, ...] = RATES
    schemes: tuple[str, ...] = SCHEMES

    def __call__(self, batch: int) -> Arrays:
        """For each cell of the tables, its keys and sums over the batch's runs."""
        keys, sums = zip(*(cell for units in (100, 500) for cell in self._cells(batch, units)), strict=True)
        return {"keys": np.array(keys), "sums": np.array(sums)}

    def _cells(self, batch: int, units: int) -> Iterator[tuple[tuple[str, ...], list[float]]]:
        names = [name for name in self.populations if POPULATIONS[name][0] == units]
        if not names:
            return
        y, rng = np.column_stack([population(name) for name in names]), np.random.default_rng([SEED, units, batch])
        prn, luck = rng.random((2, len(runs_in(batch, self.runs, BATCH)), units))
        for rate, scheme in product(self.rates, self.schemes):
            probability = inclusion_probabilities(np.arange(1.0, units + 1), units * rate // 100)
            design = OrderDesign.prepare(probability, scheme=scheme)
            samples = draw_runs(design, prn)
            cases = _procedures(design, samples, np.take_along_axis(luck, samples, 1), y, units == 100 and rate > 10)
            for response, procedure, runs, found in cases:
                usable = runs.respondents.sum(axis=1) >= 2
                for k, name in enumerate(names):
                    sums = _sums(found[:, usable, k], runs.conditional_variance(y[:, k]), y[:, k].sum())
                    yield (name, response, procedure, str(rate), scheme), sums


def _procedures(
    design: OrderDesign, samples: np.ndarray, luck: np.ndarray, y: np.ndarray, grouped: bool
) -> Iterator[tuple[str, str, RespondingSamples, np.ndarray]]:
    together = np.zeros(len(y), dtype=int)
    for response in OVERALL:
        runs = RespondingSamples(design, samples, luck < int(response) / 100, together)
        yield response, "I", runs, estimates(runs, y)
    for response, rates in GROUPED.items() if grouped else ():
        responded = luck < np.array(rates)[GROUPS[samples]]
        runs = RespondingSamples(design, samples, responded, GROUPS)
        yield response, "II", runs, estimates(runs, y)
        yield response, UNMERGED, runs, estimates(runs, y, merged=False)
        runs = RespondingSamples(design, samples, responded, together)
        found = estimates(runs, y)
        yield response, "I", runs, found
        centred = np.stack([[runs.variance(column, kind, GROUPS) for kind in (1, 2)] for column in y.T], axis=2)
        yield response, CENTRED_IN_GROUPS, runs, np.concatenate([found[:1], centred])


def _sums(found: np.ndarray, approximate: np.ndarray, truth: float) -> list[float]:
    error, known = found[0] - truth, approximate[np.isfinite(approximate)]
    covered = np.abs(error) <= NORMAL_95 * np.sqrt(found[1])
    return [len(error), error.sum(), (error**2).sum(), *found[1:].sum(axis=1), covered.sum(), len(known), known.sum()]


def results(run: Runner, job: Batch) -> pd.DataFrame:
    """The measures (5.7) to (5.12) and Table 1's `increase` for each cell; a run with one respondent is left out."""
    found = joined(run(job, batch_count(job.runs, BATCH)))
    keys = pd.MultiIndex.from_frame(pd.DataFrame(found["keys"], columns=KEYS).astype({"rate": int}))
    sums = pd.DataFrame(found["sums"], index=keys).groupby(KEYS).sum()
    runs, errors, squares, first, second, covered, known, approximate = (sums[column] for column in sums)
    truth = np.array([population(name).sum() for name in sums.index.get_level_values("population")])
    variance = (squares - errors**2 / runs) / (runs - 1)
    full = variance.loc[[(name, "100", "I", rate, scheme) for name, _, _, rate, scheme in sums.index]].to_numpy()
    return pd.DataFrame(
        {
            "bias": -100 * errors / runs / truth,
            "sd": np.sqrt(variance),
            "type1": np.sqrt(first / runs),
            "type2": np.sqrt(second / runs),
            "approximate": np.sqrt(approximate / known),
            "coverage": 100 * covered / runs,
            "increase": 100 * (variance / full - 1),
        }
    )
