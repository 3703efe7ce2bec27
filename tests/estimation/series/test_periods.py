from dataclasses import replace

import numpy as np
import pytest

from support import series_study
from surveywave.estimation.series.combination import AlignedWaves
from surveywave.estimation.series.periods import Adjustment, Timeline, between_lags
from surveywave.figure_key import Key

WAVES, LINK = 9, 4


def timeline(values, covariance, summed):
    """Nine waves of one figure. A tenth value is the fifth wave's under its former classes."""
    se, zeros = np.sqrt(np.diag(covariance)), np.zeros((WAVES, 1))
    waves = AlignedWaves(
        keys=[Key(None, "total", "y")],
        columns=np.zeros((WAVES + 1, 1), dtype=int),
        estimate=values[:, None],
        se=se[:, None],
        df=np.full((WAVES + 1, 1), 50.0),
        respondents=zeros,
        correlation=lambda i, j: np.array([covariance[i, j] / (se[i] * se[j])]),
    )
    return Timeline(
        waves=waves,
        links={LINK: WAVES},
        denominator=zeros + np.nan,
        shift=zeros,
        redefined=zeros > 0,
        summed=np.array([summed]),
    )


@pytest.mark.parametrize("summed", [True, False])
def test_a_linked_and_adjusted_comparison_has_the_error_of_its_numerical_derivatives(summed):
    random, pool = np.random.default_rng(4), np.sum if summed else np.mean
    for _ in range(10):
        values, root = random.uniform(80, 120, WAVES + 1), random.normal(size=(WAVES + 1, 20))
        scale, offset = random.uniform(0.8, 1.2, WAVES), random.normal(0, 3, WAVES)
        span, *base = random.permutation(WAVES).reshape(3, 3).tolist()

        def change(values, scale=scale, offset=offset, span=span, base=base):
            chained = (values[:WAVES] * scale + offset) * np.where(
                np.arange(WAVES) < LINK, values[LINK] / values[-1], 1
            )
            return pool(chained[span]) / np.mean([pool(chained[each]) for each in base]) - 1

        slopes = np.array([(change(values + step) - change(values - step)) / 2e-4 for step in np.eye(WAVES + 1) * 1e-4])
        line = timeline(values, root @ root.T, summed)
        found = line.compare(span, base, Adjustment(scale[:, None], offset[:, None]))
        assert found.change == pytest.approx([change(values)])
        assert found.se**2 == pytest.approx([slopes @ root @ root.T @ slopes], rel=1e-6)


def test_only_what_crosses_a_new_definition_is_lost():
    line = replace(timeline(np.arange(1.0, 11), np.eye(10), True), links={}, redefined=np.arange(WAVES)[:, None] == 3)
    plain = Adjustment(np.ones((WAVES, 1)), np.zeros((WAVES, 1)))
    assert [np.isnan(line.level(span, plain).estimate[0]) for span in ([1, 2], [2, 3], [3, 4])] == [False, True, False]
    assert [np.isnan(line.compare([5], [[at]], plain).change[0]) for at in (2, 3, 8)] == [True, False, False]


def test_correlations_between_measured_lags_lie_on_a_line():
    measured = {2: np.array([0.8, 0.8]), 6: np.array([0.4, np.nan])}
    assert [between_lags(measured, lag).tolist() for lag in (2, 3, 9)] == [
        [0.8, 0.8],
        pytest.approx([0.7, 0.8]),
        [0.4, 0],
    ]


def test_intervals_over_fifteen_rotating_waves_cover():
    runs, variables = 6, 50
    for label, found in series_study.summarise(runs, variables).items():
        assert found["coverage"] == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / (runs * variables))), label
