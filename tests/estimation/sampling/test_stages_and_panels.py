"""Two stages by exact enumeration, and the panels' probabilities by simulation."""

from itertools import combinations, product

import numpy as np
import pytest

from surveywave.estimation.sampling.design import Design
from surveywave.estimation.sampling.panels import Panels, Pattern
from surveywave.estimation.series.covariance import Pairing
from surveywave.estimation.weighting.chain import build_chain
from surveywave.estimation.weighting.replicates import replicate_variance

# Cluster 0 is certain, and two of the others are drawn. Two units are drawn in each, which is all of cluster 3.
CLUSTERS = [[0, 1, 2], [3, 4, 5], [6, 7, 8], [9, 10]]
Y = np.array([[4, 9, 1, 7, 8, 2, 20, 11, 13, 5, 3], [5, 7, 3, 9, 6, 1, 17, 14, 12, 8, 2]], dtype=float).T


def chain_of(units):
    units = np.array(units)
    cluster = np.minimum(units // 3, 3)
    first, second = np.where(cluster, 2 / 3, 1), np.where(cluster == 3, 1, 2 / 3)
    return build_chain(
        Design.of(first * second, cluster=cluster, fpc=1 - first, later_stages=[(None, 1 - second)], ids=units)
    )


def test_variances_and_covariances_of_two_stages_are_unbiased():
    totals, variances, chances = [], [], []
    for drawn in combinations(range(1, 4), 2):
        subsamples = list(product(*(combinations(CLUSTERS[cluster], 2) for cluster in (0, *drawn))))
        for parts in subsamples:
            chain, y = chain_of(units := np.concatenate(parts)), Y[units]
            one, two = chain.pull_back(y[:, 0]), chain.pull_back(y[:, 1])
            totals.append(chain.weights @ y)
            variances.append([*one.variance, *Pairing.of(chain, chain, np.minimum).covariance(one, two)])
            chances.append(1 / 3 / len(subsamples))
    assert np.average(totals, 0, chances) == pytest.approx(Y.sum(axis=0))
    assert np.average(variances, 0, chances) == pytest.approx(np.cov(np.transpose(totals), aweights=chances, ddof=0)[0])


def test_replicates_have_both_stages():
    chain, y = chain_of([0, 1, 3, 5, 9, 10]), Y[[0, 1, 3, 5, 9, 10], 0]
    deviations = y @ chain.replicates(2000, 1).weights - y @ chain.weights
    assert replicate_variance(deviations) == pytest.approx(chain.pull_back(y).variance[0], rel=0.08)


@pytest.mark.parametrize("spells", [(3,), (2, 2, 2), (1, 1, 1)])
def test_probabilities_allow_for_births(spells):
    """Each run is a pair of cells. Units 50 to 59 are born in wave 3."""
    runs, rng, pattern = 3000, np.random.default_rng(0), Pattern(spells)
    unit, run = np.tile(np.arange(60), runs), np.repeat(np.arange(runs), 60)
    numbers, n, phase = rng.random(len(unit)), np.tile([5, 3], runs), np.zeros(2 * runs, dtype=int)
    old = np.flatnonzero(unit < 50)
    panels = Panels.none(len(old), np.full(2 * runs, np.nan))
    for wave in (1001, 1002):
        panels = panels.advanced(wave, pattern, (2 * run + (unit >= 30))[old], n, numbers[old], phase)
    former = np.where(unit < 50, 50 * run + unit, -1)
    panels = panels.on_frame(former, np.arange(2 * runs))
    for wave in (1003, 1004):
        panels = panels.advanced(wave, pattern, 2 * run + (unit >= 30), n, numbers, phase)
    chosen, probability = panels.in_sample(1004, pattern)
    kind = np.searchsorted([30, 50], unit, side="right")
    drawn, expected = np.bincount(kind, chosen), np.bincount(kind, probability)
    assert probability.min() > 0
    assert (np.abs(drawn - expected) < 3 * np.sqrt(expected)).all()
