"""Seeded simulation of figures over 15 rotating waves, shared by the tests and by benchmarks/series.py."""

from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd

from support.figure_study import firms, pareto
from surveywave.estimation.editing.items import Variable
from surveywave.estimation.figures.domains import Figure
from surveywave.estimation.figures.estimates import estimate
from surveywave.estimation.sampling.design import Design
from surveywave.estimation.sampling.rotation import Rotation, two_wave_probability
from surveywave.estimation.series.combination import AlignedWaves
from surveywave.estimation.series.covariance import Pairing
from surveywave.estimation.series.periods import Adjustment, Timeline
from surveywave.estimation.weighting.calibration_step import Margins
from surveywave.estimation.weighting.chain import build_chain

WAVES = 15
YEAR, FIRST, FOURTH, FIFTH = [[wave] for wave in range(12)], [0, 1, 2], [9, 10, 11], [12, 13, 14]
COMPARISONS = {
    "index on the first wave": ([14], [[0]]),
    "index on a base year": ([14], YEAR),
    "change on the quarter": (FIFTH, [FOURTH]),
    "quarter's change on the year": (FIFTH, [FIRST]),
    "month's change on the year": ([14], [[2]]),
}


def amounts(rng, size, variables):
    """Waves × units × variables: near proportional to size, with a season, a trend, and residuals that fade slowly."""
    lasting, found = rng.normal(0, 0.25, (len(size), variables)), []
    for wave in range(WAVES):
        lasting = 0.97 * lasting + rng.normal(0, 0.06, lasting.shape)
        common = 0.004 * wave + 0.1 * np.sin(wave / 12 * 2 * np.pi)
        found.append(size[:, None] * np.exp(lasting + rng.normal(common, 0.08, lasting.shape)))
    return np.array(found)


def run(rng, variables, n=600, missing=0.0):
    """One history of Pareto samples with a twelfth rotated each wave, lasting nonresponse, and a ratio estimator.

    Each variable is drawn independently. Returns {label: (error, its standard error)}, with an entry for each.
    """
    size, names = firms()["size"].to_numpy(), [f"y{number}" for number in range(variables)]
    probability, design = pareto(firms(), n)
    y, (prn, group, luck) = amounts(rng, size, variables), rng.random((3, len(size)))
    rotations, waves = [Rotation(wave, 12) for wave in range(WAVES)], []
    figures = [Figure(statistic="total", variable=name) for name in names]
    described = [Variable(name=name, impute=["ratio"]) for name in names]
    for wave, rotation in enumerate(rotations):
        luck = np.where(rng.random(len(size)) < 0.8, luck, rng.random(len(size)))
        rows = design.draw(rotation.numbers(prn, group))
        chain = build_chain(
            Design.of(probability[rows], size=size[rows], scheme="pareto", ids=rows.astype(str)),
            luck[rows] < 0.8,
            margins=Margins(z=size[rows, None], totals=[size.sum()]),
        )
        answers = np.where(rng.random((n, variables)) < missing, np.nan, y[wave, rows])
        waves.append(estimate(chain, pd.DataFrame(answers, columns=names), figures, described))
    pairings = {
        (i, j): Pairing.of(waves[i].chain, waves[j].chain, partial(two_wave_probability, rotations[i], rotations[j]))
        for i, j in combinations(range(WAVES), 2)
    }
    zeros, totals = np.zeros((WAVES, variables)), y.sum(axis=1)
    timeline = Timeline(
        waves=replace(AlignedWaves.of(waves, pairings), shares=None),
        links={},
        denominator=zeros + np.nan,
        shift=zeros,
        redefined=zeros > 0,
        summed=np.ones(variables, dtype=bool),
    )
    plain = Adjustment(zeros + 1, zeros)
    quarter = timeline.level(FIFTH, plain)
    found = {"quarter's sum": (quarter.estimate - totals[FIFTH].sum(axis=0), quarter.se)}
    for label, (span, base) in COMPARISONS.items():
        compared = timeline.compare(span, base, plain)
        truth = totals[span].sum(axis=0) / np.mean([totals[each].sum(axis=0) for each in base], axis=0) - 1
        found[label] = compared.change - truth, compared.se
    return found


def summarise(runs, variables, seed=0, **options):
    """For each label: the coverage of ±1.96 standard errors with its Monte Carlo error, and the variances' ratio."""
    rng = np.random.default_rng(seed)
    results, summary = [run(rng, variables, **options) for _ in range(runs)], {}
    for label in results[0]:
        error, se = np.array([result[label] for result in results]).transpose(1, 0, 2)
        covered = (np.abs(error) <= 1.96 * se).mean(axis=1)
        summary[label] = {
            "coverage": covered.mean(),
            "monte carlo": covered.std(ddof=1) / np.sqrt(runs),
            "ratio": np.mean(se**2) / np.mean(error**2),
        }
    return summary
