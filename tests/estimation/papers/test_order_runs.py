import numpy as np
import pytest

from support.anticipated import anticipated_variance
from surveywave.estimation.papers.order_runs import RespondingSamples, draw_runs
from surveywave.estimation.sampling.inclusion import inclusion_probabilities
from surveywave.estimation.sampling.order_sampling import SCHEMES, OrderDesign
from surveywave.tasks.studies.papers.rosen_study import GROUPS, estimates, population, through_chain

Y = np.column_stack([population(name) for name in "ABC"])


def responding(scheme, n, groups, rate, runs=15):
    design = OrderDesign.prepare(inclusion_probabilities(np.arange(1.0, 101), n), scheme=scheme)
    rng = np.random.default_rng(n)
    prn = rng.random((runs, 100))
    samples = draw_runs(design, prn)
    assert samples.tolist() == [design.draw(numbers).tolist() for numbers in prn]
    return RespondingSamples(design, samples, rng.random((runs, n)) < rate, GROUPS * groups)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("n", "groups", "rate"), [(10, False, 0.7), (50, False, 1), (20, True, 0.7), (50, True, 0.9), (40, True, 1)]
)
def test_every_run_equals_the_chain(scheme, n, groups, rate):
    runs = responding(scheme, n, groups, rate)
    found = estimates(runs, Y)
    for run in range(len(runs.samples)):
        assert found[:, run] == pytest.approx(through_chain(runs, run, Y), rel=1e-9)


def test_the_compared_runs_include_thin_groups_and_certain_units():
    assert (responding("pareto", 20, True, 0.7).respondents < 2).any()
    runs = responding("pareto", 50, True, 0.9)
    assert (runs.achieved[runs.responded] == 1).any()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_conditional_variance_is_the_one_that_plans_use(scheme):
    runs = responding(scheme, 30, True, 0.5)
    rates = runs.respondents / runs.group_totals
    usable = ((rates > 0) & (rates <= 1)).all(axis=1)
    expected = [
        anticipated_variance(Y[:, 1], runs.design.probability, GROUPS, response_rate=rate[GROUPS], scheme=scheme)
        for rate in rates[usable]
    ]
    assert usable.sum() > 10
    assert runs.conditional_variance(Y[:, 1])[usable] == pytest.approx(expected)
